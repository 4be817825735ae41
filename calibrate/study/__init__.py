"""Study files: a model, data, what to fit and what to ask."""

from calibrate.study.clock import Clock
from calibrate.study.control.scenarios import Scenario
from calibrate.study.loading import StudyLike, bundled_studies, known_at, load_study
from calibrate.study.observations import Observation
from calibrate.study.priors import Fitted
from calibrate.study.study import Study

__all__ = [
    "Clock",
    "Fitted",
    "Observation",
    "Scenario",
    "Study",
    "StudyLike",
    "bundled_studies",
    "known_at",
    "load_study",
]
