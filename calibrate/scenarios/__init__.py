"""From a posterior to what control would achieve."""

from calibrate.scenarios.decisions import Decisions, Questions
from calibrate.scenarios.projection import Projection
from calibrate.study.scenarios import BASELINE

__all__ = ["BASELINE", "Decisions", "Projection", "Questions"]
