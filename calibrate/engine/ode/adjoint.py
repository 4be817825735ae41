"""The adjoint of the explicit solver: the derivatives of one number by every input, for about four solves.

The steps are made again and recorded, and are then undone from the last to the first. This is the discrete adjoint
(Sandu 2006), with the steps' lengths held. A switch whose time moves adds the jump in the slope there.

While going back, a state's cotangent is in COTANGENT. Those of the inputs, of the fixed parts of the rates and of the
next switch's time gather in the rows after the model's own.
"""

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.elementary import finite
from calibrate.engine.codegen.lanes import LANES, Index, Rows, Sum, traced
from calibrate.engine.codegen.layout import blocks
from calibrate.engine.ode.driver import STEPS_BETWEEN_STIFFNESS_TESTS, begin_solve, fill, inlined, load
from calibrate.engine.ode.step_size import begin_piece, choose_step
from calibrate.engine.ode.tsit5 import NODES, WEIGHTS, explicit_step, retire_stiff_lanes, stage_time, weighted

COTANGENT, LATER_SLOPE = at.SCALE, at.TIME_SLOPE
# Of a record. FRESH marks the lanes that have just met a switch.
BEGINS, FRESH, NOW, STEP, ARRIVAL, STATES = range(6)
STAGES = len(NODES)  # the seventh slope serves only the error


@traced
def _record(rows: Rows, size: Index, address: Index) -> None:
    record = rows.at(address)
    record[NOW], record[STEP], record[ARRIVAL] = rows[at.NOW], rows[at.STEP], rows[at.ARRIVAL]
    for state in rows.loop(0, size):
        record[state + STATES] = at.block(rows, state)[at.VALUE]


@traced
def _note_outcome(rows: Rows, address: Index, following: Index) -> None:
    """A step that was refused, or that a waiting lane sat out, is one of no length."""
    record = rows.at(address)
    record[STEP] = (rows[at.NOW] > record[NOW]).choose(record[STEP], 0.0)
    rows.at(following)[FRESH] = (rows[at.NOW] >= rows[at.LIMIT]).choose(1.0, 0.0)


def _stage(rows: Rows, size: Index, stage: int) -> None:
    moved = rows[at.STEP] > 0.0
    for state in blocks(rows, size):
        change = rows[at.STEP] * weighted(state, WEIGHTS[stage - 1]) if stage else 0.0
        state[at.TRIAL] = moved.choose(state[at.VALUE] + change, state[at.VALUE])
    rows[at.TIME] = stage_time(rows, NODES[stage - 1]) if stage else rows[at.NOW]


@traced
def _undo_step(rows: Rows, size: Index, address: Index, rates: Index, adjoint: Index) -> None:
    """Each stage's cotangent takes the place of its slope, which no earlier stage needs."""
    record = rows.at(address)
    moved = record[STEP] > 0.0
    rows[at.NOW], rows[at.STEP] = record[NOW], record[STEP]
    rows[at.ARRIVAL] = moved.choose(record[ARRIVAL], record[NOW])
    for index in rows.loop(0, size):
        at.block(rows, index)[at.VALUE] = record[index + STATES]
    for stage in range(STAGES - 1):
        _stage(rows, size, stage)
        rows.call(rates, at.SLOPE + stage)
    for state in blocks(rows, size):
        state[LATER_SLOPE] = state[at.SLOPE]
    for stage in reversed(range(STAGES)):
        _stage(rows, size, stage)
        later = [weights[stage] for weights in WEIGHTS[stage:-1]]
        for state in blocks(rows, size):
            pull = WEIGHTS[-1][stage] * state[COTANGENT]
            state[at.TANGENT] = rows[at.STEP] * (pull + weighted(state, later, at.SLOPE + stage + 1) if later else pull)
        rows.call(adjoint, at.SLOPE + stage)
    for state in blocks(rows, size):
        state[COTANGENT] = moved.choose(state[COTANGENT] + weighted(state, [1.0] * STAGES), state[COTANGENT])


@traced
def _cross_switch(rows: Rows, size: Index, address: Index, rates: Index, limit: Index) -> None:
    """With the earlier piece's modes, at the state and time from which the step at `address` set out."""
    record, jump = rows.at(address), Sum(rows)
    rows[at.TIME] = record[NOW]
    for state in blocks(rows, size):
        state[at.TRIAL] = state[at.VALUE]
    rows.call(rates, at.SLOPE)
    for state in blocks(rows, size):
        jump.add(finite(state[COTANGENT] * (state[at.SLOPE] - state[LATER_SLOPE])))
    rows[limit] = (record[FRESH] > 0.0).choose(jump.total, rows[limit])


@traced
def _enter(rows: Rows, address: Index, enter: Index) -> None:
    rows[at.NOW] = rows.at(address)[NOW]
    rows.call(enter, 0)


