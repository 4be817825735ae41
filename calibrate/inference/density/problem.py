"""A study as functions of its fitted parameters: predictions, the likelihood and the posterior density."""

import copy
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Self

import numpy as np

from calibrate.arrays import Array
from calibrate.autodiff import contiguous
from calibrate.codes import Code
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.errors import InputError
from calibrate.inference.density.differentiation import MOST_DIRECTIONS, linearised, with_gradient
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.simulator import Readout, Simulator
from calibrate.inference.density.transforms import ParameterTransform
from calibrate.runtime.threads import Splitter, in_threads
from calibrate.study import Study
from calibrate.study.likelihoods import Terms
from calibrate.study.observations import RESIDUAL_SD

MOST_CELLS = 1_000_000  # of points, directions and rows at once

_counting = threading.Lock()


class Problem:
    """The `LeastSquares` density of a study. The `with_` methods give another, which shares its compiled model.

    `solves` tallies the work that is done, and has no effect on any value.
    """

    process = "deterministic"

    def __init__(self, study: Study) -> None:
        assert study.file.process == self.process, "problem_of gives a stochastic study its own kind"
        if not study.fitted:
            problem = "has nothing to fit. Name at least one parameter in [fit]."
            raise InputError(problem, Code.MISSING_KEY, study.place(), about="fit")
        self.study = study
        self.names = list(study.fitted)
        self.transform = ParameterTransform(list(study.fitted.values()))
        self.observations = list(study.observations.values())
        readouts = [
            Readout(each.expressions, each.start, each.end, each.time, each.columns, each.delay, each.condition)
            for each in self.observations
        ]
        self.simulator = Simulator(study, readouts)
        self.tolerance = 10 * TOLERANCE if study.modest else TOLERANCE
        self.solves: Counter[str] = Counter()
        self._split, self._split_gradients = Splitter(), Splitter()
        self._split_gradients.seconds_per_row = 1.0  # dear enough to be shared from the first

    def with_tolerance(self, tolerance: float) -> Self:
        other = copy.copy(self)
        other.tolerance = tolerance
        return other

    def with_step_limit(self, most_steps: int) -> Self:
        other = copy.copy(self)
        other.simulator = self.simulator.with_step_limit(most_steps)
        return other

    def with_transform(self, transform: ParameterTransform) -> Self:
        other = copy.copy(self)
        other.transform = transform
        return other

    def with_series(self, chosen: Sequence[int]) -> Self:
        """The likelihood of some of the `observations` alone."""
        other = copy.copy(self)
        other.observations = [self.observations[index] for index in chosen]
        other.simulator, other._split = self.simulator.with_readouts(chosen), Splitter()
        return other

    def with_tally(self, solves: Counter[str]) -> Self:
        other = copy.copy(self)
        other.solves = solves
        return other

    def values(self, points: Array) -> dict[str, Array]:
        return self.transform.named(dict(zip(self.names, self.transform.constrain(points).T, strict=True)))

    def _readings(
        self, values: Mapping[str, Array], rng: np.random.Generator | None = None
    ) -> tuple[list[list[Array]], Array]:
        """The values of each series' expressions, and which parameter sets were solved."""
        with np.errstate(all="ignore"):
            results, solution = self.simulator(values, self.tolerance, rng)
        with _counting:
            failed, stiff = int((~solution.solved).sum()), int(solution.stiff.sum())
            self.solves.update(total=len(solution.solved), failed=failed, stiff=stiff)
        return results, solution.solved

    def predictions(self, values: Mapping[str, Array], rng: np.random.Generator | None = None) -> list[Prediction]:
        """Of each observed series. `rng` continues drifts past the data."""
        results, solved = self._readings(values, rng)
        return [Prediction.of(*pair, solved) for pair in zip(self.observations, results, strict=True)]

    def __call__(self, points: Array) -> Array:
        def of(part: Array) -> Array:
            return self.transform.log_priors(part).sum(axis=1) + self._log_likelihood(part)

        return np.concatenate(self._split(of, points))

    def log_likelihood(self, points: Array) -> Array:
        return np.concatenate(self._split(self._log_likelihood, points))

    def _total(self, values: Mapping[str, Array]) -> Array:
        return reduce(np.add, [contiguous(each.log_likelihood()).sum(axis=1) for each in self.predictions(values)])

    @np.errstate(all="ignore")
    def _log_likelihood(self, points: Array) -> Array:
        total = self._total(self.values(points))
        return np.where(np.isfinite(total), total, -np.inf)

    def _terms(self, values: Mapping[str, Array]) -> list[Array]:
        terms = [each.terms() for each in self.predictions(values)]
        return [np.hstack(columns) for columns in zip(*terms, strict=True)]

    def terms(self, points: Array) -> Terms:
        parts = self._split(lambda part: self._terms(self.values(part)), points)
        return Terms(*map(np.vstack, zip(*parts, strict=True)))

    def slopes(self, points: Array) -> tuple[Terms, Terms]:
        """The terms, and their derivatives as [point, coordinate, row]."""
        rows = sum(len(each.values) for each in self.observations)
        count = max(MOST_CELLS // (min(len(self.names), MOST_DIRECTIONS) * (rows + len(self.names))), 1)
        parts = in_threads(
            lambda part: linearised(self._terms, self.transform, part),
            np.split(points, range(count, len(points), count)),
        )
        found, slopes = ([np.concatenate(each) for each in zip(*own, strict=True)] for own in zip(*parts, strict=True))
        return Terms(*found), Terms(*slopes)

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The log posterior density and its gradient: by the adjoint where there is one, or else from `slopes`."""
        levels, gradients = zip(*self._split_gradients(self._gradient, points), strict=True)
        return np.concatenate(levels), np.vstack(gradients)

    @np.errstate(all="ignore")
    def _gradient(self, points: Array) -> tuple[Array, Array]:
        levels, gradient = with_gradient(self._total, self.transform, points)
        levels = np.where(np.isfinite(levels), levels, -np.inf) + self.transform.log_priors(points).sum(axis=1)
        if (lost := np.isfinite(levels) & ~np.isfinite(gradient).all(axis=1)).any():
            terms, slopes = self.slopes(points[lost])
            gradient[lost] = -(slopes.residuals * terms.residuals[:, None] + slopes.normalisers).sum(axis=2)
            with _counting:
                self.solves.update(without_adjoint=int(lost.sum()))
        return levels, gradient + self.transform.prior_slopes(points)

    @np.errstate(all="ignore")
    def information(self, point: Array, units: Array, step: float) -> Array:
        """The model's derivatives are exact, and only the likelihood's own formula is differenced."""

        def readings(values: Mapping[str, Array]) -> list[Array]:
            results, solved = self._readings(values)
            return [each + np.where(solved, 0.0, np.nan)[:, None] for series in results for each in series]

        found, slopes = linearised(readings, self.transform, point[None])
        shifts = [step * units[:, None] * each[0] for each in slopes]
        around = (np.vstack([here, here + shift, here - shift]) for here, shift in zip(found, shifts, strict=True))
        everywhere = np.ones(1 + 2 * len(point), dtype=bool)
        predictions = [
            Prediction.of(each, [next(around) for _ in each.expressions], everywhere) for each in self.observations
        ]
        return sum((each.information(step) for each in predictions), np.zeros(()))

    @np.errstate(all="ignore")
    def concentrated(self, points: Array) -> Array:
        """The sd of least squares is best at the root mean square of the errors."""
        if not any(each.least_squares for each in self.observations):
            return points
        series = [each for each in self.predictions(self.values(points)) if each.observation.least_squares]
        errors = np.hstack([each.observation.values - each.mean for each in series])
        fitted = self.study.fitted[RESIDUAL_SD]
        limits = fitted.quantile([0.001, 0.999]) if fitted.proper else (fitted.lower, fitted.upper)
        best = self.transform.unconstrain(np.clip(np.sqrt(np.mean(errors**2, axis=1, keepdims=True)), *limits))
        return np.where((np.array(self.names) == RESIDUAL_SD) & np.isfinite(best), best, points)

    def infeasible(self, tried: int) -> InputError:
        study, opening = self.study, f"none of {tried:,} parameter sets can give the data."
        alone = self.with_tally(Counter())
        predictions = alone.predictions(self.values(self.transform.start[None]))
        for prediction in [] if alone.solves["failed"] else predictions:
            series = prediction.observation
            for row in np.flatnonzero(~np.isfinite(prediction.log_likelihood()[0])):
                why = (
                    f"At the starting values observe.{series.name} expects {prediction.mean[0, row]:.4g} at "
                    f"{study.clock.label(series.time[row])}, where {series.values[row]:g} was seen. "
                    f"Check its mean and {series.likelihood.name} likelihood, the initial state and the priors."
                )
                return InputError(
                    f"{opening} {why}", Code.IMPOSSIBLE_DATA, study.place(), about=f"observe.{series.name}"
                )
        if earlier := [each.after for each in study.conditions.values() if each.after]:
            why = (
                f"The model may reach no steady state under the condition '{earlier[0]}', as when a compartment grows "
                "for ever or cycles. Check its rates and the priors."
            )
            return InputError(f"{opening} {why}", Code.UNSOLVABLE, study.place(), about=f"conditions.{earlier[0]}")
        if study.file.initial != "model":
            why = f"The model reaches no stable {study.file.initial}. Check the priors, or remove 'initial'."
            return InputError(f"{opening} {why}", Code.UNSOLVABLE, study.place(), about="initial")
        why = (
            "The model cannot be solved: a rate is undefined or a compartment explodes. Check the rates and the priors."
        )
        return InputError(f"{opening} {why}", Code.UNSOLVABLE, study.place())
