"""A first study for a series, written so that it runs unedited and says what it guessed."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.drafting import choices
from calibrate.drafting.disease import (
    clues_to_disease,
)
from calibrate.drafting.malaria_setting import Setting, malaria_details
from calibrate.drafting.model_choice import Situation, chosen_model, is_low
from calibrate.drafting.origins import imported_column, origin_columns
from calibrate.drafting.population import Population, found_population, stated_population, unused_population
from calibrate.drafting.series_traits import shared_traits, traits_of
from calibrate.errors import InputError, Location, suggest
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.runtime.progress import Progress, silent
from calibrate.storage.files import Document
from calibrate.tables import Finding, Series, Table, data_summary, read_table
from calibrate.tables.cells.headings import rate_base, time_unit_named
from calibrate.tables.findings import MISLEADING
from calibrate.tables.options import Option
from calibrate.tables.places import ANY, is_long, place_series

FEWEST_VALUES = 3
FEWEST_RISING = 5
MANY_PLACES = 20
DAYS_FOR_WEEKDAYS = 28
TEMPLATES = {
    "malaria": "malaria.toml",
    "malaria-planning": "endemic.toml",
    "foci": "foci.toml",
    "seirs": "seirs.toml",
    "outbreak": "outbreak.toml",
}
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
    cumulative: bool | None = None,
    disease: str | None = None,
    model: str | None = None,
    imported: str | None = None,
    population: str | float | None = None,
    prevalence: float | None = None,
    survey_date: str | None = None,
    net_use: float | None = None,
    treated: float | None = None,
    resistance: float | None = None,
    progress: Progress = silent,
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
    cumulative : bool, optional
        Whether the values are a running total. By default their name and their shape decide.
    disease : str, optional
        "falciparum" or "malaria", "vivax", "dengue", "influenza", "covid-19", "cholera", "measles" or "ebola". Any
        other gets a general model. By default it is read from the names of the column and the file.
    model : {"malaria", "malaria-planning", "foci", "seirs", "outbreak"}, optional
        By default it follows from the disease and the series.
    imported : str, optional
        The column of imported cases, which are then fitted apart. `value` must hold the local ones alone.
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
    progress : callable, optional
        Called with the name of a stage and the share of it that is done, while the places of `by` are read.
    **options
        The reading options of `read_series`, such as `sheet`, `zero` and `count_per`.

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
        value = value or (origin_columns(table.columns) or [None])[0]
        found = [(table, table.series(value))]
    else:
        found = place_series(file, by, value, time=time, where=where, calendar=calendar, progress=progress, **options)
    pivot = by is not None and not is_long(found[0][0].sheet, by)
    if setting.column and pivot:
        raise InputError(
            "names a column, but each place has a column of its own. Leave it out.",
            Code.CONFLICTING_KEYS,
            "--population",
        )
    unit = None if calendar else time_unit_named(found[0][0].time)
    unit = unit if unit in DAYS_PER_UNIT else None
    cumulative = False if endemic and cumulative is None else cumulative

    def people_of(table: Table, series: Series) -> Population | None:
        if setting.column:
            return stated_population(table, series, setting.column)
        return None if pivot else found_population(table, series)

    enough = [each for each in found if _is_enough(each[1].values)]
    usable = [traits_of(*each, people_of(*each), DAYS_PER_UNIT[unit or "day"], cumulative) for each in enough]
    if not usable:
        _refuse(*max(found, key=lambda each: np.isfinite(each[1].values).sum()))
    traits = shared_traits(usable, by is not None)
    table, series = traits.table, traits.series
    source = {
        "file": "cases.csv" if isinstance(file, pd.DataFrame) else Path(file).resolve().as_posix(),
        "time": list(table.time) if len(table.time) > 1 else next(iter(table.time), None),
        "where": dict(where or {}) or None,
        "calendar": None if calendar else False,
        "time_unit": None if unit == "day" else unit,
        **options,
    }
    column = str(by) if pivot else series.name
    flags = "" if by is None else f" --by {shell_word(by)}"
    traits = replace(traits, population_stated=population is not None)
    if setting.people:
        if by is not None:
            raise InputError(
                "gives every place the same number of people. Name a column instead.",
                Code.CONFLICTING_KEYS,
                "--population",
            )
        traits = replace(traits, population=Population(f"{setting.people:.12g}", setting.people, setting.people, None))
    heading = {
        "title": ", ".join([column.replace(ANY, "").strip() or "Cases", *(where or {}).values()]),
        "source": {key: each for key, each in source.items() if each is not None},
        "column": column,
        "flags": flags,
        "several": by is not None,
        "many": len(usable) > MANY_PLACES,
    }
    places = [traits] if by is None else [replace(each, cumulative=traits.cumulative) for each in usable]
    unsought = imported is None and (pivot or setting.given or model not in (None, "foci"))
    imported, on_imports = (None, []) if unsought else imported_column(places, imported)
    per, other = rate_base(column), NOT_CASES.search(column.lower())
    situation = Situation(
        single=traits.outbreak and not (endemic or setting.given or imported),
        low=not (setting.given or other) and is_low(places, per),
        imports=imported is not None,
        malaria_flags=setting.given,
    )
    clues = clues_to_disease(column, where or {}, "" if isinstance(file, pd.DataFrame) else Path(file).stem)
    kind, model, guesses = chosen_model(disease, model, clues, situation)
    if model == "outbreak" or (model == "seirs" and situation.single):
        template = "wave.toml" if model == "seirs" else TEMPLATES[model]
        details, assumed = choices.outbreak(traits, places, model, kind)
    else:
        template = TEMPLATES[model]
        details, assumed = choices.endemic(traits, places, per, calendar, model, kind)
    guesses += assumed + on_imports
    guesses += [] if traits.population or pivot or per else unused_population(table.columns, series.name)
    weekdays = calendar and all(
        (each.ends - each.starts == 1).all() and each.span >= DAYS_FOR_WEEKDAYS for each in places
    )
    details |= {"disease": kind, "imported": imported, "weekdays": weekdays and not traits.cumulative}
    details["said_to_be_new"] = cumulative is False and Code.RUNNING_TOTAL in {each.code for each in series.findings}
    if model == "malaria":
        more, assumed = malaria_details(setting, traits, usable, calendar, by is not None)
        details, guesses = details | more, guesses + assumed
    if traits.cumulative:
        guesses.append(
            "The series was taken to be a running total, and its increases are fitted. It may start again each year. "
            "Any other fall is taken for a correction, and the rows that it contradicts are left out."
        )
    elif cumulative is None and len(traits.values) > FEWEST_RISING and (np.diff(traits.values) >= 0).all():
        guesses.append("The series never falls, but was taken to be new cases. For a running total, give --cumulative.")
    if other:
        guesses.append(
            f"The name says '{other[0]}', but the values are fitted as cases. Change 'mean' to what they count."
        )
    if not calendar:
        guesses.append(f"The times are plain numbers, and were taken to be {unit or 'day'}s. If not, set time_unit.")
    known = vars(traits) | heading | details | {"guesses": guesses, "model": model}
    text = _environment().get_template(template).render(known)
    plan = _environment().get_template("plan.toml").render(known) if model == "malaria" else None
    people = traits.population.summary() if traits.population else {}
    if by is not None:
        # Each place's findings are in its own report.
        return Draft(
            text,
            guesses,
            _of_some_places([series for _, series in found]),
            _summed([data_summary(*each) for each in found if _seen(each[1])]),
            flags,
            plan,
            people,
        )
    findings = [
        each for each in dict.fromkeys([*table.findings, *series.findings]) if each.code is not Code.RUNNING_TOTAL
    ]
    return Draft(text, guesses, findings, data_summary(table, series), flags, plan, people)


def _of_some_places(every: Sequence[Series]) -> list[Finding]:
    """The first of each kind that would make a fit wrong."""
    found = [
        [each for series in every for each in series.findings if each.code is code]
        for code in MISLEADING
        if code is not Code.RUNNING_TOTAL
    ]
    return [
        replace(each[0], message=f"In {len(each):,} place(s), such as this: {each[0].message}")
        for each in found
        if each
    ]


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
