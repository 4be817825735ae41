"""How work is run: threads, processes, seeds, progress, and what a notebook shows."""
