"""The Kalman filter (Kalman 1960) for errors that are noise plus lasting hidden states.

Where the noise is not normal, each row's update is integrated by quadrature, and the states are then taken to be normal
with the mean and variance that result. This is assumed-density filtering (Minka 2001).

The filter runs on lanes. Their memory holds two vectors and a matrix over the hidden states, the nodes of a mixture,
the step over each distinct gap in time, and then a record of each row.
"""

import math

import numpy as np
from numba import njit

from calibrate.arrays import Array
from calibrate.engine.codegen.elementary import exp, log, log1p, sqrt
from calibrate.engine.codegen.lanes import LANES, Index, Lanes, Rows, Sum, address_of, traced

SIGNATURE = (
    "void(i8, f8[:, ::1], {0}[:, :, ::1], {0}[:, :, :, ::1], i8[::1], i8[::1], i8[::1], i8[:, ::1], f8[:, ::1], b1, "
    "{0}[:, :, ::1])"
)
NORMAL, MIXTURE, BINOMIAL = range(3)
STATE, WEIGHTED, MATRIX = range(3)
DECAY, SHEAR, SHOCK, SHARED_SHOCK, PER_STATE = range(5)  # of a step
# Of a record: what is given, and then what is found. The gains and the loadings follow.
OBSERVED, CENTRE, NOISE, MEAN, SPREAD, ERROR, VARIANCE, RESIDUAL, NORMALISER, MODE, GAINS = range(11)
NEWTON_STEPS, LONGEST_STEP = 8, 1.5
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
LEAST_SPREAD, LEAST_GAIN = 1e-14, 1e-8


def _vectors(rows: Rows, size: Index) -> list[Rows]:
    return [rows.after(size * part) for part in range(MATRIX + 1)]


@traced
def _shear(rows: Rows, size: Index, entry: Index, target: Index, source: Index) -> None:
    (state, _, matrix), factor = _vectors(rows, size), rows[entry + SHEAR]
    state[target] = state[target] + factor * state[source]
    for j in rows.loop(0, size):
        matrix[target * size + j] = matrix[target * size + j] + factor * matrix[source * size + j]
    for j in rows.loop(0, size):
        matrix[j * size + target] = matrix[j * size + target] + factor * matrix[j * size + source]


@traced
def _decay(rows: Rows, size: Index, step: Index) -> None:
    state, _, matrix = _vectors(rows, size)
    for i in rows.loop(0, size):
        decay, line = rows[step + i * PER_STATE + DECAY], matrix.after(i * size)
        state[i] = decay * state[i]
        for j in rows.loop(0, size):
            line[j] = line[j] * (decay * rows[step + j * PER_STATE + DECAY])


@traced
def _shock(rows: Rows, size: Index, step: Index) -> None:
    _, weighted, matrix = _vectors(rows, size)
    for i in rows.loop(0, size):
        matrix[i * size + i] = matrix[i * size + i] + rows[step + i * PER_STATE + SHOCK]
        weighted[i] = 0.0


@traced
def _share_shock(rows: Rows, size: Index, entry: Index, level: Index) -> None:
    matrix = _vectors(rows, size)[MATRIX]
    for place in (level * size + level + 1, (level + 1) * size + level):
        matrix[place] = matrix[place] + rows[entry + SHARED_SHOCK]


@traced
def _observe(rows: Rows, size: Index, record: Index, index: Index, loading: Index) -> None:
    (state, weighted, covariance), row = _vectors(rows, size), rows.after(record)
    row[MEAN] = row[MEAN] + rows[loading] * state[index]
    for j in rows.loop(0, size):
        weighted[j] = weighted[j] + rows[loading] * covariance[index * size + j]


@traced
def _add_spread(rows: Rows, size: Index, record: Index, index: Index, loading: Index) -> None:
    rows[record + SPREAD] = rows[record + SPREAD] + rows[loading] * _vectors(rows, size)[WEIGHTED][index]


@traced
def _normal(rows: Rows, record: Index) -> None:
    row = rows.after(record)
    row[ERROR], row[VARIANCE] = row[OBSERVED] - row[CENTRE] - row[MEAN], row[SPREAD] + row[NOISE] * row[NOISE]
    row[RESIDUAL] = row[ERROR] / sqrt(row[VARIANCE])
    row[NORMALISER] = 0.5 * log(math.tau * row[VARIANCE])


