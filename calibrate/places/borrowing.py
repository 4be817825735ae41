"""Priors for places with short series, estimated from the others: empirical Bayes, in two stages.

The posterior draws of the long places are pooled, and a distribution is matched to their mean and variance. That
variance is the spread between places plus the uncertainty within them, so it errs on the wide side.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from calibrate.model import Array
from calibrate.study import Fitted, Study

FEWEST_LENDERS = 3


def _matched(fitted: Fitted, draws: Array) -> str | None:
    """`draws` are [place, draw]."""
    count, logged = len(draws), fitted.lower >= 0 and fitted.upper != 1
    scaled = np.log(draws) if logged else draws
    # A new place differs from the mean of these, which is itself an estimate.
    variance = scaled.var(axis=1).mean() + scaled.mean(axis=1).var(ddof=1) * (1 + 1 / count)
    mean = scaled.mean()
    if not (np.isfinite(mean) and 0 < variance < np.inf):
        return None
    if (fitted.lower, fitted.upper) == (0, 1):
        size = max(mean * (1 - mean) / variance - 1, 1.0)
        return f"beta({mean * size:.4g}, {(1 - mean) * size:.4g})"
    return f"{'lognormal' if logged else 'normal'}({mean:.6g}, {np.sqrt(variance):.4g})"


@np.errstate(all="ignore")
def borrowed_priors(study: Study, lenders: Sequence[Mapping[str, Array]]) -> dict[str, str]:
    """For all but the steps of a drift, which fall on other dates in each place."""
    steps = {step.name for drift in study.drifts.values() for step in drift.steps}
    priors = {
        name: _matched(fitted, np.array([each[name] for each in lenders]))
        for name, fitted in study.fitted.items()
        if name not in steps
    }
    return {name: prior for name, prior in priors.items() if prior}
