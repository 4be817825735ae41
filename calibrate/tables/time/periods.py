"""From the labels of a time column to periods with their true lengths."""

import datetime
import re
from collections import Counter
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from calibrate.tables.cells.labels import Label, parse_label
from calibrate.tables.findings import quoted
from calibrate.tables.options import spelled
from calibrate.tables.time.calendars import GREGORIAN, calendar_of, gregorian_day, month_start
from calibrate.tables.time.context import Context
from calibrate.tables.time.dates import date_of, days_meant, full_year, settle_order
from calibrate.tables.time.decimals import decimal_spans
from calibrate.tables.time.kinds import FAMILIES, resolved
from calibrate.tables.time.spacing import date_spans
from calibrate.tables.time.spans import DAY, MIXED, MONTHS_IN, Spans, frequency_of, named_months
from calibrate.tables.time.weeks import numbered_weeks
from calibrate.tables.time.years import in_calendar_years

SERIAL = re.compile(r"([2-5]\d{4})(?:\.0+)?")
SERIAL_ZERO = datetime.date(1899, 12, 30)
FEWEST_DATES = 3  # among other kinds of label, to show their spacing
PAGUME = 13


@lru_cache(maxsize=1 << 16)
def time_label(text: str) -> Label | None:
    """As `parse_label`, for a column known to hold time: there, a five-digit number is a spreadsheet's date."""
    if serial := SERIAL.fullmatch(text):
        return Label("serial", (SERIAL_ZERO + datetime.timedelta(int(serial[1]))).timetuple()[:3])
    return parse_label(text)


def read_periods(labels: dict[str, Label], codes: np.ndarray, blocks: list[np.ndarray], context: Context) -> Spans:
    """The period of each row, whose label is at `codes`. Each of the `blocks` of rows is one series."""
    if "labels" not in context.known:
        context.known["labels"] = {text: label for text in context.column if (label := time_label(text))}
    column = context.known["labels"] or labels
    context.system = calendar_of(labels, column.values(), context)
    labels, shifts = in_calendar_years(resolved(labels, column, context), codes, blocks, context)
    texts = list(labels)
    start, end = np.empty((2, len(codes)), dtype="M8[D]")
    families = np.array([FAMILIES.get(label.kind, label.kind) for label in labels.values()])
    frequencies, examples = set(), {}
    for family, count in Counter(families).most_common():
        examples[family] = text = texts[np.argmax(families == family)]
        if len(examples) > 1 and family in ("date", "decimal") and count < FEWEST_DATES:
            refuse_mixture(text, next(iter(examples.values())), context)
        # One label can be two periods, as week 1 at each end of a year is.
        for shift in np.unique(shifts[families[codes] == family]):
            rows = np.flatnonzero((families[codes] == family) & (shifts == shift))
            order, own = pd.factorize(codes[rows])
            moved = {texts[at]: later(labels[texts[at]], shift) for at in own}
            first, after, frequency = family_spans(moved, family, column, context)
            start[rows], end[rows] = first[order], after[order]
            frequencies.add(frequency)
    if len(examples) > 1:
        check_mixture(start, end, families[codes], [texts[at] for at in codes], blocks, context)
    frequency = frequencies.pop() if len(frequencies) == 1 else MIXED
    wanted = context.options.frequency
    if wanted not in (None, MIXED, frequency) and not examples.keys() & {"date", "decimal"} and frequency != MIXED:
        context.refuse(
            texts[0],
            f"is a {frequency}. Leave out {spelled('frequency', str(wanted))}, "
            f"or to add periods up give {spelled('sum_per', 'year')} or a shorter one.",
        )
    return start, end, frequency


def later(label: Label, years: int) -> Label:
    return label._replace(numbers=(label.numbers[0] + years, *label.numbers[1:])) if years else label


def refuse_mixture(text: str, other: str, context: Context) -> None:
    context.refuse(
        text, f"is not the same kind of period as {quoted(other)}. Remove such rows, or leave them out with --where."
    )


