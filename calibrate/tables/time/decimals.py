"""Decimal years."""

import numpy as np

from calibrate.tables.cells.labels import Label
from calibrate.tables.findings import quoted
from calibrate.tables.options import WEEKDAYS
from calibrate.tables.time.context import Context
from calibrate.tables.time.spacing import date_spans
from calibrate.tables.time.spans import DAY, Spans, month_spans, months_of
from calibrate.tables.time.weeks import first_week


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
                weekday = WEEKDAYS.index(day) if (day := context.options.week_start) in WEEKDAYS else 0
                start = first_week((years + count // parts - 1970).astype("M8[Y]"), weekday) + count % parts * 7 * DAY
                return start, start + 7 * DAY, frequency
            return month_spans(months_of(years, count * (12 // parts) + 1), 12 // parts)
    first, after, _ = month_spans(months_of(years, np.ones_like(years)), 12)
    exact = first.astype(int) + fractions * (after - first).astype(int)
    weeks = (exact - exact.min()) / 7
    if np.abs(weeks - np.rint(weeks)).max() < 0.2 and wanted in (None, "week"):
        exact = np.rint(exact.min()) + 7 * np.rint(weeks)
    days = np.floor(exact + 0.25).astype(int).astype("M8[D]")
    return date_spans(days, days, texts, context)
