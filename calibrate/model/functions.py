"""The functions that expressions may call, and the few non-smooth primitives that they are built from.

sympy's own Piecewise, Min and floor reason about assumptions, which is slow and can rewrite a switch out of sight.
These stay as written, so the engine can find each one and step exactly to it.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError

Expression = Any  # sympy.Expr, whose own annotations are too partial to check against

TIME = sympy.Symbol("t")


def _plain(value: Expression) -> Expression:
    """A constant such as pi - 3 as a float, so that a switch on it is settled at once."""
    return value.evalf() if not value.is_Number and value.is_number else value


class Positive(sympy.Function):
    """1 where the argument is above zero, else 0."""

    @classmethod
    def eval(cls, value: Expression) -> Expression:
        value = _plain(value)
        return sympy.Integer(int(bool(value > 0))) if value.is_Number and value is not sympy.nan else None

    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero


class Floor(sympy.Function):
    @classmethod
    def eval(cls, value: Expression) -> Expression:
        value = _plain(value)
        return sympy.floor(value) if value.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero


class Choose(sympy.Function):
    """The second argument where the first is not zero, else the third. The branch not taken may be undefined."""

    @classmethod
    def eval(cls, condition: Expression, chosen: Expression, otherwise: Expression) -> Expression:
        if (condition := _plain(condition)).is_Number:
            return otherwise if condition.is_zero else chosen
        return chosen if chosen == otherwise else None

    def _eval_derivative(self, symbol: Expression) -> Expression:
        condition, chosen, otherwise = self.args
        return Choose(condition, chosen.diff(symbol), otherwise.diff(symbol))


class Total(sympy.Function):
    """The argument integrated over a period. Only studies use it."""


class Finite(sympy.Function):
    """The argument, or zero where that is infinite or undefined. Only the engine's derivatives use it."""


class Exp(sympy.Function):
    """exp, of an argument that is too large to be simplified."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return self


class Log(sympy.Function):
    """log, of an argument that is too large to be simplified."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return 1 / self.args[0]


class AcrossLevels(sympy.Function):
    """What relates the levels of a stratum to one another. None is left once a model is written out flat."""

    is_number = False


class Pick(AcrossLevels):
    """`I[child]`. The second argument is a symbol whose name is the text between the brackets."""


class MatMul(AcrossLevels):
    """`contact @ I`"""


class Sum(AcrossLevels):
    """`sum(I)` or `sum(I, age)`"""


class Previous(AcrossLevels):
    """`previous(I, age)`: the value at the level before, and zero at the first."""


class Next(AcrossLevels):
    """`next(I, age)`: the value at the level after, and zero at the last."""


ACROSS_LEVELS = {"sum": Sum, "previous": Previous, "next": Next}
UNSIMPLIFIED = {sympy.exp: Exp, sympy.log: Log}
INERT = (Positive, Floor, Choose, Total, AcrossLevels)
# What generated source calls each kind of function.
SOURCE_NAMES: dict[type, str] = {
    **{getattr(sympy, name): name for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(sympy, name): name for name in ("asin", "acos", "atan", "Abs")},
    Positive: "Positive",
    Floor: "Floor",
    Choose: "Choose",
    Finite: "Finite",
    Exp: "exp",
    Log: "log",
}


def least(*values: Expression) -> Expression:
    return reduce(lambda first, second: Choose(Positive(first - second), second, first), values)


def greatest(*values: Expression) -> Expression:
    return reduce(lambda first, second: Choose(Positive(second - first), second, first), values)


def remainder(value: Expression, divisor: Expression) -> Expression:
    return value - divisor * Floor(value / divisor)


def interpolated(place: Expression, *points: Expression) -> Expression:
    """Straight lines between the points x1, y1, x2, y2 and so on, and level beyond the first and last."""
    if len(points) < 4 or len(points) % 2:
        raise InputError("interpolate() takes x, and then two or more pairs x1, y1, x2, y2.", Code.BAD_EXPRESSION)
    pairs = list(zip(points[::2], points[1::2], strict=True))
    found = pairs[0][1]
    for (left, low), (right, high) in pairwise(pairs):
        if (right - left).is_Number and right <= left:
            raise InputError("the places x1, x2 and so on of interpolate() must rise.", Code.BAD_EXPRESSION)
        found = Choose(Positive(place - left), low + (high - low) * (place - left) / (right - left), found)
    return Choose(Positive(place - pairs[-1][0]), pairs[-1][1], found)


COMPARISONS: dict[str, Callable[[Expression], Expression]] = {
    ">": Positive,
    "<": lambda gap: Positive(-gap),
    ">=": lambda gap: 1 - Positive(-gap),
    "<=": lambda gap: 1 - Positive(gap),
    "==": lambda gap: 1 - Positive(gap) - Positive(-gap),
    "!=": lambda gap: Positive(gap) + Positive(-gap),
}

# name: (number of arguments, or None for two or more; the expression it stands for)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expression]]] = {
    "abs": (1, lambda x: Choose(Positive(-x), -x, x)),
    "acos": (1, sympy.acos),
    "asin": (1, sympy.asin),
    "atan": (1, sympy.atan),
    "ceil": (1, lambda x: -Floor(-x)),
    "cos": (1, sympy.cos),
    "cosh": (1, sympy.cosh),
    "exp": (1, sympy.exp),
    "expm1": (1, lambda x: sympy.exp(x) - 1),
    "floor": (1, Floor),
    "ifelse": (3, Choose),
    "interpolate": (None, interpolated),
    "ln": (1, sympy.log),
    "log": (1, sympy.log),
    "log10": (1, lambda x: sympy.log(x) / sympy.log(10.0)),
    "log1p": (1, lambda x: sympy.log(1 + x)),
    "log2": (1, lambda x: sympy.log(x) / sympy.log(2.0)),
    "logistic": (1, lambda x: 1 / (1 + sympy.exp(-x))),
    "logit": (1, lambda x: sympy.log(x / (1 - x))),
    "max": (None, greatest),
    "min": (None, least),
    "mod": (2, remainder),
    "round": (1, lambda x: Floor(x + sympy.Rational(1, 2))),
    "sign": (1, lambda x: Positive(x) - Positive(-x)),
    "sin": (1, sympy.sin),
    "sinh": (1, sympy.sinh),
    "sqrt": (1, sympy.sqrt),
    "step": (1, lambda x: 1 - Positive(-x)),
    "tan": (1, sympy.tan),
    "tanh": (1, sympy.tanh),
}
