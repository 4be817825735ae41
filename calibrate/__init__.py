"""Fit epidemic models to surveillance data."""
