"""From a table's entries to the periods of its series: one each, or counted, added up, or filled in with zeros."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.grid import check_size
from calibrate.tables.findings import Finding
from calibrate.tables.options import WEEKDAYS, Options, spelled
from calibrate.tables.time.spans import (
    DAY,
    DAYS_IN,
    MONTHS_IN,
    begin_months,
    frequency_of,
    period_name,
    usual_days,
    week_containing,
    weekdays_of,
)
from calibrate.tables.time.timeline import Timeline
from calibrate.tables.time.years import stated_year

MOST_PERIODS = 200_000  # that are counted, added up or filled in

Edges = tuple[np.ndarray, np.ndarray]  # starts and ends


@dataclass(frozen=True)
class Gathering:
    """The periods of a table's series."""

    start: np.ndarray
    end: np.ndarray
    frequency: str | None
    slots: np.ndarray  # each entry's period
    shares: np.ndarray  # how much of that period each entry spans
    reach: np.ndarray  # how much of each period the export covers, where absent rows are zeros

    def name(self, at: int) -> str:
        return period_name(self.start[at], self.end[at], self.frequency)

    def summed(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.slots, weights, len(self.start))


def distinct(*edges: Edges) -> Edges:
    pairs = np.concatenate([np.column_stack(each) for each in edges])
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    start, end = pairs[np.append(True, (pairs[1:] != pairs[:-1]).any(axis=1))].T
    return start, end


def overlaps(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The positions of the sorted periods that run into the next."""
    return np.flatnonzero((start[1:] == start[:-1]) | (start[1:] < end[:-1]))


def absent_counts(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """How many periods are missing after each but the last."""
    if start.dtype.kind != "M":
        steps = np.diff(end)
        return np.rint(steps / np.maximum(steps.min(initial=np.inf), steps / (2 * MOST_PERIODS))).astype(int) - 1
    gaps, length = start[1:] - end[:-1], (end - start)[:-1]
    if begin_months(start).all() and begin_months(end).all():
        first, after = start.astype("M8[M]"), end.astype("M8[M]")
        gaps, length = first[1:] - after[:-1], (after - first)[:-1]
    return np.maximum(np.rint(gaps / length), gaps / length > 0).astype(int)


def without_gaps(source: str, start: np.ndarray, end: np.ndarray) -> Edges:
    counts, found = absent_counts(start, end), [(start, end)]
    check_size(source, counts.sum(), MOST_PERIODS, "periods")
    unit = "M8[M]" if start.dtype.kind == "M" and begin_months(start).all() and begin_months(end).all() else start.dtype
    for at in np.flatnonzero(counts):
        if start.dtype.kind == "M":
            first, last = np.array([end[at], start[at + 1]]).astype(unit).astype(int)
            edges = np.rint(np.linspace(first, last, counts[at] + 1)).astype(int).astype(unit).astype(start.dtype)
            found.append((edges[:-1], edges[1:]))
        else:
            times = np.linspace(end[at], end[at + 1], counts[at] + 2)[1:-1]
            found.append((times, times))
    return distinct(*found)


def gather(source: str, timeline: Timeline, covered: Edges | None, options: Options) -> Gathering:
    """`covered` are all the periods of the file, where one without a row is zero."""
    own = timeline.start, timeline.end
    start, end = distinct(own, *filter(None, [covered]))
    frequency = timeline.frequency
    reach: np.ndarray = np.ones(len(start))
    option = "count_per" if options.count_per else "sum_per"
    if unit := getattr(options, option):
        if frequency is None:
            raise InputError(f"{spelled(option, unit)} needs dates. Leave it out.", Code.CONFLICTING_KEYS, about=option)
        edges = edges_of(unit, start, end, options)
        check_size(source, len(edges), MOST_PERIODS, "periods")
        slots = np.searchsorted(edges, start, side="right") - 1
        if (across := end > edges[slots + 1]).any():
            refuse_straddling(source, period_name(start[across][0], end[across][0], frequency), option, unit)
        reach = np.bincount(slots, (end - start) / np.diff(edges)[slots], len(edges) - 1)
        start, end, reach = edges[:-1][reach > 0], edges[1:][reach > 0], reach[reach > 0]
        frequency = frequency_of(start, end)
    slots = np.searchsorted(start, own[0], side="right") - 1
    shares = (own[1] - own[0]) / (end - start)[slots] if frequency else np.ones(len(slots))
    return Gathering(start, end, frequency, slots, shares, reach)


def one_each(timeline: Timeline) -> Gathering:
    """A period for every entry, even where several are of the same one."""
    whole = np.ones(len(timeline.start))
    return Gathering(timeline.start, timeline.end, timeline.frequency, np.arange(len(whole)), whole, whole)


def refuse_straddling(source: str, period: str, option: str, unit: str) -> NoReturn:
    raise InputError(
        f"{period} does not lie within one {unit}, and periods are never split. "
        f"Give a longer one than {spelled(option, unit)}, or leave that out.",
        Code.BAD_PERIOD,
        Location(source),
        about=option,
    )


def edges_of(unit: str, start: np.ndarray, end: np.ndarray, options: Options) -> np.ndarray:
    """Of the periods of a unit that hold these. An edge inside a much shorter one moves to its nearer end."""
    if unit in DAYS_IN:
        weekly = (end - start == 7 * DAY).all()
        day = WEEKDAYS.index(options.week_start) if options.week_start in WEEKDAYS else weekdays_of(start[0]) * weekly
        first = start[0] if unit == "day" else week_containing(start[0], day)
        edges = first + np.arange(0, (end.max() - first) // DAY + DAYS_IN[unit], DAYS_IN[unit]) * DAY
    else:
        length, first, last = MONTHS_IN[unit], *(each.astype("M8[M]").astype(int) for each in (start[0], end.max()))
        first -= (first - (stated_year(options) or (1,))[0] + 1) % length
        edges = np.arange(first, last + length + 1, length).astype("M8[M]").astype("M8[D]")
    inside = np.maximum(np.searchsorted(start, edges) - 1, 0)
    before, after = start[inside], end[inside]
    moves = (before < edges) & (edges < after) & ((after - before) / DAY < usual_days(unit) / 2)
    return np.where(moves, np.where(edges - before < after - edges, before, after), edges)


def counted(gathering: Gathering, timeline: Timeline, options: Options) -> tuple[np.ndarray, list[Finding]]:
    counts = gathering.summed(np.ones(len(gathering.slots)))
    message = f"{len(timeline.rows):,} rows were counted as one case each. A {options.count_per} without any is zero."
    if options.count_per == "week" and not options.week_start and timeline.frequency == "day":
        message += f" Weeks start on Monday, unless you give {spelled('week_start', 'sunday')}."
    findings = [Finding(Code.ASSUMED, message)]
    if gathering.reach[-1] < 1 - 1e-9:
        message = f"The file's last date is before the end of {gathering.name(-1)}, so that count may be incomplete."
        findings.append(Finding(Code.INCOMPLETE_SUM, message))
    seen = np.flatnonzero(counts)
    if len(seen) > 2 and np.diff(seen).max() > max(len(counts) / 2, 12):
        first, last = (gathering.name(at) for at in seen[np.diff(seen).argmax() :][:2])
        findings.append(Finding(Code.GAP, f"There is no case between {first} and {last}. Look for a mistyped date."))
    return counts, findings
