"""One compiled model that holds all of a study's scenarios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine import Solver
from calibrate.errors import InputError, at
from calibrate.inference.density.derived import reproduction_of
from calibrate.model import TIME, Expression, Model, substitution
from calibrate.model.functions import Choose, Positive
from calibrate.projection.departure import departs
from calibrate.projection.horizon import horizon
from calibrate.projection.outcomes import outcomes_of
from calibrate.projection.repeating import long_run_model
from calibrate.study import Study
from calibrate.study.control.scenarios import BASELINE, Delivery, Scenario, check_optional, in_place
from calibrate.study.control.schedules import Schedule
from calibrate.study.counting import mean_rate
from calibrate.study.events import check_study_events

CHOICE = sympy.Symbol("#scenario")
SERIES = "series"  # among what is counted: the model's own mean of the series that shows the level of cases


@dataclass(frozen=True)
class Course:
    """A scenario as the kernel runs it: its number there, and all that is delivered under it."""

    number: int
    changes: dict[str, Expression]
    start: float
    schedules: dict[str, Schedule]
    coverages: Mapping[str, float | Array]


def time_of_stopping(study: Study, name: str) -> float:
    """When the first delivery was missed. It is infinite if there was only one, or if another took over the lever."""
    own = study.interventions[name]
    stop, dates = own.schedule.stop, own.schedule.dates
    if len(dates) > 1:
        stop = min(stop, dates[-1] + (dates[-1] - dates[0]) / (len(dates) - 1))
    others = [
        each for each in study.interventions.values() if each.entry.in_place and each.lever_name == own.lever_name
    ]
    replaced = any(
        own.schedule.start < each.schedule.start <= stop + study.clock.year / 4 and each.schedule.stop > stop
        for each in others
    )
    return math.inf if len(dates) == 1 or replaced or stop <= 0 else stop


class ScenarioModel:
    """With every scenario in one kernel all step alike, so one that changes nothing averts exactly nothing.

    Coverages are inputs of the kernel, so searching over them compiles nothing more.
    """

    def __init__(self, study: Study) -> None:
        if study.followed is None:
            raise InputError(
                f'several conditions are observed. Name one under [projection], as in condition = "{study.condition}", '
                "in the study or in a plan for calibrate project.",
                Code.MISSING_KEY,
                study.place("projection.condition"),
            )
        self.study = study = study.followed
        self.horizon = horizon(study)
        self.outcomes = outcomes_of(study)
        self._changes: dict[str, Expression] = {}
        self._count = 0
        self._reproductions: dict[tuple[frozenset, frozenset], Reproduction | None] = {}
        self.plans = {BASELINE: self._added(Scenario("", study.end))}
        for name, scenario in study.scenarios.items():
            starts = [scenario.start, *(each.schedule.start for each in scenario.deliveries.values())]
            if max(starts) >= self.horizon.edges[-1]:
                raise InputError(
                    "starts after the projection ends. Set a later projection.until.",
                    Code.BAD_TIME,
                    study.place(f"scenarios.{name}"),
                )
            self.plans[name] = self._added(scenario)
        running = in_place(study.interventions)
        optional = {name: each.schedule for name, each in study.interventions.items() if name not in running}
        first = min([study.end, *(each.start for each in optional.values())])
        self._free = self._added(Scenario("", first, {}, {name: Delivery(0, each) for name, each in optional.items()}))
        # Up to this edge every scenario is the baseline.
        self.fork = self.edge_before(min(plan.start for plan in (*self.plans.values(), self._free)))
        # What has always been there, unchanged, has no time before it to be compared with.
        begun = [name for name in running if study.interventions[name].has_history]
        groups = [(name,) for name in begun] + ([tuple(begun)] if len(begun) > 1 else [])
        self.counterfactuals = {group: self._added(self._without(group)) for group in groups}
        self.continuations = {
            name: self._added(Scenario("", 0.0, {}, {name: replace(each, schedule=each.schedule.continued(study.end))}))
            for name, each in running.items()
            if time_of_stopping(study, name) < study.end
        }
        with at(study.place("scenarios")):
            self.resolved = substitution(study.scope.meanings(self._changes))
            if study.model.events:
                check_study_events(self.model, study.curve_degrees)
        counted = self.outcomes.known if self.outcomes else {}
        if self.outcomes and (series := self.outcomes.series) and departs(series):
            counted[SERIES] = mean_rate(study, series)
        self.counted = {name: self.resolved(sympy.S(each)) for name, each in counted.items()}
        study.curves({name: each.start for name, each in study.fitted.items()}, float(self.horizon.edges[-1]))

    def __getstate__(self) -> dict[str, object]:
        # A closure cannot be pickled, and so is made again.
        return {name: value for name, value in vars(self).items() if name != "resolved"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.resolved = substitution(self.study.scope.meanings(self._changes))

    def edge_before(self, time: float) -> int:
        return int(np.searchsorted(self.horizon.edges, time, side="right")) - 1

    def _without(self, names: tuple[str, ...]) -> Scenario:
        schedules = {name: self.study.interventions[name].schedule for name in names}
        return Scenario(
            "", 0.0, {}, {name: Delivery(0, each.ended(min(each.start, 0))) for name, each in schedules.items()}
        )

    def _added(self, scenario: Scenario) -> Course:
        number, self._count = self._count, self._count + 1
        chosen = Positive(CHOICE - number + 0.5) * Positive(number + 0.5 - CHOICE)
        changes = {
            name: Choose(Positive(TIME - scenario.start), change, sympy.Symbol(name))
            for name, change in scenario.changes.items()
        }
        for name, delivery in scenario.deliveries.items():
            intervention = self.study.interventions[name]
            changes |= intervention.delivered(sympy.Symbol(intervention.coverage), delivery.schedule)
        for name, change in changes.items():
            if change != 0 or self.study.scope.rules.get(name) != 0:
                self._changes[name] = Choose(chosen, change, self._changes.get(name, sympy.Symbol(name)))
        deliveries = in_place(self.study.interventions) | scenario.deliveries
        schedules = {name: each.schedule for name, each in deliveries.items()}
        return Course(
            number,
            scenario.changes,
            scenario.start,
            schedules,
            {name: each.coverage for name, each in deliveries.items()},
        )

    def mix(self, coverages: Mapping[str, float | Array]) -> Course:
        """The baseline with these interventions added, each on its own schedule."""
        for name in coverages:
            check_optional(name, self.study.interventions)
        return replace(self._free, coverages={**self._free.coverages, **coverages})

    def inputs(self, course: Course) -> dict[str, float | Array]:
        """The values that make the kernel run this course."""
        coverages = {each.coverage: course.coverages.get(name, 0.0) for name, each in self.study.interventions.items()}
        return {CHOICE.name: float(course.number), **coverages}

    @cached_property
    def model(self) -> Model:
        return self.study.under(self._changes)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.model, list(self.counted.values()), self.study.curve_degrees)

    def lasting_rounds(self, course: Course) -> dict[str, Schedule]:
        """The interventions that rise and fall between rounds, and go on to the horizon."""
        found = {}
        for name, schedule in course.schedules.items():
            each = self.study.interventions[name]
            mean, lowest, rounds = schedule.long_run(self.horizon.edges[-1], each.wanes)
            if np.any(course.coverages[name]) and (lowest < mean or (rounds and (each.flows or each.wanes))):
                found[name] = schedule
        return found

    def reproduction(self, course: Course, weakest: bool = False) -> Reproduction | None:
        """Of the model under the course's changes and, unless `weakest`, its rounds. Other levels are inputs."""
        rounds = {} if weakest else self.lasting_rounds(course)
        key = frozenset(course.changes.items()), frozenset(rounds.items())
        if key not in self._reproductions:
            self._reproductions[key] = reproduction_of(self.study, long_run_model(self.study, course.changes, rounds))
        return self._reproductions[key]
