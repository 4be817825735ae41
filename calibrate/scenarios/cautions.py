"""The warnings that go with a projection, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from calibrate.inference.posterior import spread
from calibrate.model import Array
from calibrate.scenarios.projection import Projection
from calibrate.study import Study
from calibrate.study.lengths import doubtful_lengths
from calibrate.study.scenarios import BASELINE

FAR_OFF = 1.3
OFF_LEVEL = "times the model's own level"
TRIAL_DRAWS = 100
NOTICEABLE = 0.02  # of all the change that is made, up or down
SOLVER_ERROR = 1e-5
MANY_DRAWS = 0.1


def cautions(projection: Projection) -> list[str]:
    found = [*doubtful_lengths(projection.study, fitted=False), *_about_level(projection), *_about_harm(projection)]
    defined = ~np.isnan(projection.control_numbers[BASELINE])
    for name, numbers in projection.control_numbers.items():
        if share := (np.isnan(numbers) & defined).mean():
            found.append(f"Rc of '{name}' has no value in {share:.1%} of the draws, and is summarised over the rest.")
    return found


def _about_level(projection: Projection) -> Iterator[str]:
    """Only a series of events can carry its discrepancy into a projection."""
    lasting = [name for name, each in projection.study.observations.items() if each.discrepancy]
    for name in [] if projection.measures and projection.measures.series else lasting:
        fit = projection.futures.fits[name]
        level = np.nanmedian(fit.present_level())
        ratio = (
            np.exp(level) if fit.observation.likelihood == "lognormal" else 1 + level / np.nanmedian(fit.mean[:, -1])
        )
        if not 1 / FAR_OFF < ratio < FAR_OFF:
            yield (
                f"'{fit.observation.label}' ends at {float(f'{ratio:.2g}'):,g} {OFF_LEVEL}. Forecasts allow for that, "
                "but projections do not, since it is not a series of new cases."
            )


def _adds_cases(subject: str, without: Array, cases: Array, label: str) -> Iterator[str]:
    """`without` and `cases` are [draw, step]."""
    added = (cases - without).sum(axis=1)
    more = added > np.maximum(NOTICEABLE * np.abs(cases - without).sum(axis=1), SOLVER_ERROR * without.sum(axis=1))
    if more.mean() >= MANY_DRAWS:
        yield (
            f"{subject} adds cases in {more.mean():.0%} of the draws: in those, about "
            f"{float(f'{np.median(added[more]):.2g}'):,.10g} {label} in all. If it is meant as control, check how it "
            "acts on the model. That may be a fault of the model, and is then no ground for a decision."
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
            found[name] = max(used, default=0) or entry.coverage or entry.highest_coverage
    return found


def _about_harm(projection: Projection) -> Iterator[str]:
    """Each intervention is tried alone, since in a scenario the good of one can hide the harm of another."""
    if not projection.measures:
        return
    futures, study, label = projection.futures, projection.study, projection.measures.label
    baseline, rows = projection.outlooks[BASELINE].paths["cases"], spread(futures.count, TRIAL_DRAWS)
    warned = set()
    for name, coverage in _coverages_asked(study).items():
        cases = futures.run(futures.projector.mix({name: coverage}), rows).paths["cases"]
        for warning in _adds_cases(f"The intervention '{name}'", baseline[rows], cases, label):
            warned.add(name)
            yield warning
    for name, entry in study.file.scenarios.items():
        if not entry.withdraw and warned.isdisjoint(entry.use):
            yield from _adds_cases(f"The scenario '{name}'", baseline, projection.outlooks[name].paths["cases"], label)
    for (name, *others), course in futures.projector.counterfactuals.items():
        # A fitted efficacy that finds harm is a result, which past impact reports.
        if not others and study.interventions[name].efficacy.is_number:
            without, cases = futures.past(course)["cases"], baseline[:, : projection.horizon.present]
            yield from _adds_cases(f"The intervention '{name}'", without, cases, label)