@traced
def _mixture(rows: Rows, record: Index, nodes: Index, count: Index) -> None:
    """A mixture of normal errors. Each node is a multiple of the noise's square and a weight, widest first."""
    row = rows.after(record)
    error, spread, noise = row[OBSERVED] - row[CENTRE] - row[MEAN], row[SPREAD], row[NOISE] * row[NOISE]
    square = error * error
    widest = 0.5 * square / (spread + noise * rows[nodes])  # taken out, so that the sum cannot vanish
    peak, density, first, second = (Sum(rows) for _ in range(4))
    for k in rows.loop(0, count):
        precision = 1.0 / (spread + noise * rows[nodes + k * 2])
        height = rows[nodes + k * 2 + 1] * sqrt(precision)
        share = height * exp(widest - 0.5 * square * precision)
        for total, term in ((peak, height), (density, share), (first, share * precision)):
            total.add(term)
        second.add(share * precision * precision)
    mean = first.total / density.total
    curvature = mean - square * (second.total / density.total - mean * mean)
    row[VARIANCE] = 1.0 / curvature.at_least(LEAST_GAIN * mean)
    row[ERROR] = error * mean * row[VARIANCE]
    size = sqrt(2.0 * abs(widest - log(density.total / peak.total)))
    row[RESIDUAL] = (error < 0.0).choose(-size, size)
    row[NORMALISER] = 0.5 * math.log(math.tau) - log(peak.total)


def _chance(logit: Lanes) -> Lanes:
    return 1.0 / (1.0 + exp(-logit))


@traced
def _binomial(rows: Rows, record: Index) -> None:
    """Successes out of `NOISE` trials, on the logit scale, by adaptive Gauss-Hermite quadrature (Liu and Pierce 1994).

    The residual and the normaliser leave out those of the count itself at the mode.
    """
    row = rows.after(record)
    successes, trials, centre = row[OBSERVED], row[NOISE], row[CENTRE] + row[MEAN]
    spread = row[SPREAD].at_least(LEAST_SPREAD)
    failures, precision = trials - successes + 0.5, 1.0 / spread
    alone, weight = log((successes + 0.5) / failures) - centre, (successes + 0.5) * failures / (trials + 1.0)
    # Newton's method would creep down an exponential, so it starts no higher than the mode can be.
    most = successes + 0.5 + abs(alone) * precision
    shift = Sum(rows, (alone * weight / (weight + precision)).at_most(log(most / (trials - most)) - centre))
    for _ in rows.loop(0, NEWTON_STEPS):
        chance = _chance(centre + shift.total)
        slope = successes - trials * chance - shift.total * precision
        shift.add(
            (slope / (trials * chance * (1.0 - chance) + precision)).at_least(-LONGEST_STEP).at_most(LONGEST_STEP)
        )
    mode = shift.total
    chance = _chance(centre + mode)
    width = sqrt(1.0 / (trials * chance * (1.0 - chance) + precision))
    moments = [Sum(rows) for _ in range(3)]
    for node, mass in zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True):
        step = width * node
        rise = step * (successes - (mode + 0.5 * step) * precision) - trials * log1p(chance * (exp(step) - 1.0))
        # Nothing lies above the mode. Where the search fell short of it, this keeps the density too low.
        share = exp(rise.at_most(0.0) + 0.5 * node**2) * mass
        for power, moment in enumerate(moments):
            moment.add(share * node**power)
    total, first, second = (moment.total for moment in moments)
    variance = width * width * (second / total - (first / total) * (first / total))
    row[VARIANCE] = spread / (1.0 - variance * precision).at_least(LEAST_GAIN)
    row[ERROR] = (mode + width * first / total) * precision * row[VARIANCE]
    row[RESIDUAL], row[MODE] = mode * sqrt(precision), row[MEAN] + mode
    row[NORMALISER] = -log(total * width * sqrt(precision))


@traced
def _update(rows: Rows, size: Index, record: Index) -> None:
    (state, weighted, covariance), row = _vectors(rows, size), rows.after(record)
    precision = 1.0 / row[VARIANCE]
    for i in rows.loop(0, size):
        gain, line = weighted[i] * precision, covariance.after(i * size)
        row[i + GAINS], state[i] = gain, state[i] + gain * row[ERROR]
        for j in rows.loop(0, size):
            line[j] = line[j] - gain * weighted[j]


@traced
def _weigh(rows: Rows, size: Index, record: Index) -> None:
    """Going backwards, the state and matrix are the pull and weight of later rows. Leave a score and a precision."""
    (pull, weighted, weight), row = _vectors(rows, size), rows.after(record)
    gains = row.after(GAINS)
    row[VARIANCE] = 1.0 / row[VARIANCE]
    row[ERROR] = row[ERROR] * row[VARIANCE]
    for i in rows.loop(0, size):
        weighted[i] = 0.0
        for j in rows.loop(0, size):
            weighted[i] = weighted[i] + weight[i * size + j] * gains[j]
        row[ERROR] = row[ERROR] - gains[i] * pull[i]
        row[VARIANCE] = row[VARIANCE] + gains[i] * weighted[i]


