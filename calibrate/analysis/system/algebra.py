"""Symbolic steps that the analyses share, and matrices of expressions as numpy functions."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.model import Expression, Vectorised, names_in
from calibrate.model.derivatives import partial_derivative
from calibrate.model.functions import Choose
from calibrate.model.importation import emptied, vanishes
from calibrate.model.sharing import built, symbols_of
from calibrate.sparse import LARGEST_DENSE, SparseMatrices

LARGEST_INTERLEAVED = 6  # rows. Beyond it, a call to BLAS for each matrix pays

Entries = dict[tuple[int, int], Expression]
Matrices = Any  # an array whose last two axes are a matrix or, for a large model, SparseMatrices


class Matrix:
    """A sparse matrix of expressions. Its value has only the leading axes that its own inputs give it."""

    def __init__(self, entries: Entries, rows: int, columns: int) -> None:
        self.entries = {place: entry for place, entry in entries.items() if entry != 0}
        self.shape = (rows, columns)
        self._function = Vectorised(list(self.entries.values()))
        self._places = np.array(list(self.entries), dtype=int).reshape(-1, 2).T
        self.names = set(self._function.names)

    def __call__(self, values: Values) -> Array:
        results = self._function.each(values)
        matrix = np.zeros(np.broadcast_shapes(*{np.shape(result) for result in results}) + self.shape)
        for (row, column), result in zip(self.entries, results, strict=True):
            matrix[..., row, column] = result
        return matrix

    def sparse(self, values: Values) -> SparseMatrices:
        """Of a square matrix, with all leading axes as one."""
        table = self._function.rows(values)
        rows, columns = self._places
        return SparseMatrices(self.shape[0], rows, columns, table.reshape(len(table), math.prod(table.shape[1:])).T)

    def fitting(self, values: Values) -> Matrices:
        """In the form that suits its size."""
        return self.sparse(values) if self.shape[0] > LARGEST_DENSE else self(values)


def derivatives(expressions: Iterable[Expression], names: Sequence[str]) -> Entries:
    """The Jacobian of `expressions`. Terms are differentiated once each, since a flow appears in two equations."""
    columns = {sympy.Symbol(name): column for column, name in enumerate(names)}
    slopes: dict[tuple[Expression, Expression], Expression] = {}
    terms: dict[tuple[int, int], list[Expression]] = {}
    for row, expression in enumerate(expressions):
        for term in sympy.Add.make_args(expression):
            coefficient, body = term.as_coeff_Mul()
            for symbol in filter(columns.__contains__, symbols_of(body)):
                if (body, symbol) not in slopes:
                    slopes[body, symbol] = partial_derivative(body, symbol)
                terms.setdefault((row, columns[symbol]), []).append(built(sympy.Mul, coefficient, slopes[body, symbol]))
    return {place: built(sympy.Add, *terms[place]) for place in sorted(terms)}


def shares(expression: Expression, names: Collection[str], first: str) -> dict[str, Expression]:
    """Coefficients c with `expression` = Σ c[x]·x over `names`. A product of two of them goes to `first` if it can."""
    if not (used := sorted(name for name in names_in(expression) if name in names)):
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
    slopes = {name: partial_derivative(expression, sympy.Symbol(name)) for name in used}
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


def interleaved(matrices: Array) -> Array:
    """The same matrices. If they are small, like entries now lie side by side, which `product` finds much quicker."""
    if matrices.shape[-1] > LARGEST_INTERLEAVED:
        return matrices
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1))), (0, 1), (-2, -1))


def product(first: Array, second: Array) -> Array:
    """Of each pair of matrices."""
    side_by_side = first.strides[-1] > first.itemsize
    return np.einsum("...ij,...jk->...ik", first, second) if side_by_side else first @ second


def applied(matrices: Matrices, vectors: Array) -> Array:
    if isinstance(matrices, SparseMatrices):
        return matrices.times(np.atleast_2d(vectors)).reshape(vectors.shape)
    return np.einsum("...ij,...j->...i", matrices, vectors)


def solver(matrices: Matrices) -> Callable[[Array], Array]:
    """A function that solves each matrix's equations, with NaN for a singular one."""
    if isinstance(matrices, SparseMatrices):
        solve = matrices.solver()
        return lambda vectors: solve(np.atleast_2d(vectors)).reshape(vectors.shape)
    return partial(applied, inverses(matrices))


def diagonals(matrices: Matrices) -> Array:
    return matrices.diagonal() if isinstance(matrices, SparseMatrices) else np.diagonal(matrices, axis1=-2, axis2=-1)


def shifted(matrices: Matrices, shifts: Array) -> Matrices:
    """Each matrix less its shift times the identity."""
    if isinstance(matrices, SparseMatrices):
        return matrices - matrices.identity().scaled(shifts)
    return matrices - shifts[:, None, None] * np.eye(matrices.shape[-1])


def entries_of(matrices: Matrices) -> Array:
    """Along one last axis."""
    return (
        matrices.values
        if isinstance(matrices, SparseMatrices)
        else matrices.reshape(*matrices.shape[:-2], math.prod(matrices.shape[-2:]))
    )


def with_entries(matrices: Matrices, entries: Array) -> Matrices:
    if isinstance(matrices, SparseMatrices):
        return replace(matrices, values=entries)
    return entries.reshape(*entries.shape[:-1], *matrices.shape[-2:])


def one_for_each(matrices: Matrices, states: Array) -> Matrices:
    if isinstance(matrices, SparseMatrices):
        return matrices.repeated(len(np.atleast_2d(states)))
    return np.broadcast_to(matrices, (*states.shape, states.shape[-1]))


def as_dense(matrix: Matrices) -> Array:
    """Of a single matrix."""
    return matrix.dense()[0] if isinstance(matrix, SparseMatrices) else matrix


def chosen(values: Values, draws: Array | slice) -> dict[str, float | Array]:
    """The values of some draws. Those that all draws share stay as they are."""
    return {name: np.asarray(value)[draws] if np.ndim(value) else value for name, value in values.items()}


def named(names: Sequence[str], states: Array) -> dict[str, Array]:
    return dict(zip(names, np.moveaxis(states, -1, 0), strict=True))
