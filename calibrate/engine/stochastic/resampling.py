"""Systematic resampling (Kitagawa 1996), which leaves a particle filter's likelihood unbiased."""

import math

import numpy as np
from numba import njit

from calibrate.arrays import Array
from calibrate.engine.codegen.cache import compiled

SIGNATURE = "void(f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1], i4[:, ::1], f8[::1])"


@njit(inline="always")
def _resample(weights: Array, offsets: Array, states: Array, chosen: Array, ancestors: Array, means: Array) -> None:
    count, width = states.shape[1], states.shape[2]
    for draw in range(len(states)):
        top, total, last = -math.inf, 0.0, 0
        for particle in range(count):
            if not (weights[draw, particle] < math.inf and states[draw, particle, width - 1] > 0):
                weights[draw, particle] = -math.inf
            top = weights[draw, particle] if weights[draw, particle] > top else top
        for particle in range(count):
            if weights[draw, particle] > -math.inf:
                total, last = total + math.exp(weights[draw, particle] - top), particle
            weights[draw, particle] = total
        means[draw], parent = top + math.log(total / count), 0
        for particle in range(count):
            level = (particle + offsets[draw]) * total / count
            while weights[draw, parent] <= level and parent < last:
                parent += 1
            ancestors[draw, particle] = parent
            for column in range(width):
                chosen[draw, particle, column] = states[draw, parent, column] if total > 0 else math.nan


def resampled(states: Array, log_weights: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """New states, the ancestor of each, and the log of each set's mean weight. `offsets` are uniform, one a set.

    A failed particle or a NaN has no weight. If none in a set has any, they all fail.
    """
    found = np.empty_like(states), np.empty(log_weights.shape, np.int32), np.empty(len(states))
    compiled(_resample, SIGNATURE)(np.array(log_weights, order="C"), offsets, states, *found)
    return found
