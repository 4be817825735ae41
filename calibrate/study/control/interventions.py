"""Interventions: a lever, pulled to some coverage on some schedule."""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model import Expression, Flow, Model, names_in, substitute
from calibrate.model.expressions import NAME, check_name, expand
from calibrate.model.flows import by_stage, flat_flows
from calibrate.model.functions import Choose, greatest
from calibrate.model.levers import LEVER_WORDS, SINCE, check_lever, resolved_levers, scale_symbol
from calibrate.model.schema import FlowEntry, LeverEntry, as_list
from calibrate.model.strata import Strata, Table, stem
from calibrate.study.clock import Clock
from calibrate.study.control.schedules import Schedule, hazard, schedule
from calibrate.study.control.unknowns import Unknowns
from calibrate.study.plan_schema import InterventionEntry
from calibrate.study.priors import Fitted
from calibrate.study.schema import StudyFile
from calibrate.study.scope import Scope


@dataclass(frozen=True)
class Intervention:
    """The model meets it through three names.

    They are `level`, the coverage in effect; `moving`, the rate of a drug round; and `since`, the last round's age.
    """

    name: str
    entry: InterventionEntry  # with a typical half-life in the place of one that is uncertain
    lever: LeverEntry
    schedule: Schedule
    efficacy: Expression
    persistence: Expression  # its half-life, over that of `entry`
    priors: tuple[Fitted, ...]  # of those two
    series: Expression  # its coverage if covariates give that, or else 1
    shares: Table  # how much of each level it is meant for
    wanes: bool  # whether the lever uses `since`
    flows: dict[str, Flow]

    @property
    def level(self) -> str:
        return f"{self.name}#level"

    @property
    def moving(self) -> str:
        return _moving(self.name)

    @property
    def since(self) -> str:
        return f"{self.name}#since"

    @property
    def coverage(self) -> str:
        """The name of the kernel's input for the full coverage."""
        return f"{self.name}#coverage"

    @property
    def full_coverage(self) -> float:
        return 1.0 if isinstance(self.entry.coverage, str) else self.entry.coverage

    @property
    def has_history(self) -> bool:
        """Whether it states when it began, or how its coverage changed."""
        return self.entry.start is not None or bool(self.entry.dates) or self.series != 1

    @property
    def lever_name(self) -> str:
        """Levers that are `like` one another go by one name."""
        return self.lever.like or self.entry.lever or self.name

    def by_default_from(self, time: float, clock: Clock) -> "Intervention":
        with at(f"interventions.{self.name}"):
            return replace(self, schedule=schedule(self.entry, clock, time))

    def delivered(self, coverage: Expression, timing: Schedule) -> dict[str, Expression]:
        coverage *= self.series
        moving = timing.moving(coverage * self.efficacy) if self.lever.move else sympy.S.Zero
        found = {self.level: coverage * timing.level(self.persistence), self.moving: moving}
        since = sympy.Float(self.lever.steady_since) if timing.steady else timing.since()
        return found | ({self.since: since} if self.wanes else {})

    @property
    def absent(self) -> dict[str, Expression]:
        return dict.fromkeys((self.level, self.moving, *[self.since] * self.wanes), sympy.S.Zero)


def _moving(intervention: str) -> str:
    return f"{intervention}#moving"


def check_coverage(coverage: float) -> None:
    if not 0 <= coverage <= 1:
        hint = f" For {coverage:g}%, write {coverage / 100:g}." if 1 < coverage <= 100 else ""
        raise InputError(f"a coverage is a share from 0 to 1, not {coverage:g}.{hint}", Code.BAD_VALUE)


def levers_used(file: StudyFile, own: Mapping[str, LeverEntry]) -> dict[str, LeverEntry]:
    """The lever of each intervention. The study's levers take the place of the model's `own`."""
    levers, found = resolved_levers({**own, **file.levers}), {}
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


