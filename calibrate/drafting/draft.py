"""A first study for a series, written so that it runs unedited and says what it guessed."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.drafting.malaria_setting import Setting, malaria_details
from calibrate.drafting.series_traits import Population, SeriesTraits, shared_traits, traits_of
from calibrate.errors import InputError, Location, suggest
from calibrate.storage.files import Document
from calibrate.tables import Finding, Series, Table, data_summary, read_table
from calibrate.tables.cells.headings import rate_base, time_unit_named
from calibrate.tables.options import Option
from calibrate.tables.places import ANY, is_long, place_series

FEWEST_VALUES = 3
MANY_PLACES = 20
FEWEST_YEARS_FOR_DRIFT = 6
MOST_DRIFT_STEPS = 6
# Priors are centred on the first rows alone, so that a back-test of the study sees nothing of its future.
EARLY_DAYS = 730
USUAL_INCIDENCE = {"malaria": 0.55, "malaria-planning": 0.3}  # cases per person a year, at the middle of the prior
TEMPLATES = {"malaria": "malaria.toml", "malaria-planning": "endemic.toml", "outbreak": "outbreak.toml"}
NOT_CASES = re.compile(r"preval\w*|death\w*|mortal\w*|positivity|tested|%")


@dataclass(frozen=True)
class Draft:
    """What `draft_study` returns.

    Attributes
    ----------
    text : str
        A study file in TOML, with a reason beside each choice.
    plan : str or None
        For the model "malaria", a plan file with options to try on the fitted study.
    guesses : list of str
        What had to be guessed. They are also the study's `caveats`.
    findings : list of str
        What was skipped, assumed or looks suspicious in the data.
    notices : list of Finding
        The same findings, each with its code and place.
    """

    text: str
    guesses: list[str]
    notices: list[Finding]
    summary: Document
    flags: str  # that `calibrate run` needs with it
    plan: str | None = None
    population: Document = field(default_factory=dict)  # its `column` or `value`, if it is known

    @property
    def findings(self) -> list[str]:
        """The message of each of `notices`."""
        return [notice.message for notice in self.notices]


class _Choices(NamedTuple):
    details: dict[str, object]  # for the template
    guesses: list[str]


def shell_word(text: str) -> str:
    """As it is typed in a shell."""
    return text if re.fullmatch(r"[\w./:\\-]+", text) else _toml(text)


def draft_study(
    file: str | Path | pd.DataFrame,
    *,
    time: str | Sequence[str] | None = None,
    value: str | None = None,
    where: Mapping[str, str] | None = None,
    by: str | None = None,
    calendar: bool = True,
    endemic: bool = False,
    model: str | None = None,
    population: str | float | None = None,
    prevalence: float | None = None,
    survey_date: str | None = None,
    net_use: float | None = None,
    treated: float | None = None,
    resistance: float | None = None,
    **options: Option,
) -> Draft:
    """Write a first study for a table of cases, as `calibrate init` does. It runs unedited, and says what it guessed.

    Parameters
    ----------
    file : str, Path or pandas.DataFrame
        The table, in any form that `read_series` reads. For a frame, give the same frame to `load_study` as `data`.
    time : str or list of str, optional
        The time column, or the columns that hold its parts, such as year and month. By default it is detected.
    value : str, optional
        The column of values, if there are several.
    where : dict, optional
        Keeps only the rows in which each named column has the given text.
    by : str, optional
        The column of places, or a pattern with a `*`, for a study that suits every place of `run_places`.
    calendar : bool, default True
        With False, times are plain numbers and not dates or periods.
    endemic : bool, default False
        With True, the values are never taken for one outbreak or for a running total.
    model : {"malaria", "malaria-planning", "outbreak"}, optional
        By default, "outbreak" for a short series that rises from a low start, and otherwise "malaria".
    population : str or float, optional
        The number of people behind the series, or its column. By default a column is looked for.
    prevalence : float, optional
        The share of children of 6 to 59 months who were positive by slide in a survey.
    survey_date : str, optional
        When that survey was made, such as "2022-10". By default, at the end of the data.
    net_use : float, optional
        The share of people who sleep under a net now.
    treated : float, optional
        The share of cases that get effective treatment.
    resistance : float, optional
        The share of mosquitoes that survive a pyrethroid in the bioassay.
    **options
        The reading options, which settle what a file leaves open: `sheet`, `header_row`, `separator`, `encoding`,
        `decimal`, `missing`, `date_order`, `frequency`, `dates_mark` and `week_start`. An ambiguous file is refused
        with a message that names the option and its choices.

    Returns
    -------
    Draft
        `text` is the study file, and `plan` a starter plan for malaria. Read the `guesses` before you rely on them.

    Examples
    --------
    >>> import tomllib
    >>> cases = calibrate.load_dataset("boarding-school")
    >>> draft = calibrate.draft_study(cases, time="day", value="in_bed", calendar=False)
    >>> study = calibrate.load_study(tomllib.loads(draft.text), data=cases)
    """
    setting = Setting.of(population, prevalence, survey_date, net_use, treated, resistance)
    if model not in (None, *TEMPLATES):
        raise InputError(
            f"'{model}' has no first study. {suggest(str(model), TEMPLATES)} For another, edit the study.",
            Code.BAD_VALUE,
            "--model",
        )
    if by is None:
        table = read_table(file, time=time, where=where, calendar=calendar, **options)
        found = [(table, table.series(value))]
    else:
        found = place_series(file, by, value, time=time, where=where, calendar=calendar, **options)
    usable = [traits_of(*each, setting.column) for each in found if _is_enough(each[1].values)]
    if not usable:
        _refuse(*max(found, key=lambda each: np.isfinite(each[1].values).sum()))
    traits = shared_traits(usable, by is not None)
    table, series = traits.table, traits.series
    pivot = by is not None and not is_long(table.sheet, by)
    source = {
        "file": "cases.csv" if isinstance(file, pd.DataFrame) else Path(file).resolve().as_posix(),
        "time": list(table.time) if len(table.time) > 1 else next(iter(table.time), None),
        "where": dict(where or {}) or None,
        "calendar": None if calendar else False,
        **options,
    }
    column = str(by) if pivot else series.name
    flags = "" if by is None else f" --by {shell_word(by)}"
    traits = replace(
        traits, cumulative=traits.cumulative and not endemic, population=None if pivot else traits.population
    )
    traits = replace(traits, population_stated=population is not None)
    if setting.people:
        if by is not None:
            raise InputError(
                "gives every place the same number of people. Name a column instead.",
                Code.CONFLICTING_KEYS,
                "--population",
            )
        traits = replace(traits, population=Population(f"{setting.people:.12g}", setting.people, None))
    elif setting.column and pivot:
        raise InputError(
            "names a column, but each place has a column of its own. Leave it out.",
            Code.CONFLICTING_KEYS,
            "--population",
        )
    heading = {
        "title": ", ".join([column.replace(ANY, "").strip() or "Cases", *(where or {}).values()]),
        "source": {key: each for key, each in source.items() if each is not None},
        "column": column,
        "flags": flags,
        "several": by is not None,
        "many": len(usable) > MANY_PLACES,
    }
    model = model or ("outbreak" if traits.outbreak and not (endemic or setting.given) else "malaria")
    if setting.given and model != "malaria":
        raise InputError(
            f"is for the model 'malaria', not '{model}'. Leave it out.", Code.CONFLICTING_KEYS, setting.given[0]
        )
    details, guesses = (
        _outbreak(traits, usable) if model == "outbreak" else _endemic(traits, usable, column, calendar, model)
    )
    if model == "malaria":
        more, assumed = malaria_details(setting, traits, usable, calendar, by is not None)
        details, guesses = details | more, guesses + assumed
    if traits.cumulative:
        guesses.append("The series never falls, so it was taken to be a running total, and its increases are fitted.")
    if other := NOT_CASES.search(column.lower()):
        guesses.append(
            f"The name says '{other[0]}', but the values are fitted as cases. Change 'mean' to what they count."
        )
    if not calendar:
        guesses.append("The times are plain numbers, and were taken to be days.")
    known = vars(traits) | heading | details | {"guesses": guesses, "model": model}
    text = _environment().get_template(TEMPLATES[model]).render(known)
    plan = _environment().get_template("plan.toml").render(known) if model == "malaria" else None
    people = traits.population.summary() if traits.population else {}
    unit = None if calendar else time_unit_named(table.time)
    doubt = Finding(
        Code.DOUBTFUL_UNIT,
        f"The time column's heading says {unit}s. If so, convert it to days.",
        Location(table.source, column=", ".join(table.time)),
    )
    doubts = [doubt] * (unit not in (None, "day"))
    if by is not None:
        # Each place's findings are in its own report.
        return Draft(
            text,
            guesses,
            doubts,
            _summed([data_summary(*each) for each in found if _seen(each[1])]),
            flags,
            plan,
            people,
        )
    findings = [*dict.fromkeys([*table.findings, *series.findings]), *doubts]
    return Draft(text, guesses, findings, data_summary(table, series), flags, plan, people)


def _seen(series: Series) -> bool:
    return bool(np.isfinite(series.values).any())


def _summed(summaries: Sequence[Document]) -> Document:
    ways: dict[str, Callable[..., object]] = {"first": min, "last": max, "count": sum, "total": sum}
    return {"places": len(summaries), **{key: way(each[key] for each in summaries) for key, way in ways.items()}}


def _is_enough(values: Array) -> bool:
    return bool(np.isfinite(values).sum() >= FEWEST_VALUES and (values > 0).any())


def _refuse(table: Table, series: Series) -> NoReturn:
    place, count = Location(table.source, column=series.name), np.isfinite(series.values).sum()
    if count < FEWEST_VALUES:
        raise InputError(
            f"has {count} value(s), and a fit needs {FEWEST_VALUES} or more. Add periods.", Code.TOO_LITTLE_DATA, place
        )
    raise InputError(
        "no value is above zero, so it says nothing about transmission. Choose another.", Code.ALL_ZERO, place
    )


def _typical(levels: Sequence[float], own_sd: float) -> tuple[float, float]:
    """The geometric mean of the places' levels, and an sd of the log that also covers their spread."""
    return float(np.exp(np.mean(np.log(levels)))), float(np.hypot(own_sd, np.std(np.log(levels))))


