"""Where a Jacobian and its LU factors can differ from zero, as tables for the implicit steps.

Columns that share no row are found by one directional derivative (Curtis, Powell and Reid 1974). SuperLU gives an order
of elimination that keeps the factors sparse.
"""

import heapq
from collections.abc import Sequence
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from calibrate.arrays import Array
from calibrate.engine.codegen.lanes import Index, Integers
from calibrate.sparse import LARGEST_DENSE

Numbers = TypeVar("Numbers")


class Tables(NamedTuple, Generic[Numbers]):
    """Entries are stored row by row, and both rows and columns are in the order of elimination."""

    counts: Numbers  # of entries, and of groups of columns
    states: Numbers  # of each row
    starts: Numbers  # the first entry of each row, and then the number of entries
    diagonals: Numbers
    columns: Numbers  # the state of each entry's column
    pivots: Numbers  # the row at which that is eliminated
    group_starts: Numbers
    group_columns: Numbers
    found_starts: Numbers  # for each group, the entries that its derivative gives, and the states of their rows
    found_entries: Numbers
    found_rows: Numbers


def tables_at(address: Index) -> Tables[Integers]:
    """Of `Sparsity.packed`, in compiled code."""
    packed = Integers.at(address)
    return Tables(*(packed.after(packed[part]) for part in range(len(Tables._fields))))


class Sparsity:
    def __init__(self, pattern: Sequence[Sequence[int]]) -> None:
        """`pattern` has the states that each slope depends on."""
        order = _order(pattern)
        places = np.argsort(order).tolist()
        rows = _filled([[places[column] for column in pattern[state]] for state in order])
        starts = [0, *accumulate(map(len, rows))]
        pivots = [pivot for row in rows for pivot in row]
        self.rows, self.columns = np.repeat(order, np.diff(starts)), order[pivots]
        entry_of = {
            pair: entry for entry, pair in enumerate(zip(self.rows.tolist(), self.columns.tolist(), strict=True))
        }
        groups = _groups(pattern)
        found = [[(entry_of[row, column], row) for column, each in group.items() for row in each] for group in groups]
        tables = Tables[Sequence[int] | Array](
            counts=[len(pivots), len(groups)],
            states=order,
            starts=starts,
            diagonals=[entry_of[state, state] for state in order.tolist()],
            columns=self.columns,
            pivots=pivots,
            group_starts=[0, *accumulate(map(len, groups))],
            group_columns=[column for group in groups for column in group],
            found_starts=[0, *accumulate(map(len, found))],
            found_entries=[entry for group in found for entry, _ in group],
            found_rows=[row for group in found for _, row in group],
        )
        offsets = list(accumulate(map(len, tables), initial=len(tables)))[:-1]
        self.packed = np.concatenate([offsets, *tables]).astype(np.int32)


def _order(pattern: Sequence[Sequence[int]]) -> Array:
    size = len(pattern)
    if size <= LARGEST_DENSE:
        return np.arange(size)
    rows, columns = np.repeat(np.arange(size), list(map(len, pattern))), [each for row in pattern for each in row]
    matrix = csc_array((np.ones(len(rows)), (rows, columns)), (size, size)) + 2 * size * eye_array(size, format="csc")
    return np.argsort(splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c)


def _filled(pattern: Sequence[Sequence[int]]) -> list[list[int]]:
    """With the diagonal, and the entries that elimination fills in."""
    rows, beyond = [], list[set[int]]()
    for row, own in enumerate(pattern):
        columns, waiting = {*own, row}, sorted(column for column in own if column < row)
        while waiting:
            for column in beyond[heapq.heappop(waiting)] - columns:
                columns.add(column)
                if column < row:
                    heapq.heappush(waiting, column)
        rows.append(sorted(columns))
        beyond.append({column for column in columns if column > row})
    return rows


def _groups(pattern: Sequence[Sequence[int]]) -> list[dict[int, list[int]]]:
    """Columns, each with its rows, in groups within which no row comes twice."""
    rows_of: dict[int, list[int]] = {}
    for row, columns in enumerate(pattern):
        for column in columns:
            rows_of.setdefault(column, []).append(row)
    groups, met = list[dict[int, list[int]]](), [0] * len(pattern)  # a bit for each group that a row is in
    for column, rows in rows_of.items():
        taken = 0
        for row in rows:
            taken |= met[row]
        first_free = ~taken & (taken + 1)
        for row in rows:
            met[row] |= first_free
        if first_free.bit_length() > len(groups):
            groups.append({})
        groups[first_free.bit_length() - 1][column] = rows
    return groups