def check_mixture(
    start: np.ndarray,
    end: np.ndarray,
    families: np.ndarray,
    texts: list[str],
    blocks: list[np.ndarray],
    context: Context,
) -> None:
    """Periods of several kinds may follow each other, but a year among its own months would count them twice."""
    for block in blocks:
        rows = block[np.lexsort((start[block] - end[block], start[block]))]
        clashes = (start[rows[1:]] < end[rows[:-1]]) & (families[rows[1:]] != families[rows[:-1]])
        if clashes.any():
            refuse_mixture(texts[rows[clashes.argmax()]], texts[rows[clashes.argmax() + 1]], context)


def family_spans(labels: dict[str, Label], family: str, column: dict[str, Label], context: Context) -> Spans:
    if family == "decimal":
        return decimal_spans(labels, context)
    if family == "range":
        return ranges(labels, context)
    if family in ("week", "fortnight"):
        longest = max(label.numbers[1] for label in (*column.values(), *labels.values()) if len(label.numbers) == 2)
        return numbered_weeks(labels, family, longest, context)
    if family != "date":
        return whole_months(labels, family, column, context)
    firsts = all(label.kind == "date" and label.numbers[2] == 1 for label in labels.values())
    if firsts and context.system != GREGORIAN and not context.as_days:
        return whole_months(labels, "month", column, context)
    dates = {text: label for text, label in column.items() if FAMILIES.get(label.kind, label.kind) == "date"}
    return date_spans(*days_meant(labels, dates or labels, context), list(labels), context)


def whole_months(labels: dict[str, Label], family: str, column: dict[str, Label], context: Context) -> Spans:
    system, edges, lengths = context.system, [], set()
    thirteen = system == "ethiopian" and any(label.numbers[1:2] == (PAGUME,) for label in column.values())
    for text, label in labels.items():
        length = label.numbers[2] if family == "months" else MONTHS_IN.get(family, 12)
        year, count = full_year(label.numbers[0]), (*label.numbers, 1)[1]
        if length < 1 or (family in MONTHS_IN and not 1 <= count <= 12 // length + (thirteen and length == 1)):
            other = f", or give {spelled('calendar_system', 'ethiopian')}" * (count == PAGUME and family == "month")
            context.refuse(text, f"is not a {family if length > 0 else 'period'}. Correct it{other}.")
        month = (count - 1) * length + 1 if family in MONTHS_IN else count
        # DHIS2 names the year from November after the calendar year in which it ends.
        year -= family == "financial" and month == 11
        first, after = (month_start(system, year, each, text, context) for each in (month, month + length))
        if thirteen and family == "month" and month >= 12:
            short = gregorian_day(system, year, PAGUME, 1)
            edges.append((first, short) if month == 12 else (short, first))
        else:
            edges.append((first, after))
        lengths.add(length)
    start, end = np.array(edges, dtype="M8[D]").T
    if family == "financial":
        context.assume(f"{quoted(next(iter(labels)))} was read as DHIS2's financial year from {start[0]}.")
    if system == "ethiopian" and family == "month" and not thirteen:
        context.assume("the five or six days of Pagume were counted in Nehase, since no row has them.")
    return start, end, named_months(lengths.pop()) if len(lengths) == 1 else MIXED


def ranges(labels: dict[str, Label], context: Context) -> Spans:
    """Labels that give their own first and last day."""
    sides = [
        {text: Label(label.detail or "date", label.numbers[at : at + 3]) for text, label in labels.items()}
        for at in (0, 3)
    ]
    # A space tells a label's second date from its first.
    unordered = {
        text + " " * at: side for at, own in enumerate(sides) for text, side in own.items() if side.kind == "unordered"
    }
    order = (
        settle_order(unordered, replace(context, place=lambda text: context.place(text.strip())))
        if unordered
        else "ymd"
    )
    ends = []
    for text in labels:
        first, last = (date_of(own[text], order, context.system) for own in sides)
        if not (first and last and first <= last):
            context.refuse(text, "is not a range of dates. Correct it.")
        ends.append((first, last))
    start, last_day = np.array(ends, dtype="M8[D]").T
    return start, last_day + DAY, frequency_of(start, last_day + DAY)
