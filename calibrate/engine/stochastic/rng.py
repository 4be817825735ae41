"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

The one word of state belongs to the path, so no path depends on another or on its thread.
"""

import math
from statistics import NormalDist

import numpy as np

from calibrate.engine.stochastic.routines import internal

LEAST_NORMAL_MEAN = 16.0
QUANTILES = 2048
NORMAL = np.array([NormalDist().inv_cdf((index + 0.5) / QUANTILES) for index in range(QUANTILES)])
NORMAL /= NORMAL.std()
INCREMENT, FIRST_MIXER, SECOND_MIXER = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@internal
def uniform(path: np.record) -> float:
    """SplitMix64, in [0, 1)."""
    path.random += INCREMENT
    word = (path.random ^ (path.random >> 30)) * FIRST_MIXER
    word = (word ^ (word >> 27)) * SECOND_MIXER
    return np.int64((word ^ (word >> 31)) >> 11) * 2.0**-53


@internal
def binomial(path: np.record, trials: float, chance: float) -> float:
    """Exact where the rarer outcome is expected under 16 times. Above, it has the right first three moments."""
    if trials <= 0 or chance <= 0:
        return 0.0
    if chance >= 1:
        return trials
    rarer = 1 - chance if chance > 0.5 else chance
    mean, level, count = trials * rarer, uniform(path), 0.0
    if mean >= LEAST_NORMAL_MEAN:
        normal = NORMAL[int(level * QUANTILES)]
        # Rounding adds a variance of 1/12.
        spread = math.sqrt(mean * (1 - rarer) - 1 / 12)
        count = np.floor(mean + spread * normal + (normal * normal - 1) * (1 - 2 * rarer) * (1 / 6) + 0.5)
    elif level >= 1 - mean:
        mass, odds = math.exp(trials * math.log1p(-rarer)), rarer / (1 - rarer)
        while level >= mass > 1e-18 and count < trials:
            level -= mass
            mass *= odds * (trials - count) / (count + 1)
            count += 1
    return trials - count if chance > 0.5 else count
