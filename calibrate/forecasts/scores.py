"""Scores of quantile forecasts: the weighted interval score (Bracher and others 2021), and coverage."""

import numpy as np

from calibrate.arrays import Array

# The 23 levels that forecast hubs ask for: the median, and the ends of 11 central intervals.
LEVELS = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99])


def weighted_interval_score(quantiles: Array, observed: float) -> float:
    """For these levels it is twice the mean quantile loss."""
    return float(2 * np.mean(((observed < quantiles) - LEVELS) * (quantiles - observed)))


def covers(quantiles: Array, observed: float, share: float) -> bool:
    low, high = np.interp([(1 - share) / 2, (1 + share) / 2], LEVELS, quantiles)
    return bool(low <= observed <= high)
