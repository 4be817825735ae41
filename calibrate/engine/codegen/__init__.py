"""From a model's expressions to machine code that works on several parameter sets at once."""
