"""A first study for a series, written so that it runs unedited and says what it guessed."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from calibrate.errors import InputError
from calibrate.model import Array
from calibrate.model.expressions import NAME
from calibrate.tables import Series, Table, data_summary, read_table

FEWEST_VALUES = 3
FEWEST_YEARS_FOR_DRIFT = 6
MOST_DRIFT_STEPS = 6
# Priors are centred on the first rows alone, so that a back-test of the study sees nothing of its future.
EARLY_DAYS = 730
USUAL_INCIDENCE = 0.3  # cases per person a year in the planning model, at the middle of its prior
POPULATION = re.compile(r"(total )?pop(ulation)?( (at risk|total|size|denominator))?", re.IGNORECASE)
CUMULATIVE = re.compile(r"cumul|acumul|running|to date")
LONGEST_RISE = 15  # periods; new cases that never fall for this long are a running total
NOT_CASES = re.compile(r"preval\w*|death\w*|mortal\w*|positivity|tested|%")
RATE = re.compile(r"(?:per|pour|por|/)[ _]?(10{2,5})\b")


@dataclass(frozen=True)
class Draft:
    text: str
    guesses: list[str]
    findings: list[str]
    summary: dict[str, Any]


def draft_study(
    file: str | Path,
    *,
    time: str | Sequence[str] | None = None,
    value: str | None = None,
    where: Mapping[str, str] | None = None,
    calendar: bool = True,
    **options: Any,
) -> Draft:
    """The text of a study of one series. The arguments are those of `read_series`."""
    table = read_table(file, time=time, where=where, calendar=calendar, **options)
    series = table.series(value)
    seen = np.isfinite(series.values)
    values, place = series.values[seen], f"{table.source}, column '{series.name}'"
    if len(values) < FEWEST_VALUES:
        raise InputError(f"{place}: has {len(values)} value(s), and a fit needs {FEWEST_VALUES} or more. Add periods.")
    if not (values > 0).any():
        raise InputError(f"{place}: no value is above zero, so it says nothing about transmission. Choose another.")
    start, end = (each[seen].astype(float) for each in (table.start, table.end))
    length = float(np.median(end - start) if calendar else np.diff(end).min())
    source = {
        "file": Path(file).resolve().as_posix(),
        "time": list(table.time) if len(table.time) > 1 else next(iter(table.time), None),
        "where": dict(where or {}) or None,
        "calendar": None if calendar else False,
        **options,
    }
    facts: dict[str, Any] = {
        "title": ", ".join([series.name, *(where or {}).values()]),
        "source": {key: each for key, each in source.items() if each is not None},
        "column": series.name,
        "counts": bool((values >= 0).all() and (values == values.round()).all()),
        "negative": bool((values < 0).any()),
        "length": length,
        "span": float(end[-1] - start[0]),
        "population": _population_column(table, series),
    }
    name = series.name.lower()
    facts["cumulative"] = bool(
        (np.diff(values) >= 0).all()
        and values[-1] > values[0]
        and (CUMULATIVE.search(name) or len(values) >= LONGEST_RISE)
    )
    if facts["cumulative"]:
        values, start = np.diff(values), start[1:]
    # Blank years at the head of a file would otherwise be simulated too.
    facts["start"] = str(table.start[seen][0]) if calendar and not seen[0] else None
    outbreak = (not calendar or length <= 7) and facts["span"] < 300 and values[0] < 0.2 * values.max()
    details, guesses = _outbreak(facts, values) if outbreak else _endemic(facts, values, start, calendar)
    if facts["cumulative"]:
        guesses.append("The series never falls, so it was taken to be a running total, and its increases are fitted.")
    if other := NOT_CASES.search(name):
        guesses.append(
            f"The name says '{other[0]}', but the values are fitted as cases. Change 'mean' to what they count."
        )
    if not calendar:
        guesses.append("The times are plain numbers, and were taken to be days.")
    text = (
        _environment()
        .get_template("outbreak.toml" if outbreak else "endemic.toml")
        .render(facts | details, guesses=guesses)
    )
    findings = [finding.message for finding in dict.fromkeys([*table.findings, *series.findings])]
    return Draft(text, guesses, findings, data_summary(table, series))


def _population_column(table: Table, series: Series) -> tuple[str, float] | None:
    """A column that gives the people behind every observed value: its name in expressions, and its last value."""
    seen = np.isfinite(series.values)
    for column in table.columns:
        name = "_".join(column.split())
        if POPULATION.fullmatch(name.replace("_", " ")) and NAME.fullmatch(name) and column != series.name:
            try:
                people = table.series(column).values[seen]
            except InputError:
                continue
            if (people > series.values[seen]).all():
                return name, float(people[-1])
    return None


def _endemic(facts: Mapping[str, Any], values: Array, start: Array, calendar: bool) -> tuple[dict[str, Any], list[str]]:
    length, years = facts["length"], facts["span"] / 365.25
    early = np.abs(values[start < start[0] + EARLY_DAYS])
    level = float(early.mean() or np.abs(values[values != 0][0]) / len(early))
    rate = RATE.search(re.sub(r"(?<=\d)[, \u00a0\u202f](?=\d)", "", facts["column"].lower()))
    counts = facts["counts"] and not rate
    population = facts["population"] if counts else None
    guesses = ["The disease was taken to be falciparum malaria, and each value to be the new cases of its period."]
    if rate:
        guesses.append(
            f"From their name, the values were taken to be cases per {int(rate[1]):,} people in each period."
        )
    elif not population:
        guesses.append(
            "No population was given, so the number of people behind the series is fitted. "
            "R0, incidence per person and the effect of control then rest on the priors, not on the data."
        )
    if rate or population:
        guesses.append("The share of cases that is reported was guessed at about a half. R0 depends on it.")
    yearly = length > 300
    details = {
        "counts": counts,
        "population": population,
        "per": int(rate[1]) if rate else None,
        "people": level * 365.25 / length / USUAL_INCIDENCE,
        "size": level if facts["negative"] else 1.0,
        "offset": 1.0 if counts else level / 100,
        "seasonal": calendar and length < 100 and years > 0.9,
        "by_month": calendar and length < 100 and years > 2,
        "memory": max(3 * length, 60.0) if not yearly else length,
        "drift_years": max(2, round(years / MOST_DRIFT_STEPS))
        if yearly and len(values) >= FEWEST_YEARS_FOR_DRIFT
        else None,
    }
    return details, guesses


def _outbreak(facts: Mapping[str, Any], values: Array) -> tuple[dict[str, Any], list[str]]:
    guesses = [
        "The series is short and rises from a low start, so it was taken to be the new cases of one outbreak. "
        'If it counts the people who are ill at the time, change mean to "reporting * I".',
        "An infection was taken to last about five days. R0 depends on it, so give it if known.",
    ]
    if not facts["population"]:
        guesses.append("No population was given, so the number of people at risk is fitted.")
    early = float(np.abs(values[: FEWEST_VALUES + 2]).sum()) or 1.0
    details = {"people": 20 * early, "size": early}
    return details, guesses


def _toml(value: Any) -> str:
    """A value in TOML. Its strings have JSON's escapes, so whatever users' text holds stays inside its quotes."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("calibrate.study", "drafts"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(toml=_toml, short=lambda number: f"{float(f'{number:.2g}'):.10g}")
    return environment
