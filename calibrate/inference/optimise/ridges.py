"""Predictor-corrector continuation along a ridge of a density, as for a profile likelihood (Raue and others 2009).

One coordinate is stepped along. The others go straight on, and are then corrected by Levenberg-Marquardt.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.levenberg_marquardt import MOST_ITERATIONS, levenberg_marquardt
from calibrate.inference.optimise.surface import Surface, costs_at, scaled_derivatives

MOST_POINTS = 24  # on each side
AIMED_MISS = 0.5  # the cost of going straight on, against that of the ridge itself


@dataclass(frozen=True)
class Ridges:
    """Each array runs over the points visited. A cost is infinite where the model failed."""

    stepped: Array  # the coordinate that was held
    points: Array
    costs: Array
    curvatures: Array  # per unit
    units: Array
    strides: Array


def follow_ridges(
    density: LeastSquares,
    penalty: Penalty,
    peak: Array,
    stepped: Array,
    *,
    ends: Array,
    first_strides: Array,
    fall: float,
    aimed_change: float,
    iterations: int = MOST_ITERATIONS,
) -> Ridges:
    """Step each coordinate in `stepped` down and up, to its `ends` or until the cost has risen by `fall`.

    Strides adapt so that the root of twice the rise changes by about `aimed_change`. All ridges advance together,
    which keeps the engine's lanes full.
    """
    lowest = costs_at(density, penalty, peak[None])[0]
    # A stride that is small beside what the data can tell apart would never get anywhere.
    _, curvature, units = scaled_derivatives(density, penalty, peak[None])
    first_strides = np.maximum(first_strides, units[0] / np.sqrt(4 * np.diag(curvature[0]) + 12))
    index, sign = np.repeat(stepped, 2), np.tile([-1, 1], len(stepped))
    held, ends = np.eye(len(peak), dtype=bool)[index], ends[(sign + 1) // 2, index]
    points, trend = np.tile(peak, (len(index), 1)), np.zeros(held.shape)
    position, stride, root = peak[index], first_strides[index], np.zeros(len(index))
    longest = np.maximum(np.abs(ends - position) / 8, stride)
    going, visited = np.arange(len(index)), []
    for _ in range(MOST_POINTS):
        position[going] += (sign * np.minimum(stride, sign * (ends - position)))[going]
        shift = (position - points[held])[going, None]
        # Go straight on; where that fails, set out from the last good point.
        starts = np.where(held[going], position[going, None], [points[going] + shift * trend[going], points[going]])
        costs = costs_at(density, penalty, starts.reshape(-1, len(peak))).reshape(2, -1)
        chosen = starts[costs.argmin(axis=0), np.arange(len(going))]
        reached = levenberg_marquardt(
            Surface(density, penalty), chosen, ~held[going], rival=None, iterations=iterations
        )
        visited.append((index[going], reached.points, reached.costs, reached.curvatures, reached.units, stride[going]))
        solved = np.isfinite(reached.costs)
        moved, new_root = going[solved], np.sqrt(2 * np.maximum(reached.costs[solved] - lowest, 0))
        miss = costs.min(axis=0)[solved] - reached.costs[solved]
        growth = np.minimum(
            aimed_change / (np.abs(new_root - root[moved]) + 1e-9), (AIMED_MISS / (miss + 1e-9)) ** 0.25
        )
        stride[moved] *= np.clip(growth, 0.5, 2.5)
        stride[going[~solved]] *= 1.5
        stride = np.minimum(stride, longest)
        trend[moved] = (reached.points[solved] - points[moved]) / shift[solved]
        points[moved], root[moved] = reached.points[solved], new_root
        going = going[(root[going] ** 2 / 2 < fall) & ((sign * (ends - position))[going] > 1e-9)]
        if not len(going):
            break
    return Ridges(*(np.concatenate(part) for part in zip(*visited, strict=True)))
