"""The Kalman filter for errors that are white noise plus hidden states, each fading with its own memory.

It runs on lanes. Their memory holds four vectors and a matrix over the hidden states, then a record of each row.
"""

import numpy as np
from numba import njit

from calibrate.engine.elementary import exp
from calibrate.engine.lanes import LANES, Index, Rows, traced
from calibrate.model import Array

SIGNATURE = (
    "void(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], b1, "
    "f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])"
)
STATE, SPREAD, RATE, WEIGHTED, MATRIX = range(5)
ERROR, VARIANCE, GAP, FADES = range(4)  # of a record. The gains follow the fades.


def _vectors(rows: Rows, size: Index) -> list[Rows]:
    return [rows.after(size * part) for part in range(MATRIX + 1)]


@traced
def _fade(rows: Rows, size: Index, record: Index, first: Index, last: Index) -> None:
    """Of the states from `first` to before `last`, which share a memory."""
    row = rows.after(record)
    fade = exp(-row[GAP] * _vectors(rows, size)[RATE][first])
    for i in rows.loop(first, last):
        row[i + FADES] = fade


@traced
def _predict(rows: Rows, size: Index, record: Index, previous: Index) -> None:
    """In one pass over the covariance, take in the previous row and move on to this one."""
    (state, spread, _, weighted, covariance), fades = _vectors(rows, size), rows.after(record + FADES)
    error, gains = rows[previous + ERROR], rows.after(previous + FADES + size)
    for i in rows.loop(0, size):
        fade, gain, line = fades[i], gains[i], covariance.after(i * size)
        state[i] = fade * (state[i] + gain * error)
        for j in rows.loop(0, size):
            line[j] = (line[j] - gain * weighted[j]) * (fade * fades[j])
        line[i] = line[i] + spread[i] * (1.0 - fade * fade)
    for i in rows.loop(0, size):
        weighted[i] = 0.0


@traced
def _feel(rows: Rows, size: Index, record: Index, felt: Index) -> None:
    (state, _, _, weighted, covariance), row = _vectors(rows, size), rows.after(record)
    row[ERROR] = row[ERROR] - state[felt]
    for j in rows.loop(0, size):
        weighted[j] = weighted[j] + covariance[felt * size + j]


@traced
def _widen(rows: Rows, size: Index, record: Index, felt: Index) -> None:
    rows[record + VARIANCE] = rows[record + VARIANCE] + _vectors(rows, size)[WEIGHTED][felt]


@traced
def _gain(rows: Rows, size: Index, record: Index) -> None:
    precision, weighted = 1.0 / rows[record + VARIANCE], _vectors(rows, size)[WEIGHTED]
    for i in rows.loop(0, size):
        rows[record + FADES + size + i] = weighted[i] * precision


@traced
def _weigh(rows: Rows, size: Index, record: Index) -> None:
    """Going backwards, the state and matrix are the pull and weight of later rows. Leave a score and a precision."""
    (pull, _, _, weighted, weight), row = _vectors(rows, size), rows.after(record)
    gains = row.after(size + FADES)
    row[VARIANCE] = 1.0 / row[VARIANCE]
    row[ERROR] = row[ERROR] * row[VARIANCE]
    for i in rows.loop(0, size):
        weighted[i] = 0.0
        for j in rows.loop(0, size):
            weighted[i] = weighted[i] + weight[i * size + j] * gains[j]
        row[ERROR] = row[ERROR] - gains[i] * pull[i]
        row[VARIANCE] = row[VARIANCE] + gains[i] * weighted[i]


@traced
def _pull(rows: Rows, size: Index, record: Index, felt: Index) -> None:
    pull, _, _, weighted, weight = _vectors(rows, size)
    pull[felt] = pull[felt] + rows[record + ERROR]
    for j in rows.loop(0, size):
        for entry in (felt * size + j, j * size + felt):
            weight[entry] = weight[entry] - weighted[j]


@traced
def _step_back(rows: Rows, size: Index, record: Index) -> None:
    (pull, _, _, _, weight), fades = _vectors(rows, size), rows.after(record + FADES)
    for i in rows.loop(0, size):
        pull[i] = pull[i] * fades[i]
        for j in rows.loop(0, size):
            weight[i * size + j] = weight[i * size + j] * fades[i] * fades[j]


@njit(inline="always")
def filter_errors(
    errors: Array,
    noise: Array,
    gaps: Array,
    owners: Array,
    seen: Array,
    sd: Array,
    memory: Array,
    leave_one_out: bool,
    surprises: Array,
    states: Array,
    covariances: Array,
) -> None:
    """Put in `surprises` each error less its prediction, and the variance of that. Leave the last state in `states`.

    A row's error is its noise plus the states listed in its row of `seen`. The prediction is from earlier rows, or
    with `leave_one_out` from all other rows (de Jong 1989). States with the same owner have the same memory.
    """
    rows, size = errors.shape[1], sd.shape[1]
    head, length = size * (MATRIX + size), FADES + 2 * size
    # An empty record stands before the first row, and one in which nothing fades after the last.
    work = np.zeros((head + (rows + 2) * length, LANES))
    address, end = np.int64(work.ctypes.data), head + (rows + 1) * length
    for first in range(0, len(errors), LANES):
        count = min(LANES, len(errors) - first)
        for lane in range(count):
            for i in range(head):
                work[i, lane] = 0.0
            for i in range(size):
                work[SPREAD * size + i, lane] = sd[first + lane, i] ** 2
                work[RATE * size + i, lane] = 1 / memory[first + lane, i]
                work[end + FADES + i, lane] = 1.0
        for row in range(rows):
            record, start = head + (row + 1) * length, 0
            for lane in range(LANES):
                draw = first + min(lane, count - 1)
                work[record + ERROR, lane], work[record + GAP, lane] = errors[draw, row], gaps[row]
                work[record + VARIANCE, lane] = noise[draw, row] ** 2
            for i in range(1, size + 1):
                if i == size or owners[i] != owners[start]:
                    _fade(address, (size, record, start, i))
                    start = i
            _predict(address, (size, record, record - length))
            for part in range(seen.shape[1]):
                _feel(address, (size, record, seen[row, part]))
            for part in range(seen.shape[1]):
                _widen(address, (size, record, seen[row, part]))
            _gain(address, (size, record))
        _predict(address, (size, end, end - length))
        for lane in range(count):
            for i in range(size):
                states[first + lane, i], work[STATE * size + i, lane] = work[STATE * size + i, lane], 0.0
                for j in range(size):
                    entry = (MATRIX + i) * size + j
                    covariances[first + lane, i, j], work[entry, lane] = work[entry, lane], 0.0
        for row in range(rows - 1, -1, -1):
            record = head + (row + 1) * length
            if leave_one_out:
                _weigh(address, (size, record))
                for part in range(seen.shape[1]):
                    _pull(address, (size, record, seen[row, part]))
                    for other in range(seen.shape[1]):
                        for lane in range(LANES):
                            entry = (MATRIX + seen[row, part]) * size + seen[row, other]
                            work[entry, lane] += work[record + VARIANCE, lane]
                _step_back(address, (size, record))
            for lane in range(count):
                error, variance = work[record + ERROR, lane], work[record + VARIANCE, lane]
                surprises[0, first + lane, row] = error / variance if leave_one_out else error
                surprises[1, first + lane, row] = 1 / variance if leave_one_out else variance