def _early_level(values: Array, start: Array) -> float:
    early = np.abs(values[start < start[0] + EARLY_DAYS])
    return float(early.mean() or np.abs(np.append(values[values != 0], 1)[0]) / len(early))


def _endemic(traits: SeriesTraits, places: Sequence[SeriesTraits], column: str, calendar: bool, model: str) -> _Choices:
    length, years, values = traits.length, traits.span / 365.25, traits.new_cases(traits.cumulative)[0]
    levels = [_early_level(*each.new_cases(traits.cumulative)) for each in places]
    level, spread = _typical(levels, 1.5)
    rate = rate_base(column)
    counts = traits.counts and not rate
    population = traits.population if counts or traits.population_stated else None
    guesses = ["The disease was taken to be falciparum malaria, and each value to be the new cases of its period."]
    if rate:
        guesses.append(f"From their name, the values were taken to be cases per {rate:,} people in each period.")
    elif not population:
        guesses.append(
            "No population was given, so the number of people behind the series is fitted. "
            "R0, incidence per person and the effect of control then rest on the priors, not on the data."
        )
    if rate or population:
        guesses.append("The share of cases that is reported was guessed at about a half. R0 depends on it.")
    yearly = length > 300
    details: dict[str, object] = {
        "counts": counts,
        "population": population,
        "per": rate,
        "people": level * 365.25 / length / USUAL_INCIDENCE[model],
        "people_sd": spread,
        "size": level if traits.negative else 1.0,
        "offset": 1.0 if counts else min(levels) / 100,
        "seasonal": calendar and length < 100 and years > 0.9,
        "by_month": calendar and length < 100 and years > 2,
        "memory": max(3 * length, 60.0) if not yearly else length,
        "drift_years": max(2, round(years / MOST_DRIFT_STEPS))
        if yearly and len(values) >= FEWEST_YEARS_FOR_DRIFT
        else None,
    }
    return _Choices(details, guesses)


def _outbreak(traits: SeriesTraits, places: Sequence[SeriesTraits]) -> _Choices:
    guesses = [
        "The series is short and rises from a low start, so it was taken to be the new cases of one outbreak. "
        'If it counts the people who are ill at the time, change mean to "reporting * I".',
        "An infection was taken to last about five days. R0 depends on it, so give it if known.",
    ]
    if not traits.population:
        guesses.append("No population was given, so the number of people at risk is fitted.")
    firsts = [each.new_cases(traits.cumulative)[0][: FEWEST_VALUES + 2] for each in places]
    early, spread = _typical([float(np.abs(each).sum()) or 1.0 for each in firsts], 2.5)
    details: dict[str, object] = {"people": 20 * early, "people_sd": spread, "size": early, "per": None}
    return _Choices(details, guesses)


def _toml(value: object) -> str:
    """A value in TOML. Its strings have JSON's escapes, so whatever users' text holds stays inside its quotes."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(str(__package__), "drafts"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(toml=_toml, short=lambda number: f"{float(f'{number:.2g}'):.10g}")
    return environment
