"""A module for each command: its function, and the files that it writes.

Pages are imported only when they are written, since matplotlib is slow to load.
"""
