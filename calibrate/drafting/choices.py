"""The priors and errors of a first study, as its template needs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.drafting.disease import Disease
from calibrate.drafting.series_traits import SeriesTraits
from calibrate.drafting.weather import helpful_weather, weather_columns

FIRST_VALUES = 5
# Priors are centred on the first rows alone, so that a back-test of the study sees nothing of its future.
EARLY_DAYS = 730
# Cases per person a year, at the middle of the prior.
USUAL_INCIDENCE = {"malaria": 0.55, "malaria-planning": 0.3, "seirs": 0.1}
PEOPLE_PER_EARLY_CASE = {"outbreak": 20, "seirs": 200}
YEARS_FOR_SHAPE = 3  # with fewer, one wave's shape would pass for the season's


class Choices(NamedTuple):
    details: dict[str, object]  # for the template
    guesses: list[str]


@dataclass(frozen=True)
class Errors:
    """The medians of the priors of a series' errors. None leaves a part out."""

    noise: float | None
    passing_sd: float
    passing_days: float
    smooth: bool = True
    rough_sd: float | None = None
    lasting_sd: float | None = None
    trend_sd: float | None = None
    month_sd: float | None = None
    doubt: float = 0.7  # the sd of the log of the passing and the trend's sizes


def _typical(levels: Sequence[float], own_sd: float) -> tuple[float, float]:
    """The geometric mean of the places' levels, and an sd of the log that also covers their spread."""
    return float(np.exp(np.mean(np.log(levels)))), float(np.hypot(own_sd, np.std(np.log(levels))))


def _early_level(values: Array, start: Array) -> float:
    early = np.abs(values[start < start[0] + EARLY_DAYS])
    return float(early.mean() or np.abs(np.append(values[values != 0], 1)[0]) / len(early))


def _errors(traits: SeriesTraits, model: str, disease: Disease, calendar: bool) -> Errors:
    length, seasons = traits.length, traits.span / 365.25 if calendar and traits.length < 100 else 0
    if traits.yearly and model == "foci":
        return Errors(None if traits.counts else 0.05, 0.4, 2 * length, smooth=False, trend_sd=0.6, doubt=0.45)
    if traits.yearly:
        passing = 0.6 if model == "seirs" else 0.2
        return Errors(0.05, passing, 2 * length, smooth=False, trend_sd=0.15, doubt=0.5)
    if model == "seirs":
        years = 0.3 if seasons > YEARS_FOR_SHAPE else None
        return Errors(0.06, 0.7, max(disease.wave_days, 1.5 * length), rough_sd=0.3, lasting_sd=years, doubt=0.45)
    lasting, trend = (0.3, 0.25) if model == "foci" else (0.4, None)
    return Errors(
        0.12, 0.25, max(length, 30.0), lasting_sd=lasting, trend_sd=trend, month_sd=0.15 if seasons > 2 else None
    )


def endemic(
    traits: SeriesTraits, places: Sequence[SeriesTraits], per: int | None, calendar: bool, model: str, disease: Disease
) -> Choices:
    length, years = traits.length, traits.span / 365.25
    levels = [_early_level(*each.new_cases(traits.cumulative)) for each in places]
    level, spread = _typical(levels, 1.5)
    counts, seasonal = traits.counts and not per, calendar and length < 100 and years > 0.9
    population = traits.population if counts or traits.population_stated else None
    guesses = ["Each value was taken to be the new cases of its period."]
    if per:
        guesses.append(f"From their name, the values were taken to be cases per {per:,} people in each period.")
    if model == "foci":
        guesses.append("Every case was taken to be reported. Unreported ones would put off true elimination.")
    elif not (per or population):
        guesses.append(
            "No population was given, so the number of people behind the series is fitted. "
            "R0, incidence per person and the effect of control then rest on the priors, not on the data."
        )
    elif model != "seirs":
        guesses.append("The share of cases that is reported was guessed at about a half. R0 depends on it.")
    if model == "seirs":
        guesses.append("Reported cases cannot tell R0 where a disease is endemic, so R0 is that of its prior.")
    if model != "foci":
        guesses.append("No infection was taken to be imported. If some are, give or fit 'imported'.")
    columns = weather_columns(traits.table.columns) if seasonal and not (traits.cumulative or traits.negative) else []
    if weather := helpful_weather(places, columns):
        guesses.append(
            f"'{weather.column}' of {weather.lag_months} month(s) before is used, since it cut the squared error by "
            f"{weather.gain:.0%} in a back-test on the earlier rows."
        )
    elif columns:
        guesses.append("The weather is not used, since no back-test on the earlier rows showed that it helps.")
    people = level * 365.25 / length / USUAL_INCIDENCE.get(model, 1.0)
    details: dict[str, object] = {
        "counts": counts,
        "from_first_case": False,
        "population": population,
        "per": per,
        "people": people,
        "people_sd": spread,
        "reported_share": people / (per or (population.first if population else people)),
        "present": max(traits.last_year, min(levels) / 100),
        "size": level if traits.negative else 1.0,
        "offset": min(levels) / 100,
        "seasonal": seasonal,
        "errors": _errors(traits, model, disease, calendar),
        "import_errors": Errors(0.15, 0.2, max(length, 90.0), smooth=False, trend_sd=0.15),
        "weather": weather,
    }
    return Choices(details, guesses)


def outbreak(traits: SeriesTraits, places: Sequence[SeriesTraits], model: str, disease: Disease) -> Choices:
    guesses = ["The series is short and rises from a low start, so it was taken to be the new cases of one outbreak."]
    if model == "outbreak":
        guesses[0] += ' If it counts the people who are ill at the time, change mean to "reporting * I".'
        guesses.append("An infection was taken to last about five days. R0 depends on it, so give it if known.")
    else:
        guesses.append("R0 is that at the start of this outbreak, with the immunity and control that there were then.")
    guesses.append("The model puts any fall down to immunity. If control or the season caused it, cases can return.")
    if not traits.population:
        guesses.append("No population was given, so the number of people at risk is fitted.")
    firsts = [np.trim_zeros(each.new_cases(traits.cumulative)[0], "f")[:FIRST_VALUES] for each in places]
    early, spread = _typical([float(np.abs(each).sum()) or 1.0 for each in firsts], 2.5)
    details: dict[str, object] = {
        "people": PEOPLE_PER_EARLY_CASE[model] * early,
        "people_sd": spread,
        "size": early if traits.negative or model == "outbreak" else 1.0,
        "per": None,
        "from_first_case": traits.early_zeros,
        "start": None if traits.early_zeros else traits.start,
        "offset": early / 100,
        "weather": None,
        "errors": Errors(0.15, 0.3, max(disease.wave_days / 2, 1.5 * traits.length), rough_sd=0.2),
    }
    return Choices(details, guesses)
