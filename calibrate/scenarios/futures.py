"""Runs any course forward on one set of draws, with the same future drift and the same efficacies each time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from calibrate.engine import Solution
from calibrate.engine.solver import TOLERANCE
from calibrate.inference.problem import Problem
from calibrate.inference.quantities import reproduction_numbers
from calibrate.model import Array, Vectorised
from calibrate.scenarios.outlook import Outlook
from calibrate.scenarios.projector import HELD, Course, Projector
from calibrate.study import Fitted
from calibrate.study.scenarios import BASELINE
from calibrate.study.schedules import hazard
from calibrate.threads import in_threads

BATCH = 128

_hazard = Vectorised([hazard(sympy.Symbol("share"))])


class Futures:
    """`rows` picks draws, and may repeat them. A course's coverages are numbers, or arrays as long as `rows`."""

    def __init__(
        self, projector: Projector, posterior_values: Mapping[str, Array], seed: int, common_seed: int | None = None
    ) -> None:
        """`common_seed` draws the efficacies and prices that are assumed, where several places must share them."""
        self.common_seed = seed if common_seed is None else common_seed
        self.projector, self.study, self.seed = projector, projector.study, seed
        self.count = len(next(iter(posterior_values.values())))
        self.assumed: dict[str, Array] = {}  # draws from priors that the data have no say in
        priors = [each.prior for each in self.study.interventions.values() if each.prior and not each.entry.in_place]
        self.values = {**posterior_values, **{prior.name: self.drawn(prior) for prior in priors}}
        self.edges = projector.horizon.edges
        self.curves = self.study.curves(self.values, float(self.edges[-1]), self.random("drift"))

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each use, so that adding one scenario leaves the others as they were."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def drawn(self, quantity: float | Fitted) -> Array:
        """A value for each draw. A prior gives one from each of as many equally likely slices, in random order."""
        if not isinstance(quantity, Fitted):
            return np.full(self.count, float(quantity))
        if quantity.name not in self.assumed:
            slices = np.random.default_rng([self.common_seed, *quantity.name.encode()]).permutation(self.count)
            self.assumed[quantity.name] = quantity.quantile((slices + 0.5) / self.count)
        return self.assumed[quantity.name]

    @cached_property
    def efficacies(self) -> dict[str, Array]:
        interventions = self.study.interventions
        table = Vectorised([each.efficacy for each in interventions.values()])(self.values)
        return dict(zip(interventions, table.T, strict=True))

    def inputs(self, course: Course, rows: Array) -> dict[str, Any]:
        """The `values` and `curves` of a solver."""
        values = {name: each[rows] for name, each in self.values.items()} | self.projector.inputs(course)
        return {"values": values, "curves": {name: curve.of(rows) for name, curve in self.curves.items()}}

    def _solve(self, course: Course, rows: Array, first: int, last: int, initial: Array, states: bool) -> Solution:
        return self.projector.solver.solve(
            **self.inputs(course, rows),
            times=self.edges[first : last + 1],
            start=float(self.edges[first]),
            initial=initial[rows],
            kept=None if states else [],
        )

    def _paths(self, solution: Solution, first: int) -> dict[str, Array]:
        if not self.projector.measures:
            return {name: states[:, 1:] for name, states in solution.states.items()}
        paths = {name: total[:, 1:] for name, total in zip(self.projector.counted, solution.totals, strict=True)}
        if "population" in paths:
            paths["population"] = paths["population"] / np.diff(self.edges)[first:][: paths["cases"].shape[1]]
        return paths

    @cached_property
    def _beginning(self) -> Array:
        simulator = Problem(self.study).simulator
        states = simulator.starting_states(self.values, self.curves, TOLERANCE)
        return np.broadcast_to(states, (self.count, states.shape[1]))

    @cached_property
    def _shared_past(self) -> tuple[dict[str, Array], Array]:
        """The paths up to the fork and the states there, which every scenario starts from."""
        baseline, rows = self.projector.plans[BASELINE], np.arange(self.count)
        solution = self._solve(baseline, rows, 0, self.projector.fork, self._beginning, states=True)
        return self._paths(solution, 0), _last_states(solution)

    def run(self, course: Course, rows: Array | None = None) -> Outlook:
        rows, projector = np.arange(self.count) if rows is None else rows, self.projector
        past, states = self._shared_past
        paths = {name: np.empty((len(rows), len(self.edges) - 1)) for name in past}

        def fill(part: slice) -> None:
            coverages = {name: np.broadcast_to(each, len(rows))[part] for name, each in course.coverages.items()}
            own, last = replace(course, coverages=coverages), len(self.edges) - 1
            solution = self._solve(own, rows[part], projector.fork, last, states, states=not projector.measures)
            for name, path in self._paths(solution, projector.fork).items():
                paths[name][part, : projector.fork], paths[name][part, projector.fork :] = past[name][rows[part]], path

        in_threads(fill, [slice(first, first + BATCH) for first in range(0, len(rows), BATCH)])
        return Outlook(projector.horizon, paths)

    def outlook(self, scenario: str) -> Outlook:
        return self.run(self.projector.plans[scenario])

    def past(self, course: Course) -> dict[str, Array]:
        """The paths from the model's start to the end of the data."""
        present = self.projector.horizon.present
        return self._paths(self._solve(course, np.arange(self.count), 0, present, self._beginning, states=False), 0)

    def present_states(self, course: Course, rows: Array) -> Array:
        """[row, compartment] at the end of the data."""
        fork, present = self.projector.fork, self.projector.horizon.present
        return _last_states(self._solve(course, rows, min(fork, present), present, self._shared_past[1], states=True))

    def fluctuates(self, course: Course) -> bool:
        """Whether control rises and falls between rounds, so that Rc is of its mean level."""
        for name, schedule in course.schedules.items():
            mean, lowest, rounds = schedule.long_run(self.edges[-1])
            if np.any(course.coverages[name]) and (lowest < mean or (rounds and self.study.interventions[name].flows)):
                return True
        return False

    def control_numbers(self, course: Course, rows: Array | None = None, weakest: bool = False) -> Array:
        """Rc: R0 with each intervention held at its long-run mean, or else as it stands just before a round."""
        rows = np.arange(self.count) if rows is None else rows
        reproduction = self.projector.reproduction(course)
        if reproduction is None:
            return np.full(len(rows), np.nan)
        values = {name: each[rows] for name, each in self.values.items()}
        for name, each in self.study.interventions.items():
            schedule, coverage = course.schedules.get(name), course.coverages.get(name, 0.0) + np.zeros(len(rows))
            mean, lowest, rounds = schedule.long_run(self.edges[-1]) if schedule else (0.0, 0.0, 0.0)
            share = coverage * self.efficacies[name][rows]
            values[each.level + HELD] = coverage * (lowest if weakest else mean)
            values[each.moving + HELD] = _hazard.each({"share": share})[0] * (0.0 if weakest else rounds)
        return reproduction_numbers(self.study, reproduction, values, max(course.start, self.study.end))


def _last_states(solution: Solution) -> Array:
    return np.column_stack([states[:, -1] for states in solution.states.values()])
