"""Running totals: how to tell one, and the increases that it stands for."""

import re
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.tables.cells.words import folded, words_of

NAMED = re.compile(r"cumul|running|to[ _-]?date|so far")
SHORT_NAMES = {"cum", "ytd", "acum"}
LONGEST_RISE = 15  # periods; new cases that hardly ever fall for this long are a running total
MOST_CORRECTED = 0.25  # of the rows of a running total
MOST_FALLS_UNNAMED = 0.07


class Increases(NamedTuple):
    """Each runs to the end of one of `rows`, from the end of the row `after` or, if that is -1, from its own start."""

    rows: Array
    after: Array
    values: Array
    restarts: Array  # the rows with which a new year's total begins
    corrected: Array  # the rows that were left out

    @property
    def plausible(self) -> bool:
        return len(self.corrected) <= max(1, MOST_CORRECTED * (len(self.rows) + len(self.corrected)))


def _years(values: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Each row's year, if the total goes back to nothing at one time of every year, and whether the row opens it."""
    best, most = (np.zeros(len(values), dtype=int), np.zeros(len(values), dtype=bool)), 0.0
    if start.dtype.kind != "M" or len(values) < 3:
        return best
    # One mistyped value makes a deep fall too, but the rows on its two sides are in order.
    before, after = np.append(np.inf, values[:-2]), np.append(values[2:], -np.inf)
    deep = np.flatnonzero((values[1:] < 0.6 * values[:-1]) & (values[1:] < before) & (after < values[:-1])) + 1
    if not len(deep):
        return best
    # The middle of each period, and of the one before it.
    middles = np.array([start + (end - start) // 2, start + (end - start) // 2 - (end - start)])
    options = [(middles.astype("M8[M]").astype(int) - month) // 12 for month in range(12)]
    options += [((middles - start[at]).astype(int) // 365.2425).astype(int) for at in deep[:20]]
    for years, earlier in options:
        turns = np.flatnonzero(np.diff(years)) + 1
        # A total that is revised falls too, but not to the cases of one period.
        fresh = np.isin(turns, deep) & (values[turns] <= 4 * np.diff(values).max() + 5)
        merit = np.sum(values[turns] < values[turns - 1]) + fresh.sum() - len(turns) / 2
        if 2 * fresh.sum() >= len(turns) and merit > most and len(turns) < len(values) / 2:
            best, most = (years, years > earlier), merit
    return best


def _never_falling(values: Array) -> list[int]:
    """The most rows whose values never fall. Of two rows that conflict, the later is the correction."""
    tails: list[int] = []
    before = []
    for at, value in enumerate(values):
        place = bisect_right(tails, value, key=values.__getitem__)
        before.append(tails[place - 1] if place else -1)
        tails[place : place + 1] = [at]
    kept = [tails[-1]]
    while before[kept[-1]] >= 0:
        kept.append(before[kept[-1]])
    return kept[::-1]


def increases(values: Array, start: Array, end: Array) -> Increases:
    """Of observed rows in order of time. The increase across rows that are left out is that of one longer period."""
    years, opening = _years(values, start, end)
    restarts = np.flatnonzero(np.diff(years)) + 1
    kept = np.concatenate([rows[_never_falling(values[rows])] for rows in np.split(np.arange(len(values)), restarts)])
    after = np.where(np.diff(years[kept], prepend=years[0] - 1) == 0, np.roll(kept, 1), -1)
    known = (after >= 0) | opening[kept]
    rises = values[kept] - np.where(after >= 0, values[after], 0)
    return Increases(kept[known], after[known], rises[known], restarts, np.setdiff1d(np.arange(len(values)), kept))


def is_running(name: str, values: Array, start: Array, end: Array) -> bool:
    """With a name such as 'cumulative' it need only rise on the whole. Without, it must do so for long."""
    named = bool(NAMED.search(folded(name)) or words_of(name) & SHORT_NAMES)
    falls = np.diff(values) < 0
    if len(values) < (2 if named else LONGEST_RISE) or falls.mean() > (0.5 if named else 0.2):
        return False
    found = increases(values, start, end)
    if not (found.plausible and found.values.sum() > 0):
        return False
    if named or not falls.any():
        return True
    # New cases can climb for years on end, or for a season, or to a peak just before the last row.
    periods_in_year = 365 / np.median(end - start).astype(float) if start.dtype.kind == "M" else np.inf
    falls[found.restarts - 1] = False
    peaked = falls[-1] and values[-1] < 0.98 * values[-2]
    most = max(1, MOST_FALLS_UNNAMED * len(values))
    return bool(periods_in_year > 10 and not peaked and falls.sum() <= most and len(found.corrected) <= 3 * most)
