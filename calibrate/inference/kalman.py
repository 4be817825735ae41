"""The Kalman filter for errors that are white noise plus hidden states, each fading with its own memory."""

import numpy as np
from numba import njit

from calibrate.model import Array

SIGNATURE = (
    "void(f8[:, ::1], f8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], b1, "
    "f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])"
)


@njit(inline="always")
def filter_errors(
    errors: Array,
    noise: Array,
    gaps: Array,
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
    with `leave_one_out` from all other rows (de Jong 1989).
    """
    rows, size = errors.shape[1], sd.shape[1]
    fades, gains = np.empty((rows, size)), np.empty((rows, size))
    pull, weight, weighted = np.empty(size), np.empty((size, size)), np.empty(size)
    for draw in range(len(errors)):
        state, covariance = states[draw], covariances[draw]
        for row in range(rows):
            for i in range(size):
                alike = i > 0 and memory[draw, i] == memory[draw, i - 1]
                fades[row, i] = fades[row, i - 1] if alike else np.exp(-gaps[row] / memory[draw, i])
            for i in range(size):
                fade = fades[row, i]
                state[i] *= fade
                for j in range(size):
                    covariance[i, j] *= fade * fades[row, j]
                covariance[i, i] += sd[draw, i] * sd[draw, i] * (1 - fade * fade)
                weighted[i] = 0.0
            error, variance = errors[draw, row], noise[draw, row] * noise[draw, row]
            for part in range(seen.shape[1]):
                error -= state[seen[row, part]]
                for j in range(size):
                    weighted[j] += covariance[seen[row, part], j]
            for part in range(seen.shape[1]):
                variance += weighted[seen[row, part]]
            surprises[0, draw, row], surprises[1, draw, row] = error, variance
            for i in range(size):
                gain = gains[row, i] = weighted[i] / variance
                state[i] += gain * error
                for j in range(size):
                    covariance[i, j] -= gain * weighted[j]
        if not leave_one_out:
            continue
        for i in range(size):
            pull[i] = 0.0
            for j in range(size):
                weight[i, j] = 0.0
        for row in range(rows - 1, -1, -1):
            score, precision = surprises[0, draw, row] / surprises[1, draw, row], 1 / surprises[1, draw, row]
            for i in range(size):
                weighted[i] = 0.0
                for j in range(size):
                    weighted[i] += weight[i, j] * gains[row, j]
                score -= gains[row, i] * pull[i]
                precision += gains[row, i] * weighted[i]
            surprises[0, draw, row], surprises[1, draw, row] = score / precision, 1 / precision
            for part in range(seen.shape[1]):
                i = seen[row, part]
                pull[i] += score
                for j in range(size):
                    weight[i, j] -= weighted[j]
                    weight[j, i] -= weighted[j]
                for other in range(seen.shape[1]):
                    weight[i, seen[row, other]] += precision
            for i in range(size):
                pull[i] *= fades[row, i]
                for j in range(size):
                    weight[i, j] *= fades[row, i] * fades[row, j]
