"""Runs any course forward on one set of draws, with the same drift, discrepancy and efficacies each time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.engine import Curve, Solution, Solver
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.inference.density.derived import reproduction_numbers
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.start import starting_states
from calibrate.inference.density.stochastic import problem_of
from calibrate.model import Vectorised
from calibrate.model.strata import Table, stem
from calibrate.projection.departure import Departure
from calibrate.projection.filtered import FilteredScenarios
from calibrate.projection.repeating import HELD, NOW
from calibrate.projection.scenario_model import SERIES, Course, ScenarioModel
from calibrate.projection.trajectories import Trajectories
from calibrate.runtime.seeds import stream
from calibrate.runtime.threads import Returned, in_threads
from calibrate.sparse import LARGEST_DENSE
from calibrate.study import Fitted
from calibrate.study.control.scenarios import BASELINE

BATCH = 128
LARGE_TOLERANCE = 1e-4  # of each step. A large model's totals are then within about 1e-5
LARGE_SHARE = 0.24  # of the draws, that a search on a large model takes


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
        trend: bool | None = None,
    ) -> None:
        """`common_seed` draws the efficacies and prices that are assumed, where several places must share them.

        `trend` says whether trends go on after the data. By default the study does.
        """
        self.posterior_values = posterior_values
        self.trend = scenario_model.study.file.projection.trend == "continues" if trend is None else trend
        self.common_seed = seed if common_seed is None else common_seed
        self.scenario_model, self.study, self.seed = scenario_model, scenario_model.study, seed
        self.count = len(next(iter(posterior_values.values())))
        self.assumed: dict[str, Array] = {}  # draws from priors that the data have no say in
        priors = [prior for each in self.study.interventions.values() for prior in each.priors]
        drawn = {prior.name: self.drawn(prior) for prior in priors if prior.name not in self.study.fitted}
        self.values = {**posterior_values, **drawn, **self.study.solved(posterior_values)}
        self.edges = scenario_model.horizon.edges
        self.large = len(self.study.model.compartments) > LARGEST_DENSE
        self.tolerance = LARGE_TOLERANCE if self.large else TOLERANCE
        self.curves = self.study.curves(self.values, float(self.edges[-1]), self.rng("drift"), self.trend)
        self.filtered = FilteredScenarios(scenario_model, self.values) if self.study.stochastic else None

    def rng(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose)

    def affordable(self, draws: int) -> int:
        """How many draws a search takes, where a small model would take `draws`."""
        return LANES * math.ceil(draws * LARGE_SHARE / LANES) if self.large else draws

    def in_parts(self, work: Callable[[slice], Returned], count: int) -> list[Returned]:
        size = self.affordable(BATCH)
        return in_threads(work, [slice(first, first + size) for first in range(0, count, size)])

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
        return self._solve_with(self.scenario_model.solver, course, rows, self.edges[first : last + 1], initial, states)

    def _solve_with(
        self, solver: Solver, course: Course, rows: Array, edges: Array, initial: Array, states: bool
    ) -> Solution:
        if self.filtered:  # which finds its own states to begin from
            return self.filtered.solve(solver.totals, course, rows, edges, **self.inputs(course, rows))
        return solver.solve(
            **self.inputs(course, rows),
            times=edges,
            start=float(edges[0]),
            initial=initial[rows],
            kept=None if states else [],
            tolerance=self.tolerance,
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
        return problem_of(self.study).with_tolerance(self.tolerance)

    @cached_property
    def fits(self) -> dict[str, Prediction]:
        """What these draws expect of each observed series."""
        return {each.observation.name: each for each in self._problem.predictions(self.values)}

    @cached_property
    def departure(self) -> Departure | None:
        outcomes = self.scenario_model.outcomes
        if not (outcomes and outcomes.series and SERIES in self.scenario_model.counted):
            return None
        fit = self.fits[outcomes.series.name]
        return Departure(self.study, fit, self.values, self.edges, self.rng("departure"), self.trend)

    def _departed(self, paths: dict[str, Array], rows: Array, first: int = 0) -> dict[str, Array]:
        """With the growth of the population, and the departure of the data from the model."""
        if self.scenario_model.outcomes and (growth := self.study.file.projection.growth):
            middles = (self.edges[first:-1] + self.edges[first + 1 :])[: paths["cases"].shape[1]] / 2
            factor = (1 + growth) ** (np.maximum(middles - self.study.end, 0) / self.study.clock.year)
            paths = {name: path if name == SERIES else path * factor for name, path in paths.items()}
        if not self.departure:
            return paths
        factor = self.departure.factor(paths.pop(SERIES), rows, first)
        return {name: path if name == "population" else path * factor for name, path in paths.items()}

    @cached_property
    def _beginning(self) -> Array:
        solver, model = self._problem.simulator.solver, self.study.joint_model
        if solver.model.compartments != model.compartments:  # it leaves out states that no series needs
            solver = Solver(model, (), self.study.curve_degrees)
        _, states = starting_states(self.study, solver, self.values, self.curves, self.tolerance)
        return np.broadcast_to(states, (self.count, states.shape[1]))

    def _from_the_start(self, course: Course, last: int) -> tuple[dict[str, Array], Array]:
        """The model's own paths up to an edge, and the states there."""
        rows, beginning = np.arange(self.count), self._beginning

        def of(part: slice) -> tuple[dict[str, Array], Array]:
            solution = self._solve(course, rows[part], 0, last, beginning, states=True)
            return self._paths(solution, 0), _last_states(solution)

        paths, states = zip(*self.in_parts(of, self.count), strict=True)
        return {name: np.vstack([each[name] for each in paths]) for name in paths[0]}, np.vstack(states)

    @cached_property
    def _shared_past(self) -> tuple[dict[str, Array], Array]:
        """The paths up to the fork and the states there, which every scenario starts from."""
        paths, states = self._from_the_start(self.scenario_model.plans[BASELINE], self.scenario_model.fork)
        return self._departed(paths, np.arange(self.count)), states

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

        self.in_parts(fill, len(rows))
        return Trajectories(scenario_model.horizon, paths)

    def trajectories(self, scenario: str) -> Trajectories:
        return self.run(self.scenario_model.plans[scenario])

    def past(self, course: Course) -> dict[str, Array]:
        """The paths from the model's start to the end of the data."""
        return self._departed(
            self._from_the_start(course, self.scenario_model.horizon.present)[0], np.arange(self.count)
        )

    @cached_property
    def model_alone(self) -> dict[str, Array]:
        """The baseline's past, without the departure of the data from it."""
        return self._from_the_start(self.scenario_model.plans[BASELINE], self.scenario_model.horizon.present)[0]

    def totals(self, solver: Solver, course: Course, rows: Array, past: bool) -> list[Array]:
        """Those of another solver of the same model, as [row, step]: up to the fork, or else from it."""
        fork = self.scenario_model.fork
        edges, initial = (
            (self.edges[: fork + 1], self._beginning) if past else (self.edges[fork:], self._shared_past[1])
        )
        solution = self._solve_with(solver, course, rows, edges, initial, states=False)
        return [total[:, 1:] for total in solution.totals]

    def share_of_people(self, shares: Table) -> Array:
        """For each draw, the share of people who are in some levels when the scenarios begin."""
        model, inside, everyone = self.study.model, np.zeros(self.count), np.zeros(self.count)
        states = dict(zip(model.compartments, self._shared_past[1].T, strict=True))
        for name in model.file.initial:
            if (
                name not in model.file.continuous
                and {*shares.axes} <= {*model.strata.table(name).axes}
                and name == stem(name)
            ):
                for flat, share in model.strata.assigned(name, shares).items():
                    people = sum(states[state] for state in model.stages.get(flat, [flat]))
                    inside, everyone = inside + float(share) * people, everyone + people
        return inside / everyone if shares.axes and everyone.any() else np.ones(self.count)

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
            lowest = schedule.long_run(self.edges[-1], each.wanes).lowest_level if schedule else 0.0
            level = coverage * lowest ** (1 / Vectorised([each.persistence])(values)[:, 0])
            level = level * self.study.coverage_series(name, np.array([self.study.end * (1 - 1e-9)]))
            since = schedule.longest_gap if schedule and not schedule.steady else each.lever.steady_since
            values |= {each.coverage: coverage, each.level + HELD: level, each.moving + HELD: 0 * coverage}
            values[each.since + HELD] = np.full(len(rows), since)
        return reproduction_numbers(self.study, reproduction, values, time)


def _last_states(solution: Solution) -> Array:
    return np.column_stack([states[:, -1] for states in solution.states.values()])
