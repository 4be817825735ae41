"""From a posterior to what control would achieve."""

from calibrate.scenarios.projection import BASELINE, Projection
from calibrate.scenarios.projector import Projector

__all__ = ["BASELINE", "Projection", "Projector"]
