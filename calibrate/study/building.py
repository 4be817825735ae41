"""Joins a study's keys, model and tables into a checked `Study`."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at
from calibrate.model import Expression, Model, load_model, names_in, substitute, substitution
from calibrate.model.expressions import check_name, expand
from calibrate.model.flattening import in_first_stage
from calibrate.model.levers import scale_symbol
from calibrate.model.loading import for_study
from calibrate.model.outcomes import flat_outcomes
from calibrate.model.schema import Formula, as_list
from calibrate.model.strata import stem
from calibrate.study.checks import check_coverages, check_names, check_start, check_stochastic, check_uses
from calibrate.study.clock import Clock, as_date
from calibrate.study.conditions import (
    Condition,
    check_conditions,
    condition_rules,
    condition_starts,
    first_condition,
    read_conditions,
)
from calibrate.study.control.interventions import first_delivery, levers_used, read_interventions, with_controls
from calibrate.study.control.scenarios import read_scenario
from calibrate.study.covariates import covariate
from calibrate.study.drift_and_season import drift, drift_symbol, season
from calibrate.study.events import check_study_events, study_events
from calibrate.study.named_priors import with_named_priors
from calibrate.study.observations import RESIDUAL_SD, Observation, first_row, observe
from calibrate.study.priors import Fitted, fitted_parameter, has_names, parse_prior
from calibrate.study.reporting import weekday_terms
from calibrate.study.schema import StudyFile
from calibrate.study.scope import BASE, Scope, switch
from calibrate.study.series_by_level import with_series_by_level
from calibrate.study.sources import Sources
from calibrate.study.stochastic import read_stochastic
from calibrate.study.study import Study


def build_study(name: str, file: StudyFile, model: Model, sources: Sources, until: float = math.inf) -> Study:
    with at(Location(name)):
        model = load_model(model)
        file = with_series_by_level(file, model, sources)
        clock = study_clock(file, model, sources)
        scope, fitted = _scope(file, model, clock)
        interventions = read_interventions(file, scope)
        fitted |= {prior.name: prior for each in interventions.values() if each.entry.in_place for prior in each.priors}
        scope = with_controls(scope, interventions)
        conditions, joint = read_conditions(file, scope), scope.within(None)
        meanings = joint.meanings()

        def read(text: str | float, more: Collection[str] = (), totals: bool = False, under: str = "") -> Expression:
            in_all = substitute(scope.read(text, more, totals), meanings)
            return substitute(in_all, scope.within(under).switches)

        # A column named after a compartment, a flow or a covariate is an observation of it, not a rival.
        confusable = scope.names - {*model.compartments, *model.flows, *file.covariates}
        observations = {}
        for key, entry in file.observe.items():
            with at(f"observe.{key}"):
                own = partial(read, totals=True, under=entry.condition)
                observation = observe(key, entry, sources, clock, own, scope.names, confusable)
            if (known := observation.end <= until + 1e-9).any():
                observations[key] = observation.rows(known)
                terms = {term.name: term for term in weekday_terms(key) if entry.weekdays}
                if clash := terms.keys() & {*scope.names, *fitted}:
                    problem = f"needs the name '{min(clash)}' for itself. Rename yours."
                    raise InputError(problem, Code.BAD_NAME, f"observe.{key}.weekdays")
                fitted |= terms
        covariates = {}
        for key, source in file.covariates.items():
            with at(f"covariates.{key}"):
                covariates[key] = covariate(key, source, sources, clock)
            if until < math.inf:
                covariates[key] = covariates[key].known_at(until)
        first = max(0.0, min(float(each.start[0]) for each in observations.values()))
        last = max(float(each.end[-1]) for each in observations.values())
        drifts = {}
        for key, walk in file.drift.items():
            with at(f"drift.{key}"):
                drifts[key] = drift(key, walk, read, clock, first, last)
            fitted |= {step.name: step for step in drifts[key].steps}
        condition = first_condition(file)
        end = max((float(each.end[-1]) for each in observations.values() if each.condition == condition), default=last)
        with at("projection.default_start"):
            present = end if file.projection.default_start is None else clock.time(file.projection.default_start)
            if present < end - 1e-9:
                raise InputError(
                    f"is before the end of the data, {clock.label(end)}. Choose a later one.", Code.BAD_TIME
                )
        interventions = {key: each.by_default_from(present, clock) for key, each in interventions.items()}
        scenarios = {}
        for key, scenario in file.scenarios.items():
            with at(f"scenarios.{key}"):
                scenarios[key] = read_scenario(key, scenario, scope, interventions, present)
        bare_model = _bare_model(file, joint, conditions)
        study = Study(
            name=name,
            file=file,
            sources=sources,
            scope=scope,
            bare_model=bare_model,
            observations=observations,
            covariates=covariates,
            drifts=drifts,
            fitted=fitted | _residual_sd(observations.values(), fitted),
            derived=_derived(file, read),
            interventions=interventions,
            scenarios=scenarios,
            conditions=conditions,
            condition=condition,
            stochastic=read_stochastic(
                file, scope, bare_model, lambda text: substitute(scope.read(text), meanings), last
            ),
        )
        check_study_events(study.joint_model, study.curve_degrees)
        check_uses(study)
        check_start(study)
    study.curves({key: each.start for key, each in study.fitted.items()}, last)
    check_coverages(study)
    check_stochastic(study)
    return study


def _each(section: str, texts: Mapping[str, Formula], read: Callable[[Formula], Expression]) -> dict[str, Expression]:
    expressions = {}
    for key, text in texts.items():
        with at(f"{section}.{key}"):
            check_name(key)
            expressions[key] = read(text)
    return expressions


def _derived(file: StudyFile, read: Callable[..., Expression]) -> dict[str, Expression]:
    """Each may use the others, R0, and totals from the start to the end of the data."""
    derived = _each("derive", file.derive, lambda text: read(text, [*file.derive, "R0", "R0_cycle"], True))
    return expand(derived, {key: f"derive.{key}" for key in derived})


def study_clock(file: StudyFile, model: Model, sources: Sources) -> Clock:
    firsts = []
    for key, entry in file.observe.items():
        with at(f"observe.{key}"):
            firsts.append(sources.marks(entry)[0][first_row(entry, sources)])
    # `observe` refuses a mixture of the two kinds of time.
    origin = min(first for first in firsts if isinstance(first, type(firsts[0])))
    if file.start is not None:
        with at("start"):
            calendar = isinstance(origin, np.datetime64)
            origin = as_date(file.start) if calendar else Clock(0.0, model.time_unit).time(file.start)
    units = {sources.settings(entry).time_unit for entry in (*file.observe.values(), *file.covariates.values())}
    if len(units) > 1 or (any(units) and isinstance(origin, np.datetime64)):
        raise InputError(
            "is for data with calendar = false, and must be the same for all tables.",
            Code.CONFLICTING_KEYS,
            "time_unit",
        )
    clock = Clock(origin, model.time_unit, units.pop())
    if file.start is not None or (file.initial == "model" and not model.conditions):
        return clock
    # A model that starts at rest must do so before the interventions that disturbed it.
    margin = (model.period or clock.year) if file.initial == "cycle" else 0.0
    earliest = first_delivery(file, clock) - margin
    if earliest >= 0:
        return clock
    return replace(clock, origin=clock.marks(earliest - 1 / model.days_per_unit).flat[0])


def _scope(file: StudyFile, model: Model, clock: Clock) -> tuple[Scope, dict[str, Fitted]]:
    """The rules that [set], [drift] and [season] make, and the parameters that [fit] and [season] free."""
    entries, levers = model.file.parameters, levers_used(file, model.file.levers).values()
    check_names(file, model)
    check_conditions(file)
    fixed = {key: value for key, value in file.set.items() if stem(key) in entries and not isinstance(value, str)}
    scaled = sorted(
        {
            flat
            for lever in levers
            for key in lever.scale
            if stem(key) in model.file.flows
            for flat in model.strata.members(key)
        }
    )
    with at("set"):
        values = dict(sorted(fixed.items(), key=lambda item: item[0] != stem(item[0])))
        free = for_study(model, values, scaled, marked=file.process == "stochastic")
    strata, fitted, generated = replace(free.strata, tables=dict(free.strata.tables)), dict[str, Fitted](), []
    named: list[str] = []
    for key, fit in file.fit.items():
        with at(f"fit.{key}"):
            if fit.by and stem(key) in entries:
                raise InputError("has the strata that the model gives it. Remove 'by'.", Code.CONFLICTING_KEYS)
            strata.declare(key, strata.ordered(strata.axes(as_list(fit.by))))
            if has_names(fit.prior):
                named, fit = [*named, key], fit.model_copy(update={"prior": None})
            fitted |= {flat: fitted_parameter(flat, fit, free.parameters.get(flat)) for flat in strata.members(key)}
    scope = Scope(free, clock, frozenset({*free.names, *map(stem, [*file.fit, *file.set]), *file.covariates}), strata)
    rules = scope.rules
    rules |= dict.fromkeys(map(scale_symbol, scaled), sympy.S.One)
    rules |= {key: tie for key, tie in free.ties.items() if key not in fitted}
    changed = {key: text for key, text in file.set.items() if key not in fixed and stem(key) not in model.file.initial}
    settled = {flat for key in fixed if key != stem(key) for flat in strata.members(key)}
    for key, rule in scope.assignments("set", changed).items():
        if key in names_in(rule) and key not in {*free.parameters, *fitted}:
            raise InputError("uses its own name, which has no other value.", Code.CIRCULAR_DEFINITION, f"set.{key}")
        if key not in settled:
            rules[key] = substitute(rule, {key: rules.get(key, sympy.Symbol(key + BASE))})
    rules |= condition_rules(file, scope)
    scope.switches.update({switch(key): float(key == first_condition(file)) for key in file.conditions})
    exponents = {key: sympy.Symbol(drift_symbol(key)) for key in file.drift}
    for key, cycle in file.season.items():
        exponent, terms = season(key, cycle, model.period or clock.year)
        exponents[key] = exponents.get(key, 0) + exponent
        generated += terms
    for key, exponent in exponents.items():
        for flat in strata.members(key):
            rules[flat] = rules.get(flat, sympy.Symbol(flat + BASE)) * sympy.exp(exponent)
    if clash := {term.name for term in generated} & scope.names:
        raise InputError(f"needs the name '{min(clash)}' for itself. Rename yours.", Code.BAD_NAME, "season")
    fitted = with_named_priors(file, scope, fitted, named) if named else fitted
    return scope, fitted | {term.name: term for term in generated}


def _bare_model(file: StudyFile, scope: Scope, conditions: Mapping[str, Condition]) -> Model:
    model = scope.model
    starts = scope.assignments("set", {key: text for key, text in file.set.items() if stem(key) in model.file.initial})
    places = {key: f"set.{stem(key)}" for key in model.compartments}
    initial = expand(model.initial | in_first_stage(starts, model.stages), places, limited=not model.file.strata)
    with at("outcomes"):
        outcomes = flat_outcomes(file.outcomes, scope.by_level, scope.strata)
    outcomes = {
        key: each for key, each in model.outcomes.items() if key in outcomes or stem(key) not in file.outcomes.texts
    } | outcomes
    period = model.period or (scope.clock.year if file.season else None)
    initial, events = condition_starts(conditions, initial), study_events(file, scope)
    bare = replace(model, initial=initial, outcomes=outcomes, period=period, events=events)
    resolved, compartments = substitution(scope.meanings()), {*model.compartments}
    for key, start in initial.items():
        if circular := names_in(resolved(start)) & compartments:
            raise InputError(
                f"makes the start of {key} depend on the compartment {min(circular)}. Use parameters.",
                Code.CIRCULAR_DEFINITION,
                "set",
            )
    if file.initial == "cycle" and period is None:
        raise InputError(
            '"cycle" needs a model with a \'period\', or a [season]. Use "equilibrium".', Code.MISSING_KEY, "initial"
        )
    return bare


def _residual_sd(observations: Collection[Observation], fitted: Collection[str]) -> dict[str, Fitted]:
    """Least squares leaves the size of the errors open, so it is fitted with a prior that is flat in its log."""
    values = [each.values for each in observations if each.least_squares]
    if not values or RESIDUAL_SD in fitted:
        return {}
    size = float(np.abs(np.concatenate(values)).max()) or 1.0
    prior = parse_prior(f"loguniform({size * 1e-9:.1g}, {size * 1e3:.1g})")
    about = "The sd of the errors, which least squares leaves unstated"
    return {
        RESIDUAL_SD: Fitted(
            RESIDUAL_SD, prior, prior.arguments[0], prior.arguments[1], size / 10, about, generated=True
        )
    }
