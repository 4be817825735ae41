"""Maximum likelihood: Levenberg-Marquardt from many starts, and then lmfit in the most promising minima."""

from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.levenberg_marquardt import LocalMinima
from calibrate.inference.optimise.methods import LEAST_SQUARES, Method
from calibrate.inference.optimise.multistart import multistart
from calibrate.inference.optimise.polish import Optimum, polish

POLISHED_STARTS = 2
SAME_LIKELIHOOD = 0.01


class MaximumLikelihood(NamedTuple):
    optimum: Optimum
    starts: int
    starts_agreeing: int


def maximise_likelihood(
    density: LeastSquares,
    precise: LeastSquares,
    penalty: Penalty,
    rng: np.random.Generator,
    starts: int,
    method: Method = LEAST_SQUARES,
) -> MaximumLikelihood:
    """`density` serves the search. `precise` is the same density with less numerical error, for the last stretch."""
    minima = multistart(density, penalty, rng, np.empty((0, len(density.names))), starts)
    optimum = min(
        (polish(precise, penalty, point, method) for point in _rivals(density, minima)), key=lambda each: each.cost
    )
    agreeing = int((minima.costs < optimum.cost + 10 * SAME_LIKELIHOOD).sum())
    return MaximumLikelihood(optimum, len(minima.costs), max(agreeing, 1))


def _rivals(density: LeastSquares, minima: LocalMinima) -> list[Array]:
    """A point of each minimum that may prove the lowest. Along a level ridge, the one nearest the study's start."""
    distinct = np.flatnonzero(np.diff(minima.costs, prepend=-np.inf) > SAME_LIKELIHOOD)
    levels = minima.costs[distinct[:POLISHED_STARTS]]
    distances = np.linalg.norm(minima.points - density.transform.start, axis=1)
    return [
        minima.points[np.where(np.abs(minima.costs - level) < SAME_LIKELIHOOD / 10, distances, np.inf).argmin()]
        for level in levels[levels < levels[0] + 0.3]
    ]
