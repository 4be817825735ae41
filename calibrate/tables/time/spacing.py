"""The period that each date stands for, from how the dates are spaced."""

import numpy as np

from calibrate.tables.cells.words import edge_named
from calibrate.tables.findings import quoted
from calibrate.tables.options import spelled
from calibrate.tables.time.changes import changing_spans
from calibrate.tables.time.context import Context
from calibrate.tables.time.spans import (
    DAY,
    DAYS_IN,
    MIXED,
    MONTHS_IN,
    Spans,
    begin_months,
    frequency_of,
    month_spans,
    named_months,
    weekdays_of,
)
from calibrate.tables.time.weeks import dated_weeks, restarting_weeks

USUAL_WEEKDAY = 0.85  # the share of dates that makes the others slips


def spacing(days: np.ndarray) -> str | None:
    """The frequency that sorted, distinct dates show; None if they show none."""
    months = days.astype("M8[M]")
    day_of_month = (days - months).astype(int)
    gaps, month_gaps = np.diff(days).astype(int), np.diff(months).astype(int)
    if len(days) == 1:
        return "month" if day_of_month[0] == 0 else None
    weekly = not (gaps % 7).any()
    at_edge = begin_months(days).all() or begin_months(days + DAY).all()
    if at_edge or (np.ptp(day_of_month) <= 2 and month_gaps.all() and not weekly):
        step = np.gcd.reduce(month_gaps)
        steady = len(days) > (2 if step in (3, 6) else 4) and step in (2, 3, 6)
        return "year" if step % 12 == 0 else named_months(step) if steady else "month"
    if weekly:
        return "fortnight" if len(days) > 3 and np.gcd.reduce(gaps) == np.median(gaps) == 14 else "week"
    if np.median(gaps) == 7 and np.bincount(weekdays_of(days)).max() >= USUAL_WEEKDAY * len(days):
        return "week"
    return "day" if np.mean(gaps == 1) >= 1 / 3 else None


def date_spans(days: np.ndarray, whole_column: np.ndarray, texts: list[str], context: Context) -> Spans:
    """Dates that are few, or that may lack their zeros, take their spacing from the whole column."""
    options = context.options
    if context.as_days:
        return days, days + DAY, "day"
    own, firsts, order = np.unique(days, return_index=True, return_inverse=True)
    distinct = own if len(days) > 2 and "absent" not in options.zeros else np.unique(whole_column)
    if options.frequency in (None, "week", MIXED) and (spans := restarting_weeks(days, distinct, context)):
        return spans
    if options.frequency in (None, MIXED) and (spans := changing_spans(own, [texts[at] for at in firsts], context)):
        return spans[0][order], spans[1][order], spans[2]
    ending = (options.dates_mark or edge_named(context.name)) == "end"
    frequency = options.frequency or spacing(distinct)
    if frequency == MIXED and len(own) > 1:
        edges = (
            np.insert(own, 0, own[0] - (own[1] - own[0])) + DAY
            if ending
            else np.append(own, own[-1] + (own[-1] - own[-2]))
        )
        return edges[:-1][order], edges[1:][order], frequency_of(edges[:-1], edges[1:])
    if frequency in (None, MIXED):
        context.refuse(
            texts[0],
            "and the dates with it are not evenly spaced, so the length of a period is unknown. "
            f"Give {spelled('frequency', 'day')}, or week, month, quarter or year"
            + (", or mixed if each runs to the next date." if len(own) > 1 else "."),
            "frequency",
        )
    if frequency == "day":
        return days, days + DAY, frequency
    if frequency in DAYS_IN:
        return dated_weeks(days, texts, frequency, ending, context)
    return dated_months(days, texts[0], str(frequency), context)


def dated_months(days: np.ndarray, text: str, frequency: str, context: Context) -> Spans:
    length, months, firsts = MONTHS_IN[frequency], days.astype("M8[M]"), begin_months(days).all()
    aligned = len(np.unique(months.astype(int) % length)) == 1
    if firsts and context.options.dates_mark == "end":
        months = months - np.timedelta64(length, "M")
    elif aligned and begin_months(days + DAY).all():
        months = months - np.timedelta64(length - 1, "M")
    elif not (firsts and aligned):
        months = months - (months.astype(int) % length).astype("m8[M]")
    if not context.options.frequency and not (firsts and length == 1):
        context.assume(
            f"each date was taken to stand for a whole {frequency}: {quoted(text)} for the one from "
            f"{months[0]}-01. Otherwise give its length, as in {spelled('frequency', 'day')}."
        )
    return month_spans(months, length)
