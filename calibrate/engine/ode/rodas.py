"""Steps that use the exact Jacobian: the Rosenbrock method RODAS (Hairer and Wanner 1996) for stiff lanes.

Rough implicit steps of growing length also lead to a steady state (Kelley and Keyes 1998).
"""

import math
from collections.abc import Iterator

from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.elementary import finite
from calibrate.engine.codegen.lanes import Index, Lanes, Rows, traced
from calibrate.engine.codegen.layout import block, blocks
from calibrate.engine.ode.sparsity import tables_at
from calibrate.engine.ode.step_size import judge_step, measure_error, restart
from calibrate.engine.ode.tsit5 import stage_time, weighted

DIAGONAL = 0.25
FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
# fmt: off
# For each stage after the first: its node, its share of the slope in time, its weights and its couplings.
STAGES = (
    (0.386, -0.1043, (1.544,), (-5.6688,)),
    (0.21, 0.1035, (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)),
    (0.63, -0.0362, (3.314825187068521, 2.896124015972201, 0.9986419139977817),
     (-0.1073529058151375, -9.594562251023355, -20.47028614809616)),
    (1.0, 0.0, FIFTH, (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616)),
    (1.0, 0.0, (*FIFTH, 1.0),
     (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)),
)
# fmt: on
INCREMENT = at.SLOPE + 1
LARGEST_CHANGE = 0.25
SETTLED_CHANGE = 1e-8
# In units of the fastest rate. Beyond it, rounding would move the total of a closed population.
LONGEST_SETTLING_STEP = 1e7


class _Matrix:
    """The Jacobian, and then its factors, in the rows from `first_row` on. `sparsity` is the address of its tables."""

    def __init__(self, rows: Rows, size: Index, first_row: Index, sparsity: Index) -> None:
        self.rows, self.size, self.entries, self.tables = rows, size, rows.after(first_row), tables_at(sparsity)

    def diagonal(self) -> Iterator[Lanes]:
        for row in self.rows.loop(0, self.size):
            yield self.entries[self.tables.diagonals[row]]

    def differentiate(self, tangent: Index) -> None:
        """Take the Jacobian at VALUE, and put the slope in time in TIME_SLOPE."""
        rows, tables = self.rows, self.tables
        rows[at.TIME] = rows[at.NOW]
        for state in blocks(rows, self.size):
            state[at.TRIAL] = state[at.VALUE]
            state[at.TANGENT] = 0.0
        rows[at.TIME_TANGENT] = 1.0
        rows.call(tangent, at.TIME_SLOPE)
        rows[at.TIME_TANGENT] = 0.0
        for entry in rows.loop(0, tables.counts[0]):
            self.entries[entry] = 0.0
        for group in rows.loop(0, tables.counts[1]):
            members = tables.group_starts[group], tables.group_starts[group + 1]
            for member in rows.loop(*members):
                block(rows, tables.group_columns[member])[at.TANGENT] = 1.0
            rows.call(tangent, at.RESULT)
            for member in rows.loop(*members):
                block(rows, tables.group_columns[member])[at.TANGENT] = 0.0
            for found in rows.loop(tables.found_starts[group], tables.found_starts[group + 1]):
                self.entries[tables.found_entries[found]] = finite(block(rows, tables.found_rows[found])[at.RESULT])

    def factorise(self, shift: Lanes) -> None:
        """Replace J by the LU factors of J - shift. Each row is worked on in TANGENT, with a place for every column.

        Lanes cannot pivot apart. A poor pivot shows as a large error, and the shorter step that follows has a larger
        shift.
        """
        rows, entries, tables = self.rows, self.entries, self.tables

        def column(entry: Index) -> Rows:
            return block(rows, tables.columns[entry])

        for row in rows.loop(0, self.size):
            first, diagonal, last = tables.starts[row], tables.diagonals[row], tables.starts[row + 1]
            for entry in rows.loop(first, last):
                column(entry)[at.TANGENT] = entries[entry]
            for entry in rows.loop(first, diagonal):
                pivot = tables.pivots[entry]
                entries[entry] = multiple = column(entry)[at.TANGENT] * entries[tables.diagonals[pivot]]
                for upper in rows.loop(tables.diagonals[pivot] + 1, tables.starts[pivot + 1]):
                    column(upper)[at.TANGENT] = column(upper)[at.TANGENT] - multiple * entries[upper]
            for entry in rows.loop(diagonal, last):
                entries[entry] = column(entry)[at.TANGENT]
            entries[diagonal] = 1.0 / (entries[diagonal] - shift)

    def solve(self, slot: int) -> None:
        """Replace b, in `slot` of each block, by the x for which (shift - J) x = b."""
        rows, entries, tables = self.rows, self.entries, self.tables
        for row in rows.loop(0, self.size):
            state = block(rows, tables.states[row])
            state[slot] = -state[slot]
            for entry in rows.loop(tables.starts[row], tables.diagonals[row]):
                state[slot] = state[slot] - entries[entry] * block(rows, tables.columns[entry])[slot]
        for count in rows.loop(1, self.size + 1):
            row = self.size + count * -1
            state = block(rows, tables.states[row])
            for entry in rows.loop(tables.diagonals[row] + 1, tables.starts[row + 1]):
                state[slot] = state[slot] - entries[entry] * block(rows, tables.columns[entry])[slot]
            state[slot] = state[slot] * entries[tables.diagonals[row]]


