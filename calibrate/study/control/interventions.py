"""Interventions: a lever, pulled to some coverage on some schedule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model import Expression, Flow, names_in
from calibrate.model.expressions import check_name
from calibrate.model.functions import Choose
from calibrate.model.levers import LEVER_WORDS, check_lever, scale_symbol
from calibrate.model.schema import LeverEntry
from calibrate.study.clock import Clock
from calibrate.study.control.schedules import Schedule, schedule
from calibrate.study.plan_schema import InterventionEntry, Uncertain
from calibrate.study.priors import FAMILIES, Fitted, fitted_parameter
from calibrate.study.schema import FitEntry, StudyFile
from calibrate.study.scope import Scope


@dataclass(frozen=True)
class Intervention:
    """The model meets it through two names: `level`, the coverage in effect, and `moving`, the rate of a drug round."""

    name: str
    entry: InterventionEntry
    lever: LeverEntry
    schedule: Schedule
    efficacy: Expression
    prior: Fitted | None  # of the efficacy

    @property
    def level(self) -> str:
        return f"{self.name}#level"

    @property
    def moving(self) -> str:
        return f"{self.name}#moving"

    @property
    def coverage(self) -> str:
        """The name of the kernel's input for the full coverage."""
        return f"{self.name}#coverage"

    @property
    def flows(self) -> dict[str, Flow]:
        rate = sympy.Symbol(self.moving)
        return {
            f"{self.name}#{origin}": Flow(origin, destination, rate * sympy.Symbol(origin), False)
            for origin, destination in self.lever.move.items()
        }

    def by_default_from(self, time: float, clock: Clock) -> "Intervention":
        with at(f"interventions.{self.name}"):
            return replace(self, schedule=schedule(self.entry, clock, time))

    def delivered(self, coverage: Expression, timing: Schedule) -> dict[str, Expression]:
        moving = timing.moving(coverage * self.efficacy) if self.lever.move else sympy.S.Zero
        return {self.level: coverage * timing.level(), self.moving: moving}

    @property
    def absent(self) -> dict[str, Expression]:
        return dict.fromkeys((self.level, self.moving), sympy.S.Zero)


def is_prior(value: Uncertain) -> bool:
    return isinstance(value, str) and "(" in value and value.partition("(")[0].strip() in FAMILIES


def uncertain(name: str, value: Uncertain, upper: float = math.inf) -> float | Fitted:
    """A number from zero to `upper`, or a prior cut at those bounds."""
    if not isinstance(value, str):
        if not 0 <= value <= upper:
            raise InputError(
                f"{value:g} must be {'zero or more' if math.isinf(upper) else f'from 0 to {upper:g}'}.", Code.BAD_VALUE
            )
        return value
    entry = FitEntry(prior=value, lower=0.0, upper=None if math.isinf(upper) else upper)
    return fitted_parameter(name, entry, None)


def check_coverage(coverage: float) -> None:
    if not 0 <= coverage <= 1:
        hint = f" For {coverage:g}%, write {coverage / 100:g}." if 1 < coverage <= 100 else ""
        raise InputError(f"a coverage is a share from 0 to 1, not {coverage:g}.{hint}", Code.BAD_VALUE)


def levers_used(file: StudyFile, own: Mapping[str, LeverEntry]) -> dict[str, LeverEntry]:
    """The lever of each intervention. The study's levers take the place of the model's `own`."""
    levers, found = {**own, **file.levers}, {}
    for name, entry in file.interventions.items():
        wanted = entry.lever or name
        if wanted not in levers:
            hint = suggest(wanted, levers) if levers else f"Say what it acts on under [levers.{wanted}]."
            raise InputError(
                f"'{wanted}' is not a lever of the model or the study. {hint}",
                Code.UNKNOWN_NAME,
                f"interventions.{name}",
            )
        found[name] = levers[wanted]
    return found


def read_interventions(file: StudyFile, scope: Scope) -> dict[str, Intervention]:
    """One that states no start begins at t = 0, until `by_default_from` says otherwise."""
    model = scope.model
    changeable = [*model.parameters, *file.fit, *(key for key in file.set if key not in model.compartments)]
    for name, lever in file.levers.items():
        with at(f"levers.{name}"):
            check_lever(lever, model.file, changeable, None)
    found = {}
    for name, lever in levers_used(file, model.file.levers).items():
        with at(f"interventions.{name}"):
            check_name(name)
            found[name] = _intervention(name, file, lever, scope)
    return found


