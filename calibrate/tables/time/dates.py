"""The day that each date means, despite the order of day and month, time zones, and what spreadsheets do to months."""

import datetime
import re
import zoneinfo
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.labels import Label, time_of_day
from calibrate.tables.cells.words import unit_named
from calibrate.tables.findings import Finding, quoted
from calibrate.tables.options import spelled
from calibrate.tables.time.calendars import GREGORIAN, gregorian_day
from calibrate.tables.time.context import Context
from calibrate.tables.time.spans import DAY, begin_months

ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
CENTURY_TURN = 50
NOON, EARLIEST_MIDNIGHT = 12 * 60, 10 * 60  # in minutes of UTC
FEWEST_REARRANGED = 6

Days = dict[str, datetime.date]


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < CENTURY_TURN else 1900)


def note_short_years(text: str, year: int, context: Context) -> None:
    context.assume(f"two-digit years were read as 1950 to 2049: {quoted(text)} is in {full_year(year)}.")


def date_of(label: Label, order: str, system: str) -> datetime.date | None:
    year, month, day = (label.numbers[at] for at in ORDERS[order if label.kind == "unordered" else "ymd"])
    return gregorian_day(system, full_year(year), month, day)


def days_meant(labels: dict[str, Label], column: dict[str, Label], context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Of the labels, and of their whole column. That has the last word, unless its other rows are at fault."""

    def of_column() -> tuple[Days, list[Finding], np.ndarray]:
        whole, days = replace(context, place=lambda _: Location(), findings=[]), {}
        with suppress(InputError):
            days = read_days(column, whole)
        return days, whole.findings * bool(days), np.array(list(days.values()), dtype="M8[D]")

    if "days" not in context.known:
        context.known["days"] = of_column()
    days, findings, whole_column = context.known["days"]
    context.findings += findings
    days = days or read_days(labels, context)
    for text in labels:
        if text not in days:
            given = context.options.date_order
            context.refuse(text, f"is not a date{f' in the order {given}' if given else ''}. Correct it.")
    own = np.array([days[text] for text in labels], dtype="M8[D]")
    return own, whole_column if len(whole_column) else own


def read_days(labels: dict[str, Label], context: Context) -> Days:
    """Without the labels that are no date."""
    unordered = {text: label for text, label in labels.items() if label.kind == "unordered"}
    order = settle_order(unordered, context) if unordered else "ymd"
    days = {text: day for text, label in labels.items() if (day := date_of(label, order, context.system))}
    if not days:
        return days
    text = next(iter(days))
    if labels[text].kind == "serial":
        context.assume(f"numbers were read as spreadsheet dates: {text} is {days[text]}.")
    elif max(labels[text].numbers) < 100:
        note_short_years(text, days[text].year, context)
    days = local_days(days, context)
    if context.as_days or context.options.frequency == "day" or context.system != GREGORIAN:
        return days
    return as_typed(days, [text for text in days if text not in unordered], context)


def settle_order(labels: dict[str, Label], context: Context) -> str:
    """The one order of day, month and year that suits every label."""
    if context.options.date_order:
        return context.options.date_order
    orders = ["dmy", "mdy"] + ["ymd"] * all(label.detail in ("-", ".") for label in labels.values())
    readings = {
        order: {text: date_of(label, order, context.system) for text, label in labels.items()} for order in orders
    }
    # A label that is a date in no order is reported where it is read, and has no say here.
    texts = [text for text in labels if any(dates[text] for dates in readings.values())]
    failures = {order: [text for text in texts if not dates[text]] for order, dates in readings.items()}
    possible = [order for order in orders if not failures[order]]
    if not possible:
        context.refuse(
            failures["dmy"][0],
            f"has the month before the day, but {quoted(failures['mdy'][0])} has the day first. Write them one way.",
        )
    differing = [text for text in texts if len({readings[order][text] for order in possible}) > 1]
    if not differing:
        return possible[0]
    regular = [order for order in possible if is_regular([readings[order][text] for text in texts])]
    if len(regular) != 1:
        choices = " or ".join(f"{spelled('date_order', order)} for {ORDER_WORDS[order]}" for order in possible)
        context.refuse(
            differing[0], f"does not show which is the day and which the month. Give {choices}.", "date_order"
        )
    context.assume(f"dates were read {ORDER_WORDS[regular[0]]}, the only order that spaces them evenly.")
    return regular[0]


def is_regular(dates: list[datetime.date | None]) -> bool:
    """Whether the dates run by days, weeks or months for longer than swapping day and month could fake."""
    days = np.unique(np.array(dates, dtype="M8[D]"))
    gaps = np.diff(days) / DAY
    if begin_months(days).all():
        return len(days) >= 12 or len(np.unique(days.astype("M8[Y]"))) > 1
    return len(days) > 12 and gaps.max() < 28 and np.median(gaps) in (1, 7)


def zone_named(name: str) -> datetime.tzinfo:
    offset = re.fullmatch(r"(?:utc|gmt)? ?(?:([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?", name.strip().lower())
    if offset:
        ahead = datetime.timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return datetime.timezone(-ahead if offset[1] == "-" else ahead)
    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        raise InputError(
            f"{spelled('time_zone', name)} is not known. Give one such as +03:00 or Africa/Nairobi.",
            Code.BAD_VALUE,
            about="time_zone",
        ) from None


def local_days(days: Days, context: Context) -> Days:
    """Local midnight, written in UTC, falls on the day before wherever clocks are ahead of it."""
    clocks = {text: clock for text in days if (clock := time_of_day(text))}
    if context.options.time_zone:
        zone, midnight = zone_named(context.options.time_zone), datetime.time(tzinfo=datetime.UTC)
        moments = {
            text: datetime.datetime.combine(days[text], midnight) + datetime.timedelta(minutes=minutes - (ahead or 0))
            for text, (minutes, ahead) in clocks.items()
        }
        return days | {text: moment.astimezone(zone).date() for text, moment in moments.items()}
    timed = [text for text, (minutes, _) in clocks.items() if minutes]
    if not timed:
        return days
    text, zones = timed[0], {clocks[each][1] for each in timed}
    times = np.array([clocks[each][0] if each in timed else 24 * 60 for each in days] if len(days) > 1 else [0])
    # Summer time moves it by an hour.
    if zones <= {0, None} and np.ptp(times) <= 60 and times.min() >= EARLIEST_MIDNIGHT and not (times % 15).any():
        later = days | {each: days[each] + datetime.timedelta(1) for each in timed}
        monthly = all(day.day == 1 for day in later.values())
        if zones == {0} and (monthly or times.min() > NOON):
            context.assume(
                f"times were taken for local midnight, written in UTC: {quoted(text)} is {later[text]}. "
                f"Otherwise give the time zone, as in {spelled('time_zone', 'UTC')}."
            )
            return later
        if monthly and times.min() > NOON:
            hours, minutes = divmod(int(24 * 60 - clocks[text][0]), 60)
            context.refuse(
                text,
                f"may be midnight on {later[text]}, written in UTC. If so, give the time zone, "
                f"{spelled('time_zone', f'+{hours:02}:{minutes:02}')}. To keep the dates as written, give UTC.",
                "time_zone",
            )
    context.assume(f"times of day and time zones were ignored, as in {quoted(text)}.")
    return days


def coverage(days: Days) -> float:
    """The share of the days, weeks or months between the first date and the last that have a date."""
    distinct = np.unique(np.array(list(days.values()), dtype="M8[D]"))
    if len(distinct) < 2:
        return 0.0
    steps = np.diff(distinct.astype("M8[M]")).astype(int)
    if not begin_months(distinct).all():
        steps = (np.diff(distinct) / DAY).astype(int)
    return len(distinct) / (steps.sum() / np.gcd.reduce(steps) + 1)


def as_typed(days: Days, converted: list[str], context: Context) -> Days:
    """Undo what a spreadsheet made of '01/02/2019' or of 'Feb-19', if that alone gives an even series."""
    distinct, changes = set(days.values()), {}
    if converted and all(days[text].day <= 12 for text in converted):
        swapped = {text: days[text].replace(month=days[text].day, day=days[text].month) for text in converted}
        changes["swaps the day and the month"] = days | swapped
    if len({day.year for day in distinct}) == 1 and len({day.month for day in distinct}) > 3:
        changes["takes the year of a month for a day"] = {
            text: datetime.date(full_year(day.day), day.month, 1) for text, day in days.items()
        }
    headed = unit_named(context.name) == "month" and len({day.month for day in distinct}) == 1
    for slip, typed in changes.items():
        text = next((text for text in reversed(days) if typed[text] != days[text]), None)
        even = len(distinct) >= FEWEST_REARRANGED and coverage(typed) >= 0.8 and coverage(days) < 0.5
        if text and (even or headed) and len(set(typed.values())) == len(distinct):
            context.assume(
                f"{quoted(text)} was read as {typed[text]}, and the rest likewise, since a spreadsheet often {slip}. "
                f"To keep the dates as they are, give {spelled('frequency', 'day')}."
            )
            return typed
    return days
