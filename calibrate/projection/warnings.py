"""The warnings that go with a projection."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from calibrate.arrays import Array, spread
from calibrate.codes import Code
from calibrate.notices import Notice
from calibrate.projection.projection import Projection
from calibrate.study import Study
from calibrate.study.control.scenarios import BASELINE
from calibrate.study.lengths import doubtful_lengths

FAR_OFF = 1.3
TRIAL_DRAWS = 100
NOTICEABLE = 0.02  # of all the change that is made, up or down
SOLVER_ERROR = 1e-5
MANY_DRAWS = 0.1


def projection_notices(projection: Projection) -> list[Notice]:
    study = projection.study
    found = [*doubtful_lengths(study, fitted=False), *_about_level(projection), *_about_harm(projection)]
    defined = ~np.isnan(projection.Rc[BASELINE])
    for name, numbers in projection.Rc.items():
        if share := (np.isnan(numbers) & defined).mean():
            message = f"Rc of '{name}' has no value in {share:.1%} of the draws, and is summarised over the rest."
            found.append(Notice(Code.UNDEFINED_DRAWS, message, study.place(f"scenarios.{name}")))
    if failed := projection.failed_draws:
        message = (
            f"{failed} of the projected draws could not be solved. They are left out of the bands and the costs, "
            "and count as never falling below the threshold."
        )
        found.append(Notice(Code.FAILED_SOLVES, message, study.place("projection")))
    if study.scenarios and not projection.outcomes:
        message = "Nothing says what a case is, so cases averted are not given. Set 'cases' under [outcomes]."
        found.append(Notice(Code.NO_CASES, message, study.place("outcomes.cases")))
    return found


def _about_level(projection: Projection) -> Iterator[Notice]:
    """Only a series of events can carry its discrepancy into a projection."""
    lasting = [name for name, each in projection.study.observations.items() if each.discrepancy]
    for name in [] if projection.outcomes and projection.outcomes.series else lasting:
        fit = projection.runner.fits[name]
        ratio = fit.observation.likelihood.level_ratio(np.nanmedian(fit.mean[:, -1]), np.nanmedian(fit.present_level()))
        if not 1 / FAR_OFF < ratio < FAR_OFF:
            yield Notice(
                Code.OFF_LEVEL,
                f"'{fit.observation.label}' ends at {float(f'{ratio:.2g}'):,g} times the model's own level. Forecasts "
                "allow for that, but projections do not, since it is not a series of new cases.",
                projection.study.place(f"observe.{name}"),
            )


def _adds_cases(
    study: Study, kind: Literal["intervention", "scenario"], name: str, without: Array, cases: Array, label: str
) -> Iterator[Notice]:
    """`without` and `cases` are [draw, step]."""
    added = (cases - without).sum(axis=1)
    if study.stochastic and not np.nanmean(added) > 3 * np.nanstd(added) / len(added) ** 0.5:
        return  # chance alone adds cases to some paths
    more = added > np.maximum(NOTICEABLE * np.abs(cases - without).sum(axis=1), SOLVER_ERROR * without.sum(axis=1))
    if more.mean() >= MANY_DRAWS:
        yield Notice(
            Code.ADDS_CASES,
            f"The {kind} '{name}' adds cases in {more.mean():.0%} of the draws: in those, about "
            f"{float(f'{np.median(added[more]):.2g}'):,.10g} {label} in all. If it is meant as control, check how it "
            "acts on the model. That may be a fault of the model, and is then no ground for a decision.",
            study.place(f"{kind}s.{name}"),
        )


def _coverages_asked(study: Study) -> dict[str, float]:
    """Of each intervention that a scenario uses, or that a search may choose."""
    file, found = study.file, {}
    for name, entry in file.interventions.items():
        used = [
            study.scenarios[key].deliveries[name].coverage for key, each in file.scenarios.items() if name in each.use
        ]
        priced = file.economics and (entry.cost_per_year, entry.cost_per_round) != (None, None)
        if not entry.in_place and (used or priced or (file.effort and name in file.effort.interventions)):
            found[name] = max(used, default=0) or study.interventions[name].full_coverage or entry.highest_coverage
    return found


def _about_harm(projection: Projection) -> Iterator[Notice]:
    """Each intervention is tried alone, since in a scenario the good of one can hide the harm of another."""
    if not projection.outcomes:
        return
    runner, study, label = projection.runner, projection.study, projection.outcomes.label
    baseline, rows = (
        projection.by_scenario[BASELINE].paths["cases"],
        spread(runner.count, runner.affordable(TRIAL_DRAWS)),
    )
    warned = set()
    for name, coverage in _coverages_asked(study).items():
        cases = runner.run(runner.scenario_model.mix({name: coverage}), rows).paths["cases"]
        for notice in _adds_cases(study, "intervention", name, baseline[rows], cases, label):
            warned.add(name)
            yield notice
    for name, entry in study.file.scenarios.items():
        if not entry.withdraw and warned.isdisjoint(entry.use):
            yield from _adds_cases(
                study, "scenario", name, baseline, projection.by_scenario[name].paths["cases"], label
            )
    for (name, *others), course in runner.scenario_model.counterfactuals.items():
        # A fitted efficacy that finds harm is a result, which past impact reports.
        if not others and study.interventions[name].efficacy.is_number:
            without, cases = runner.past(course)["cases"], baseline[:, : projection.horizon.present]
            yield from _adds_cases(study, "intervention", name, without, cases, label)
