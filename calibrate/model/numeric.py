"""Expressions to straight-line Python, which numpy runs here and numba compiles in the engine.

The source holds numbered variables and float literals only, so nothing a user wrote can appear in it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.autodiff import Traced, any_traced, stacked
from calibrate.model.expressions import names_in
from calibrate.model.functions import SOURCE_NAMES, Expression

LARGEST_UNROLLED_POWER = 8
LONG_SOURCE = 500  # lines
MOST_ONE_BY_ONE = 6  # parameter sets. numpy's arithmetic on single numbers is so many times as quick as on arrays
TERMS_PER_LINE = 16  # Python's compiler recurses once for each term of a sum
NUMPY_FUNCTIONS: dict[str, object] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "power": np.power,
    "Floor": np.floor,
    "Positive": lambda value: np.heaviside(value, 0.0),
    "Choose": lambda condition, chosen, otherwise: np.where(condition != 0, chosen, otherwise),
    "Abs": np.abs,
    "inf": np.inf,
    "nan": np.nan,
}


class Emitter:
    """Collects assignments, one for each distinct subexpression.

    `known` gives the source of what needs none, and `stored` that of any number which is not to be written out.
    """

    def __init__(
        self, known: Mapping[Expression, str], stored: Callable[[Expression], str | None] = lambda number: None
    ) -> None:
        self.known = dict(known)
        self.stored = stored
        self.lines: list[str] = []
        self.variables: dict[str, str] = {}

    def assign(self, source: str) -> str:
        if source not in self.variables:
            self.variables[source] = f"v{len(self.variables)}"
            self.lines.append(f"{self.variables[source]} = {source}")
        return self.variables[source]

    def emit(self, node: Expression) -> str:
        """The variable or literal that holds the value of `node`."""
        if node in self.known:
            return self.assign(self.known[node])
        if node.is_number:
            if source := self.stored(node):
                return self.assign(source)
            return f"({float(node)!r})" if node.is_extended_real else "nan"
        self.known[node] = self._source(node)
        return self.assign(self.known[node])

    def _source(self, node: Expression) -> str:
        if node.is_Symbol:
            raise KeyError(node.name)
        if node.is_Add:
            return self._joined(" + ", node.args)
        if node.is_Mul or divides(node):
            factors = sympy.Mul.make_args(node)
            above = self._joined(" * ", [factor for factor in factors if not divides(factor)]) or "1.0"
            below = self._joined(" * ", [factor.base**-factor.exp for factor in factors if divides(factor)])
            return f"{above} / ({below})" if below else above
        if node.is_Pow:
            if node.exp.is_Integer and node.exp <= LARGEST_UNROLLED_POWER:
                return self._joined(" * ", [node.base] * int(node.exp))
            if node.exp == sympy.S.Half:
                return f"sqrt({self.emit(node.base)})"
            return f"power({self.emit(node.base)}, {self.emit(node.exp)})"
        # sympy turns tan(x + pi/2) into a cotangent.
        if isinstance(node, sympy.cot):
            return f"1.0 / tan({self.emit(node.args[0])})"
        return f"{SOURCE_NAMES[type(node)]}({', '.join(map(self.emit, node.args))})"

    def _joined(self, operator: str, nodes: Sequence[Expression]) -> str:
        terms = [self.emit(node) for node in nodes]
        while len(terms) > TERMS_PER_LINE:
            terms = [*terms[TERMS_PER_LINE:], self.assign(operator.join(terms[:TERMS_PER_LINE]))]
        return operator.join(terms)


def divides(factor: Expression) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)


def _number(value: float | Array) -> object:
    return value if isinstance(value, Traced) else np.asarray(value, dtype=float)[()]


class Vectorised:
    """Expressions as one numpy function of named values, which broadcast against each other.

    Undefined results are NaN or infinite, without a warning: callers decide what they mean.
    """

    def __init__(self, expressions: Sequence[Expression]) -> None:
        self.expressions = [sympy.S(expression) for expression in expressions]
        self.names = sorted(names_in(*self.expressions))
        emitter = Emitter({sympy.Symbol(name): f"inputs[{index}]" for index, name in enumerate(self.names)})
        results = ", ".join([emitter.emit(expression) for expression in self.expressions])
        source = "\n    ".join(["def evaluate(inputs):", *emitter.lines, f"return [{results}]"])
        namespace: dict[str, Any] = dict(NUMPY_FUNCTIONS)
        exec(source, namespace)
        self._evaluate: Callable[[list[Any]], list[Array]] = namespace["evaluate"]
        self._long = len(emitter.lines) > LONG_SOURCE

    def __reduce__(self) -> tuple[type, tuple[list[Expression]]]:
        return Vectorised, (self.expressions,)

    def each(self, values: Values) -> list[Array]:
        """The value of each expression, with only the shape that its own inputs give it."""
        with np.errstate(all="ignore"):
            return self._evaluate([_number(values[name]) for name in self.names])

    def rows(self, values: Values) -> Array:
        """The expressions along a first axis, and then the shape that their inputs broadcast to."""
        arrays = {name: each for name in self.names if not isinstance(each := values[name], float)}
        shape = np.broadcast_shapes(*{np.shape(each) for each in arrays.values()})
        if not (self._long and math.prod(shape) <= MOST_ONE_BY_ONE) or any_traced(arrays.values()):
            return stacked(self.each(values), shape)
        table = np.empty((len(self.expressions), *shape))
        arrays = {
            name: each if np.shape(each) == shape else np.broadcast_to(each, shape) for name, each in arrays.items()
        }
        for index in np.ndindex(shape):
            table[:, *index] = self.each({**values, **{name: np.asarray(each)[index] for name, each in arrays.items()}})
        return table

    def __call__(self, values: Values) -> Array:
        """An array with the shape that all of `values` broadcast to, and the expressions along a last axis."""
        shape = np.broadcast_shapes(*{np.shape(each) for each in values.values() if not isinstance(each, float)})
        return stacked([np.moveaxis(self.rows(values), 0, -1)], (*shape, len(self.expressions)))[0]
