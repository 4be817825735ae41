"""Symbolic steps that the analyses share, and matrices of expressions as numpy functions."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.model import Expression, Vectorised, names_in
from calibrate.model.derivatives import partial_derivative
from calibrate.model.functions import Choose
from calibrate.model.importation import emptied, vanishes

Entries = dict[tuple[int, int], Expression]


class Matrix:
    """A sparse matrix of expressions. Its value has only the leading axes that its own inputs give it."""

    def __init__(self, entries: Entries, rows: int, columns: int) -> None:
        self.entries = {place: entry for place, entry in entries.items() if entry != 0}
        self.shape = (rows, columns)
        self._function = Vectorised(list(self.entries.values()))
        self.names = set(self._function.names)

    def __call__(self, values: Values) -> Array:
        results = self._function.each(values)
        matrix = np.zeros(np.broadcast_shapes(*{np.shape(result) for result in results}) + self.shape)
        for (row, column), result in zip(self.entries, results, strict=True):
            matrix[..., row, column] = result
        return matrix


def derivatives(expressions: Iterable[Expression], names: Sequence[str]) -> Entries:
    """The Jacobian of `expressions`. Terms are differentiated once each, since a flow appears in two equations."""
    columns = {sympy.Symbol(name): column for column, name in enumerate(names)}
    slopes: dict[tuple[Expression, Expression], Expression] = {}
    terms: dict[tuple[int, int], list[Expression]] = {}
    for row, expression in enumerate(expressions):
        for term in sympy.Add.make_args(expression):
            coefficient, body = term.as_coeff_Mul()
            for symbol in body.free_symbols & columns.keys():
                if (body, symbol) not in slopes:
                    slopes[body, symbol] = partial_derivative(body, symbol)
                terms.setdefault((row, columns[symbol]), []).append(coefficient * slopes[body, symbol])
    return {place: sympy.Add(*terms[place]) for place in sorted(terms)}


def shares(expression: Expression, names: Sequence[str], first: str) -> dict[str, Expression]:
    """Coefficients c with `expression` = Σ c[x]·x over `names`. A product of two of them goes to `first` if it can."""
    if names_in(expression).isdisjoint(names):
        return {}
    if expression.is_Symbol:
        return {expression.name: sympy.S.One}
    stopping = [part for part in expression.args if not part.is_number and vanishes(part, names)]
    if expression.is_Mul and stopping:
        factor = min(stopping, key=lambda part: (emptied(part, names) != 0, part != sympy.Symbol(first)))
        rest = sympy.Mul(*(part for part in expression.args if part != factor))
        return {name: share * rest for name, share in shares(factor, names, first).items()}
    if expression.is_Add and stopping:
        rest = sympy.Add(*(part for part in expression.args if part not in stopping))
        parts = [shares(part, names, first) for part in (*stopping, rest)]
        return {name: sympy.Add(*(part.get(name, 0) for part in parts)) for name in set().union(*parts)}
    # A curved response, such as 1 - exp(-I), is shared out in proportion to its slopes.
    slopes = {
        name: partial_derivative(expression, sympy.Symbol(name)) for name in names if name in names_in(expression)
    }
    weight = sympy.Add(*(slope * sympy.Symbol(name) for name, slope in slopes.items()))
    rise = expression if vanishes(expression, names) else expression - emptied(expression, names)
    total = sympy.Add(*map(sympy.Symbol, slopes))
    return {name: Choose(weight, rise * slope / weight, rise / total) for name, slope in slopes.items()}


def inverses(matrices: Array) -> Array:
    """The inverse of each matrix, and NaN for a singular one, which numpy would let spoil the whole batch."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        usable = (np.abs(np.linalg.slogdet(matrices).sign) == 1)[..., None, None]
        return np.where(usable, np.linalg.inv(np.where(usable, matrices, np.eye(matrices.shape[-1]))), np.nan)


def eigenvalues(matrices: Array) -> Array:
    """The eigenvalues of each matrix, and NaN for a matrix that is not finite."""
    usable = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    return np.where(usable[..., None], np.linalg.eigvals(np.where(usable[..., None, None], matrices, 0.0)), np.nan)


def applied(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def chosen(values: Values, draws: Array | slice) -> dict[str, float | Array]:
    """The values of some draws. Those that all draws share stay as they are."""
    return {name: np.asarray(value)[draws] if np.ndim(value) else value for name, value in values.items()}


def named(names: Sequence[str], states: Array) -> dict[str, Array]:
    return {name: states[..., index] for index, name in enumerate(names)}
