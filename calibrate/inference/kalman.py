"""The Kalman filter for errors that are white noise plus parts that each fade with their own memory."""

import numpy as np
from numba import njit

from calibrate.model import Array

SIGNATURE = (
    "void(f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], b1, f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])"
)


@njit(inline="always")
def filter_errors(
    errors: Array,
    noise: Array,
    gaps: Array,
    sd: Array,
    memory: Array,
    leave_one_out: bool,
    surprises: Array,
    states: Array,
    covariances: Array,
) -> None:
    """Put in `surprises` each error less its prediction, and the variance of that. Leave the last state in `states`.

    The prediction is from earlier rows, or with `leave_one_out` from all other rows (de Jong 1989).
    """
    rows, parts = errors.shape[1], sd.shape[1]
    fades, gains = np.empty((rows, parts)), np.empty((rows, parts))
    pull, weight, weighted = np.empty(parts), np.empty((parts, parts)), np.empty(parts)
    for draw in range(len(errors)):
        state, covariance = states[draw], covariances[draw]
        for row in range(rows):
            error, variance = errors[draw, row], noise[draw, row] ** 2
            for i in range(parts):
                repeated = row > 0 and gaps[row] == gaps[row - 1]
                fades[row, i] = fades[row - 1, i] if repeated else np.exp(-gaps[row] / memory[draw, i])
            for i in range(parts):
                state[i] *= fades[row, i]
                error -= state[i]
                gains[row, i] = 0.0
                for j in range(parts):
                    covariance[i, j] *= fades[row, i] * fades[row, j]
                    if i == j:
                        covariance[i, i] += sd[draw, i] ** 2 * (1 - fades[row, i] ** 2)
                    gains[row, i] += covariance[i, j]
                variance += gains[row, i]
            surprises[0, draw, row], surprises[1, draw, row] = error, variance
            for i in range(parts):
                for j in range(parts):
                    covariance[i, j] -= gains[row, i] * gains[row, j] / variance
            for i in range(parts):
                gains[row, i] /= variance
                state[i] += gains[row, i] * error
        for i in range(parts):
            pull[i] = 0.0
            for j in range(parts):
                weight[i, j] = 0.0
        for row in range(rows - 1 if leave_one_out else -1, -1, -1):
            score, precision = surprises[0, draw, row] / surprises[1, draw, row], 1 / surprises[1, draw, row]
            for i in range(parts):
                weighted[i] = 0.0
                for j in range(parts):
                    weighted[i] += weight[i, j] * gains[row, j]
                score -= gains[row, i] * pull[i]
                precision += gains[row, i] * weighted[i]
            surprises[0, draw, row], surprises[1, draw, row] = score / precision, 1 / precision
            for i in range(parts):
                pull[i] = (pull[i] + score) * fades[row, i]
                for j in range(parts):
                    weight[i, j] += precision - weighted[i] - weighted[j]
                    weight[i, j] *= fades[row, i] * fades[row, j]
