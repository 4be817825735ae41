"""From the labels of a time column to periods with their true lengths."""

import datetime
import re
from collections import Counter
from itertools import pairwise

import numpy as np

from calibrate.tables.cells.labels import Label, has_time_of_day, parse_label
from calibrate.tables.cells.words import unit_named, words_of
from calibrate.tables.findings import quoted
from calibrate.tables.options import WEEKDAYS, spelled
from calibrate.tables.time.dates import (
    DAY,
    MONTHS_IN,
    Context,
    Spans,
    date_of,
    date_spans,
    decimal_spans,
    first_week,
    full_year,
    month_spans,
    months_of,
    settle_order,
    spacing,
)

SERIAL = re.compile(r"([2-5]\d{4})(?:\.0+)?")
SERIAL_ZERO = datetime.date(1899, 12, 30)
FAMILIES = {"unordered": "date", "serial": "date", "short month": "month"}


def time_label(text: str) -> Label | None:
    """As `parse_label`, for a column known to hold time: there, a five-digit number is a spreadsheet's date."""
    if serial := SERIAL.fullmatch(text):
        return Label("serial", (SERIAL_ZERO + datetime.timedelta(int(serial[1]))).timetuple()[:3])
    return parse_label(text)


def read_periods(labels: dict[str, Label], context: Context) -> Spans:
    """The period of each label, in their order."""
    labels = resolved(labels, context)
    texts = list(labels)
    families = [FAMILIES.get(label.kind, label.kind) for label in labels.values()]
    family = Counter(families).most_common(1)[0][0]
    for text, other in zip(texts, families, strict=True):
        if other != family:
            context.refuse(
                text,
                f"is not the same kind of period as {quoted(texts[families.index(family)])}. "
                "Remove such rows, or leave them out with --where.",
            )
    if family == "date":
        return dated(labels, context)
    if family == "decimal":
        return decimal_spans(labels, context)
    if family == "range":
        spans = ranges(labels, context)
    elif family in ("week", "fortnight"):
        spans = weeks(labels, family, context)
    else:
        spans = whole_months(labels, family, context)
    if context.options.frequency not in (None, spans[2]):
        wanted = spelled("frequency", str(context.options.frequency))
        context.refuse(texts[0], f"is a {spans[2]}, and periods are never added up or split. Leave out {wanted}.")
    return spans


def resolved(labels: dict[str, Label], context: Context) -> dict[str, Label]:
    """Labels whose kind depends on their column, given the kind that it shows."""
    kinds = {label.kind for label in labels.values()}
    weekly = (context.options.frequency or unit_named(context.name)) == "week"
    meant = {"numbered": "week" if weekly else "month"}
    if "decimal" in kinds:
        meant["year"] = "decimal"
    if "semester or week" in kinds:
        column = filter(None, map(parse_label, context.column))
        weekly |= any(label.kind == "semester or week" and label.numbers[1] > 2 for label in column)
        meant["semester or week"] = "week" if weekly else "half-year"
    if "financial" in kinds and (len(kinds) > 1 or len({label.numbers[1] for label in labels.values()}) > 1):
        meant["financial"] = "month"
    if kinds == {"numbered"} and not context.options.frequency:
        check_numbered(labels, weekly, context)
        if unit_named(context.name) == "quarter" and all(label.numbers[1] <= 4 for label in labels.values()):
            meant["numbered"] = "quarter"
    if "short month" in kinds:
        check_short_months(labels, context)
    return {text: label._replace(kind=meant.get(label.kind, label.kind)) for text, label in labels.items()}


def check_numbered(labels: dict[str, Label], weekly: bool, context: Context) -> None:
    split_years = all((label.numbers[0] + 1) % 100 == label.numbers[1] for label in labels.values())
    if split_years and len(labels) > 1:
        context.refuse(
            next(iter(labels)),
            "looks like a year that spans two calendar years. Write the date on which each starts, as in 2019-07-01.",
        )
    for text, label in labels.items():
        if not weekly and label.numbers[1] > 12:
            context.refuse(
                text, f"is not a month. Correct it, or if these are weeks give {spelled('frequency', 'week')}."
            )


def check_short_months(labels: dict[str, Label], context: Context) -> None:
    """'Jan-15' is January 2015, unless the number moves faster than the month, as a day would."""
    numbers = [label.numbers for label in labels.values() if label.kind == "short month"]
    same_month = sum(one[1] == other[1] for one, other in pairwise(numbers))
    if 2 * same_month >= len(numbers) and max(numbers)[0] <= 31 and context.options.frequency != "month":
        context.refuse(
            next(iter(labels)),
            f"may be a day without its year. Add the year, or for months give {spelled('frequency', 'month')}.",
            "frequency",
        )
    note_short_years(next(text for text in labels if labels[text].kind == "short month"), numbers[0][0], context)


def note_short_years(text: str, year: int, context: Context) -> None:
    context.assume(f"two-digit years were read as 1950 to 2049: {quoted(text)} is in {full_year(year)}.")


