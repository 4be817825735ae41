"""A study's maximum-likelihood estimates, in our own terms and in lmfit's."""

from calibrate.inference.estimates.fit import Fit, estimate

__all__ = ["Fit", "estimate"]
