"""Steps that use the exact Jacobian: the Rosenbrock method RODAS (Hairer and Wanner 1996) for stiff lanes.

Rough implicit steps of growing length also lead to a steady state (Kelley and Keyes 1998).
"""

import math

from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.elementary import finite
from calibrate.engine.codegen.lanes import Index, Lanes, Rows, traced
from calibrate.engine.codegen.layout import block, blocks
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


def _differentiate(rows: Rows, size: Index, tangent: Index, matrix: Rows) -> None:
    """Put the Jacobian at VALUE in `matrix`, and the slope in time in TIME_SLOPE."""
    rows[at.TIME] = rows[at.NOW]
    for state in blocks(rows, size):
        state[at.TRIAL] = state[at.VALUE]
        state[at.TANGENT] = 0.0
    rows[at.TIME_TANGENT] = 1.0
    rows.call(tangent, at.TIME_SLOPE)
    rows[at.TIME_TANGENT] = 0.0
    for column in rows.loop(0, size):
        block(rows, column)[at.TANGENT] = 1.0
        rows.call(tangent, at.RESULT)
        block(rows, column)[at.TANGENT] = 0.0
        for row in rows.loop(0, size):
            matrix[row * size + column] = finite(block(rows, row)[at.RESULT])


def _factorise(matrix: Rows, size: Index, shift: Lanes) -> None:
    """Replace J by the LU factors of J - shift.

    Lanes cannot pivot apart. A poor pivot shows as a large error, and the shorter step that follows has a larger shift.
    """
    for pivot in matrix.loop(0, size):
        upper = matrix.after(pivot * size)
        upper[pivot] = 1.0 / (upper[pivot] - shift)
        for row in matrix.loop(pivot + 1, size):
            lower = matrix.after(row * size)
            lower[pivot] = multiple = lower[pivot] * upper[pivot]
            for column in matrix.loop(pivot + 1, size):
                lower[column] = lower[column] - multiple * upper[column]


def _solve(rows: Rows, matrix: Rows, size: Index, slot: int) -> None:
    """Replace b, in `slot` of each block, by the x for which (shift - J) x = b."""
    for row in rows.loop(0, size):
        state = block(rows, row)
        state[slot] = -state[slot]
        for column in rows.loop(0, row):
            state[slot] = state[slot] - matrix[row * size + column] * block(rows, column)[slot]
    for count in rows.loop(1, size + 1):
        row = size + count * -1
        state = block(rows, row)
        for column in rows.loop(row + 1, size):
            state[slot] = state[slot] - matrix[row * size + column] * block(rows, column)[slot]
        state[slot] = state[slot] * matrix[row * size + row]


@traced
def stiff_step(rows: Rows, size: Index, rates: Index, tangent: Index, matrix_row: Index) -> Lanes:
    matrix, step = rows.after(matrix_row), rows[at.STEP]
    _differentiate(rows, size, tangent, matrix)
    _factorise(matrix, size, 1.0 / (DIAGONAL * step))
    for state in blocks(rows, size):
        state[at.TIME_SLOPE] = step * finite(state[at.TIME_SLOPE])
        state[INCREMENT] = state[at.SLOPE] + DIAGONAL * state[at.TIME_SLOPE]
    _solve(rows, matrix, size, INCREMENT)
    for slot, (node, share, weights, couplings) in enumerate(STAGES, start=INCREMENT + 1):
        for state in blocks(rows, size):
            state[at.TRIAL] = state[at.VALUE] + weighted(state, weights, INCREMENT)
        rows[at.TIME] = stage_time(rows, node)
        rows.call(rates, slot)
        for state in blocks(rows, size):
            state[slot] = state[slot] + weighted(state, couplings, INCREMENT) / step + share * state[at.TIME_SLOPE]
        _solve(rows, matrix, size, slot)
    for state in blocks(rows, size):
        state[at.RESULT] = state[INCREMENT + len(STAGES)]
        state[at.TRIAL] = state[at.TRIAL] + state[at.RESULT]
    rows.call(rates, INCREMENT)
    measure_error(rows, size, INCREMENT)
    return judge_step(rows, size, 4, INCREMENT)


@traced
def settling_step(rows: Rows, size: Index, enter: Index, rates: Index, tangent: Index, matrix_row: Index) -> Lanes:
    """A linearly implicit Euler step with the clock stopped. True while any lane is still on its way.

    Short steps follow the trajectory into the right basin, and long ones are Newton's method. Refusing negative
    infections keeps Newton's method off an unstable disease-free state.
    """
    matrix = rows.after(matrix_row)
    restart(rows, size, enter, rates)
    _differentiate(rows, size, tangent, matrix)
    rows[at.SCRATCH] = 1e-12
    for entry in rows.loop(0, size):
        rows[at.SCRATCH] = rows[at.SCRATCH].at_least(abs(matrix[entry * size + entry]))
    longest = LONGEST_SETTLING_STEP / rows[at.SCRATCH]
    step = rows[at.WISH].at_most(longest)
    _factorise(matrix, size, 1.0 / step)
    _solve(rows, matrix, size, at.SLOPE)
    # The determinant changes sign once the step outlasts a growing mode, and such a step is drawn to a saddle.
    rows[at.SCRATCH] = 1.0
    for entry in rows.loop(0, size):
        rows[at.SCRATCH] = (matrix[entry * size + entry] > 0.0).choose(-rows[at.SCRATCH], rows[at.SCRATCH])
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
def jacobian(rows: Rows, size: Index, tangent: Index, matrix_row: Index) -> None:
    _differentiate(rows, size, tangent, rows.after(matrix_row))
