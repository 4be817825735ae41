"""A study's own events, whose times are dates or the data's own numbers."""

import datetime
import re
from collections.abc import Collection

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model import Expression, Model, names_in
from calibrate.model.events import Event, check_events, flat_changes
from calibrate.model.schema import Formula
from calibrate.study.conditions import by_condition, require_condition
from calibrate.study.schema import StudyFile
from calibrate.study.scope import Scope

NEVER = sympy.Integer(-1)


def study_events(file: StudyFile, scope: Scope) -> dict[str, Event]:
    """Those of the model, and then the study's."""
    model, found = scope.model, dict(scope.model.events)
    for name, entry in file.events.items():
        with at(f"events.{name}"):
            if name in found:
                raise InputError("the model has an event of this name. Choose another.", Code.BAD_NAME)
            with at("at"):
                times = [_time(each, scope) for each in (entry.at if isinstance(entry.at, list) else [entry.at])]
            for condition in entry.conditions:
                require_condition(condition, file, "conditions")
            if entry.conditions:
                times = [by_condition(dict.fromkeys(entry.conditions, time), NEVER) for time in times]
            changes = flat_changes(entry, scope.by_level, scope.strata, model.file.initial, model.stages)
            found[name] = Event(tuple(times), changes)
    return found


def _time(moment: datetime.date | Formula, scope: Scope) -> Expression:
    """An expression is in the data's own numbers or, on a calendar, in model time, as `date()` is."""
    clock = scope.clock
    # Read as arithmetic, 2020-03-01 would be the number 2016.
    if isinstance(moment, str) and not re.fullmatch(r"\s*\d+([-/.]\d+){2}\s*|\d{4}-\d\d|\d{4}", moment):
        time = scope.read(moment)
        time = time if clock.calendar else (time - clock.origin) * clock.scale
    else:
        time = sympy.Float(clock.time(float(moment) if isinstance(moment, str) and moment.isdecimal() else moment))
    if time.is_number and time < 0:
        raise InputError(f"is before the study's start at {clock.label(0)}. Set an earlier 'start'.", Code.BAD_TIME)
    return time


def check_study_events(model: Model, curves: Collection[str]) -> None:
    """`model` has the study's rules applied, which may have made a parameter change with time."""
    check_events(model.events, {*model.compartments})
    for name, event in model.events.items():
        if names_in(*event.expressions) & {*curves}:
            problem = "cannot use a covariate, or a parameter that drifts. Use numbers, compartments and parameters."
            raise InputError(problem, Code.BAD_EXPRESSION, f"events.{name}")
