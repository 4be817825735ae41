"""Dates whose spacing changes along the series, as when daily counts give way to weekly totals."""

from typing import NamedTuple

import numpy as np

from calibrate.arrays import runs
from calibrate.tables.cells.words import edge_named
from calibrate.tables.options import spelled
from calibrate.tables.time.context import Context
from calibrate.tables.time.spans import DAY, DAYS_IN, MIXED, MONTHS_IN, Spans, begin_months, frequency_of, usual_days

UNITS = ("year", "half-year", "quarter", "month", "fortnight", "week", "day")
FEWEST_STEPS = {"year": 2, "half-year": 3, "week": 3, "day": 3, "month": 3}
LEAST_TOTAL = 5  # among smaller counts, chance would pass for a change of length


class Stretch(NamedTuple):
    """Dates that are a `unit` apart, from the one at `first` to the one at `last`."""

    first: int
    last: int
    unit: str


def stretches(days: np.ndarray) -> list[Stretch]:
    """From the longest unit to the shortest. One may have gaps, and shares an edge with the next."""
    gaps, free, found = (np.diff(days) / DAY).astype(int), np.ones(len(days) - 1, dtype=bool), []
    firsts, lasts = begin_months(days), begin_months(days + DAY)
    months = np.diff(days.astype("M8[M]")).astype(int) * ((firsts[1:] & firsts[:-1]) | (lasts[1:] & lasts[:-1]))
    for unit in UNITS:
        counts, rest = np.divmod(gaps, DAYS_IN[unit]) if unit in DAYS_IN else np.divmod(months, MONTHS_IN[unit])
        for first, last in runs(free & (counts > 0) & (rest == 0)):
            single = first + np.flatnonzero(counts[first : last + 1] == 1)
            if len(single) >= FEWEST_STEPS.get(unit, 4) and 2 * len(single) > np.ptp(single):
                free[single[0] : single[-1] + 1] = False
                found.append(Stretch(single[0], single[-1] + 1, unit))
    return found


def changing_spans(days: np.ndarray, texts: list[str], context: Context) -> Spans | None:
    """Of sorted, distinct dates. None unless the numbers beside them, or the user, say that periods grow longer."""
    found = stretches(days) if len(days) > 4 else []
    longer = [each for each in found if each.unit != found[-1].unit]
    if not longer:
        return None
    base, stated = found[-1].unit, context.options.frequency == MIXED
    short = np.concatenate([np.arange(each.first + 1, each.last) for each in found if each.unit == base])
    amounts = context.amounts(texts)
    # A running total is the same whatever the length of its period.
    amounts = amounts[:, ~(np.nan_to_num(np.diff(amounts, axis=0)) >= 0).all(axis=0)]
    units, votes = np.full(len(days), base, dtype=object), {}
    for each in longer:
        dividing = dividing_level(each, base, short, amounts)
        if stated or np.isfinite(dividing).any():
            votes[each] = ends_shown(each, days, amounts, dividing)
        else:
            context.assume(
                f"the dates from {days[each.first]} are a {each.unit} apart, but the values do not rise to match, so "
                f"each was read as one {base}. If they are totals, give {spelled('frequency', MIXED)}."
            )
    if not votes:
        return None
    edge = context.options.dates_mark or edge_named(context.name)
    ending = edge == "end" if edge else sum(votes.values()) > 0
    if monthly := [each for each in votes if each.unit in MONTHS_IN]:
        ending = not begin_months(days[monthly[0].first])
    for each in reversed(votes):
        shared = has_neighbour(each, days, before=ending)
        units[each.first + (shared and ending) : each.last + 1 - (shared and not ending)] = each.unit
        context.assume(
            f"the dates from {days[each.first]} to {days[each.last]} are a {each.unit} apart, and each was read as the "
            f"{'last' if ending else 'first'} day of a {each.unit}'s total. For single {base}s with gaps between, "
            f"give {spelled('frequency', base)}."
        )
    edges = days + DAY * ending
    others = np.array([moved(edge, unit, -1 if ending else 1) for edge, unit in zip(edges, units, strict=True)])
    start, end = (others, edges) if ending else (edges, others)
    return start, end, frequency_of(start, end)


def moved(day: np.datetime64, unit: str, count: int) -> np.datetime64:
    if unit in DAYS_IN:
        return day + count * DAYS_IN[unit] * DAY
    month = day.astype("M8[M]")
    return (month + np.timedelta64(count * MONTHS_IN[unit], "M")).astype("M8[D]") + (day - month)


def has_neighbour(stretch: Stretch, days: np.ndarray, before: bool) -> bool:
    """Whether the date at one edge of a stretch is too near the one outside it to be a whole period."""
    beside = days[max(stretch.first - 1, 0) : stretch.first + 1] if before else days[stretch.last : stretch.last + 2]
    return len(beside) == 2 and (beside[1] - beside[0]) / DAY < 0.9 * usual_days(stretch.unit)


def dividing_level(stretch: Stretch, base: str, short: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """For each column, a level between those of the long and the short periods; NaN unless they differ as totals do."""
    ratio, inner = usual_days(stretch.unit) / usual_days(base), np.arange(stretch.first + 1, stretch.last)
    nearest = short[np.argsort(np.abs(short[:, None] - inner[[0, -1]]).min(axis=1), kind="stable")]
    nearest = nearest[: int(np.clip(round(ratio), 3, 12))]
    inner = inner[np.argsort(np.abs(inner - nearest[0]))[:3]]
    with np.errstate(all="ignore"):
        low, high = (np.nansum(amounts[at], axis=0) / np.isfinite(amounts[at]).sum(axis=0) for at in (nearest, inner))
        return np.where((high > np.sqrt(ratio) * low) & (high >= LEAST_TOTAL), np.sqrt(high * low), np.nan)


def ends_shown(stretch: Stretch, days: np.ndarray, amounts: np.ndarray, dividing: np.ndarray) -> int:
    """How many more columns show that dates end their periods than that they start them, by the rows at its edges."""
    votes = 0
    for at, sign in ((stretch.first, -1), (stretch.last, 1)):
        if has_neighbour(stretch, days, before=sign < 0):
            votes += sign * int(np.nansum(np.sign(amounts[at] - dividing)))
    return votes
