"""Columns of dates and decimal years: the order of day and month, and the period that each date stands for."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.labels import Label
from calibrate.tables.cells.words import END_WORDS, words_of
from calibrate.tables.findings import Finding, quoted
from calibrate.tables.options import WEEKDAYS, Options, spelled

MONTHS_IN = {"month": 1, "two months": 2, "quarter": 3, "half-year": 6, "year": 12}
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
CENTURY_TURN = 50
DAY = np.timedelta64(1, "D")
A_MONDAY = np.datetime64("2001-01-01")

Spans = tuple[np.ndarray, np.ndarray, str]  # starts, exclusive ends and the frequency


@dataclass
class Context:
    """What is known about a time column besides the labels being read."""

    name: str
    options: Options
    place: Callable[[str], Location]  # the file and line on which a label stands
    column: list[str]  # its distinct labels in all rows, selected or not
    findings: list[Finding] = field(default_factory=list)

    def refuse(self, text: str, problem: str, settled_by: str = "") -> NoReturn:
        """`settled_by` is the reading option that chooses, where the label could be read in several ways."""
        code = Code.AMBIGUOUS_TABLE if settled_by else Code.BAD_PERIOD
        about = Location(key=settled_by, column=self.name)
        raise InputError(f"{quoted(text)} {problem}", code, self.place(text), about=about)

    def assume(self, message: str) -> None:
        finding = Finding(Code.ASSUMED, f"In '{self.name}', {message}", Location(column=self.name))
        if finding not in self.findings:
            self.findings.append(finding)


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < CENTURY_TURN else 1900)


def date_of(label: Label, order: str = "ymd") -> datetime.date | None:
    year, month, day = (label.numbers[at] for at in ORDERS[order if label.kind == "unordered" else "ymd"])
    try:
        return datetime.date(full_year(year), month, day)
    except ValueError:
        return None


def settle_order(labels: dict[str, Label], context: Context) -> str:
    """The one order of day, month and year that suits every label."""
    if context.options.date_order:
        return context.options.date_order
    orders = ["dmy", "mdy"] + ["ymd"] * all(label.detail in ("-", ".") for label in labels.values())
    readings = {order: {text: date_of(label, order) for text, label in labels.items()} for order in orders}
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
    if (days == days.astype("M8[M]")).all():
        return len(days) >= 12 or len(np.unique(days.astype("M8[Y]"))) > 1
    return len(days) > 12 and gaps.max() < 28 and np.median(gaps) in (1, 7)


def month_spans(months: np.ndarray, length: int) -> Spans:
    frequency = next((name for name, count in MONTHS_IN.items() if count == length), f"{length} months")
    return months.astype("M8[D]"), (months + np.timedelta64(length, "M")).astype("M8[D]"), frequency


def months_of(years: np.ndarray, months: np.ndarray) -> np.ndarray:
    return ((years - 1970) * 12 + months - 1).astype("M8[M]")


def week_containing(days: np.ndarray, weekday: int) -> np.ndarray:
    return days - ((days - A_MONDAY).astype(int) - weekday) % 7 * DAY


def first_week(years: np.ndarray, weekday: int) -> np.ndarray:
    """ISO, MMWR and DHIS2 agree that week 1 is the one with 4 January in it."""
    return week_containing((years - 1970).astype("M8[Y]").astype("M8[D]") + 3 * DAY, weekday)


def spacing(days: np.ndarray) -> str | None:
    """The frequency that sorted, distinct dates show; None if they show none."""
    months = days.astype("M8[M]")
    day_of_month = (days - months).astype(int)
    gaps, month_gaps = np.diff(days).astype(int), np.diff(months).astype(int)
    at_edge = not day_of_month.any() or ((days + DAY).astype("M8[M]") != months).all()
    if len(days) == 1:
        return "month" if day_of_month[0] == 0 else None
    weekly = not (gaps % 7).any()
    if at_edge or (np.ptp(day_of_month) <= 2 and month_gaps.all() and not weekly):
        step = np.gcd.reduce(month_gaps)
        return "year" if step % 12 == 0 else "quarter" if step == 3 and len(days) > 2 else "month"
    if weekly:
        return "week"
    return "day" if np.mean(gaps == 1) >= 1 / 3 else None


def date_spans(days: np.ndarray, whole_column: np.ndarray, texts: list[str], context: Context) -> Spans:
    """The period that each date stands for. Too few selected dates take their spacing from the whole column."""
    options = context.options
    distinct = np.unique(days if len(days) > 2 else whole_column)
    frequency = options.frequency or spacing(distinct)
    if frequency is None:
        context.refuse(
            texts[0],
            "and the dates with it are not evenly spaced, so the length of a period is unknown. "
            f"Give {spelled('frequency', 'day')}, or week, month, quarter or year.",
            "frequency",
        )
    if frequency == "day":
        return days, days + DAY, frequency
    ending = options.dates_mark == "end" if options.dates_mark else bool(words_of(context.name) & END_WORDS)
    if frequency == "week":
        return dated_weeks(days, ending, context)
    length = MONTHS_IN[frequency]
    months = days.astype("M8[M]")
    firsts = (days == months).all()
    aligned = len(np.unique(months.astype(int) % length)) == 1
    if firsts and options.dates_mark == "end":
        months = months - np.timedelta64(length, "M")
    elif aligned and ((days + DAY).astype("M8[M]") != months).all():
        months = months - np.timedelta64(length - 1, "M")
    elif not (firsts and aligned):
        months = months - (months.astype(int) % length).astype("m8[M]")
    if not options.frequency and not (firsts and length == 1):
        context.assume(
            f"each date was taken to stand for a whole {frequency}: {quoted(texts[0])} for the one from "
            f"{months[0]}-01. Otherwise give its length, as in {spelled('frequency', 'day')}."
        )
    return month_spans(months, length)


def dated_weeks(days: np.ndarray, ending: bool, context: Context) -> Spans:
    options = context.options
    if options.week_start or (np.diff(days).astype(int) % 7).any():
        start = week_containing(days, WEEKDAYS.index(options.week_start or "monday"))
        if not options.week_start:
            context.assume(f"weeks were taken to start on Monday. Otherwise give {spelled('week_start', 'sunday')}.")
    else:
        start = days - 6 * DAY if ending else days
        if not options.dates_mark:
            edge, other = ("last", "start") if ending else ("first", "end")
            context.assume(
                f"each date was taken as the {edge} day of a week. Otherwise give {spelled('dates_mark', other)}."
            )
    return start, start + 7 * DAY, "week"


def decimal_spans(labels: dict[str, Label], context: Context) -> Spans:
    """Years with a fraction: the start or middle of a year, quarter, month or week, or else a day."""
    texts = list(labels)
    years = np.array([label.numbers[0] for label in labels.values()])
    fractions = np.array([float(f"0.{label.detail}") for label in labels.values()])
    digits = max(len(label.detail) for label in labels.values())
    rounding = max(10.0**-digits, 0.006)  # months of true length stray this far from twelfths
    wanted = context.options.frequency
    if digits == 2 and len(texts) > 2 and ((fractions > 0) & (fractions < 0.125)).all() and wanted in (None, "month"):
        context.assume(f"labels such as {quoted(texts[0])} were read as a year and a month.")
        return month_spans(months_of(years, np.rint(fractions * 100).astype(int)), 1)
    for frequency, parts in (("year", 1), ("half-year", 2), ("quarter", 4), ("month", 12), ("week", 52)):
        for offset in (0, 0.5):
            position = fractions * parts - offset
            count = np.rint(position).astype(int)
            fits = np.abs(position - count).max() <= min(rounding * parts, 0.1 if parts < 52 else 0.03) + 1e-9
            distinct = len(np.unique(years * parts + count)) == len(np.unique(years + fractions))
            if not (fits and distinct and wanted in (None, frequency)):
                continue
            edge = "middle" if offset else "start"
            ending = context.options.dates_mark == "end" and not offset
            count -= ending
            if not context.options.dates_mark:
                context.assume(f"decimal years such as {quoted(texts[-1])} were read as the {edge} of a {frequency}.")
            if frequency == "week":
                weekday = WEEKDAYS.index(context.options.week_start or "monday")
                start = first_week(years + count // parts, weekday) + count % parts * 7 * DAY
                return start, start + 7 * DAY, frequency
            return month_spans(months_of(years, count * (12 // parts) + 1), 12 // parts)
    first, after, _ = month_spans(months_of(years, np.ones_like(years)), 12)
    exact = first.astype(int) + fractions * (after - first).astype(int)
    weeks = (exact - exact.min()) / 7
    if np.abs(weeks - np.rint(weeks)).max() < 0.2 and wanted in (None, "week"):
        exact = np.rint(exact.min()) + 7 * np.rint(weeks)
    days = np.floor(exact + 0.25).astype(int).astype("M8[D]")
    return date_spans(days, days, texts, context)
