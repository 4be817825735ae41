"""The scenarios of a stochastic study: a path in whole people for each draw, which goes on from its filtered state."""

import threading
from collections.abc import Mapping, Sequence

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.engine import Curve, Solution
from calibrate.engine.stochastic import StochasticSolver
from calibrate.inference.density.particle_filter import ParticleFilter, Paths, carried_on
from calibrate.inference.density.rows import between, overlaps
from calibrate.model import Expression, substitute
from calibrate.model.functions import Total
from calibrate.projection.scenario_model import Course, ScenarioModel, time_of_stopping
from calibrate.study.control.scenarios import BASELINE

_preparing = threading.Lock()


class FilteredScenarios:
    """A course keeps to the path that is drawn given the data until it first differs from what was really done."""

    def __init__(self, scenario_model: ScenarioModel, values: Mapping[str, Array]) -> None:
        self.scenario_model, self.study, self.values = scenario_model, scenario_model.study, values
        self._prepared: dict[tuple[Expression, ...], tuple[StochasticSolver, Array, Paths]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_prepared": {}}

    def _prepare(self, rates: tuple[Expression, ...]) -> tuple[StochasticSolver, Array, Paths]:
        """A solver of the scenarios with these totals, and the times and paths of the past."""
        if rates not in self._prepared:
            study, scenarios = self.study, self.scenario_model
            as_it_was = scenarios.inputs(scenarios.plans[BASELINE])
            totals = [Total(substitute(rate, as_it_was)) for rate in rates]
            own = ParticleFilter(study, totals)
            past, inputs = own.paths(self.values)
            past = Solution(
                past.states, [past.totals[own.totals.index(each)] for each in totals], past.solved, past.stiff
            )
            solver = StochasticSolver(scenarios.model, (), study.curve_degrees, rates, own.settings.stepping)
            self._prepared[rates] = solver, own.times, Paths(past, inputs)
        return self._prepared[rates]

    def _departure(self, course: Course) -> float:
        scenarios, study = self.scenario_model, self.study
        starts = {
            each.number: min(study.interventions[name].schedule.start for name in names)
            for names, each in scenarios.counterfactuals.items()
        }
        starts |= {each.number: time_of_stopping(study, name) for name, each in scenarios.continuations.items()}
        return max(starts.get(course.number, course.start), 0.0)

    def solve(
        self,
        rates: Sequence[Expression],
        course: Course,
        rows: Array,
        edges: Array,
        values: Values,
        curves: dict[str, Curve],
    ) -> Solution:
        """The states at `edges`, and the totals of `rates` between them. `values` and `curves` are of the `rows`."""
        assert self.study.stochastic
        with _preparing:  # or every thread would filter every draw
            solver, times, (past, inputs) = self._prepare(tuple(rates))
        index = int(np.searchsorted(times, self._departure(course) + 1e-9, side="right")) - 1
        # Earlier edges too, so that a path does not depend on how much of it is asked for.
        later = self.scenario_model.horizon.edges
        later = np.append(times[index], later[(later > times[index] + 1e-9) & (later <= edges[-1])])
        onward = inputs.of(rows)._replace(values=values, curves=curves)
        path = carried_on(solver, onward, self.study.stochastic.population, past.of(rows), index, later)
        times = np.append(times[:index], later)
        points, periods = between(times, edges), overlaps(times, np.append(edges[0], edges[:-1]), edges)
        unsolved = np.where(path.solved, 0.0, np.nan)[:, None]
        states = {name: (points @ each.T).T for name, each in path.states.items()}
        return Solution(states, [(periods @ each.T).T + unsolved for each in path.totals], path.solved, path.stiff)