@traced
def stiff_step(rows: Rows, size: Index, rates: Index, tangent: Index, matrix_row: Index, sparsity: Index) -> Lanes:
    matrix, step = _Matrix(rows, size, matrix_row, sparsity), rows[at.STEP]
    matrix.differentiate(tangent)
    matrix.factorise(1.0 / (DIAGONAL * step))
    for state in blocks(rows, size):
        state[at.TIME_SLOPE] = step * finite(state[at.TIME_SLOPE])
        state[INCREMENT] = state[at.SLOPE] + DIAGONAL * state[at.TIME_SLOPE]
    matrix.solve(INCREMENT)
    for slot, (node, share, weights, couplings) in enumerate(STAGES, start=INCREMENT + 1):
        for state in blocks(rows, size):
            state[at.TRIAL] = state[at.VALUE] + weighted(state, weights, INCREMENT)
        rows[at.TIME] = stage_time(rows, node)
        rows.call(rates, slot)
        for state in blocks(rows, size):
            state[slot] = state[slot] + weighted(state, couplings, INCREMENT) / step + share * state[at.TIME_SLOPE]
        matrix.solve(slot)
    for state in blocks(rows, size):
        state[at.RESULT] = state[INCREMENT + len(STAGES)]
        state[at.TRIAL] = state[at.TRIAL] + state[at.RESULT]
    rows.call(rates, INCREMENT)
    measure_error(rows, size, INCREMENT)
    return judge_step(rows, size, 4, INCREMENT)


@traced
def settling_step(
    rows: Rows, size: Index, enter: Index, rates: Index, tangent: Index, matrix_row: Index, sparsity: Index
) -> Lanes:
    """A linearly implicit Euler step with the clock stopped. True while any lane is still on its way.

    Short steps follow the trajectory into the right basin, and long ones are Newton's method. Refusing negative
    infections keeps Newton's method off an unstable disease-free state.
    """
    matrix = _Matrix(rows, size, matrix_row, sparsity)
    restart(rows, size, enter, rates)
    matrix.differentiate(tangent)
    rows[at.SCRATCH] = 1e-12
    for entry in matrix.diagonal():
        rows[at.SCRATCH] = rows[at.SCRATCH].at_least(abs(entry))
    longest = LONGEST_SETTLING_STEP / rows[at.SCRATCH]
    step = rows[at.WISH].at_most(longest)
    matrix.factorise(1.0 / step)
    matrix.solve(at.SLOPE)
    # The determinant changes sign once the step outlasts a growing mode, and such a step is drawn to a saddle.
    rows[at.SCRATCH] = 1.0
    for entry in matrix.diagonal():
        rows[at.SCRATCH] = (entry > 0.0).choose(-rows[at.SCRATCH], rows[at.SCRATCH])
    rows[at.ERROR] = (rows[at.SCRATCH] < 0.0).choose(4 * LARGEST_CHANGE, 0.0)
    for state in blocks(rows, size):
        state[at.TRIAL] = state[at.VALUE] + state[at.SLOPE]
        change = abs(state[at.SLOPE]) / (abs(state[at.VALUE]) + rows[at.NEGLIGIBLE])
        refused = ~(change < math.inf) | (state[at.TRIAL] * state[at.INFECTED] < -1e-200)
        rows[at.ERROR] = rows[at.ERROR].at_least(refused.choose(4 * LARGEST_CHANGE, change))
    change, active = rows[at.ERROR], rows[at.STATUS].equals(at.WORKING)
    accepted = active & (change <= 2 * LARGEST_CHANGE)
    for state in blocks(rows, size):
        state[at.VALUE] = accepted.choose(state[at.TRIAL], state[at.VALUE])
    rows[at.WISH] = step * (LARGEST_CHANGE / change).at_least(0.1).at_most(8.0)
    settled = accepted & (step >= longest) & (change < SETTLED_CHANGE)
    rows[at.STATUS] = settled.choose(at.SETTLED, (active & ~(step > 1e-60)).choose(at.FAILED, rows[at.STATUS]))
    return rows[at.STATUS].equals(at.WORKING)


@traced
def jacobian(rows: Rows, size: Index, tangent: Index, matrix_row: Index, sparsity: Index) -> None:
    _Matrix(rows, size, matrix_row, sparsity).differentiate(tangent)
