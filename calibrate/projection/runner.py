"""Runs any course forward on one set of draws, with the same drift, discrepancy and efficacies each time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.engine import Curve, Solution
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.inference.density.derived import reproduction_numbers
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.problem import Problem
from calibrate.model import Vectorised
from calibrate.projection.departure import Departure
from calibrate.projection.repeating import HELD, NOW
from calibrate.projection.scenario_model import SERIES, Course, ScenarioModel
from calibrate.projection.trajectories import Trajectories
from calibrate.runtime.seeds import stream
from calibrate.runtime.threads import in_threads
from calibrate.study import Fitted
from calibrate.study.control.scenarios import BASELINE

BATCH = 128


class SolverInputs(TypedDict):
    values: Values
    curves: dict[str, Curve]


class ScenarioRunner:
    """`rows` picks draws, and may repeat them. A course's coverages are numbers, or arrays as long as `rows`."""

    def __init__(
        self,
        scenario_model: ScenarioModel,
        posterior_values: Mapping[str, Array],
        seed: int,
        common_seed: int | None = None,
    ) -> None:
        """`common_seed` draws the efficacies and prices that are assumed, where several places must share them."""
        self.common_seed = seed if common_seed is None else common_seed
        self.scenario_model, self.study, self.seed = scenario_model, scenario_model.study, seed
        self.count = len(next(iter(posterior_values.values())))
        self.assumed: dict[str, Array] = {}  # draws from priors that the data have no say in
        priors = [each.prior for each in self.study.interventions.values() if each.prior and not each.entry.in_place]
        self.values = {**posterior_values, **{prior.name: self.drawn(prior) for prior in priors}}
        self.edges = scenario_model.horizon.edges
        self.curves = self.study.curves(self.values, float(self.edges[-1]), self.rng("drift"))

    def rng(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose)

    def drawn(self, quantity: float | Fitted) -> Array:
        """A value for each draw. A prior gives one from each of as many equally likely slices, in random order."""
        if not isinstance(quantity, Fitted):
            return np.full(self.count, float(quantity))
        if quantity.name not in self.assumed:
            slices = stream(self.common_seed, quantity.name).permutation(self.count)
            self.assumed[quantity.name] = quantity.quantile((slices + 0.5) / self.count)
        return self.assumed[quantity.name]

    @cached_property
    def efficacies(self) -> dict[str, Array]:
        interventions = self.study.interventions
        table = Vectorised([each.efficacy for each in interventions.values()])(self.values)
        return dict(zip(interventions, table.T, strict=True))

    def inputs(self, course: Course, rows: Array) -> SolverInputs:
        values = {name: each[rows] for name, each in self.values.items()} | self.scenario_model.inputs(course)
        return SolverInputs(values=values, curves={name: curve.of(rows) for name, curve in self.curves.items()})

    def _solve(self, course: Course, rows: Array, first: int, last: int, initial: Array, states: bool) -> Solution:
        return self.scenario_model.solver.solve(
            **self.inputs(course, rows),
            times=self.edges[first : last + 1],
            start=float(self.edges[first]),
            initial=initial[rows],
            kept=None if states else [],
        )

    def _paths(self, solution: Solution, first: int) -> dict[str, Array]:
        if not self.scenario_model.outcomes:
            return {name: states[:, 1:] for name, states in solution.states.items()}
        paths = {name: total[:, 1:] for name, total in zip(self.scenario_model.counted, solution.totals, strict=True)}
        if "population" in paths:
            paths["population"] = paths["population"] / np.diff(self.edges)[first:][: paths["cases"].shape[1]]
        return paths

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.study)

    @cached_property
    def fits(self) -> dict[str, Prediction]:
        """What these draws expect of each observed series."""
        return {each.observation.name: each for each in self._problem.predictions(self.values)}

    @cached_property
    def departure(self) -> Departure | None:
        outcomes = self.scenario_model.outcomes
        if not (outcomes and outcomes.series and SERIES in self.scenario_model.counted):
            return None
        return Departure(self.study, self.fits[outcomes.series.name], self.values, self.edges, self.rng("departure"))

    def _departed(self, paths: dict[str, Array], rows: Array, first: int = 0) -> dict[str, Array]:
        if not self.departure:
            return paths
        factor = self.departure.factor(paths.pop(SERIES), rows, first)
        return {name: path if name == "population" else path * factor for name, path in paths.items()}

    @cached_property
    def _beginning(self) -> Array:
        states = self._problem.simulator.starting_states(self.values, self.curves, TOLERANCE)
        return np.broadcast_to(states, (self.count, states.shape[1]))

    @cached_property
    def _shared_past(self) -> tuple[dict[str, Array], Array]:
        """The paths up to the fork and the states there, which every scenario starts from."""
        baseline, rows = self.scenario_model.plans[BASELINE], np.arange(self.count)
        solution = self._solve(baseline, rows, 0, self.scenario_model.fork, self._beginning, states=True)
        return self._departed(self._paths(solution, 0), rows), _last_states(solution)

    def run(self, course: Course, rows: Array | None = None) -> Trajectories:
        rows, scenario_model = np.arange(self.count) if rows is None else rows, self.scenario_model
        past, states = self._shared_past
        paths = {name: np.empty((len(rows), len(self.edges) - 1)) for name in past}

        def fill(part: slice) -> None:
            coverages = {name: np.broadcast_to(each, len(rows))[part] for name, each in course.coverages.items()}
            own, last = replace(course, coverages=coverages), len(self.edges) - 1
            solution = self._solve(
                own, rows[part], scenario_model.fork, last, states, states=not scenario_model.outcomes
            )
            for name, path in self._departed(
                self._paths(solution, scenario_model.fork), rows[part], scenario_model.fork
            ).items():
                paths[name][part, : scenario_model.fork], paths[name][part, scenario_model.fork :] = (
                    past[name][rows[part]],
                    path,
                )

        in_threads(fill, [slice(first, first + BATCH) for first in range(0, len(rows), BATCH)])
        return Trajectories(scenario_model.horizon, paths)

    def trajectories(self, scenario: str) -> Trajectories:
        return self.run(self.scenario_model.plans[scenario])

    def past(self, course: Course, model_alone: bool = False) -> dict[str, Array]:
        """The paths from the model's start to the end of the data."""
        rows, present = np.arange(self.count), self.scenario_model.horizon.present
        paths = self._paths(self._solve(course, rows, 0, present, self._beginning, states=False), 0)
        return paths if model_alone else self._departed(paths, rows)

    def present_states(self, course: Course, rows: Array) -> Array:
        """[row, compartment] at the end of the data."""
        fork, present = self.scenario_model.fork, self.scenario_model.horizon.present
        return _last_states(self._solve(course, rows, min(fork, present), present, self._shared_past[1], states=True))

    def Rc(self, course: Course, rows: Array | None = None, weakest: bool = False) -> Array:
        """Rc: the periodic R0 with each round at its own time, or else with control held as it is just before one."""
        rows = np.arange(self.count) if rows is None else rows
        reproduction = self.scenario_model.reproduction(course, weakest)
        if reproduction is None:
            return np.full(len(rows), np.nan)
        time = max(course.start, self.study.end)
        values = {name: each[rows] for name, each in self.values.items()} | {NOW: np.full(len(rows), time)}
        for name, each in self.study.interventions.items():
            schedule, coverage = course.schedules.get(name), course.coverages.get(name, 0.0) + np.zeros(len(rows))
            lowest = schedule.long_run(self.edges[-1]).lowest_level if schedule else 0.0
            values |= {each.coverage: coverage, each.level + HELD: coverage * lowest, each.moving + HELD: 0 * coverage}
        return reproduction_numbers(self.study, reproduction, values, time)


def _last_states(solution: Solution) -> Array:
    return np.column_stack([states[:, -1] for states in solution.states.values()])