@traced
def _leave(rows: Rows, address: Index, leave: Index, first: Index, last: Index) -> None:
    """Hand on what has gathered, but only in lanes whose own piece begins here, so that none feels its neighbours."""
    record = rows.at(address)
    rows[at.NOW], rows[at.SCRATCH] = record[NOW], record[FRESH]
    rows.call(leave, 0)
    for row in rows.loop(first, last):
        rows[row] = (record[FRESH] > 0.0).choose(0.0, rows[row])


@inlined
def pull_back(
    work: Array,
    routines: Array,
    initial: Array,
    infected: Array,
    sources: Array,
    own: Array,
    shared: Array,
    stops: Array,
    slots: Array,
    kept: Array,
    tolerance: float,
    budget: float,
    dearness: float,
    by_result: Array,
    by_initial: Array,
    by_own: Array,
) -> None:
    """From the cotangent of what `integrate` gives, those of `initial` and `own`. They are NaN for a stiff set.

    `routines` holds the addresses of `enter`, `rates`, `adjoint` and `leave`, and then the rows at which the cotangents
    of the inputs begin, and of the switch's time.
    """
    memory, size, inputs = np.int64(work.ctypes.data), len(infected), sources.shape[1]
    enter, rates, adjoint, leave = routines[0], routines[1], routines[2], routines[3]
    gathered, limit, stride = routines[4], routines[5], (STATES + size) * LANES * 8
    records, ends = np.empty((2 * len(stops) + 2, STATES + size, LANES)), np.zeros(len(stops), np.int64)
    for first in range(0, len(initial), LANES):
        count, made = min(LANES, len(initial) - first), 0
        begin_solve(work, first, initial, infected, stops, tolerance, budget, dearness)
        for stop in range(len(stops)):
            if stop:
                load(work, first, size, sources, stop - 1, stop - 2, own, shared)
                fill(work, at.EDGE, stops[stop])
                fill(records[made], FRESH, 1.0)
                switched, steps = True, 0
                while True:
                    if switched:
                        begin_piece(memory, (size, enter, rates))
                    if not choose_step(memory, (size,)):
                        break
                    if made + 2 >= len(records):
                        records = np.concatenate((records, records))
                    record = np.int64(records.ctypes.data) + made * stride
                    records[made, BEGINS, 0] = switched
                    _record(memory, (size, record))
                    switched = explicit_step(memory, (size, rates))
                    _note_outcome(memory, (record, record + stride))
                    made, steps = made + 1, steps + 1
                    if steps % STEPS_BETWEEN_STIFFNESS_TESTS == 0:
                        retire_stiff_lanes(memory, (size,))
            ends[stop] = made
            for total in range(initial.shape[1], size if slots[stop] >= 0 else 0):
                fill(work, at.HEAD + total * at.BLOCK + at.VALUE, 0.0)
        for state in range(size):
            fill(work, at.HEAD + state * at.BLOCK + COTANGENT, 0.0)
        for row in range(gathered, limit + 1):
            fill(work, row, 0.0)
        base = np.int64(records.ctypes.data)
        for stop in range(len(stops) - 1, -1, -1):
            for column in range(len(kept) if slots[stop] >= 0 else 0):
                row = at.HEAD + kept[column] * at.BLOCK + COTANGENT
                for lane in range(count):
                    carried = work[row, lane] if kept[column] < initial.shape[1] else 0.0
                    work[row, lane] = carried + by_result[column, first + lane, slots[stop]]
            if not stop:
                break
            load(work, first, size, sources, stop - 1, min(stop, len(stops) - 2), own, shared)
            fill(work, at.EDGE, stops[stop])
            last = ends[stop]
            while last > ends[stop - 1]:
                begun = last - 1
                while not records[begun, BEGINS, 0]:
                    begun -= 1
                _enter(memory, (base + begun * stride, enter))
                if last < ends[stop]:
                    _cross_switch(memory, (size, base + last * stride, rates, limit))
                for step in range(last - 1, begun - 1, -1):
                    _undo_step(memory, (size, base + step * stride, rates, adjoint))
                _leave(memory, (base + begun * stride, leave, gathered + inputs, limit + 1))
                last = begun
            for entry in range(inputs):
                source = sources[stop - 1, entry]
                if stop == 1 or source != sources[stop - 2, entry]:
                    for lane in range(count if source >= 0 else 0):
                        by_own[first + lane, source] += work[gathered + entry, lane]
                    fill(work, gathered + entry, 0.0)
        for lane in range(count):
            lost = 0.0 if work[at.STATUS, lane] == at.WORKING else np.nan
            for state in range(initial.shape[1]):
                by_initial[first + lane, state] = work[at.HEAD + state * at.BLOCK + COTANGENT, lane] + lost
            for source in range(own.shape[1]):
                by_own[first + lane, source] += lost
