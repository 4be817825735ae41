"""The basic reproduction number: by the next-generation matrix, or by Floquet theory under seasonal forcing."""
