"""A study as functions of its fitted parameters: expectations, likelihood and posterior density."""

import threading
from collections import Counter
from collections.abc import Mapping

import numpy as np

from calibrate.engine.solver import MOST_STEPS, TOLERANCE
from calibrate.errors import InputError
from calibrate.inference.coordinates import Coordinates
from calibrate.inference.expectation import Expectation
from calibrate.inference.simulator import Readout, Simulator
from calibrate.model import Array
from calibrate.study import Study
from calibrate.threads import Splitter

STEP_LIMITS = (250, 1000, 5000)
STEP_MARGIN = 20

_counting = threading.Lock()


class Problem:
    def __init__(self, study: Study) -> None:
        if not study.fitted:
            raise InputError(f"{study.name}: has nothing to fit. Name at least one parameter in [fit].")
        self.study = study
        self.names = list(study.fitted)
        self.coordinates = Coordinates(list(study.fitted.values()))
        self.observations = list(study.observations.values())
        readouts = [
            Readout(each.expressions, each.start, each.end, each.time, each.columns) for each in self.observations
        ]
        self.simulator = Simulator(study, readouts)
        self.tolerance = TOLERANCE
        self.solves: Counter[str] = Counter()
        self._split = Splitter()

    def limit_steps(self, typical: Array) -> None:
        """Give up on a solve long after `typical` points would be done: one absurd proposal holds up its batch."""
        solver, usual = self.simulator.solver, np.isfinite(self.log_likelihood(typical))
        for steps in STEP_LIMITS:
            solver.most_steps = steps
            if (np.isfinite(self.log_likelihood(typical)) == usual).all():
                break
        solver.most_steps = min(STEP_MARGIN * steps, MOST_STEPS)

    def values(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, self.coordinates.natural(points).T, strict=True))

    def expectations(
        self, values: Mapping[str, Array], tolerance: float | None = None, random: np.random.Generator | None = None
    ) -> list[Expectation]:
        with np.errstate(all="ignore"):
            results, solution = self.simulator(values, tolerance or self.tolerance, random)
        with _counting:
            failed, stiff = int((~solution.solved).sum()), int(solution.stiff.sum())
            self.solves.update(total=len(solution.solved), failed=failed, stiff=stiff)
        return [Expectation.of(*pair, solution.solved) for pair in zip(self.observations, results, strict=True)]

    def terms(self, points: Array, tolerance: float | None = None) -> tuple[Array, Array]:
        """The residuals and normalisers of all series, side by side."""

        def of(part: Array) -> list[Array]:
            terms = [each.terms() for each in self.expectations(self.values(part), tolerance)]
            return [np.hstack(columns) for columns in zip(*terms, strict=True)]

        residuals, normalisers = (np.vstack(parts) for parts in zip(*self._split(of, points), strict=True))
        return residuals, normalisers

    @np.errstate(all="ignore")
    def _log_likelihood(self, points: Array, tolerance: float | None = None) -> Array:
        total = sum(each.log_likelihood().sum(axis=1) for each in self.expectations(self.values(points), tolerance))
        return np.where(np.isfinite(total), total, -np.inf)

    def log_likelihood(self, points: Array, tolerance: float | None = None) -> Array:
        """Minus infinity where the solve fails or the data are impossible; never NaN."""
        return np.concatenate(self._split(lambda part: self._log_likelihood(part, tolerance), points))

    def log_posterior(self, points: Array) -> Array:
        def of(part: Array) -> Array:
            return self.coordinates.log_priors(part).sum(axis=1) + self._log_likelihood(part)

        return np.concatenate(self._split(of, points))
