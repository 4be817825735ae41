"""Multistart optimisation, which goes on until its best minimum is confirmed or its budget is spent.

One batch of starts is enough where most of them agree, and two where many do. Otherwise independent searches are made,
each a batch of starts and then hops from its best minimum while they bring a gain, which is monotonic basin hopping.
The recipe is our own.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.optimise.levenberg_marquardt import FULL_SIZE, LocalMinima, levenberg_marquardt
from calibrate.inference.optimise.starts import hops, starting_points
from calibrate.inference.optimise.surface import Surface
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.threads import in_threads, one_core

SAME_COST, SAME_POINT = 0.1, 1e-3  # the second in units
MOST, MANY = 0.75, 0.2  # shares of the starts
BATCHES, BATCHES_WITH_PRIORS = 32, 8  # the default budget
SEARCHES_TOGETHER, CONFIRMATIONS = 4, 3
MOST_HOPS = 8  # batches of them in one search
FLAT = 1e-6  # the curvature along a coordinate that does not matter


class Found(NamedTuple):
    minima: LocalMinima  # best first
    starts: int  # hops among them
    agreeing: int  # of the starts or searches that knew nothing of each other
    confirmed: bool


def batch_size(surface: Surface, starts: int) -> int:
    """A step costs a solve for each coordinate."""
    return min(starts, max(starts * FULL_SIZE // len(surface.among), 2))


def agreeing(minima: LocalMinima) -> int:
    """How many are as good as the first. Where the data have no error, costs differ by the solver's own."""
    near = (np.abs(minima.points - minima.points[0]) < SAME_POINT * minima.units[0]).all(axis=1)
    return int((near & np.isfinite(minima.costs) | (minima.costs < minima.costs[0] + SAME_COST)).sum())


def _flat(surface: Surface, minima: LocalMinima) -> Array:
    """The coordinates that do not matter at the first minimum, although they are not on a bound."""
    point = minima.points[0]
    inside = (point > surface.low + SAME_POINT) & (point < surface.high - SAME_POINT)
    return inside & (np.diag(minima.curvatures[0]) < FLAT)


def _gathers(surface: Surface, minima: LocalMinima, share: float) -> bool:
    """Whether that share of the descents reached the first minimum. A plateau would gather them too."""
    return agreeing(minima) >= max(share * len(minima.costs), 2) and not (_flat(surface, minima) & surface.vague).any()


def is_plain(surface: Surface, minima: LocalMinima) -> bool:
    """Whether so many of one batch agree that there is no sign of a better minimum."""
    return _gathers(surface, minima, MOST if surface.vague.any() else MANY)


def multistart(
    surface: Surface,
    rng: np.random.Generator,
    starts: int,
    most_starts: int | None = None,
    coarse: Callable[[Array], Surface] | None = None,
    progress: Progress = silent,
) -> Found:
    """`coarse` gives a cheaper surface for a long search, which is good enough near the points that it is given."""
    count = min(batch_size(surface, starts), most_starts or starts)
    first = levenberg_marquardt(surface, starting_points(surface, rng, count)).ranked()
    spent, budget = len(first.costs), most_starts or _default_budget(surface, count)
    if (plain := is_plain(surface, first)) or spent >= budget:
        return Found(first, spent, agreeing(first), plain)
    half = max(count // 2, 2)
    if _gathers(surface, first, MANY) and spent + count + half < budget:
        fresh = starting_points(surface, rng, count, given=False)
        more = levenberg_marquardt(surface, np.vstack([fresh, hops(surface, first, rng, half)]), rival=first.costs[0])
        independent, spent = first.joined(more[: len(fresh)]), spent + len(more.costs)
        first = first.joined(more)
        if independent.costs[0] < first.costs[0] + SAME_COST and _gathers(surface, independent, MANY):
            return Found(first, spent, agreeing(independent), True)
    search = partial(_search, surface, coarse(first.points[:4]) if coarse else surface, half)
    ends: list[LocalMinima] = []
    while spent < budget:
        progress("Searching further for the best fit", spent / budget)
        shares = [len(each) for each in np.array_split(range(budget - spent), SEARCHES_TOGETHER) if len(each)]
        jobs = [_Job(own, share, None) for own, share in zip(rng.spawn(len(shares)), shares, strict=True)]
        jobs[0] = jobs[0]._replace(begun=None if ends else first)
        for end, used in in_threads(search, jobs):
            ends, spent = [*ends, end], spent + used
        best = ends[0].joined(*ends[1:])
        if agreeing(best) >= CONFIRMATIONS:
            break
    found = agreeing(best)
    confirmed = found >= min(CONFIRMATIONS, max(len(ends), 2)) and not _flat(surface, best).all()
    return Found(best.joined(first), spent, found, confirmed)


def _default_budget(surface: Surface, count: int) -> int:
    batches = BATCHES if surface.vague.any() else BATCHES_WITH_PRIORS
    return count * max(math.ceil(batches * min(FULL_SIZE / len(surface.among), 1)), 2)


class _Job(NamedTuple):
    rng: np.random.Generator
    allowed: int  # starts
    begun: LocalMinima | None  # its first batch, if that has been made


def _search(surface: Surface, coarse: Surface, count: int, job: _Job) -> tuple[LocalMinima, int]:
    """The best minimum of one search, and how many starts it took."""
    with one_core():
        used = 0 if job.begun else min(count, job.allowed)
        begun = job.begun or levenberg_marquardt(coarse, starting_points(coarse, job.rng, used, given=False)).ranked()
        best = levenberg_marquardt(surface, begun.points[:1], rival=None)
        for _ in range(MOST_HOPS):
            if not (more := min(count, job.allowed - used)):
                break
            tried = levenberg_marquardt(coarse, hops(coarse, best, job.rng, more), rival=best.costs[0]).ranked()
            before, used = best.costs[0], used + more
            best = best.joined(levenberg_marquardt(surface, tried.points[:1], rival=before))[:1]
            if not best.costs[0] < before - SAME_COST:
                break
        return best, used
