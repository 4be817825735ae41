"""Step-size control. Each lane has its own clock and step, so its result never depends on its neighbours."""

import math

from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.elementary import finite, floor, rough_exp2, rough_log2
from calibrate.engine.codegen.lanes import Index, Lanes, Rows, Sum, traced
from calibrate.engine.codegen.layout import blocks

SMALLEST_AMOUNT = 1e-200  # keeps clear of subnormal floats, which are slow
TIME_ROUNDING = 1e-13


def running(rows: Rows) -> Lanes:
    return (rows[at.NOW] < rows[at.EDGE]) & rows[at.STATUS].equals(at.WORKING)


@traced
def choose_step(rows: Rows, size: Index) -> Lanes:
    """Divide the way to the next switch evenly. True while any lane has a way to go."""
    remaining = rows[at.LIMIT] - rows[at.NOW]
    pieces = -floor(0.05 - remaining / rows[at.WISH].at_most(rows[at.LONGEST]))
    active = running(rows)
    rows[at.STEP] = active.choose(remaining / pieces.at_least(1.0), 1.0)
    rows[at.ARRIVAL] = (pieces > 1.0).choose(rows[at.NOW] + rows[at.STEP], rows[at.LIMIT])
    return active


def measure_error(rows: Rows, size: Index, final_slope: int) -> None:
    """Sum the squares of the errors in RESULT, each against the error that its state is allowed."""
    infections = Sum(rows)
    for state in blocks(rows, size):
        state[at.SCALE] = abs(state[at.VALUE]).at_least(abs(state[at.TRIAL]))
        infections.add(state[at.SCALE] * state[at.INFECTED])
    # However few infections are left, they may grow again, so they stay accurate relative to each other.
    negligible, tolerance = rows[at.NEGLIGIBLE], rows[at.TOLERANCE]
    discount = (infections.total * 1e-4 + SMALLEST_AMOUNT).at_most(negligible)
    rounding, error = abs(rows[at.NOW]) * TIME_ROUNDING, Sum(rows)
    for state in blocks(rows, size):
        amount = state[at.SCALE] + (state[at.INFECTED] > 0.0).choose(discount, negligible)
        # Excusing a change of sign would let a state that explodes come back from the other side of infinity.
        excused = (state[at.VALUE] * state[at.TRIAL] < 0.0).choose(0.0, rounding * abs(state[final_slope]))
        state[at.SCALE] = scale = tolerance * amount + excused
        ratio = (scale < math.inf).choose(state[at.RESULT] / scale, math.inf)
        error.add(ratio * ratio)
        if (slip := state[at.RESULT].tangent) and (tangent := state[at.TRIAL].tangent):
            # A state at rest allows steps of any length, on which its derivative would be unstable.
            ratio = finite(slip / (scale + tolerance * abs(tangent)))
            error.add(ratio * ratio)
    rows[at.ERROR] = error.total


def judge_step(rows: Rows, size: Index, order: int, final_slope: int) -> Lanes:
    """Accept or reject each lane's trial. True if any lane has reached a switch."""
    active, step, error = running(rows), rows[at.STEP], rows[at.ERROR]
    accepted = active & (error <= 1.0)
    log_error = 0.5 * rough_log2((error < 1e30).choose(error.at_least(1e-10), 1e30))
    # A proportional-integral controller, which does not oscillate at the edge of stability.
    factor = 0.9 * rough_exp2((0.03 - 1 / order) * log_error + 0.04 * rows[at.LAST_LOG_ERROR])
    factor = factor.at_least(0.1).at_most(6.0)
    wish = step * factor
    # A step cut short by a switch says nothing against the longer one.
    wish = (accepted & (factor > 2.0)).choose(wish.at_least(rows[at.WISH]), wish)
    rows[at.WISH] = active.choose(wish, rows[at.WISH])
    rows[at.LAST_LOG_ERROR] = accepted.choose(log_error.at_least(-13.0), rows[at.LAST_LOG_ERROR])
    rows[at.NOW] = accepted.choose(rows[at.ARRIVAL], rows[at.NOW])
    rows[at.BUDGET] = rows[at.BUDGET] - active.choose(1.0, 0.0)
    vanished = ~accepted & ~(wish > abs(rows[at.NOW]) * 4e-16 + 1e-60)
    rows[at.STATUS] = (active & (vanished | (rows[at.BUDGET] < 0.0))).choose(at.FAILED, rows[at.STATUS])
    for state in blocks(rows, size):
        state[at.VALUE] = accepted.choose(state[at.TRIAL], state[at.VALUE])
        state[at.SLOPE] = accepted.choose(state[final_slope], state[at.SLOPE])
    return running(rows) & (rows[at.NOW] >= rows[at.LIMIT])


def restart(rows: Rows, size: Index, enter: Index, rates: Index) -> None:
    """Set the switches as they stand just after NOW, and find the slope there."""
    rows.call(enter, 0)
    rows[at.TIME] = rows[at.NOW]
    for state in blocks(rows, size):
        state[at.TRIAL] = state[at.VALUE]
    rows.call(rates, at.SLOPE)


begin_piece = traced(restart)