def first_delivery(file: StudyFile, clock: Clock) -> float:
    """The earliest date that an intervention in place states. It is infinite if there is none."""
    times = [math.inf]
    for name, entry in file.interventions.items():
        for key, moments in (("start", [entry.start]), ("dates", entry.dates or [])) if entry.in_place else ():
            with at(f"interventions.{name}.{key}"):
                times += [clock.time(moment) for moment in moments if moment is not None]
    return min(times)


def read_interventions(file: StudyFile, scope: Scope) -> dict[str, Intervention]:
    """One that states no start begins at t = 0, until `by_default_from` says otherwise."""
    model = scope.model
    changeable = [*model.parameters, *file.fit, *(key for key in file.set if stem(key) not in model.file.initial)]
    for name, lever in resolved_levers({**model.file.levers, **file.levers}).items():
        with at(f"levers.{name}"):
            check_lever(lever, model, changeable, None)
    levers, unknowns, found = levers_used(file, model.file.levers), Unknowns(file, scope), {}
    # What is fitted is named first, so that no later plan can rename it.
    for name in sorted(levers, key=lambda name: not file.interventions[name].in_place):
        with at(f"interventions.{name}"):
            check_name(name)
            found[name] = _intervention(name, file, levers[name], scope, unknowns)
    return {name: found[name] for name in levers}


def _intervention(name: str, file: StudyFile, lever: LeverEntry, scope: Scope, unknowns: Unknowns) -> Intervention:
    entry, clock = file.interventions[name], scope.clock
    with at("coverage"):
        series = _series(entry, file, scope)
    with at("highest_coverage"):
        check_coverage(entry.highest_coverage)
    with at("half_life"):
        entry, persistence = unknowns.half_life(name, entry)
    timing = schedule(entry, clock, 0.0)
    texts = [*lever.define.values(), *lever.scale.values(), *lever.set.values()]
    wanes = SINCE not in scope.names and SINCE in NAME.findall(" ".join(map(str, texts)))
    if entry.in_place and entry.start is None and not (entry.dates or timing.steady):
        raise InputError("is in place and has rounds, so it needs 'start' or 'dates'.", Code.MISSING_KEY)
    if lever.move and timing.steady:
        raise InputError(
            "its lever moves people in rounds, so it needs 'every', 'dates' or rounds = 1.", Code.MISSING_KEY
        )
    if lever.move and (lever.scale or lever.set) and timing.half_life is None and not wanes:
        raise InputError(
            "its lever also protects people after each round. Say for how long with 'half_life'.", Code.MISSING_KEY
        )
    times = timing.round_times(timing.dates[-1] + 1 if timing.dates else timing.start + 2 * (timing.every or 0))
    if lever.move and (np.diff(times) < timing.round_length).any():
        raise InputError("is longer than the time between rounds. Shorten it.", Code.CONFLICTING_KEYS, "round_length")
    period, stated = scope.model.period or clock.year, entry.start is not None or entry.dates
    if entry.in_place and stated and file.initial == "cycle" and timing.start < period:
        raise InputError(
            'begins within or before the first cycle, which initial = "cycle" takes to repeat the past. '
            f"Give the study a 'start' of {clock.label(timing.start - period)} or earlier, or none.",
            Code.BAD_TIME,
        )
    with at("efficacy"):
        efficacy = unknowns.efficacy(name, entry, lever)
    with at("levels"):
        shares = _shares(as_list(entry.levels or lever.levels), scope.strata)
        for target in (*lever.scale, *lever.set, *lever.move):
            for axis in {*shares.axes} - {*scope.strata.table(stem(target)).axes}:
                raise InputError(
                    f"chooses among the levels of {axis}, but its lever acts on {target}, which is the same for all of "
                    f'them. Remove it, or give {stem(target)} by = "{axis}" in the model.',
                    Code.CONFLICTING_KEYS,
                )
    flows = _moves(name, lever, shares, scope.model, timing.round_length)
    priors = unknowns.priors_in(efficacy, persistence)
    return Intervention(name, entry, lever, timing, efficacy, persistence, priors, series, shares, wanes, flows)


