"""A stochastic study as a density, and as readouts of paths. Each stands wherever its deterministic twin does."""

import copy
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.errors import InputError
from calibrate.inference.density.particle_filter import ParticleFilter, carried_on, readout_of
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.rows import Rows, times_of, total_name, totals_in
from calibrate.inference.density.simulator import Outcome, Readout, Simulator
from calibrate.study import Study
from calibrate.study.stochastic import Stochastic

_counting = threading.Lock()


class PathSimulator:
    """Reads out one path for each parameter set: given the data while they last, and then going on by chance."""

    def __init__(self, study: Study, readouts: Sequence[Readout]) -> None:
        self.study, self.readouts = study, readouts
        self.conditions = [each.condition or study.condition for each in readouts]
        self.filters, self.times = {}, {}
        for condition in dict.fromkeys(self.conditions):
            own = [each for each, its in zip(readouts, self.conditions, strict=True) if its == condition]
            self.filters[condition] = found = ParticleFilter(study.within(condition), totals_in(own))
            times = times_of(study, own)
            self.times[condition] = np.append(found.times, times[times > found.times[-1]])
        self.rows = [
            Rows(study.within(condition), each, self.filters[condition].totals, self.times[condition])
            for each, condition in zip(readouts, self.conditions, strict=True)
        ]
        self.until = max(float(each.end.max()) for each in readouts)

    def __call__(
        self,
        values: Mapping[str, Array],
        tolerance: float = TOLERANCE,
        rng: np.random.Generator | None = None,
        free: np.random.Generator | None = None,
    ) -> tuple[list[list[Array]], Outcome]:
        """As `Simulator` does, though no `tolerance` applies. With `free`, the paths ignore the data."""
        curves, found, results = self.study.curves(values, self.until, rng), {}, []
        for condition, own in self.filters.items():
            (solution, inputs), last = own.paths(values, free), len(own.times) - 1
            if len(later := self.times[condition][last:]) > 1:
                onward = inputs._replace(curves=curves)
                solution = carried_on(own.solver, onward, own.settings.population, solution, last, later)
            found[condition] = solution, inputs.values
        for rows, condition in zip(self.rows, self.conditions, strict=True):
            solution, given = found[condition]
            known = solution.states | {total_name(index): each for index, each in enumerate(solution.totals)}
            read = {name: (weights @ known[name].T).T for name, weights in rows.weights.items()}
            results.append(rows.function.each(read | rows.others(given, curves)))
        return results, Outcome.of([solution for solution, _ in found.values()])


class StochasticProblem(Problem):
    """Its likelihood is a particle filter's estimate. That is noisy from point to point, but the same at each visit."""

    process = "stochastic"
    gradient = slopes = terms = information = None  # type: ignore[assignment]

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        conditions = dict.fromkeys(each.condition for each in self.observations)
        self.filters = [ParticleFilter(study.within(condition)) for condition in conditions]

    @property
    def settings(self) -> Stochastic:
        assert self.study.stochastic
        return self.study.stochastic

    def with_filter(self, particles: int, seed: int, log_likelihood_sd: float | None = None) -> Self:
        other = copy.copy(self)
        settings = replace(self.settings, particles=particles, seed=seed, log_likelihood_sd=log_likelihood_sd)
        other.study = replace(self.study, stochastic=settings)
        vars(other).pop("paths", None)
        return other

    @cached_property
    def paths(self) -> PathSimulator:
        return PathSimulator(self.study, list(map(readout_of, self.observations)))

    def predictions(
        self,
        values: Mapping[str, Array],
        rng: np.random.Generator | None = None,
        free: np.random.Generator | None = None,
    ) -> list[Prediction]:
        """Along a path that is drawn given the data, or with `free` along one that ignores them."""
        results, outcome = self.paths(values, rng=rng, free=free)
        return [Prediction.of(*pair, outcome.solved) for pair in zip(self.observations, results, strict=True)]

    @np.errstate(all="ignore")
    def log_likelihood_of(self, values: Mapping[str, Array], seed: int, particles: int) -> Array:
        found = [each.run(each.inputs(values, seed), particles) for each in self.filters]
        failed = np.any([each.failed for each in found], axis=0)
        with _counting:
            self.solves.update(total=len(failed), failed=int(failed.sum()), stiff=0)
        return np.sum([each.log_likelihood for each in found], axis=0)

    def log_likelihood(self, points: Array) -> Array:
        if not len(points):
            return np.empty(0)
        return self.log_likelihood_of(self.values(points), self.settings.seed, self.settings.particles)

    def __call__(self, points: Array) -> Array:
        levels = self.transform.log_priors(points).sum(axis=1)
        allowed = np.isfinite(levels)
        levels[allowed] += self.log_likelihood(points[allowed])
        return np.where(allowed, levels, -np.inf)

    @np.errstate(all="ignore")
    def infeasible(self, tried: int) -> InputError:
        study, opening = self.study, f"none of {tried:,} parameter sets gave a path that could give the data."
        values = self.values(self.transform.start[None])
        for each in self.filters:
            found = each.run(each.inputs(values, self.settings.seed), self.settings.particles)
            if not found.failed[0] and (time := found.lost_at[0]) >= 0:
                number, row = each.complete[time][0]
                series = each.series[number]
                why = (
                    f"At the starting values no path gives {series.values[row]:g} in observe.{series.name} at "
                    f"{study.clock.label(series.time[row])}. If the infection dies out before then, add importation, "
                    "a later 'start' or a small constant in the mean. Check the initial state and the priors too."
                )
                about = f"observe.{series.name}"
                return InputError(f"{opening} {why}", Code.IMPOSSIBLE_DATA, study.place(), about=about)
        why = "The model cannot be simulated: a rate or a starting value is negative or undefined, or a rate is vast."
        return InputError(f"{opening} {why} Check them and the priors.", Code.UNSOLVABLE, study.place())


def problem_of(study: Study) -> Problem:
    return StochasticProblem(study) if study.stochastic else Problem(study)


def simulator_of(study: Study, readouts: Sequence[Readout]) -> Simulator | PathSimulator:
    return PathSimulator(study, readouts) if study.stochastic else Simulator(study, readouts)


def prior_predictions(study: Study, values: Mapping[str, Array], rng: np.random.Generator) -> list[Prediction]:
    """What the model expects without regard to the data. Only a stochastic one draws from `rng`."""
    if study.stochastic:
        return StochasticProblem(study).predictions(values, free=rng)
    return Problem(study).predictions(values)