@traced
def _pull(rows: Rows, size: Index, record: Index, index: Index, loading: Index) -> None:
    pull, weighted, weight = _vectors(rows, size)
    pull[index] = pull[index] + rows[loading] * rows[record + ERROR]
    for j in rows.loop(0, size):
        for entry in (index * size + j, j * size + index):
            weight[entry] = weight[entry] - rows[loading] * weighted[j]


@njit(inline="always")
def filter_errors(
    kind: int,
    nodes: Array,
    given: Array,
    steps: Array,
    slots: Array,
    levels: Array,
    gaps: Array,
    seen: Array,
    loadings: Array,
    leave_one_out: bool,
    found: Array,
) -> None:
    """Fill `found` with the fields of each record from `MEAN` on. It and `given` are [field, parameter set, row].

    `steps` are [field, slot, parameter set, distinct gap]. Each state has one of the `slots`, and each row one of the
    `gaps` before it. The states in `levels` are followed by their slopes. A row feels the states in its row of `seen`,
    times its `loadings`.

    With `leave_one_out`, `ERROR` and `VARIANCE` become a row's errors times their inverse covariance, and the diagonal
    of that inverse (de Jong 1989).
    """
    draws, rows, size = given.shape[1], given.shape[2], len(slots)
    head = size * (MATRIX + size)
    table, length = head + nodes.size, GAINS + size + seen.shape[1]
    records = table + steps.shape[3] * size * PER_STATE
    work = np.zeros((records + rows * length, LANES), given.dtype)
    address = address_of(work)
    for index in range(nodes.size):
        for lane in range(LANES):
            work[head + index, lane] = nodes[index // 2, index % 2]
    for row in range(rows):
        for part in range(seen.shape[1]):
            for lane in range(LANES):
                work[records + row * length + GAINS + size + part, lane] = loadings[row, part]
    for first in range(0, draws, LANES):
        for lane in range(LANES):
            draw = min(first + lane, draws - 1)
            for i in range(head):
                work[i, lane] = 0.0
            for gap in range(steps.shape[3]):
                for i in range(size):
                    for field in range(PER_STATE):
                        work[table + (gap * size + i) * PER_STATE + field, lane] = steps[field, slots[i], draw, gap]
        for row in range(rows):
            record, step = records + row * length, table + gaps[row] * size * PER_STATE
            for lane in range(LANES):
                work[record + MEAN, lane] = work[record + SPREAD, lane] = 0.0
                for field in range(MEAN):
                    work[record + field, lane] = given[field, min(first + lane, draws - 1), row]
            for i in levels:
                _shear(address, (size, step + i * PER_STATE, i, i + 1))
            _decay(address, (size, step))
            _shock(address, (size, step))
            for i in levels:
                _share_shock(address, (size, step + i * PER_STATE, i))
            for part in range(seen.shape[1]):
                _observe(address, (size, record, seen[row, part], record + GAINS + size + part))
            for part in range(seen.shape[1]):
                _add_spread(address, (size, record, seen[row, part], record + GAINS + size + part))
            if kind == NORMAL:
                _normal(address, (record,))
            elif kind == MIXTURE:
                _mixture(address, (record, head, len(nodes)))
            else:
                _binomial(address, (record,))
            _update(address, (size, record))
        for i in range(head):
            for lane in range(LANES):
                work[i, lane] = 0.0
        for row in range(rows - 1, -1, -1):
            record, step = records + row * length, table + gaps[row] * size * PER_STATE
            if leave_one_out:
                _weigh(address, (size, record))
                for part in range(seen.shape[1]):
                    _pull(address, (size, record, seen[row, part], record + GAINS + size + part))
                    for other in range(seen.shape[1]):
                        for lane in range(LANES):
                            entry = (MATRIX + seen[row, part]) * size + seen[row, other]
                            work[entry, lane] += (
                                loadings[row, part] * loadings[row, other] * work[record + VARIANCE, lane]
                            )
                _decay(address, (size, step))
                for i in levels:
                    _shear(address, (size, step + i * PER_STATE, i + 1, i))
            for field in range(MEAN, GAINS):
                for lane in range(min(LANES, draws - first)):
                    found[field - MEAN, first + lane, row] = work[record + field, lane]
