"""The Kalman filter (Kalman 1960) for errors that are white noise plus Ornstein-Uhlenbeck states.

Each hidden state decays with its own memory. The filter runs on lanes. Their memory holds four vectors and a matrix
over the hidden states, then a record of each row.
"""

import numpy as np
from numba import njit

from calibrate.arrays import Array
from calibrate.engine.codegen.elementary import exp
from calibrate.engine.codegen.lanes import LANES, Index, Rows, traced

SIGNATURE = (
    "void(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], b1, "
    "f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])"
)
STATE, STATIONARY_VARIANCE, RATE, WEIGHTED, MATRIX = range(5)
ERROR, VARIANCE, GAP, DECAYS = range(4)  # of a record. The gains follow the fades.


def _vectors(rows: Rows, size: Index) -> list[Rows]:
    return [rows.after(size * part) for part in range(MATRIX + 1)]


@traced
def _decay(rows: Rows, size: Index, record: Index, first: Index, last: Index) -> None:
    """Of the states from `first` to before `last`, which share a memory."""
    row = rows.after(record)
    decay = exp(-row[GAP] * _vectors(rows, size)[RATE][first])
    for i in rows.loop(first, last):
        row[i + DECAYS] = decay


@traced
def _predict(rows: Rows, size: Index, record: Index, previous: Index) -> None:
    """In one pass over the covariance, take in the previous row and move on to this one."""
    (state, stationary_variance, _, weighted, covariance), decays = _vectors(rows, size), rows.after(record + DECAYS)
    error, gains = rows[previous + ERROR], rows.after(previous + DECAYS + size)
    for i in rows.loop(0, size):
        decay, gain, line = decays[i], gains[i], covariance.after(i * size)
        state[i] = decay * (state[i] + gain * error)
        for j in rows.loop(0, size):
            line[j] = (line[j] - gain * weighted[j]) * (decay * decays[j])
        line[i] = line[i] + stationary_variance[i] * (1.0 - decay * decay)
    for i in rows.loop(0, size):
        weighted[i] = 0.0


@traced
def _observe(rows: Rows, size: Index, record: Index, index: Index) -> None:
    (state, _, _, weighted, covariance), row = _vectors(rows, size), rows.after(record)
    row[ERROR] = row[ERROR] - state[index]
    for j in rows.loop(0, size):
        weighted[j] = weighted[j] + covariance[index * size + j]


@traced
def _add_variance(rows: Rows, size: Index, record: Index, index: Index) -> None:
    rows[record + VARIANCE] = rows[record + VARIANCE] + _vectors(rows, size)[WEIGHTED][index]


@traced
def _gain(rows: Rows, size: Index, record: Index) -> None:
    precision, weighted = 1.0 / rows[record + VARIANCE], _vectors(rows, size)[WEIGHTED]
    for i in rows.loop(0, size):
        rows[record + DECAYS + size + i] = weighted[i] * precision


@traced
def _weigh(rows: Rows, size: Index, record: Index) -> None:
    """Going backwards, the state and matrix are the pull and weight of later rows. Leave a score and a precision."""
    (pull, _, _, weighted, weight), row = _vectors(rows, size), rows.after(record)
    gains = row.after(size + DECAYS)
    row[VARIANCE] = 1.0 / row[VARIANCE]
    row[ERROR] = row[ERROR] * row[VARIANCE]
    for i in rows.loop(0, size):
        weighted[i] = 0.0
        for j in rows.loop(0, size):
            weighted[i] = weighted[i] + weight[i * size + j] * gains[j]
        row[ERROR] = row[ERROR] - gains[i] * pull[i]
        row[VARIANCE] = row[VARIANCE] + gains[i] * weighted[i]


@traced
def _pull(rows: Rows, size: Index, record: Index, index: Index) -> None:
    pull, _, _, weighted, weight = _vectors(rows, size)
    pull[index] = pull[index] + rows[record + ERROR]
    for j in rows.loop(0, size):
        for entry in (index * size + j, j * size + index):
            weight[entry] = weight[entry] - weighted[j]


@traced
def _step_back(rows: Rows, size: Index, record: Index) -> None:
    (pull, _, _, _, weight), decays = _vectors(rows, size), rows.after(record + DECAYS)
    for i in rows.loop(0, size):
        pull[i] = pull[i] * decays[i]
        for j in rows.loop(0, size):
            weight[i * size + j] = weight[i * size + j] * decays[i] * decays[j]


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
    innovations: Array,
    states: Array,
    covariances: Array,
) -> None:
    """Put in `innovations` each error less its prediction, and the variance of that. Leave the last state in `states`.

    A row's error is its noise plus the states listed in its row of `seen`. The prediction is from earlier rows, or
    with `leave_one_out` from all other rows (de Jong 1989). States with the same owner have the same memory.
    """
    rows, size = errors.shape[1], sd.shape[1]
    head, length = size * (MATRIX + size), DECAYS + 2 * size
    # An empty record stands before the first row, and one in which nothing fades after the last.
    work = np.zeros((head + (rows + 2) * length, LANES))
    address, end = np.int64(work.ctypes.data), head + (rows + 1) * length
    for first in range(0, len(errors), LANES):
        count = min(LANES, len(errors) - first)
        for lane in range(count):
            for i in range(head):
                work[i, lane] = 0.0
            for i in range(size):
                work[STATIONARY_VARIANCE * size + i, lane] = sd[first + lane, i] ** 2
                work[RATE * size + i, lane] = 1 / memory[first + lane, i]
                work[end + DECAYS + i, lane] = 1.0
        for row in range(rows):
            record, start = head + (row + 1) * length, 0
            for lane in range(LANES):
                draw = first + min(lane, count - 1)
                work[record + ERROR, lane], work[record + GAP, lane] = errors[draw, row], gaps[row]
                work[record + VARIANCE, lane] = noise[draw, row] ** 2
            for i in range(1, size + 1):
                if i == size or owners[i] != owners[start]:
                    _decay(address, (size, record, start, i))
                    start = i
            _predict(address, (size, record, record - length))
            for part in range(seen.shape[1]):
                _observe(address, (size, record, seen[row, part]))
            for part in range(seen.shape[1]):
                _add_variance(address, (size, record, seen[row, part]))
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
                innovations[0, first + lane, row] = error / variance if leave_one_out else error
                innovations[1, first + lane, row] = 1 / variance if leave_one_out else variance
