"""Scenarios: interventions used or withdrawn, and parameters changed, from some date on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from calibrate.analysis.system.parameters import targets
from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model import Expression
from calibrate.model.strata import stem
from calibrate.study.control.interventions import Intervention, check_coverage
from calibrate.study.control.schedules import Schedule, model_time, schedule
from calibrate.study.plan_schema import ScenarioEntry
from calibrate.study.scope import Scope

BASELINE = "baseline"


@dataclass(frozen=True)
class Delivery:
    coverage: float
    schedule: Schedule


@dataclass(frozen=True)
class Scenario:
    """`deliveries` are those that differ from the baseline's."""

    about: str
    start: float
    changes: dict[str, Expression] = field(default_factory=dict)
    deliveries: dict[str, Delivery] = field(default_factory=dict)


def in_place(interventions: Mapping[str, Intervention]) -> dict[str, Delivery]:
    """The baseline's deliveries."""
    chosen = {name: each for name, each in interventions.items() if each.entry.in_place}
    return {name: Delivery(each.full_coverage, each.schedule) for name, each in chosen.items()}


def check_optional(name: str, interventions: Mapping[str, Intervention]) -> None:
    """Refuse an intervention whose coverage is not there to be chosen."""
    if name not in interventions:
        hint = suggest(name, interventions) if interventions else f"Describe it under [interventions.{name}]."
        raise InputError(f"'{name}' is not an intervention. {hint}", Code.UNKNOWN_NAME, about=f"interventions.{name}")
    if interventions[name].entry.in_place:
        raise InputError(
            f"'{name}' is in place already. To change it, withdraw it and use another on the same lever.",
            Code.CONFLICTING_KEYS,
            about=f"interventions.{name}",
        )


def read_scenario(
    name: str, entry: ScenarioEntry, scope: Scope, interventions: Mapping[str, Intervention], present: float
) -> Scenario:
    if name == BASELINE:
        raise InputError(
            "the baseline, in which nothing changes, is always projected. Choose another name.", Code.BAD_NAME
        )
    clock, running = scope.clock, in_place(interventions)
    with at("use"):
        for key in entry.use:
            check_optional(key, interventions)
    with at("start"):
        earliest = min([present, *(interventions[key].schedule.start for key in entry.use)])
        start = earliest if entry.start is None else model_time(clock, entry.start)
    deliveries = {}
    for key in entry.use:
        with at(f"use.{key}"):
            own = interventions[key].entry
            coverage = entry.use[key] if isinstance(entry.use, dict) else interventions[key].full_coverage
            check_coverage(coverage)
            timing = schedule(own, clock, present if entry.start is None else start)
            if timing.start < start:
                if own.dates:
                    raise InputError(
                        "has dates before the scenario's start. Remove them, or start earlier.", Code.BAD_TIME
                    )
                timing = schedule(own.model_copy(update={"start": None}), clock, start)
            deliveries[key] = Delivery(coverage, timing)
    for key in entry.withdraw:
        if key not in running:
            raise InputError(
                f"'{key}' is not an intervention with in_place = true. {suggest(key, running)}",
                Code.UNKNOWN_NAME,
                "withdraw",
            )
        deliveries[key] = Delivery(running[key].coverage, running[key].schedule.ended(start))
    changes = scope.assignments("set", entry.set)
    for key in sorted(targets(scope.model) & changes.keys()):
        raise InputError(
            "only fixes the starting state, so a change in it would do nothing. "
            f"Change {stem(next(iter(scope.model.conditions)))} instead.",
            Code.NOT_APPLICABLE,
            f"set.{key}",
        )
    scope.meanings(changes)
    return Scenario(entry.about, start, changes, deliveries)
