"""Joins a study's keys, model and tables into a checked `Study`."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.model import Expression, Model, Vectorised, load_model, names_in, substitute
from calibrate.model.expressions import NAME, check_name, expand
from calibrate.model.levers import scale_symbol
from calibrate.model.loading import with_scalable_flows
from calibrate.model.schema import Formula, ParameterEntry
from calibrate.study.clock import Clock, as_date
from calibrate.study.control.interventions import levers_used, read_interventions, with_controls
from calibrate.study.control.scenarios import read_scenario
from calibrate.study.covariates import covariate
from calibrate.study.drift_and_season import drift, drift_symbol, season
from calibrate.study.observations import RESIDUAL_SD, Observation, observe
from calibrate.study.priors import Fitted, fitted_parameter, parse_prior
from calibrate.study.schema import StudyFile
from calibrate.study.scope import BASE, Scope
from calibrate.study.sources import Sources
from calibrate.study.study import Study

MOST_FITTED = 250


def build_study(name: str, file: StudyFile, model: Model, sources: Sources, until: float = math.inf) -> Study:
    with at(Location(name)):
        model = load_model(model)
        clock = study_clock(file, model, sources)
        scope, fitted = _scope(file, model, clock)
        interventions = read_interventions(file, scope)
        fitted |= {each.prior.name: each.prior for each in interventions.values() if each.prior and each.entry.in_place}
        scope = with_controls(scope, interventions)
        meanings = scope.meanings()

        def read(text: str | float, more: Collection[str] = (), totals: bool = False) -> Expression:
            return substitute(scope.read(text, more, totals), meanings)

        # A column named after a compartment, a flow or a covariate is an observation of it, not a rival.
        confusable = scope.names - {*model.compartments, *model.flows, *file.covariates}
        observations = {}
        for key, entry in file.observe.items():
            with at(f"observe.{key}"):
                observation = observe(key, entry, sources, clock, partial(read, totals=True), scope.names, confusable)
            if (known := observation.end <= until + 1e-9).any():
                observations[key] = observation.rows(known)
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
                drifts[key] = drift(key, walk, read(walk.sd), clock, first, last)
            fitted |= {step.name: step for step in drifts[key].steps}
        with at("projection.default_start"):
            present = last if file.projection.default_start is None else clock.time(file.projection.default_start)
            if present < last - 1e-9:
                raise InputError(
                    f"is before the end of the data, {clock.label(last)}. Choose a later one.", Code.BAD_TIME
                )
        interventions = {key: each.by_default_from(present, clock) for key, each in interventions.items()}
        scenarios = {}
        for key, scenario in file.scenarios.items():
            with at(f"scenarios.{key}"):
                scenarios[key] = read_scenario(key, scenario, scope, interventions, present)
        study = Study(
            name=name,
            file=file,
            sources=sources,
            scope=scope,
            bare_model=_bare_model(file, scope),
            observations=observations,
            covariates=covariates,
            drifts=drifts,
            fitted=fitted | _residual_sd(observations.values(), fitted),
            derived=_derived(file, read),
            interventions=interventions,
            scenarios=scenarios,
        )
        _check_uses(study)
    study.curves({key: each.start for key, each in study.fitted.items()}, last)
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
            firsts.append(sources.marks(entry)[0][0])
    # `observe` refuses a mixture of the two kinds of time.
    origin = min(first for first in firsts if isinstance(first, type(firsts[0])))
    if file.start is not None:
        with at("start"):
            calendar = isinstance(origin, np.datetime64)
            origin = as_date(file.start) if calendar else Clock(0.0, model.time_unit).time(file.start)
    return Clock(origin, model.time_unit)


def _scope(file: StudyFile, model: Model, clock: Clock) -> tuple[Scope, dict[str, Fitted]]:
    """The rules that [set], [drift] and [season] make, and the parameters that [fit] and [season] free."""
    entries = model.file.parameters
    linked = {key: model.definitions[key] for key in entries if key in model.definitions}
    current = {**model.parameters, "t": 0.0, **dict.fromkeys(model.compartments, 1.0)}
    values = np.nan_to_num(Vectorised(list(linked.values()))(current))
    fixed = {key: value for key, value in file.set.items() if key in entries and not isinstance(value, str)}
    free = load_model(model, values=dict(zip(linked, values.tolist(), strict=True)) | fixed)
    _check_names(file, free)
    scaled = {key for lever in levers_used(file, model.file.levers).values() for key in lever.scale} & free.flows.keys()
    # The file stays as written, so that a study can be built again from this model.
    free = replace(with_scalable_flows(free, scaled), file=model.file)
    scope = Scope(free, clock, frozenset({*free.names, *file.fit, *file.set, *file.covariates}))
    rules = scope.rules
    rules |= dict.fromkeys(map(scale_symbol, sorted(scaled)), sympy.S.One)
    for key in linked.keys() - fixed.keys() - file.fit.keys():
        entry = entries[key]
        rules[key] = scope.read(entry.value if isinstance(entry, ParameterEntry) else entry)
    for key, rule in _each("set", file.set, scope.read).items():
        if key not in fixed and key not in free.compartments:
            if key in names_in(rule) and key not in {*entries, *file.fit}:
                raise InputError("uses its own name, which has no other value.", Code.CIRCULAR_DEFINITION, f"set.{key}")
            rules[key] = substitute(rule, {key: rules.get(key, sympy.Symbol(key + BASE))})
    fitted, generated = {}, []
    for key, fit in file.fit.items():
        with at(f"fit.{key}"):
            fitted[key] = fitted_parameter(key, fit, free.parameters.get(key))
    exponents = {key: sympy.Symbol(drift_symbol(key)) for key in file.drift}
    for key, cycle in file.season.items():
        exponent, terms = season(key, cycle, model.period or clock.year)
        exponents[key] = exponents.get(key, 0) + exponent
        generated += terms
    for key, exponent in exponents.items():
        rules[key] = rules.get(key, sympy.Symbol(key + BASE)) * sympy.exp(exponent)
    if clash := {term.name for term in generated} & scope.names:
        raise InputError(f"needs the name '{min(clash)}' for itself. Rename yours.", Code.BAD_NAME, "season")
    return scope, fitted | {term.name: term for term in generated}


def _check_names(file: StudyFile, model: Model) -> None:
    for section in ("fit", "set", "covariates"):
        for key in getattr(file, section):
            with at(f"{section}.{key}"):
                check_name(key)
                if key in model.meanings:
                    raise InputError(
                        f"the model works '{key}' out for itself. {suggest(key, model.parameters)}", Code.BAD_NAME
                    )
                if section == "fit" and key in model.compartments:
                    raise InputError(
                        f'is a compartment. To fit its start, fit {key}0 and put {key} = "{key}0" in [set].',
                        Code.BAD_NAME,
                    )
                if section == "covariates" and key in {*model.names, *file.fit, *file.set}:
                    raise InputError("the name is taken. Choose another, and use it in [set].", Code.BAD_NAME)
    for key, value in file.set.items():
        if key in file.fit and not (isinstance(value, str) and key in _words(value)):
            raise InputError(
                "is also in [fit]. Remove one, or use its fitted value in the expression.",
                Code.CONFLICTING_KEYS,
                f"set.{key}",
            )
    changeable = [*model.parameters, *file.fit, *(key for key in file.set if key not in model.compartments)]
    sections: dict[str, Collection[str]] = {"drift": file.drift, "season": file.season}
    for section, table in (
        sections | {f"scenarios.{key}.set": each.set for key, each in file.scenarios.items()}
    ).items():
        for key in table:
            if key not in changeable:
                raise InputError(
                    f"is not a parameter. {suggest(key, changeable)}", Code.UNKNOWN_NAME, f"{section}.{key}"
                )


def _words(text: str) -> list[str]:
    return NAME.findall(text)


def _bare_model(file: StudyFile, scope: Scope) -> Model:
    model = scope.model
    starts = _each("set", {key: text for key, text in file.set.items() if key in model.compartments}, scope.read)
    initial = expand(model.initial | starts, {key: f"set.{key}" for key in model.compartments})
    outcomes = _each("outcomes", file.outcomes.model_dump(exclude_none=True), scope.read)
    period = model.period or (scope.clock.year if file.season else None)
    bare = replace(model, initial=initial, outcomes=model.outcomes | outcomes, period=period)
    for key, start in bare.rewritten(scope.meanings()).initial.items():
        if circular := names_in(start) & {*model.compartments}:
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


def _check_uses(study: Study) -> None:
    """A name that nothing uses is nearly always a misspelling, and would otherwise do nothing in silence."""
    model, file, scope = study.model, study.file, study.scope
    constants = {*model.parameters, *study.fitted}
    fixed = {f"drift.{key}.sd": [each.sd] for key, each in study.drifts.items()}
    for key, observation in study.observations.items():
        fixed[f"observe.{key}.discrepancy"] = observation.expressions[2:]
    for place, expressions in fixed.items():
        if moving := names_in(*expressions) - constants:
            raise InputError(
                f"must not change over time, but uses '{min(moving)}'. Use parameters.", Code.BAD_EXPRESSION, place
            )
    written = [*file.set.values(), *file.derive.values(), *file.outcomes.model_dump().values()]
    written += [each.model_dump(include={"mean", "sd", "trials", "dispersion"}) for each in file.observe.values()]
    written += [each.discrepancy for each in file.observe.values()] + [each.sd for each in file.drift.values()]
    written += [list(each.set.values()) for each in file.scenarios.values()]
    written += [each.efficacy for each in file.interventions.values()]
    written += [[*each.scale.values(), *each.set.values()] for each in file.levers.values()]
    mentioned = {*_words(str(written)), *scope.model.names, RESIDUAL_SD}
    for section in ("fit", "set", "covariates"):
        for key in getattr(file, section):
            if key not in mentioned:
                hint = suggest(key, scope.model.parameters)
                raise InputError(
                    f"is not in the model, and nothing in the study uses it. {hint}",
                    Code.UNUSED_NAME,
                    f"{section}.{key}",
                )
    for key in study.derived:
        if key in {*study.fitted, *model.parameters, *model.compartments, *study.covariates}:
            raise InputError("the name is taken. Choose another.", Code.BAD_NAME, f"derive.{key}")
    if len(study.fitted) > MOST_FITTED:
        raise InputError(
            f"{len(study.fitted)} quantities are fitted, and the limit is {MOST_FITTED}.", Code.OVER_LIMIT, "fit"
        )
