"""What a model implies, before any data: R0, steady states, stability and sensitivity."""
