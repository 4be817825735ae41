"""Conditions: settings of one model that differ in some parameters or starting values, and share all the rest.

Each has a switch, and what differs is written as a choice between the switches. One compiled model then serves all.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model import Expression, substitute
from calibrate.model.flattening import in_first_stage
from calibrate.model.functions import Choose
from calibrate.model.strata import stem
from calibrate.study.schema import StudyFile
from calibrate.study.scope import BASE, Scope, switch

LONGEST_NAME = 200


@dataclass(frozen=True)
class Condition:
    """`changes` give compartments their starting values, in terms of those that they would otherwise have."""

    after: str
    changes: dict[str, Expression]


def require_condition(name: str, file: StudyFile, key: str) -> None:
    if name not in file.conditions:
        raise InputError(f"'{name}' is not in [conditions]. {suggest(name, file.conditions)}", Code.UNKNOWN_NAME, key)


def check_conditions(file: StudyFile) -> None:
    observed = {each.condition for each in file.observe.values()}
    for name, entry in file.observe.items():
        if file.conditions and not entry.condition:
            problem = f"needs a 'condition', since the study has some. {suggest('', file.conditions)}"
            raise InputError(problem, Code.MISSING_KEY, f"observe.{name}")
        if entry.condition:
            require_condition(entry.condition, file, f"observe.{name}.condition")
    if (projected := file.projection.condition) and projected not in observed:
        require_condition(projected, file, "projection.condition")
        raise InputError("has no series to go on from. Choose one that has.", Code.BAD_VALUE, "projection.condition")
    for name, condition in file.conditions.items():
        if not 0 < len(name) <= LONGEST_NAME or {*name} & {*"[]/"}:
            problem = f"a name has up to {LONGEST_NAME} characters, and no [, ] or /. Rename it."
            raise InputError(problem, Code.BAD_NAME, f"conditions.{name}")
        if condition.after:
            require_condition(condition.after, file, f"conditions.{name}.after")
    used = {earlier for name in observed - {""} for earlier in _lineage(name, file)}
    for name in [name for name in file.conditions if name not in used]:
        problem = f'nothing uses it. Give a series condition = "{name}", or remove it.'
        raise InputError(problem, Code.UNUSED_NAME, f"conditions.{name}")


def _lineage(name: str, file: StudyFile) -> list[str]:
    """The condition, and all that come before it."""
    found = [name]
    while earlier := file.conditions[found[-1]].after:
        if earlier in found:
            problem = f"goes in a circle ({' after '.join([*found[:8], earlier])}). Break the circle."
            raise InputError(problem, Code.CIRCULAR_DEFINITION, f"conditions.{name}.after")
        found.append(earlier)
    return found


def first_condition(file: StudyFile) -> str:
    """The one that is projected, or else that of the first series. It is empty if there are none."""
    return file.projection.condition or next(iter(file.observe.values())).condition


def by_condition(choices: Mapping[str, Expression], otherwise: Expression) -> Expression:
    """A sum and not a nest, which many conditions would make too deep."""
    switches: dict[Expression, Expression] = {}
    for name, value in choices.items():
        if value != otherwise:
            switches[value] = switches.get(value, 0) + sympy.Symbol(switch(name))
    chosen = sympy.Add(*(Choose(on, value, 0) for value, on in switches.items()))
    return Choose(sympy.Add(*switches.values()), chosen, otherwise)


def _assignments(file: StudyFile, scope: Scope, name: str, states: bool) -> dict[str, Expression]:
    texts = file.conditions[name].set
    chosen = {key: text for key, text in texts.items() if (stem(key) in scope.model.file.initial) == states}
    return scope.assignments(f"conditions.{name}.set", chosen)


def condition_rules(file: StudyFile, scope: Scope) -> dict[str, Expression]:
    """For the parameters that any condition sets. In its own expression, a name means what it would otherwise be."""
    choices: dict[str, dict[str, Expression]] = {}
    for name in file.conditions:
        for key, value in _assignments(file, scope, name, states=False).items():
            choices.setdefault(key, {})[name] = value
    usual = {key: scope.rules.get(key, sympy.Symbol(key + BASE)) for key in choices}
    return {
        key: by_condition({name: substitute(value, {key: usual[key]}) for name, value in own.items()}, usual[key])
        for key, own in choices.items()
    }


def read_conditions(file: StudyFile, scope: Scope) -> dict[str, Condition]:
    return {
        name: Condition(entry.after, in_first_stage(_assignments(file, scope, name, states=True), scope.model.stages))
        for name, entry in file.conditions.items()
    }


def condition_starts(conditions: Mapping[str, Condition], initial: Mapping[str, Expression]) -> dict[str, Expression]:
    """Where there is a steady state in between, these serve only to say how large the population is, as for R0."""

    def start(name: str) -> dict[str, Expression]:
        own = conditions[name]
        before = start(own.after) if own.after else dict(initial)
        with at(f"conditions.{name}.set"):
            return before | {key: substitute(value, before | {"t": 0}) for key, value in own.changes.items()}

    starts = {name: start(name) for name in conditions}
    return {
        key: by_condition({name: each[key] for name, each in starts.items()}, usual) for key, usual in initial.items()
    }