def _intervention(name: str, file: StudyFile, lever: LeverEntry, scope: Scope) -> Intervention:
    entry, clock = file.interventions[name], scope.clock
    for key in ("coverage", "highest_coverage"):
        with at(key):
            check_coverage(getattr(entry, key))
    if entry.in_place and entry.start is None and not entry.dates:
        raise InputError("is in place, so it needs 'start' or 'dates'.", Code.MISSING_KEY)
    timing = schedule(entry, clock, 0.0)
    if lever.move and timing.steady:
        raise InputError(
            "its lever moves people in rounds, so it needs 'every', 'dates' or rounds = 1.", Code.MISSING_KEY
        )
    if lever.move and (lever.scale or lever.set) and timing.half_life is None:
        raise InputError(
            "its lever also protects people after each round. Say for how long with 'half_life'.", Code.MISSING_KEY
        )
    times = timing.round_times(timing.dates[-1] + 1 if timing.dates else timing.start + 2 * (timing.every or 0))
    if lever.move and (np.diff(times) < timing.round_length).any():
        raise InputError("is longer than the time between rounds. Shorten it.", Code.CONFLICTING_KEYS, "round_length")
    period = scope.model.period or clock.year
    if entry.in_place and file.initial == "cycle" and timing.start < period:
        raise InputError(
            'begins within the first cycle, which initial = "cycle" takes to repeat the past. '
            f"Give the study a 'start' of {clock.label(timing.start - period)} or earlier.",
            Code.BAD_TIME,
        )
    with at("efficacy"):
        if isinstance(entry.efficacy, str) and not is_prior(entry.efficacy):
            return Intervention(name, entry, lever, timing, _fitted_efficacy(entry.efficacy, file, scope), None)
        found = uncertain(f"{name}_efficacy", entry.efficacy, 1.0)
        if not isinstance(found, Fitted):
            return Intervention(name, entry, lever, timing, sympy.Float(found), None)
        if found.name in scope.names:
            raise InputError(f"needs the name '{found.name}' for itself. Rename yours.", Code.BAD_NAME)
        prior = replace(found, about=f"Efficacy of {name}. {entry.about}".strip())
        return Intervention(name, entry, lever, timing, sympy.Symbol(prior.name), prior)


def _fitted_efficacy(text: str, file: StudyFile, scope: Scope) -> Expression:
    """An efficacy of [fit] may be shared between interventions, or be let below zero to allow for harm."""
    efficacy = scope.read(text)
    if other := names_in(efficacy) - file.fit.keys():
        raise InputError(
            f"uses '{min(other)}', which is not in [fit]. Write a number, a prior or a fitted name.",
            Code.BAD_EXPRESSION,
        )
    if efficacy.is_number:
        uncertain("", float(efficacy), 1.0)
    return efficacy


def with_controls(scope: Scope, interventions: Mapping[str, Intervention]) -> Scope:
    """The scope in which each lever acts by its intervention's level, which is zero unless that is in place."""
    rules, controls = dict(scope.rules), dict[str, Expression]()
    for each in interventions.values():
        entry, level = each.entry, sympy.Symbol(each.level)
        rules |= each.delivered(sympy.Float(entry.coverage), each.schedule) if entry.in_place else each.absent
        words = dict(zip(LEVER_WORDS, (level, each.efficacy, level * each.efficacy), strict=True))
        for section in ("set", "scale"):
            for target, text in getattr(each.lever, section).items():
                key = scale_symbol(target) if target in scope.model.flows else target
                before = controls.get(key, sympy.Symbol(key))
                with at(f"levers.{entry.lever or each.name}"), at(f"{section}.{target}"):
                    # The words are swapped before the model's definitions come in, since those may use the same names.
                    written = scope.read(text, LEVER_WORDS, meanings={**words, key: before})
                controls[key] = (
                    Choose(level, written, before) if section == "set" else before * Choose(level, written, 1)
                )
    return replace(scope, rules=rules, controls=controls)
