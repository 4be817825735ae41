"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

The one word of state belongs to the path, so no path depends on another or on its thread.
"""

import math
from statistics import NormalDist

import numpy as np
from numba import njit

from calibrate.arrays import Array

# Without wrappers and reference counts, a function compiles sooner and is cheaper to call.
internal = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)

LEAST_NORMAL_MEAN = 16.0
QUANTILES = 2048
NORMAL = np.array([NormalDist().inv_cdf((index + 0.5) / QUANTILES) for index in range(QUANTILES)])
NORMAL /= NORMAL.std()
STIRLING_ERRORS = np.array(
    [math.lgamma(n) - (n - 0.5) * math.log(n) + n - 0.5 * math.log(2 * math.pi) for n in range(1, 31)]
)
INCREMENT, FIRST_MIXER, SECOND_MIXER = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


LAYERS, TAIL = 256, 7.69711747013104972  # of the ziggurat, and where its lowest layer ends


def _ziggurat() -> Array:
    """The widths of layers of equal area that cover exp(-x), from the lowest up."""
    widths = [TAIL + 1, TAIL]
    while len(widths) < LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + (TAIL + 1) * math.exp(-TAIL) / widths[-1]))
    return np.array([*widths, 0.0])


WIDTHS = _ziggurat()
HEIGHTS = np.exp(-WIDTHS)


@internal
def _output(state: np.uint64) -> np.uint64:
    word = (state ^ (state >> 30)) * FIRST_MIXER
    word = (word ^ (word >> 27)) * SECOND_MIXER
    return word ^ (word >> 31)


@internal
def next_uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """In [0, 1), with the state after it."""
    return np.int64(_output(state + INCREMENT) >> 11) * 2.0**-53, state + INCREMENT


@internal
def uniform(path: np.record) -> float:
    level, path.random = next_uniform(path.random)
    return level


@internal
def _beyond_the_core(state: np.uint64, layer: int, value: float) -> tuple[float, np.uint64]:
    level, state = next_uniform(state)
    if layer == 0:
        return TAIL - math.log(1 - level), state
    if HEIGHTS[layer] + level * (HEIGHTS[layer + 1] - HEIGHTS[layer]) < math.exp(-value):
        return value, state
    level, state = next_uniform(state)
    return -math.log(1 - level), state


@njit(inline="always")
def next_exponential(state: np.uint64) -> tuple[float, np.uint64]:
    """With a mean of one, by the ziggurat of Marsaglia and Tsang (2000), which seldom needs a logarithm."""
    word = _output(state + INCREMENT)
    layer = np.int64(word & np.uint64(LAYERS - 1))
    value = np.int64(word >> 11) * 2.0**-53 * WIDTHS[layer]
    if value < WIDTHS[layer + 1]:
        return value, state + INCREMENT
    return _beyond_the_core(state + INCREMENT, layer, value)


@internal
def _inverted(level: float, trials: float, mass: float, odds: float) -> float:
    """The binomial count at which the distribution passes `level`. `mass` is the chance of none."""
    count = 0.0
    while level >= mass > 1e-18 and count < trials:
        level -= mass
        mass *= odds * (trials - count) / (count + 1)
        count += 1
    return count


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
        count = _inverted(level, trials, math.exp(trials * math.log1p(-rarer)), rarer / (1 - rarer))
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
def leavers(path: np.record, people: float, exposure: float) -> float:
    """How many go in a time of `exposure` mean stays. Few do in most steps, and then need no logarithm."""
    expected = people * exposure
    if not expected > 0:
        return 0.0
    if expected >= LEAST_NORMAL_MEAN:
        return exact_binomial(path, people, -math.expm1(-exposure))
    level = uniform(path)
    if level < 1 - expected:
        return 0.0
    mass = math.exp(-expected)
    return 0.0 if level < mass else _inverted(level, people, mass, math.expm1(exposure))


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
