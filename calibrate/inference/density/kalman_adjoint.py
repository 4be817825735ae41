"""The reverse derivative of the Kalman filter in `kalman`, whose arrays it shares.

What a row's own likelihood makes of the prediction comes in as derivatives, so only the linear part is undone here.
"""

import numpy as np
from numba import njit

from calibrate.arrays import Array
from calibrate.inference.density import kalman
from calibrate.inference.density.kalman import DECAY, SHARED_SHOCK, SHEAR, SHOCK

SIGNATURE = (
    "void(f8[:, :, :, ::1], i8[::1], i8[::1], i8[::1], i8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, :, ::1], "
    "f8[:, :, ::1], f8[:, :, ::1], f8[:, :, :, ::1])"
)
MEAN, SPREAD, ERROR, VARIANCE, MODE = (
    field - kalman.MEAN for field in (kalman.MEAN, kalman.SPREAD, kalman.ERROR, kalman.VARIANCE, kalman.MODE)
)


@njit(inline="always")
def _shear(vector: Array, matrix: Array, target: int, source: int, factor: float) -> None:
    vector[target] += factor * vector[source]
    for j in range(len(vector)):
        matrix[target, j] += factor * matrix[source, j]
    for j in range(len(vector)):
        matrix[j, target] += factor * matrix[j, source]


@njit(inline="always")
def pull_back(
    steps: Array,
    slots: Array,
    levels: Array,
    gaps: Array,
    seen: Array,
    loadings: Array,
    found: Array,
    local: Array,
    by_found: Array,
    by_given: Array,
    by_steps: Array,
) -> None:
    """From the cotangent of `found`, add to those of the centre and noise in `by_given`, and of `steps`.

    `local` has the derivatives of each field of `found` by its own row's centre, spread and noise.
    """
    rows, size = found.shape[2], len(slots)
    sheared, covariances, weighted = np.empty((rows, size)), np.empty((rows, size, size)), np.empty((rows, size))
    decay, by_weighted, by_row = np.empty(size), np.empty(size), np.empty(3)
    for draw in range(found.shape[1]):
        state, covariance = np.zeros(size), np.zeros((size, size))
        for row in range(rows):
            step, own = steps[:, :, draw, gaps[row]], weighted[row]
            for i in levels:
                _shear(state, covariance, i, i + 1, step[SHEAR, slots[i]])
            for i in range(size):
                sheared[row, i], own[i] = state[i], 0.0
                state[i] *= step[DECAY, slots[i]]
                for j in range(size):
                    covariances[row, i, j] = covariance[i, j]
                    covariance[i, j] *= step[DECAY, slots[i]] * step[DECAY, slots[j]]
                covariance[i, i] += step[SHOCK, slots[i]]
            for i in levels:
                covariance[i, i + 1] += step[SHARED_SHOCK, slots[i]]
                covariance[i + 1, i] += step[SHARED_SHOCK, slots[i]]
            for part in range(seen.shape[1]):
                for j in range(size):
                    own[j] += loadings[row, part] * covariance[seen[row, part], j]
            for i in range(size):
                gain = own[i] / found[VARIANCE, draw, row]
                state[i] += gain * found[ERROR, draw, row]
                for j in range(size):
                    covariance[i, j] -= gain * own[j]
        pull, weight = np.zeros(size), np.zeros((size, size))  # the cotangents of the state and its covariance
        for row in range(rows - 1, -1, -1):
            step, by_step, own = steps[:, :, draw, gaps[row]], by_steps[:, :, draw, gaps[row]], weighted[row]
            error, precision, by_fields = (
                found[ERROR, draw, row],
                1 / found[VARIANCE, draw, row],
                by_found[:, draw, row],
            )
            by_error = by_variance = 0.0
            for i in range(size):
                product = 0.0
                for j in range(size):
                    product += weight[i, j] * own[j]
                by_error += pull[i] * own[i] * precision
                by_variance += (product - pull[i] * error) * own[i] * precision * precision
                by_weighted[i] = (pull[i] * error - 2 * product) * precision
            for each in range(3):
                by_row[each] = by_error * local[each, ERROR, draw, row] + by_variance * local[each, VARIANCE, draw, row]
                for field in range(SPREAD, len(found)):
                    by_row[each] += by_fields[field] * local[each, field, draw, row]
            by_given[kalman.CENTRE, draw, row], by_given[kalman.NOISE, draw, row] = by_row[0], by_row[2]
            for part in range(seen.shape[1]):
                pull[seen[row, part]] += loadings[row, part] * (by_row[0] + by_fields[MEAN] + by_fields[MODE])
                by_weighted[seen[row, part]] += loadings[row, part] * by_row[1]
            for part in range(seen.shape[1]):
                for j in range(size):
                    weight[seen[row, part], j] += 0.5 * loadings[row, part] * by_weighted[j]
                    weight[j, seen[row, part]] += 0.5 * loadings[row, part] * by_weighted[j]
            for i in levels:
                by_step[SHARED_SHOCK, slots[i]] += 2 * weight[i, i + 1]
            for i in range(size):
                decay[i] = step[DECAY, slots[i]]
            for i in range(size):
                by_step[SHOCK, slots[i]] += weight[i, i]
                by_step[DECAY, slots[i]] += pull[i] * sheared[row, i]
                pull[i] *= decay[i]
                for j in range(size):
                    by_step[DECAY, slots[i]] += 2 * weight[i, j] * decay[j] * covariances[row, i, j]
                    weight[i, j] *= decay[i] * decay[j]
            for i in levels:
                by_step[SHEAR, slots[i]] += pull[i] * sheared[row, i + 1]
                for j in range(size):
                    by_step[SHEAR, slots[i]] += 2 * weight[i, j] * covariances[row, j, i + 1]
            for i in levels:
                _shear(pull, weight, i + 1, i, step[SHEAR, slots[i]])
