"""From a grid of text to a header, rows and numbers."""
