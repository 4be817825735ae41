"""What a warning can advise: only what the study lacks, and would accept."""

from itertools import chain

from calibrate.model import names_in
from calibrate.study import Observation, Study
from calibrate.study.drift_and_season import season_terms
from calibrate.study.schema import MOST_DISCREPANCIES


def _one_of(options: list[str | bool | None]) -> str:
    text = ", or ".join(option for option in options if option and isinstance(option, str))
    return f"{text[0].upper()}{text[1:]}."


def for_scatter(study: Study, series: Observation) -> str:
    likelihood, fitted = series.likelihood, bool(names_in(series.noise) & study.fitted.keys())
    key = None if likelihood.mean_is_probability else likelihood.noise_key
    wider = key and (f"let the prior of its {key} allow more scatter" if fitted else f"fit its {key}")
    return _one_of([likelihood.instead_for_scatter, wider, "change the model"])


def for_streaks(study: Study, series: Observation) -> str:
    lasting: str | bool = "give it a discrepancy"
    if study.stochastic:
        lasting = "give a flow noise under [stochastic]"
    elif series.least_squares:
        lasting = "give it a fitted sd and a discrepancy"
    elif series.discrepancy:
        lasting = len(series.discrepancy) < MOST_DISCREPANCIES and "add a part with another memory to its discrepancy"
    return _one_of([not study.drifts and "add a drift", lasting, "change the model"])


def for_slow_mixing(study: Study, name: str) -> str:
    """A drift's steps and a season's terms take no prior of the user's, so the advice is about what makes them."""
    walk = next((key for key, each in study.drifts.items() if name in {step.name for step in each.steps}), None)
    seasons = {key: chain(*season_terms(key, entry)) for key, entry in study.file.season.items()}
    season = next((key for key, terms in seasons.items() if name in terms), None)
    if walk:
        first = f"fewer knots or a smaller sd in [drift.{walk}]"
    elif season:
        first = f"a smaller sd in [season.{season}]"
    else:
        first = f"a tighter prior or a fixed value for {name}" if name in study.file.fit else "tighter priors"
    return f"Try {first}, fewer fitted parameters, or a larger most_evaluations under [sampler]."
