"""From a study to estimates and a posterior."""

from calibrate.inference.fitting import Fit, maximise_likelihood
from calibrate.inference.posterior import Posterior, describe, sample
from calibrate.inference.problem import Problem

__all__ = ["Fit", "Posterior", "Problem", "describe", "maximise_likelihood", "sample"]
