"""Many sparse matrices with one pattern, as a large model has: one for each parameter set."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from calibrate.arrays import Array

LARGEST_DENSE = 60  # states. Up to this size, dense linear algebra is the faster


@dataclass(frozen=True)
class SparseMatrices:
    """`values` is [matrix, entry]. Entries in the same place add up."""

    size: int
    rows: Array
    columns: Array
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array | slice) -> "SparseMatrices":
        return replace(self, values=self.values[chosen])

    def __abs__(self) -> "SparseMatrices":
        return replace(self, values=np.abs(self.values))

    def __add__(self, other: "SparseMatrices") -> "SparseMatrices":
        count = max(len(self), len(other))
        return SparseMatrices(
            self.size,
            np.append(self.rows, other.rows),
            np.append(self.columns, other.columns),
            np.hstack([each.repeated(count).values for each in (self, other)]),
        )

    def __sub__(self, other: "SparseMatrices") -> "SparseMatrices":
        return self + other.scaled(-1.0)

    def bordered(self, column: Array, row: Array) -> "SparseMatrices":
        """One matrix with a further column, and then a further row."""
        inner, last = np.arange(self.size), np.full(self.size + 1, self.size)
        places = np.concatenate([self.rows, inner, last]), np.concatenate([self.columns, last[1:], inner, last[:1]])
        return SparseMatrices(self.size + 1, *places, np.concatenate([self.values[0], column, row])[None])

    def pattern(self) -> sparse.csr_array:
        """Where any of them is not zero."""
        used = (self.values != 0).any(axis=0)
        return sparse.csr_array((np.ones(used.sum()), (self.rows[used], self.columns[used])), (self.size, self.size))

    def repeated(self, count: int) -> "SparseMatrices":
        return replace(self, values=np.broadcast_to(self.values, (count, len(self.rows))))

    def scaled(self, factors: Array | float) -> "SparseMatrices":
        return replace(self, values=self.values * np.reshape(factors, (-1, 1)))

    def identity(self) -> "SparseMatrices":
        return SparseMatrices(self.size, np.arange(self.size), np.arange(self.size), np.ones((1, self.size)))

    def among(self, kept: Array) -> "SparseMatrices":
        """The rows and columns at which `kept` is true."""
        inside, places = kept[self.rows] & kept[self.columns], np.cumsum(kept) - 1
        return SparseMatrices(
            int(kept.sum()), places[self.rows[inside]], places[self.columns[inside]], self.values[:, inside]
        )

    def _by_row(self, terms: Array) -> Array:
        entries = np.arange(len(self.rows))
        return terms @ sparse.csr_array((np.ones(len(entries)), (entries, self.rows)), (len(entries), self.size))

    def diagonal(self) -> Array:
        return self._by_row(np.where(self.rows == self.columns, self.values, 0.0))

    def times(self, vectors: Array) -> Array:
        return self._by_row(self.values * vectors[:, self.columns])

    def joined(self) -> sparse.csc_array:
        """One matrix, with these along its diagonal."""
        offsets, size = self.size * np.arange(len(self))[:, None], self.size * len(self)
        places = (self.rows + offsets).ravel(), (self.columns + offsets).ravel()
        return sparse.csc_array((self.values.ravel(), places), (size, size))

    def dense(self) -> Array:
        found = np.zeros((len(self), self.size, self.size))
        np.add.at(found, (np.arange(len(self))[:, None], self.rows, self.columns), self.values)
        return found

    def solver(self, pivoting: bool = True) -> Callable[[Array], Array]:
        """A function from [matrix, row] to the solutions, by one factorisation. A singular matrix gives NaN.

        An M-matrix needs no `pivoting`, and without it even the smallest parts of a solution keep their sign.
        """
        usable = np.asarray(np.isfinite(self.values).all(axis=1))
        try:
            factors = splu(self[usable].joined(), diag_pivot_thresh=0.1 * pivoting) if usable.any() else None
        except RuntimeError:
            if len(self) == 1:
                return lambda vectors: np.full(vectors.shape, np.nan)
            halves = slice(len(self) // 2), slice(len(self) // 2, None)
            solvers = [self[half].solver(pivoting) for half in halves]
            return lambda vectors: np.vstack(
                [solve(vectors[half]) for solve, half in zip(solvers, halves, strict=True)]
            )

        def solve(vectors: Array) -> Array:
            found, sound = np.full(vectors.shape, np.nan), np.isfinite(vectors).all(axis=1, keepdims=True)
            if factors is not None:
                found[usable] = factors.solve(np.where(sound, vectors, 0.0)[usable].ravel()).reshape(-1, self.size)
            return np.where(sound, found, np.nan)

        return solve
