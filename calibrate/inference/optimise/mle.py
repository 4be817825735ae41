"""Maximum likelihood: a multistart search of each independent part, and then lmfit on the whole."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.levenberg_marquardt import LocalMinima, levenberg_marquardt
from calibrate.inference.optimise.methods import LEAST_SQUARES, Method
from calibrate.inference.optimise.multistart import multistart
from calibrate.inference.optimise.polish import Optimum, polish, unpolished
from calibrate.inference.optimise.surface import Surface
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.threads import in_threads, one_core

POLISHED_STARTS = 2
SAME_LIKELIHOOD = 0.01


class Subproblem(NamedTuple):
    """A term of the log-likelihood, which alone depends on its `coordinates`.

    Those that are not `searched` are set by the density's `concentrated`. `precise` sets none, and has less numerical
    error. `coarse` gives the density with more error, but good enough near some points.
    """

    density: LeastSquares
    precise: LeastSquares
    coordinates: Array
    searched: Array
    coarse: Callable[[Array], LeastSquares] | None = None


class Searched(NamedTuple):
    """The search of one subproblem. `points` are where its descents ended, best first, and have every coordinate."""

    coordinates: Array
    points: Array
    starts: int
    agreeing: int
    confirmed: bool


class MaximumLikelihood(NamedTuple):
    optimum: Optimum
    searches: list[Searched]

    @property
    def ends(self) -> Array:
        """Where the descents ended, best first. Parts are joined rank by rank."""
        points = np.tile(self.optimum.point, (max(len(each.points) for each in self.searches), 1))
        for each in self.searches:
            points[: len(each.points), each.coordinates] = each.points[:, each.coordinates]
        return points


def maximise_likelihood(
    subproblems: Sequence[Subproblem],
    precise: LeastSquares,
    penalty: Penalty,
    rng: np.random.Generator,
    starts: int,
    *,
    most_starts: int | None = None,
    method: Method = LEAST_SQUARES,
    large: bool = False,
    progress: Progress = silent,
) -> MaximumLikelihood:
    """`precise` is the whole density, for the last stretch. Each subproblem has its own `most_starts`.

    In a `large` problem, exact slopes and the default method are too dear to spend on what is an optimum already.
    """
    several = len(subproblems) > 1

    def search(job: tuple[Subproblem, np.random.Generator]) -> Searched:
        with one_core() if several else nullcontext():
            return _searched(job[0], penalty, job[1], starts, most_starts, large, silent if several else progress)

    searches = in_threads(search, list(zip(subproblems, rng.spawn(len(subproblems)), strict=True)))
    point = precise.transform.start
    for each in searches:
        point[each.coordinates] = each.points[0, each.coordinates]
    if large and method == LEAST_SQUARES:
        if not (optimum := unpolished(precise, penalty, point)).at_optimum:
            point = _descended(precise, penalty, np.arange(len(point)), point[None], exact=True)
            optimum = unpolished(precise, penalty, point, exact=True)
        if optimum.at_optimum:
            return MaximumLikelihood(optimum, searches)
    return MaximumLikelihood(polish(precise, penalty, point, method), searches)


def _searched(
    part: Subproblem,
    penalty: Penalty,
    rng: np.random.Generator,
    starts: int,
    most_starts: int | None,
    large: bool,
    progress: Progress,
) -> Searched:
    if not len(part.searched):
        point = part.density.concentrated(part.density.transform.start[None])
        if not np.isfinite(part.precise.log_likelihood(point)).all():
            raise part.density.infeasible(1)
        return Searched(part.coordinates, point, 1, 1, True)

    def of(density: LeastSquares) -> Surface:
        return Surface(density, penalty, part.searched, boxed=True)

    def coarse(points: Array) -> Surface:
        return of(part.coarse(surface.outer(points))) if part.coarse else surface

    surface = of(part.density)
    found = multistart(surface, rng, starts, most_starts, coarse, progress)
    minima = found.minima[np.isfinite(found.minima.costs)]
    points = part.density.concentrated(surface.outer(minima.points))
    points = np.vstack(
        [_descended(part.precise, penalty, part.coordinates, points[_rivals(surface, minima)], not large), points]
    )
    return Searched(part.coordinates, points, found.starts, max(found.agreeing, 1), found.confirmed)


def _descended(density: LeastSquares, penalty: Penalty, among: Array, points: Array, exact: bool) -> Array:
    """The best end of the last descents, which set out from near a minimum."""
    surface = Surface(density, penalty, among, boxed=True, exact=exact)
    return surface.outer(levenberg_marquardt(surface, surface.inner(points), rival=None).ranked().points)[0]


def _rivals(surface: Surface, minima: LocalMinima) -> Array:
    """One of each minimum that may prove the lowest. Along a level ridge, the one nearest the study's start."""
    distinct = np.flatnonzero(np.diff(minima.costs, prepend=-np.inf) > SAME_LIKELIHOOD)
    levels = minima.costs[distinct[:POLISHED_STARTS]]
    distances = np.linalg.norm(minima.points - surface.inner(surface.base[None]), axis=1)
    level = np.abs(minima.costs - levels[levels < levels[0] + 0.3, None]) < SAME_LIKELIHOOD / 10
    return np.where(level, distances, np.inf).argmin(axis=1)
