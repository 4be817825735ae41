"""Processes that last: how each moves over a gap in time, and its paths. Arrays lead with the parameter set.

Each has a level and a slope, and is linear and Gaussian. Without a trend the level is an Ornstein-Uhlenbeck process,
and the slope is unused. A trend that turns is a Matérn process of order 3/2 (Hartikainen and Särkkä 2010). In any other
trend the slope is an Ornstein-Uhlenbeck process, and the level is its integral (Taylor, Cumberland and Sy 1994).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.autodiff import contiguous
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Expression

ENDLESS_YEARS = 1e6  # the memory of a trend that continues


def trend_memory(trend: str | None, memory: Expression | None, year: float) -> Expression:
    if (trend == "continues") != (memory is None):
        if memory is None:
            raise InputError("needs 'memory': a number, or a name in [fit].", Code.MISSING_KEY)
        problem = 'a trend that continues has no memory. Remove it, or write trend = "fades".'
        raise InputError(problem, Code.CONFLICTING_KEYS)
    return sympy.Float(ENDLESS_YEARS * year) if memory is None else memory


class Step(NamedTuple):
    """Over a gap, the level becomes `level_decay` * (level + `shear` * slope), and then both meet a shock."""

    level_decay: Array
    shear: Array
    slope_decay: Array
    level_variance: Array
    covariance: Array
    slope_variance: Array


@dataclass(frozen=True)
class Process:
    """`sd` and `memory` are [parameter set, 1]. The sd of a trend that `accumulates` is of its slope, per unit time."""

    sd: Array
    memory: Array
    turns: bool = False
    accumulates: bool = False

    @np.errstate(all="ignore")
    def steps(self, gaps: Array) -> Step:
        """[parameter set, gap]. An infinite gap gives the start, at which a trend that accumulates is zero."""
        variance, memory, fresh = self.sd**2, self.memory, np.isinf(gaps)
        span = np.where(fresh, 0.0, gaps)
        ratio = span / memory
        decay, renewed, nothing = np.exp(-ratio) * ~fresh, fresh - np.expm1(-2 * ratio), np.zeros(ratio.shape)
        if self.accumulates:
            lost = -np.expm1(-ratio)
            level = variance * memory**2 * np.maximum(2 * (ratio - lost) - lost**2, 0)
            return Step(nothing + ~fresh, memory * lost, decay, level, variance * memory * lost**2, variance * renewed)
        if not self.turns:
            return Step(decay, nothing, nothing, variance * renewed, nothing, nothing)
        kept = span / memory * decay**2
        level = variance * np.maximum(renewed - 2 * kept * (1 + span / memory), 0)
        both = variance / memory * (renewed - 2 * kept)
        return Step(decay, nothing + span, decay, level, both, 2 * variance / memory**2 * renewed)

    def along(self, times: Array) -> list[Step]:
        """The step up to each time, as [parameter set]."""
        gaps, which = distinct_gaps(times)
        steps = self.steps(gaps)
        distinct = [Step(*(contiguous(each[:, index]) for each in steps)) for index in range(len(gaps))]
        return [distinct[index] for index in which]

    @np.errstate(all="ignore")
    def free_path(self, times: Array, rng: np.random.Generator) -> Array:
        """[parameter set, time], for times in rising order."""
        steps, count = self.along(times), len(self.sd)

        def shock(step: Step) -> tuple[Array, Array | float]:
            first = rng.standard_normal(count)
            if not (self.turns or self.accumulates):
                return np.sqrt(step.level_variance) * first, 0.0
            slope = np.sqrt(step.slope_variance)
            shared = np.where(slope > 0, step.covariance / slope, 0.0)
            own = np.sqrt(np.maximum(step.level_variance - shared**2, 0))
            return shared * first + own * rng.standard_normal(count), slope * first

        return _driven(steps, map(shock, steps))

    def covariance_times(self, times: Array, weights: Array) -> Array:
        """The covariance of `free_path` times `weights`, in time linear in their number (Koopman 1993)."""
        steps, shocks, level, slope = self.along(times), [], np.zeros(1), np.zeros(1)
        for step, weight in zip(steps[::-1], weights.T[::-1], strict=True):
            level = level + weight
            shocks.append(
                (
                    step.level_variance * level + step.covariance * slope,
                    step.covariance * level + step.slope_variance * slope,
                )
            )
            level = step.level_decay * level
            slope = step.slope_decay * slope + step.shear * level
        return _driven(steps, shocks[::-1])


def distinct_gaps(times: Array) -> tuple[Array, Array]:
    """The gaps before the times, of which the first is infinite, as their distinct values and an index into those."""
    return np.unique(np.abs(np.diff(times, prepend=-np.inf)).round(10), return_inverse=True)


def _driven(steps: list[Step], shocks: Iterable[tuple[Array, Array | float]]) -> Array:
    level, slope, path = np.zeros(1), np.zeros(1), []
    for step, (to_level, to_slope) in zip(steps, shocks, strict=True):
        level, slope = step.level_decay * (level + step.shear * slope) + to_level, step.slope_decay * slope + to_slope
        path.append(level)
    return np.array(path).T
