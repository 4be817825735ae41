"""What a series, or those of many places, shows of the study that would suit it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibrate.errors import InputError
from calibrate.model.expressions import NAME
from calibrate.tables import Series, Table
from calibrate.tables.words import unit_named

POPULATION = re.compile(r"(total )?pop(ulation)?( (at risk|total|size|denominator))?", re.IGNORECASE)
CUMULATIVE = re.compile(r"cumul|acumul|running|to date")
RATE = re.compile(r"(?:per|pour|por|/)[ _]?(10{2,5})\b")
LONGEST_RISE = 15  # periods; new cases that never fall for this long are a running total


def rate_base(column: str) -> int | None:
    """The 1,000 of a name such as 'cases per 1,000'."""
    found = RATE.search(re.sub(r"(?<=\d)[, \u00a0\u202f](?=\d)", "", column.lower()))
    return int(found[1]) if found else None


def time_unit_named(columns: Sequence[str]) -> str | None:
    """The unit of a plain time column, if its heading gives one."""
    names = [re.sub(r"(?i)(week|month|day|semaine|semana|jour)s\b", r"\1", name) for name in columns]
    return unit_named(names[0]) if len(names) == 1 else None


def facts_of(table: Table, series: Series) -> dict[str, Any]:
    seen, calendar = np.isfinite(series.values), table.frequency is not None
    values, (start, end) = series.values[seen], (each[seen].astype(float) for each in (table.start, table.end))
    length, span = float(np.median(end - start) if calendar else np.diff(end).min()), float(end[-1] - start[0])
    rising = (np.diff(values) >= 0).all() and values[-1] > values[0]
    cumulative = bool(rising and (CUMULATIVE.search(series.name.lower()) or len(values) >= LONGEST_RISE))
    new = np.diff(values) if cumulative else values
    return {
        "table": table,
        "series": series,
        "values": values,
        "starts": start,
        "counts": bool((values >= 0).all() and (values == values.round()).all()),
        "negative": bool((values < 0).any()),
        "length": length,
        "span": span,
        "population": _population_column(table, series),
        "cumulative": cumulative,
        "outbreak": (not calendar or length <= 7) and span < 300 and new[0] < 0.2 * new.max(),
        # Blank years at the head of a file would otherwise be simulated too.
        "start": str(table.start[seen][0]) if calendar and not seen[0] else None,
    }


def shared_facts(places: Sequence[Mapping[str, Any]], several: bool) -> dict[str, Any]:
    """The facts of the longest series, as far as they hold for all."""
    facts = dict(max(places, key=lambda each: len(each["values"])))
    return facts | {
        "several": several,
        "counts": all(each["counts"] for each in places),
        # One place's negative value is more likely a slip, and should fail that place alone.
        **{key: np.mean([each[key] for each in places]) > 0.5 for key in ("negative", "cumulative", "outbreak")},
        "population": facts["population"] if all(each["population"] for each in places) else None,
        "start": None if several else facts["start"],
    }


def _population_column(table: Table, series: Series) -> tuple[str, float, str] | None:
    """A column that gives the people behind every observed value: its name in expressions, last value and own name."""
    seen = np.isfinite(series.values)
    for column in table.columns:
        name = "_".join(column.split())
        if POPULATION.fullmatch(name.replace("_", " ")) and NAME.fullmatch(name) and column != series.name:
            try:
                people = table.series(column).values[seen]
            except InputError:
                continue
            if (people > series.values[seen]).all():
                return name, float(people[-1]), column
    return None
