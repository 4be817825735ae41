"""A first study for a series, written so that it runs unedited and says what it guessed."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from calibrate.errors import InputError
from calibrate.model import Array
from calibrate.study.clues import facts_of, rate_base, shared_facts, time_unit_named
from calibrate.tables import Series, Table, data_summary, read_table
from calibrate.tables.places import ANY, is_long, place_series

FEWEST_VALUES = 3
MANY_PLACES = 20
FEWEST_YEARS_FOR_DRIFT = 6
MOST_DRIFT_STEPS = 6
# Priors are centred on the first rows alone, so that a back-test of the study sees nothing of its future.
EARLY_DAYS = 730
USUAL_INCIDENCE = 0.3  # cases per person a year in the planning model, at the middle of its prior
NOT_CASES = re.compile(r"preval\w*|death\w*|mortal\w*|positivity|tested|%")


@dataclass(frozen=True)
class Draft:
    text: str
    guesses: list[str]
    findings: list[str]
    summary: dict[str, Any]
    flags: str  # that `calibrate run` needs with it


def quoted(text: str) -> str:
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
    **options: Any,
) -> Draft:
    """The text of a study of one series, or with `by` of each place's. Other arguments are those of `read_series`.

    With `endemic`, the values are known to be new cases of a disease that stays.
    """
    if by is None:
        table = read_table(file, time=time, where=where, calendar=calendar, **options)
        found = [(table, table.series(value))]
    else:
        found = place_series(file, by, value, time=time, where=where, calendar=calendar, **options)
    usable = [facts_of(*each) for each in found if _is_enough(each[1].values)]
    if not usable:
        _refuse(*max(found, key=lambda each: np.isfinite(each[1].values).sum()))
    facts = shared_facts(usable, by is not None)
    table, series = facts["table"], facts["series"]
    pivot = by is not None and not is_long(table.sheet, by)
    source = {
        "file": "cases.csv" if isinstance(file, pd.DataFrame) else Path(file).resolve().as_posix(),
        "time": list(table.time) if len(table.time) > 1 else next(iter(table.time), None),
        "where": dict(where or {}) or None,
        "calendar": None if calendar else False,
        **options,
    }
    column = str(by) if pivot else series.name
    facts |= {
        "title": ", ".join([column.replace(ANY, "").strip() or "Cases", *(where or {}).values()]),
        "source": {key: each for key, each in source.items() if each is not None},
        "column": column,
        "flags": "" if by is None else f" --by {quoted(by)}",
        "many": len(usable) > MANY_PLACES,
        "cumulative": facts["cumulative"] and not endemic,
        "population": None if pivot else facts["population"],
    }
    outbreak = facts["outbreak"] and not endemic
    details, guesses = _outbreak(facts, usable) if outbreak else _endemic(facts, usable, calendar)
    if facts["cumulative"]:
        guesses.append("The series never falls, so it was taken to be a running total, and its increases are fitted.")
    if other := NOT_CASES.search(column.lower()):
        guesses.append(
            f"The name says '{other[0]}', but the values are fitted as cases. Change 'mean' to what they count."
        )
    if not calendar:
        guesses.append("The times are plain numbers, and were taken to be days.")
    template = _environment().get_template("outbreak.toml" if outbreak else "endemic.toml")
    text = template.render(facts | details, guesses=guesses)
    unit = None if calendar else time_unit_named(table.time)
    doubts = [f"The time column's heading says {unit}s. If so, convert it to days."] * (unit not in (None, "day"))
    if by is not None:
        # Each place's findings are in its own report.
        return Draft(
            text, guesses, doubts, _summed([data_summary(*each) for each in found if _seen(each[1])]), facts["flags"]
        )
    findings = [finding.message for finding in dict.fromkeys([*table.findings, *series.findings])]
    return Draft(text, guesses, findings + doubts, data_summary(table, series), "")


def _seen(series: Series) -> bool:
    return bool(np.isfinite(series.values).any())


def _summed(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    ways: dict[str, Any] = {"first": min, "last": max, "count": sum, "total": sum}
    return {"places": len(summaries), **{key: way(each[key] for each in summaries) for key, way in ways.items()}}


def _is_enough(values: Array) -> bool:
    return bool(np.isfinite(values).sum() >= FEWEST_VALUES and (values > 0).any())


def _refuse(table: Table, series: Series) -> NoReturn:
    place, count = f"{table.source}, column '{series.name}'", np.isfinite(series.values).sum()
    if count < FEWEST_VALUES:
        raise InputError(f"{place}: has {count} value(s), and a fit needs {FEWEST_VALUES} or more. Add periods.")
    raise InputError(f"{place}: no value is above zero, so it says nothing about transmission. Choose another.")


def _new_cases(place: Mapping[str, Any], cumulative: bool) -> tuple[Array, Array]:
    return (np.diff(place["values"]), place["starts"][1:]) if cumulative else (place["values"], place["starts"])


def _typical(levels: Sequence[float], own_sd: float) -> tuple[float, float]:
    """The geometric mean of the places' levels, and an sd of the log that also covers their spread."""
    return float(np.exp(np.mean(np.log(levels)))), float(np.hypot(own_sd, np.std(np.log(levels))))


def _early_level(values: Array, start: Array) -> float:
    early = np.abs(values[start < start[0] + EARLY_DAYS])
    return float(early.mean() or np.abs(np.append(values[values != 0], 1)[0]) / len(early))


def _endemic(facts: Mapping[str, Any], places: Sequence[Any], calendar: bool) -> tuple[dict[str, Any], list[str]]:
    length, years, values = facts["length"], facts["span"] / 365.25, _new_cases(facts, facts["cumulative"])[0]
    levels = [_early_level(*_new_cases(each, facts["cumulative"])) for each in places]
    level, spread = _typical(levels, 1.5)
    rate = rate_base(facts["column"])
    counts = facts["counts"] and not rate
    population = facts["population"] if counts else None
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
    details = {
        "counts": counts,
        "population": population,
        "per": rate,
        "people": level * 365.25 / length / USUAL_INCIDENCE,
        "people_sd": spread,
        "size": level if facts["negative"] else 1.0,
        "offset": 1.0 if counts else min(levels) / 100,
        "seasonal": calendar and length < 100 and years > 0.9,
        "by_month": calendar and length < 100 and years > 2,
        "memory": max(3 * length, 60.0) if not yearly else length,
        "drift_years": max(2, round(years / MOST_DRIFT_STEPS))
        if yearly and len(values) >= FEWEST_YEARS_FOR_DRIFT
        else None,
    }
    return details, guesses


def _outbreak(facts: Mapping[str, Any], places: Sequence[Any]) -> tuple[dict[str, Any], list[str]]:
    guesses = [
        "The series is short and rises from a low start, so it was taken to be the new cases of one outbreak. "
        'If it counts the people who are ill at the time, change mean to "reporting * I".',
        "An infection was taken to last about five days. R0 depends on it, so give it if known.",
    ]
    if not facts["population"]:
        guesses.append("No population was given, so the number of people at risk is fitted.")
    firsts = [_new_cases(each, facts["cumulative"])[0][: FEWEST_VALUES + 2] for each in places]
    early, spread = _typical([float(np.abs(each).sum()) or 1.0 for each in firsts], 2.5)
    details = {"people": 20 * early, "people_sd": spread, "size": early, "per": None}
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
