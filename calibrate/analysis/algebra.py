"""Symbolic steps that the analyses share, and matrices of expressions as numpy functions."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from calibrate.model import Array, Expression, Vectorised, names_in, substitute
from calibrate.model.functions import Choose, Positive

Values = Mapping[str, Any]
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
                    slopes[body, symbol] = _slope(body, symbol)
                terms.setdefault((row, columns[symbol]), []).append(coefficient * slopes[body, symbol])
    return {place: sympy.Add(*terms[place]) for place in sorted(terms)}


def _slope(node: Expression, symbol: Expression) -> Expression:
    """A derivative that skips constant factors, which sympy does not, and never divides x^p by x."""
    if symbol not in node.free_symbols:
        return sympy.S.Zero
    if node.is_Symbol:
        return sympy.S.One
    if node.is_Add:
        return sympy.Add(*(_slope(term, symbol) for term in node.args))
    if node.is_Mul:
        slopes = [_slope(factor, symbol) for factor in node.args]
        return sympy.Add(
            *(sympy.Mul(*node.args[:at], slope, *node.args[at + 1 :]) for at, slope in enumerate(slopes) if slope != 0)
        )
    if node.is_Pow and symbol not in node.exp.free_symbols:
        return node.exp * node.base ** (node.exp - 1) * _slope(node.base, symbol)
    return node.diff(symbol)


def emptied(expression: Expression, names: Collection[str]) -> Expression:
    """The limit of `expression` as `names` fall to zero from above; NaN where plain substitution cannot tell."""
    zeros = dict.fromkeys(names, sympy.S.Zero)
    on_edge = {
        switch: sympy.Integer(not switch.args[0].could_extract_minus_sign())
        for switch in expression.atoms(Positive)
        if substitute(switch.args[0], zeros) == 0
    }
    limit = substitute(expression.xreplace(on_edge), zeros)
    return limit.xreplace({power: sympy.S.Zero for power in limit.atoms(sympy.Pow) if power.base == 0})


def vanishes(expression: Expression, names: Collection[str]) -> bool:
    """Whether `expression` is zero when `names` are. A share such as 0/0 counts: it divides a flow that has stopped."""
    return emptied(expression, names) in (0, sympy.nan)


def local_part(inflow: Expression, infected: Collection[str]) -> Expression:
    """The part of an inflow that infected compartments cause, without what would arrive anyway."""
    if vanishes(inflow, infected):
        return inflow
    if names_in(inflow).isdisjoint(infected) or (inflow.is_Pow and inflow.exp.is_negative):
        return sympy.S.Zero
    if inflow.is_Add:
        return sympy.Add(*(local_part(term, infected) for term in inflow.args))
    if not inflow.is_Mul:
        return inflow - emptied(inflow, infected)
    parts = []
    for index, factor in enumerate(inflow.args):
        part = local_part(factor, infected)
        # A factor such as (1 - I) only thins the importation: it transmits nothing.
        if not all(term.could_extract_minus_sign() for term in sympy.Add.make_args(part)):
            parts.append(sympy.Mul(*inflow.args[:index], part, *inflow.args[index + 1 :]))
    return sympy.Add(*parts)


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
    slopes = {name: _slope(expression, sympy.Symbol(name)) for name in names if name in names_in(expression)}
    weight = sympy.Add(*(slope * sympy.Symbol(name) for name, slope in slopes.items()))
    rise = expression if vanishes(expression, names) else expression - emptied(expression, names)
    total = sympy.Add(*map(sympy.Symbol, slopes))
    return {name: Choose(weight, rise * slope / weight, rise / total) for name, slope in slopes.items()}


def reachable(links: Array) -> Array:
    """Whether a chain of `links`, perhaps of none, joins each pair of indices."""
    reach = (links | np.eye(len(links), dtype=bool)).astype(float)
    for _ in range(len(links).bit_length()):
        reach = np.minimum(reach @ reach, 1.0)
    return reach > 0


def circuits(links: Array) -> list[list[int]]:
    """The indices, in groups whose members all lead to each other."""
    reach = reachable(links)
    return [list(group) for group in dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in reach & reach.T)]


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


def chosen(values: Values, draws: Array | slice) -> dict[str, Any]:
    """The values of some draws. Those that all draws share stay as they are."""
    return {name: value[draws] if np.ndim(value) else value for name, value in values.items()}


def named(names: Sequence[str], states: Array) -> dict[str, Array]:
    return {name: states[..., index] for index, name in enumerate(names)}
