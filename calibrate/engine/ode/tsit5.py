"""The Runge-Kutta pair of orders 5 and 4 of Tsitouras (2011), and a test for stiffness."""

from collections.abc import Sequence

from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.lanes import Index, Lanes, Rows, traced
from calibrate.engine.codegen.layout import blocks
from calibrate.engine.ode.step_size import judge_step, measure_error, running

# fmt: off
NODES = (0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
WEIGHTS = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
)
ERROR_WEIGHTS = (
    -0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629, 0.5823571654525552,
    -0.45808210592918697, 0.015151515151515152,
)
# fmt: on
LAST_SLOPE = at.SLOPE + 6
# Past this many steps in all, the stiff method's dearer steps are the cheaper way.
STIFF_STEPS = 5000.0


def weighted(state: Rows, weights: Sequence[float], first: int = at.SLOPE) -> Lanes:
    terms = [weight * state[first + stage] for stage, weight in enumerate(weights)]
    return sum(terms[1:], terms[0])


def stage_time(rows: Rows, node: float) -> Lanes:
    return rows[at.ARRIVAL] if node == 1 else rows[at.NOW] + node * rows[at.STEP]


@traced
def explicit_step(rows: Rows, size: Index, rates: Index) -> Lanes:
    for stage, (node, weights) in enumerate(zip(NODES, WEIGHTS, strict=True), start=1):
        step = rows[at.STEP]
        for state in blocks(rows, size):
            state[at.TRIAL] = state[at.VALUE] + step * weighted(state, weights)
        rows[at.TIME] = stage_time(rows, node)
        rows.call(rates, at.SLOPE + stage)
    for state in blocks(rows, size):
        state[at.RESULT] = rows[at.STEP] * weighted(state, ERROR_WEIGHTS)
    measure_error(rows, size, LAST_SLOPE)
    return judge_step(rows, size, 5, LAST_SLOPE)


@traced
def retire_stiff_lanes(rows: Rows, size: Index) -> None:
    """Fail the lanes whose short steps are set by stability, as the last two stages show (Hairer and Wanner, IV.2)."""
    gaps = [last - before for last, before in zip(WEIGHTS[-1], (*WEIGHTS[-2], 0.0), strict=True)]
    rows[at.SCRATCH] = 0.0
    for state in blocks(rows, size):
        # An accepted step has replaced the first slope, whose share of the gap the error estimate gives back.
        rest = weighted(state, ERROR_WEIGHTS[1:], at.SLOPE + 1)
        first = (state[at.RESULT] / rows[at.STEP] - rest) / ERROR_WEIGHTS[0]
        value_gap = (gaps[0] * first + weighted(state, gaps[1:], at.SLOPE + 1)) / state[at.SCALE]
        slope_gap = (state[LAST_SLOPE] - state[LAST_SLOPE - 1]) / state[at.SCALE]
        rows[at.SCRATCH] = rows[at.SCRATCH] + slope_gap * slope_gap - 2.25 * value_gap * value_gap
    stiff = running(rows) & (rows[at.SCRATCH] > 0.0) & (rows[at.STEP] * STIFF_STEPS < rows[at.SPAN])
    rows[at.STATUS] = stiff.choose(at.FAILED, rows[at.STATUS])
