"""What a study is refused for, once its keys are each valid: names that clash, do nothing or cannot be used so."""

from collections.abc import Collection

import numpy as np

from calibrate.codes import Code
from calibrate.engine.stochastic.totals import unmarked
from calibrate.errors import InputError, at, suggest
from calibrate.model import Model, names_in
from calibrate.model.expressions import NAME, check_name
from calibrate.model.strata import stem
from calibrate.study.counting import Counting
from calibrate.study.observations import RESIDUAL_SD
from calibrate.study.schema import StudyFile
from calibrate.study.study import Study

MOST_FITTED = 2000
MOST_FITTED_BY_FILTER = 50


def check_names(file: StudyFile, model: Model) -> None:
    parameters, compartments = list(dict.fromkeys(map(stem, model.file.parameters))), model.file.initial
    for section in ("fit", "set", "covariates"):
        for key in getattr(file, section):
            with at(f"{section}.{key}"):
                check_name(key if section == "covariates" else key.partition("[")[0])
                if stem(key) in {*model.file.define, *model.file.flows}:
                    raise InputError(
                        f"the model works '{key}' out for itself. {suggest(key, parameters)}", Code.BAD_NAME
                    )
                if section == "fit" and (name := stem(key)) in compartments:
                    raise InputError(
                        f'is a compartment. To fit its start, fit {name}0 and put {name} = "{name}0" in [set].',
                        Code.BAD_NAME,
                    )
                if section == "covariates" and key in {*model.names, *file.fit, *file.set}:
                    raise InputError("the name is taken. Choose another, and use it in [set].", Code.BAD_NAME)
                model.strata.members(key)
    for key, value in file.set.items():
        if key in file.fit and not (isinstance(value, str) and stem(key) in _words(value)):
            raise InputError(
                "is also in [fit]. Remove one, or use its fitted value in the expression.",
                Code.CONFLICTING_KEYS,
                f"set.{key}",
            )
    changeable = [*parameters, *file.fit, *(key for key in file.set if stem(key) not in compartments)]
    sections: dict[str, Collection[str]] = {"drift": file.drift, "season": file.season}
    sections |= {f"scenarios.{key}.set": each.set for key, each in file.scenarios.items()}
    for name, condition in file.conditions.items():
        sections[f"conditions.{name}.set"] = [key for key in condition.set if stem(key) not in compartments]
    for section, table in sections.items():
        for key in table:
            if stem(key) not in changeable:
                raise InputError(
                    f"is not a parameter. {suggest(key, changeable)}", Code.UNKNOWN_NAME, f"{section}.{key}"
                )


def _words(text: str) -> list[str]:
    return NAME.findall(text)


def check_coverages(study: Study) -> None:
    times = np.unique(
        [0.0, *(time for each in study.covariates.values() for time in (each.start + each.end) / 2 + each.lag)]
    )
    times = times[(times >= 0) & (times <= study.end)]
    for name in study.interventions:
        shares = study.coverage_series(name, times)
        for index in np.flatnonzero(~((shares >= 0) & (shares <= 1)))[:1]:
            raise InputError(
                f"is {shares[index]:g} at {study.clock.label(times[index])}, but a coverage is a share from 0 to 1. "
                "If the table is in per cent, divide by 100 here.",
                Code.BAD_VALUE,
                study.place(f"interventions.{name}.coverage"),
            )


def check_start(study: Study) -> None:
    tables = {f"conditions.{key}.set": each.set for key, each in study.file.conditions.items() if not each.after}
    keys = [(section, key) for section, table in {"set": study.file.set, **tables}.items() for key in table]
    for section, key in keys if study.steady_start else ():
        if stem(key) in study.model.file.initial:
            raise InputError(
                "would have no effect, since the model starts at the steady state that its 'such_that' asks for. "
                f"Remove it, or give {stem(next(iter(study.model.conditions)))} a value.",
                Code.CONFLICTING_KEYS,
                f"{section}.{key}",
            )


def check_stochastic(study: Study) -> None:
    if not study.stochastic:
        return
    if len(study.fitted) > MOST_FITTED_BY_FILTER:
        raise InputError(
            f'{len(study.fitted)} quantities are fitted, and with process = "stochastic" the limit is '
            f"{MOST_FITTED_BY_FILTER}. Fix some, or give a drift fewer knots.",
            Code.OVER_LIMIT,
            study.place("fit"),
        )
    if study.sampler.moves == "hamiltonian":
        problem = 'needs a gradient, which process = "stochastic" has not. Remove it.'
        raise InputError(problem, Code.CONFLICTING_KEYS, study.place("sampler.moves"))
    stated = study.file.stochastic and study.file.stochastic.population
    if not stated and study.fitted and Counting(study).in_fractions(study.scope.model.outcomes.get("population")):
        raise InputError(
            "is missing. The model seems to be in fractions, and a stochastic fit needs whole people. Give the number "
            "of people, or 1 if the model counts them already.",
            Code.NO_POPULATION,
            study.place("stochastic.population"),
        )


def check_uses(study: Study) -> None:
    """A name that nothing uses is nearly always a misspelling, and would otherwise do nothing in silence."""
    model, file, scope = study.model, study.file, study.scope
    constants = {*model.parameters, *study.fitted}
    fixed = {f"drift.{key}.sd": each.expressions for key, each in study.drifts.items()}
    for key, observation in study.observations.items():
        fixed[f"observe.{key}.discrepancy"] = observation.expressions[2:]
    for place, expressions in fixed.items():
        if moving := names_in(*expressions) - constants:
            if min(moving) in scope.switches:
                raise InputError("must be the same in all conditions.", Code.CONFLICTING_KEYS, place)
            raise InputError(
                f"must not change over time, but uses '{min(moving)}'. Use parameters.", Code.BAD_EXPRESSION, place
            )
    written: list[object] = [*file.set.values(), *file.derive.values(), *file.outcomes.texts.values()]
    written += [each.model_dump(include={"mean", "sd", "trials", "dispersion"}) for each in file.observe.values()]
    written += [each.discrepancy for each in file.observe.values()] + [
        (each.sd, each.trend) for each in file.drift.values()
    ]
    written += [list(each.set.values()) for each in file.scenarios.values()]
    written += [list(each.set.values()) for each in file.conditions.values()]
    written += [(each.at, each.share, list(each.set.values())) for each in file.events.values()]
    written += [(each.efficacy, each.coverage, each.half_life) for each in file.interventions.values()]
    written += [[*each.scale.values(), *each.set.values(), *each.define.values()] for each in file.levers.values()]
    written += list(file.stochastic.noise.values()) if file.stochastic else []
    written += [(each.prior or "").partition("(")[2] for each in file.fit.values()]
    mentioned = {*_words(str(written)), *scope.model.names, RESIDUAL_SD}
    for section in ("fit", "set", "covariates"):
        for key in getattr(file, section):
            if stem(key) not in mentioned:
                hint = suggest(key, unmarked(scope.model).parameters)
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
            f"{len(study.fitted):,} quantities are fitted, and the limit is {MOST_FITTED:,}.", Code.OVER_LIMIT, "fit"
        )
