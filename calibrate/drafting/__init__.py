"""The guesses of `calibrate init`: a first study for a series."""
