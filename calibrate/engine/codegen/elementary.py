"""The functions of expressions, on lanes. A call to the C library would take the lanes one at a time."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from calibrate.arrays import Array
from calibrate.engine.codegen.lanes import Lanes

Function = Callable[[Lanes], Lanes]

# Each constant in two parts, so that subtracting a multiple of it loses nothing.
LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
PI = (3.141592651605606, 1.984187159361081e-09)
MANTISSA_BITS = 52
EXPONENT_BIAS = 1023
WHOLE = 2.0**MANTISSA_BITS  # added to a small whole number, leaves it in the lowest bits


def _with_slope(slope: Callable[[Lanes, Lanes], Lanes]) -> Callable[[Function], Function]:
    """Gives a function the derivative that `slope` finds from its argument and its result."""

    def decorate(function: Function) -> Function:
        def dual(x: Lanes) -> Lanes:
            result = function(x.primal)
            return result.changing_by([finite(x.tangent * slope(x.primal, result))] if x.tangent else [])

        return dual

    return decorate


@_with_slope(lambda x, root: 0.5 / root)
def sqrt(x: Lanes) -> Lanes:
    return x.instruction("sqrt")


def floor(x: Lanes) -> Lanes:
    return x.instruction("floor")


def _polynomial(x: Lanes, coefficients: Sequence[Any]) -> Lanes:
    """Estrin's scheme, whose chain of dependent operations is far shorter than Horner's."""
    while len(coefficients) > 1:
        pairs = [low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
        coefficients = [*pairs, *coefficients[2 * len(pairs) :]]
        x = x * x
    return coefficients[0]


def _reduced(x: Lanes, unit: tuple[float, float]) -> tuple[Lanes, Lanes]:
    count = floor(x * (1 / sum(unit)) + 0.5)
    return count, x - count * unit[0] - count * unit[1]


def _alternating(count: Lanes) -> Lanes:
    """-1 to the power of a whole number."""
    return 1.0 - 2.0 * (count - 2.0 * floor(count * 0.5))


@_with_slope(lambda x, result: result)
def exp(x: Lanes) -> Lanes:
    # At these limits the result is exactly zero or infinity. Half the power of two still fits where the whole may not.
    count, rest = _reduced(x.at_least(-708.4).at_most(710.0), LOG_TWO)
    half_power = (count + (WHOLE + EXPONENT_BIAS - 1)).bitwise(("shl", MANTISSA_BITS))
    return _polynomial(rest, [2 / math.factorial(order) for order in range(12)]) * half_power


@_with_slope(lambda x, _: 1.0 / x)
def log(x: Lanes) -> Lanes:
    tiny = x < 1e-300
    normal = tiny.choose(x * 2.0**100, x)
    whole_bits = (EXPONENT_BIAS + MANTISSA_BITS) << MANTISSA_BITS
    exponent = normal.bitwise(("lshr", MANTISSA_BITS), ("or_", whole_bits)) - (WHOLE + EXPONENT_BIAS)
    mantissa = normal.bitwise(("and_", 2**MANTISSA_BITS - 1), ("or_", EXPONENT_BIAS << MANTISSA_BITS))
    high = mantissa > math.sqrt(2)
    mantissa = high.choose(mantissa * 0.5, mantissa)
    exponent = exponent + high.choose(1.0, 0.0) - tiny.choose(100.0, 0.0)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = exponent * sum(LOG_TWO) + ratio * _polynomial(ratio * ratio, [2 / odd for odd in range(1, 21, 2)])
    return (x > 0.0).choose((x < math.inf).choose(value, x), x.equals(0.0).choose(-math.inf, math.nan))


@_with_slope(lambda x, _: 1.0 / (1.0 + x))
def log1p(x: Lanes) -> Lanes:
    whole = 1.0 + x
    return whole.equals(1.0).choose(x, log(whole) * (x / (whole - 1.0)))


def rough_log2(x: Lanes) -> Lanes:
    """Of a normal, positive number: continuous, and within 0.01. A step's size waits on it, and needs no more."""
    whole_bits = (EXPONENT_BIAS + MANTISSA_BITS) << MANTISSA_BITS
    exponent = x.bitwise(("lshr", MANTISSA_BITS), ("or_", whole_bits)) - (WHOLE + EXPONENT_BIAS)
    rest = x.bitwise(("and_", 2**MANTISSA_BITS - 1), ("or_", EXPONENT_BIAS << MANTISSA_BITS)) - 1.0
    return exponent + rest * (1.3466 - 0.3466 * rest)


def rough_exp2(x: Lanes) -> Lanes:
    """The counterpart of `rough_log2`, for powers between -1000 and 1000."""
    count = floor(x)
    rest = x - count
    return (1.0 + rest * (0.6565 + 0.3435 * rest)) * (count + (WHOLE + EXPONENT_BIAS)).bitwise(("shl", MANTISSA_BITS))


