"""The baselines that a model has to beat. Each gives a normal mean and sd from the history alone.

`history` has a value for every period, NaN where unobserved; `season` is the number of periods in a year.
"""

import numpy as np

from calibrate.arrays import Array


def seasonal_naive(history: Array, season: int, ahead: int) -> tuple[float, float]:
    """The same period of the latest year that has it. With under a year to go by, the latest value."""
    for lag in (season, 1):
        changes = history[lag:] - history[:-lag]
        earlier = (
            history[len(history) - 1 + ahead - lag * int(np.ceil(ahead / lag)) :: -lag]
            if lag < len(history)
            else np.empty(0)
        )
        if np.isfinite(changes).any() and np.isfinite(earlier).any():
            skipped = int(np.argmax(np.isfinite(earlier)))
            return float(earlier[skipped]), float(np.sqrt(np.nanmean(changes**2) * (np.ceil(ahead / lag) + skipped)))
    return float(history[np.isfinite(history)][-1]), float(np.nanstd(history))


def seasonal_autoregression(history: Array, season: int, ahead: int) -> tuple[float, float]:
    """The mean of that period of the year, plus an AR(1) of the departures from such means."""
    seen = np.flatnonzero(np.isfinite(history))
    season = season if len(seen) >= 2 * season else 1
    counts = np.bincount(seen % season, minlength=season)
    means = np.where(
        counts, np.bincount(seen % season, history[seen], season) / np.maximum(counts, 1), history[seen].mean()
    )
    departures = history - means[np.arange(len(history)) % season]
    pairs = np.isfinite(departures[1:] + departures[:-1])
    before, after = departures[:-1][pairs], departures[1:][pairs]
    autocorrelation = float(np.clip(before @ after / (before @ before + 1e-300), -1, 1))
    innovation_sd = np.sqrt(np.mean((after - autocorrelation * before) ** 2)) if pairs.any() else np.nanstd(departures)
    steps = len(history) - 1 + ahead - seen[-1]
    mean = means[(len(history) - 1 + ahead) % season] + autocorrelation**steps * departures[seen[-1]]
    return float(mean), float(innovation_sd * np.sqrt(np.sum(autocorrelation ** (2.0 * np.arange(steps)))))
