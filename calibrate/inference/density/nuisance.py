"""Scales, offsets and noise levels at their best values, in closed form, for any values of the other parameters.

This is hierarchical optimisation, or variable projection. It needs errors that are normal on some scale, and
independent. A search then has fewer coordinates, and ranks its points by the shape of the model's curves alone.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.errors import InputError
from calibrate.inference.density.parts import solved_names
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.problem import Problem
from calibrate.model import Expression, names_in
from calibrate.runtime.threads import Splitter
from calibrate.study import Observation, Study
from calibrate.study.likelihoods import Terms
from calibrate.study.likelihoods.gaussian import Gaussian, Normal

INSIDE = 1e-9  # the share of a bound by which a value keeps away from it, where its coordinate would be infinite
LEAST_VALUE = 1e-150  # beside a bound of zero
SWEEPS = 8  # where a scale's weights depend on noise levels, which depend on the scale


class Role(Enum):
    """In mean = scale * (anything) + offset, and sd = noise * (anything)."""

    SCALE = auto()
    OFFSET = auto()
    NOISE = auto()


def _lone(terms: Sequence[Expression]) -> list[str]:
    """The names that are one of the terms, and are in no other."""
    return [
        term.name
        for index, term in enumerate(terms)
        if term.is_Symbol and term.name not in names_in(*terms[:index], *terms[index + 1 :])
    ]


def _roles(series: Observation, names: Collection[str]) -> dict[Role, str]:
    """At most one of `names` for each role."""
    likelihood = series.likelihood
    if not isinstance(likelihood, Gaussian) or likelihood.degrees_of_freedom or series.discrepancy:
        return {}
    in_mean, in_noise, found = names_in(series.mean), names_in(series.noise), {}

    def take(role: Role, terms: Sequence[Expression], elsewhere: Collection[str]) -> None:
        if usable := [name for name in _lone(terms) if name in names and name not in elsewhere]:
            found[role] = usable[0]

    take(Role.NOISE, sympy.Mul.make_args(series.noise), in_mean)
    scaled = series.mean
    if isinstance(likelihood, Normal):
        take(Role.OFFSET, sympy.Add.make_args(series.mean), in_noise)
        scaled -= sympy.Symbol(found[Role.OFFSET]) if Role.OFFSET in found else 0
    if not likelihood.offset:
        take(Role.SCALE, sympy.Mul.make_args(scaled), in_noise)
    return found


def closed_forms(study: Study, names: Collection[str]) -> list[dict[Role, str]]:
    """For each series, which of `names` have a closed form. Such a name plays one role wherever it is used."""
    observations = list(study.observations.values())
    used = [names_in(*each.expressions) for each in observations]
    if any(_roles(each, names) for each in observations):
        names = {*names} - solved_names(study)
    while True:
        roles = [_roles(each, names) for each in observations]
        uses: dict[str, set[object]] = {name: set() for own in roles for name in own.values()}
        for series, own, present in zip(observations, roles, used, strict=True):
            played = {name: role for role, name in own.items()}
            # A scale and an offset are solved as a pair, so all their series must have the same pair.
            pair = own.get(Role.SCALE), own.get(Role.OFFSET), type(series.likelihood)
            for name in present & uses.keys():
                uses[name].add(pair if name in pair else played.get(name))
        if not (mixed := {name for name, ways in uses.items() if len(ways) > 1}):
            return roles
        names = {*names} - mixed


class Concentrated:
    """A problem's likelihood with its nuisance parameters at their best, whatever their coordinates are given as."""

    def __init__(self, problem: Problem, roles: Sequence[Mapping[Role, str]]) -> None:
        """`roles` are the `closed_forms` of the problem's series."""
        self.problem, self.roles = problem, roles
        self.names, self.transform = problem.names, problem.transform
        self.neutral = {name: float(role is not Role.OFFSET) for own in roles for role, name in own.items()}
        self.solved = np.isin(self.names, list(self.neutral))
        self._lines: dict[tuple[str | None, str | None], list[int]] = {}
        self._noises: dict[str, list[int]] = {}
        for index, own in enumerate(roles):
            if any(pair := (own.get(Role.SCALE), own.get(Role.OFFSET))):
                self._lines.setdefault(pair, []).append(index)
            if Role.NOISE in own:
                self._noises.setdefault(own[Role.NOISE], []).append(index)
        mixed = any(len({roles[index].get(Role.NOISE) for index in each}) > 1 for each in self._lines.values())
        self._sweeps, self._split = SWEEPS if mixed else 1, Splitter()

    def __call__(self, points: Array) -> Array:
        return self.problem(self.concentrated(points))

    def information(self, point: Array, units: Array, step: float) -> Array:
        return self.problem.information(self.concentrated(point[None])[0], units, step)

    def infeasible(self, tried: int) -> InputError:
        return self.problem.infeasible(tried)

    @np.errstate(all="ignore")
    def log_likelihood(self, points: Array) -> Array:
        total = self.terms(points).log_likelihood().sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    def terms(self, points: Array) -> Terms:
        def of(part: Array) -> list[Array]:
            terms = [each.terms() for each in self._best(part)[1]]
            return [np.hstack(columns) for columns in zip(*terms, strict=True)]

        return Terms(*(np.vstack(parts) for parts in zip(*self._split(of, points), strict=True)))

    def concentrated(self, points: Array) -> Array:
        values = self.problem.values(points) | {name: each[:, 0] for name, each in self._best(points)[0].items()}
        best = self.transform.unconstrain(np.column_stack(list(values.values())))
        return np.where(self.solved & np.isfinite(best), best, points)

    def _range(self, name: str | None, otherwise: float = 0.0) -> tuple[float, float]:
        if name is None:
            return otherwise, otherwise
        fitted = self.problem.study.fitted[name]
        low, high = (
            bound + sign * max(INSIDE * min(abs(bound), fitted.upper - fitted.lower), LEAST_VALUE)
            if np.isfinite(bound)
            else bound
            for bound, sign in ((fitted.lower, 1), (fitted.upper, -1))
        )
        return low, high

    @np.errstate(all="ignore")
    def _best(self, points: Array) -> tuple[dict[str, Array], list[Prediction]]:
        """The nuisance parameters, each as a column, and the predictions under them."""
        neutral = {name: np.full(len(points), value) for name, value in self.neutral.items()}
        bare = self.problem.predictions(self.problem.values(points) | neutral)
        best = {name: each[:, None] for name, each in neutral.items()}
        means, noises = [each.mean for each in bare], [each.noise for each in bare]
        for _ in range(self._sweeps):
            for (scale, offset), members in self._lines.items():
                factor, shift = self._line(scale, offset, [replace(bare[at], noise=noises[at]) for at in members])
                best |= {name: each for name, each in ((scale, factor), (offset, shift)) if name}
                for at in members:
                    means[at] = factor * bare[at].mean + shift
            for name, members in self._noises.items():
                errors = np.hstack([_errors(bare[at].observation, means[at]) / bare[at].noise for at in members])
                low, high = self._range(name)
                best[name] = np.clip(np.sqrt(np.mean(errors**2, axis=1, keepdims=True)), max(low, LEAST_VALUE), high)
                for at in members:
                    noises[at] = best[name] * bare[at].noise
        return best, [replace(each, mean=means[at], noise=noises[at]) for at, each in enumerate(bare)]

    def _line(self, scale: str | None, offset: str | None, series: Sequence[Prediction]) -> tuple[Array, Array]:
        weights = np.hstack([np.broadcast_to(each.noise, each.mean.shape) ** -2.0 for each in series])
        weights /= weights.sum(axis=1, keepdims=True)
        if isinstance(series[0].observation.likelihood, Normal):
            seen = np.concatenate([each.observation.values for each in series])
            curve = np.hstack([each.mean for each in series])
            return bounded_regression(curve, seen, weights, self._range(scale, 1.0), self._range(offset))
        errors = np.hstack([_errors(each.observation, each.mean) for each in series])
        factor = np.clip(np.exp((weights * errors).sum(axis=1, keepdims=True)), *self._range(scale))
        return factor, np.zeros_like(factor)


def _errors(series: Observation, mean: Array) -> Array:
    return series.likelihood.link(series.values) - series.likelihood.link(mean)


@np.errstate(all="ignore")
def bounded_regression(
    x: Array, y: Array, weights: Array, slopes: tuple[float, float], intercepts: tuple[float, float]
) -> tuple[Array, Array]:
    """The slope and intercept of least squares within their ranges, for each row of `x`. Its weights add up to 1."""

    def mean(values: Array) -> Array:
        return (weights * values).sum(axis=1, keepdims=True)

    def within(slope: Array) -> Array:
        """Any slope will do for a curve that is level."""
        return np.clip(np.where(np.isfinite(slope), slope, 1.0), *slopes)

    x_mean, y_mean = mean(x), mean(y)
    slope = within(mean((x - x_mean) * (y - y_mean)) / mean((x - x_mean) ** 2))
    # The least sum of squares over the slopes is convex in the intercept, so clipping gives the best in its range.
    intercept = np.clip(free := y_mean - slope * x_mean, *intercepts)
    return np.where(intercept == free, slope, within(mean(x * (y - intercept)) / mean(x**2))), intercept