def dated(labels: dict[str, Label], context: Context) -> Spans:
    column = {text: label for text in context.column if (label := time_label(text))}
    unordered = {text: label for text, label in column.items() if label.kind == "unordered"}
    order = settle_order(unordered, context) if unordered.keys() & labels.keys() else "ymd"
    dates = []
    for text, label in labels.items():
        date = date_of(label, order)
        if date is None:
            given = context.options.date_order
            context.refuse(text, f"is not a date{f' in the order {given}' if given else ''}. Correct it.")
        dates.append(date)
    texts = list(labels)
    if labels[texts[0]].kind == "serial":
        context.assume(f"numbers were read as spreadsheet dates: {texts[0]} is {dates[0]}.")
    elif max(labels[texts[0]].numbers) < 100:
        note_short_years(texts[0], dates[0].year, context)
    if timed := next(filter(has_time_of_day, texts), None):
        context.assume(f"times of day and time zones were ignored, as in {quoted(timed)}.")
    others = [date_of(label, order) for label in column.values() if FAMILIES.get(label.kind, label.kind) == "date"]
    whole_column = np.array([*dates, *filter(None, others)], dtype="M8[D]")
    return date_spans(whole_column[: len(dates)], whole_column, texts, context)


def whole_months(labels: dict[str, Label], family: str, context: Context) -> Spans:
    first = next(iter(labels.values()))
    length = first.numbers[2] if family == "months" else MONTHS_IN.get(family, 12)
    months = []
    for text, label in labels.items():
        count = label.numbers[1] if label.numbers[1:] else 1
        if family in MONTHS_IN and not 1 <= count <= 12 // length:
            context.refuse(text, f"is not a {family}. Correct it.")
        if family == "months" and not 0 < label.numbers[2] == length:
            context.refuse(text, "is not as long as the other periods. Correct it, or leave it out with --where.")
        months.append((count - 1) * length + 1 if family in MONTHS_IN else count)
    years = np.array([full_year(label.numbers[0]) for label in labels.values()])
    if family == "financial":
        # DHIS2 names the year from November after the calendar year in which it ends.
        years -= first.numbers[1] == 11
    start, end, frequency = month_spans(months_of(years, np.array(months)), length)
    if family == "financial":
        context.assume(f"{quoted(next(iter(labels)))} was read as DHIS2's financial year from {start[0]}.")
    return start, end, frequency


def weeks(labels: dict[str, Label], family: str, context: Context) -> Spans:
    texts = list(labels)
    coded = labels[texts[0]].detail
    for text, label in labels.items():
        if label.detail != coded:
            context.refuse(text, f"starts on another weekday than {quoted(texts[0])}. Leave one kind out with --where.")
    words = words_of(context.name)
    named = "sunday" if words & {"mmwr", "cdc"} else "monday" if words & {"iso", "isoweek"} else None
    day = coded or context.options.week_start or named
    if not day:
        context.assume(f"weeks were read as ISO weeks, from Monday. Otherwise give {spelled('week_start', 'sunday')}.")
    weekday = next(at for at, name in enumerate(WEEKDAYS) if name.startswith(day or "monday"))
    length = (7 if family == "week" else 14) * DAY
    years, counts = np.array([label.numbers for label in labels.values()]).T
    start = first_week(years, weekday) + (counts - 1) * length
    next_year = first_week(years + 1, weekday)
    for at in np.flatnonzero((counts < 1) | (start >= next_year)):
        other = spelled("week_start", "monday" if weekday else "sunday")
        context.refuse(
            texts[at],
            f"is not a {family} of {years[at]} when weeks start on {WEEKDAYS[weekday].title()}. Correct it"
            + (f", or give {other}." if counts[at] == 53 else "."),
        )
    return start, np.minimum(start + length, next_year), family


def ranges(labels: dict[str, Label], context: Context) -> Spans:
    """Labels that give their own first and last day."""
    ends = []
    for text, label in labels.items():
        first, last = date_of(Label("date", label.numbers[:3])), date_of(Label("date", label.numbers[3:]))
        if not (first and last and first <= last):
            context.refuse(text, "is not a range of dates. Correct it.")
        ends.append((first, last))
    start, last_day = np.array(ends, dtype="M8[D]").T
    lengths = set(((last_day - start).astype(int) + 1).tolist())
    frequency = {1: "day", 7: "week", 14: "fortnight"}.get(min(lengths)) if len(lengths) == 1 else None
    if frequency is None and min(lengths) >= 28:
        frequency = spacing(np.unique(np.concatenate([start, last_day + DAY])))
    return start, last_day + DAY, frequency or "period"


def period_name(start: np.datetime64 | float, frequency: str | None) -> str:
    if frequency is None:
        return f"time {start:.10g}"
    text = str(start)
    if frequency == "year" and text.endswith("-01-01"):
        return text[:4]
    if frequency == "month":
        return text[:7]
    return text if frequency == "day" else f"the {frequency} from {text}"
