"""Periods whose start and end have a column each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.words import edge_named, time_words
from calibrate.tables.findings import Finding, quoted
from calibrate.tables.options import Options
from calibrate.tables.time.spans import begin_months, frequency_of
from calibrate.tables.time.timeline import Timeline, calendar_down


def paired(
    sheet: Sheet, rows: np.ndarray, columns: Sequence[int], among: int | None, options: Options
) -> tuple[int, int] | None:
    """The start and end among columns of whole periods, with the column `among` if one is named.

    Both headings must say so, or else one must, most periods must meet the next, and a start must usually have one end.
    """
    edges = {at: edge_named(sheet.names[at]) for at in columns}
    pairs = [
        (first, last)
        for first in columns
        for last in columns
        if (edges[first], edges[last]) in (("start", "end"), ("start", None), (None, "end"))
        and among in (None, first, last)
    ]

    def likeness(pair: tuple[int, int]) -> tuple[bool, int]:
        first, last = (time_words(sheet.names[at]) for at in pair)
        return all(edges[at] for at in pair), len(first & last)

    for pair in sorted(pairs, key=likeness, reverse=True):
        # The end of a whole study, on every row, is not the end of a period.
        sizes = [len(sheet.codes(at)[1]) for at in pair]
        # Nor is the date of a forecast the start of each week that it looks ahead to.
        one_end = 2 * sizes[0] > len(np.unique(sheet.codes(pair[0])[0] * np.int64(sizes[1]) + sheet.codes(pair[1])[0]))
        with suppress(InputError):
            first, last = sides(sheet, rows, pair, options)
            meeting = max(meet(first.start, last.start), meet(first.start, last.end))
            if 2 * min(sizes) > max(sizes) and (
                likeness(pair)[0] or (one_end and meeting > 0.5 and (last.start > first.start).any())
            ):
                return pair
    return None


def sides(sheet: Sheet, rows: np.ndarray, pair: tuple[int, int], options: Options) -> tuple[Timeline, Timeline]:
    try:
        first = calendar_down(sheet, rows, pair[:1], options, as_days=True)
        last = calendar_down(sheet, first.rows, pair[1:], options, as_days=True)
    except InputError as error:
        # One column may show the order of day and month for both.
        found = []
        for order in ("dmy", "mdy") if error.about.key == "date_order" else ():
            with suppress(InputError):
                found.append(sides(sheet, rows, pair, replace(options, date_order=order)))
        if len(found) != 1:
            raise
        return found[0]
    return first.take(np.isin(first.rows, last.rows)), last


def meet(start: np.ndarray, end: np.ndarray) -> float:
    """The share of the ends, but for the last, at which another period starts."""
    earlier = (end < end.max()) & (end > start)
    return float(np.isin(end[earlier], start).sum() / max((end < end.max()).sum(), 1))


def between(sheet: Sheet, rows: np.ndarray, pair: tuple[int, int], options: Options) -> Timeline:
    """An end is the period's last day, unless it is usually the first of the next."""
    first, last = sides(sheet, rows, pair, options)
    meeting = meet(first.start, last.start) - meet(first.start, last.end)
    whole_months = last.frequency == "day" and begin_months(first.start).all() and begin_months(last.start).all()
    after = (meeting > 0 or (meeting == 0 and whole_months)) and (last.start > first.start).mean() > 0.5
    end, (opening, closing) = last.start if after else last.end, (sheet.names[at] for at in pair)
    if (backwards := end <= first.start).any():
        row = first.rows[backwards.argmax()]
        raise InputError(
            f"{quoted(sheet.cells[row, pair[1]])} in '{closing}' is not after {quoted(sheet.cells[row, pair[0]])} in "
            f"'{opening}'. Correct one of them.",
            Code.BAD_PERIOD,
            sheet.place(row),
            about=Location(column=closing),
        )
    message = (
        f"Each period runs from '{opening}' to {'just before' if after else 'the end of'} '{closing}'. "
        "To use one of them alone, name it with --time and give --frequency."
    )
    findings = [*first.findings, *last.findings, Finding(Code.ASSUMED, message, Location(column=closing))]
    return Timeline(first.rows, first.start, end, frequency_of(first.start, end), pair, findings)
