"""Forecasts of the next few periods, and back-tests that score them."""
