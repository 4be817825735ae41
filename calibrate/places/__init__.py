"""One calibration for each place of a file, with a table and totals across them."""

from calibrate.places.results import Places
from calibrate.places.running import run_places

__all__ = ["Places", "run_places"]
