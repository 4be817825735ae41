"""Where things are in the memory of one group of lanes: a head, a block for each state, then the model's own rows."""

from collections.abc import Iterator

from calibrate.engine.codegen.lanes import Index, Rows

(
    NOW,
    TIME,  # at which the rates are evaluated
    TIME_TANGENT,
    STEP,
    ARRIVAL,  # NOW + STEP, or exactly LIMIT
    WISH,  # the step that the error asks for
    LONGEST,  # the longest step that cannot skip a wave of the forcing
    LIMIT,  # the next switch, or EDGE
    EDGE,  # the end of the segment
    SPAN,  # of the whole solve, and less where stiff steps are dear
    ERROR,
    LAST_LOG_ERROR,
    TOLERANCE,
    NEGLIGIBLE,  # an amount too small to matter
    SCRATCH,
    BUDGET,  # steps left
    STATUS,
    HEAD,
) = range(18)

VALUE, TRIAL, TANGENT, INFECTED, SCALE, TIME_SLOPE, RESULT, SLOPE = range(8)
BLOCK = SLOPE + 7

WORKING, FAILED, SETTLED = 0.0, 1.0, 2.0


def block(rows: Rows, state: Index | int) -> Rows:
    return rows.after(state * BLOCK + HEAD)


def blocks(rows: Rows, size: Index) -> Iterator[Rows]:
    for state in rows.loop(0, size):
        yield block(rows, state)