def _series(entry: InterventionEntry, file: StudyFile, scope: Scope) -> Expression:
    if not isinstance(entry.coverage, str):
        check_coverage(entry.coverage)
        return sympy.S.One
    series = scope.read(entry.coverage)
    if not (entry.in_place and names_in(series) and names_in(series) <= file.covariates.keys()):
        raise InputError(
            "should be a number. For an intervention with in_place = true it may also name a series in [covariates].",
            Code.BAD_VALUE,
        )
    return series


def _shares(choices: Sequence[str], strata: Strata) -> Table:
    parts = [strata.shares(choice, list(strata.by_name)) for choice in choices]
    return strata.combined(greatest, parts) if parts else Table.single(sympy.S.One)


def _moves(name: str, lever: LeverEntry, shares: Table, model: Model, round_length: float) -> dict[str, Flow]:
    rate, found = sympy.Symbol(_moving(name)), dict[str, Flow]()
    # Where it is meant for a part of a level, it moves that part of the share.
    partly = {
        share: hazard(share * (1 - sympy.exp(-rate * round_length))) / round_length for share in shares.entries.values()
    }
    rates = Table(
        shares.axes, {levels: rate if share == 1 else partly[share] for levels, share in shares.entries.items()}
    )
    for origin, destination in lever.move.items():
        entry = FlowEntry.model_validate({"from": origin, "to": destination, "per_capita": 1.0})
        moves = flat_flows(entry, rates, model.strata).flows.values()
        if len({flow.origin for flows in moves for flow in flows}) < len(moves):
            raise InputError(f"moves {origin} to several levels of {destination}. Choose one.", Code.CONFLICTING_KEYS)
        for flows in moves:
            found |= {f"{name}#{flow.origin}": flow for flow, _ in by_stage(flows[0], False, model.stages)}
    return found


def with_controls(scope: Scope, interventions: Mapping[str, Intervention]) -> Scope:
    """The scope in which each lever acts by its intervention's level, which is zero unless that is in place."""
    rules, controls, strata = dict(scope.rules), dict[str, Expression](), scope.strata
    for each in interventions.values():
        rules |= each.delivered(sympy.Float(each.full_coverage), each.schedule) if each.entry.in_place else each.absent
        level, lever = sympy.Symbol(each.level), each.lever
        coverage = strata.combined(sympy.Mul, [Table.single(level), each.shares])
        effect = strata.combined(sympy.Mul, [coverage, Table.single(each.efficacy)])
        words = dict(zip(LEVER_WORDS, (coverage, Table.single(each.efficacy), effect), strict=True))
        words |= {SINCE: Table.single(sympy.Symbol(each.since))} if each.wanes else {}
        with at(f"levers.{each.entry.lever or each.name}"):
            own = {}
            for key, text in lever.define.items():
                with at(f"define.{key}"):
                    own[key] = scope.parsed(text, [*words, *lever.define])
            own = expand(own, {key: f"define.{key}" for key in own})
            for section, target in [(kind, key) for kind in ("set", "scale") for key in getattr(lever, kind)]:
                with at(f"{section}.{target}"):
                    # The words are swapped before the model's definitions come in, since those may use the same names.
                    parsed = substitute(scope.parsed(getattr(lever, section)[target], [*words, *own]), own)
                    values, meant = (
                        strata.assigned(target, strata.evaluated(parsed, words)),
                        strata.assigned(target, each.shares),
                    )
                for flat in filter(meant.get, values):
                    key = scale_symbol(flat) if stem(flat) in scope.model.file.flows else flat
                    before = controls.get(key, sympy.Symbol(key))
                    written = substitute(values[flat], ChainMap({key: before}, scope.model.meanings))
                    controls[key] = (
                        Choose(level, written, before) if section == "set" else before * Choose(level, written, 1)
                    )
    return replace(scope, rules=rules, controls=controls)