def _wave(x: Lanes, first_order: int) -> Lanes:
    count, rest = _reduced(x, PI)
    series = _polynomial(rest * rest, [(-1) ** term / math.factorial(2 * term + first_order) for term in range(10)])
    return _alternating(count) * (series * rest if first_order else series)


def _fitted(function: Callable[[Array], Array], low: float, high: float, degree: int) -> list[float]:
    """A polynomial's coefficients, from the highest power down."""
    return Chebyshev.interpolate(function, degree, (low, high)).convert(kind=Polynomial).coef[::-1].tolist()


LOG_SERIES = _fitted(lambda square: 2 * np.arctanh(square**0.5) / square**0.5 / math.log(2), 0, 0.0295, 6)
EXP_SERIES = _fitted(lambda x: 2 * 2**x, -0.5, 0.5, 10)
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
ONE_BITS = EXPONENT_BIAS << MANTISSA_BITS


def _horner(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients[1:], x.lift(coefficients[0]))


def _fractional_power(base: Lanes, exponent: float) -> Lanes:
    """With half the instructions of exp(log), and in few registers. Dose-response curves are made of these."""
    shifted = base.bitwise(("add", ONE_BITS - ROOT_HALF_BITS))
    whole = shifted.bitwise(("lshr", MANTISSA_BITS), ("or_", ONE_BITS + (MANTISSA_BITS << MANTISSA_BITS)))
    mantissa = shifted.bitwise(("and_", 2**MANTISSA_BITS - 1), ("add", ROOT_HALF_BITS))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    logarithm = whole - (WHOLE + EXPONENT_BIAS) + ratio * _horner(ratio * ratio, LOG_SERIES)
    scaled = logarithm * exponent
    if exponent > 1:
        scaled = scaled.at_least(1.0 - EXPONENT_BIAS).at_most(EXPONENT_BIAS + 2.0)
    count = scaled.instruction("rint")
    half_power = (count + (WHOLE + EXPONENT_BIAS - 1)).bitwise(("shl", MANTISSA_BITS))
    # Of what is left, zero and infinity are their own powers, and a negative number has none.
    ordinary = (base > sys.float_info.min) & (base < math.inf)
    return ordinary.choose(_horner(scaled - count, EXP_SERIES) * half_power, (base < 0.0).choose(math.nan, base))


def _any_power(base: Lanes, exponent: Lanes) -> Lanes:
    sign = (base < 0.0).choose(floor(exponent).equals(exponent).choose(_alternating(exponent), math.nan), 1.0)
    return (exponent.equals(0.0) | base.equals(1.0)).choose(1.0, sign * exp(exponent * log(abs(base))))


def power(base: Lanes | float, exponent: Lanes | float) -> Lanes:
    lanes = base if isinstance(base, Lanes) else exponent
    assert isinstance(lanes, Lanes)
    x, y = lanes.lift(base), lanes.lift(exponent)
    if isinstance(exponent, float) and exponent > 0.1 and not exponent.is_integer():
        result = _fractional_power(x.primal, exponent)
    else:
        result = _any_power(x.primal, y.primal)
    terms = (
        [x.tangent * y.primal * x.equals(0.0).choose(y.equals(1.0).choose(1.0, 0.0), result / x.primal)]
        if x.tangent
        else []
    )
    terms += [y.tangent * result * log(x.primal)] if y.tangent else []
    return result.changing_by(map(finite, terms))


def finite(derivative: Lanes) -> Lanes:
    """A root of an empty compartment has no derivative. Zero serves, since the error control still applies."""
    return (abs(derivative) < math.inf).choose(derivative, 0.0)


LIBRARY_SLOPES: dict[str, Callable[[Lanes, Lanes], Lanes]] = {
    "tan": lambda x, result: 1.0 + result * result,
    "asin": lambda x, _: 1.0 / sqrt(1.0 - x * x),
    "acos": lambda x, _: -1.0 / sqrt(1.0 - x * x),
    "atan": lambda x, _: 1.0 / (1.0 + x * x),
    "sinh": lambda x, _: x.library("cosh"),
    "cosh": lambda x, _: x.library("sinh"),
    "tanh": lambda x, result: 1.0 - result * result,
}
LANE_FUNCTIONS: dict[str, Callable[..., Lanes] | float] = {
    **{name: _with_slope(slope)(partial(Lanes.library, name=name)) for name, slope in LIBRARY_SLOPES.items()},
    "exp": exp,
    "log": log,
    "cos": partial(_wave, first_order=0),
    "sin": partial(_wave, first_order=1),
    "sqrt": sqrt,
    "power": power,
    "Abs": abs,
    "Floor": floor,
    "Finite": finite,
    "Positive": lambda x: (x > 0.0).choose(1.0, (x <= 0.0).choose(0.0, math.nan)),
    "Choose": lambda condition, chosen, otherwise: condition.equals(0.0).choose(
        otherwise, (abs(condition) > 0.0).choose(chosen, math.nan)
    ),
    "inf": math.inf,
    "nan": math.nan,
}
