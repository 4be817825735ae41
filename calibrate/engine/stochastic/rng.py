"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

The one word of state belongs to the path, so no path depends on another or on its thread.
"""

import math
from statistics import NormalDist

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.stochastic.routines import internal

LEAST_NORMAL_MEAN = 16.0
QUANTILES = 2048
NORMAL = np.array([NormalDist().inv_cdf((index + 0.5) / QUANTILES) for index in range(QUANTILES)])
NORMAL /= NORMAL.std()
STIRLING_ERRORS = np.array(
    [math.lgamma(n) - (n - 0.5) * math.log(n) + n - 0.5 * math.log(2 * math.pi) for n in range(1, 31)]
)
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


@internal
def _stirling_error(count: float) -> float:
    """What log(count!) exceeds Stirling's formula at count + 1 by."""
    if count < len(STIRLING_ERRORS):
        return STIRLING_ERRORS[int(count)]
    inverse = 1 / (count + 1)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@internal
def exact_binomial(path: np.record, trials: float, chance: float) -> float:
    """Exact at any mean, by transformed rejection (Hörmann 1993) where `binomial` would approximate."""
    rarer = 1 - chance if chance > 0.5 else chance
    if trials * rarer < LEAST_NORMAL_MEAN:
        return binomial(path, trials, chance)
    spread, odds, mode = math.sqrt(trials * rarer * (1 - rarer)), rarer / (1 - rarer), np.floor((trials + 1) * rarer)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * rarer
    while True:
        u, v = uniform(path) - 0.5, uniform(path)
        inside = 0.5 - abs(u)
        count = np.floor((2 * a / inside + b) * u + trials * rarer + 0.5)
        if inside >= 0.07 and v <= 0.92 - 4.2 / b:
            break
        if 0 <= count <= trials:
            others, usual = trials - count + 1, trials - mode + 1
            bound = (mode + 0.5) * math.log((mode + 1) / (odds * usual))
            bound += (trials + 1) * math.log1p((count - mode) / others)
            bound += (count + 0.5) * math.log(odds * others / (count + 1))
            bound += _stirling_error(mode) + _stirling_error(usual - 1)
            bound -= _stirling_error(count) + _stirling_error(others - 1)
            if math.log(v * (2.83 + 5.1 / b) * spread / (a / (inside * inside) + b)) <= bound:
                break
    return trials - count if chance > 0.5 else count


@internal
def gamma(path: np.record, shape: float) -> float:
    """With a scale of one, by the method of Marsaglia and Tsang (2000)."""
    boost = (1 - uniform(path)) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    while True:
        normal = math.sqrt(-2 * math.log(1 - uniform(path))) * math.cos(2 * math.pi * uniform(path))
        root = 1 + normal / math.sqrt(9 * d)
        cube, level, square = root * root * root, 1 - uniform(path), normal * normal
        if root > 0 and (
            level < 1 - 0.0331 * square * square or math.log(level) < square / 2 + d * (1 - cube + math.log(cube))
        ):
            return boost * d * cube


def mixed(words: Array) -> Array:
    """SplitMix64's output for each word, which makes unrelated seeds of related ones."""
    words = words + INCREMENT
    words = (words ^ (words >> 30)) * FIRST_MIXER
    words = (words ^ (words >> 27)) * SECOND_MIXER
    return words ^ (words >> 31)


def as_uniform(words: Array) -> Array:
    return (mixed(words) >> 11) * 2.0**-53


def substreams(words: Array, numbers: Array) -> Array:
    """The states that lie `numbers` times 2⁴⁰ draws on from `words`, so that no two of them overlap."""
    return words + (numbers.astype(np.uint64) << 40) * INCREMENT
