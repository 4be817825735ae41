"""What looks wrong in numbers that were read correctly. Nothing here changes a value."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibrate.arrays import runs
from calibrate.codes import Code
from calibrate.errors import Location
from calibrate.tables.cells.headings import quantity_named
from calibrate.tables.findings import MOST_LISTED, Finding, figure, listed
from calibrate.tables.running import is_running

Namer = Callable[[int], str]  # the period at a position, in words

OUTLIER_FACTOR = 4
SHIFT_FACTOR = 2
USUAL_STEPS = 4  # how many of the series' typical changes a suspicious one must exceed
POISSON_DEVIATIONS = 5
MOST_PARTS_SEARCHED = 12
ROWS_COMPARED = 60


def absent_periods(start: np.ndarray, end: np.ndarray, name: Namer) -> list[Finding]:
    before = np.flatnonzero(start[1:] > end[:-1])
    if not len(before):
        return []
    places = listed(before, lambda at: f"between {name(at)} and {name(at + 1)}")
    return [Finding(Code.GAP, f"There are no rows {places}. Those periods are unobserved, not zero.")]


def check_series(column: str, values: np.ndarray, start: np.ndarray, end: np.ndarray, name: Namer) -> list[Finding]:
    observed = np.flatnonzero(~np.isnan(values))
    if not len(observed):
        return [Finding(Code.GAP, f"'{column}' has no value in any period.")]

    def valued(at: int) -> str:
        return f"{name(at)} ({figure(values[at])})"

    findings = []
    if len(blanks := runs(np.isnan(values))):
        places = listed(blanks, lambda run: " to ".join(map(name, dict.fromkeys(run))))
        findings.append(
            Finding(Code.GAP, f"'{column}' has no value for {places}. Those periods are unobserved, not zero.")
        )
    if len(negative := np.flatnonzero(values < 0)):
        findings.append(Finding(Code.NEGATIVE, f"'{column}' is negative in {listed(negative, valued)}."))
    usable = np.flatnonzero(values >= 0)
    # Ratios mean nothing for a quantity that is often below zero.
    if len(usable) < 4 or len(negative) > len(observed) / 10 or not values[usable].any():
        return findings

    # A population rises steadily too.
    rising = quantity_named(column) == "count" and values[usable].max() > 2 * values[usable[0]]
    if rising and is_running(column, values[usable], start[usable], end[usable]):
        message = f"'{column}' looks like a running total. To fit its increases, a study needs cumulative = true."
        return [*findings, Finding(Code.RUNNING_TOTAL, message)]
    days = (end - start)[usable].astype(float) if start.dtype.kind == "M" else np.full(len(usable), np.nan)
    cycle = round(365 / np.median(days)) if np.isfinite(days).all() else 0
    # Totals of periods that differ much in length are compared by the day.
    uneven = days.max() > 2 * days.min() and quantity_named(column) in ("count", "rate")
    levels = Levels(values[usable] * (days.min() / days if uneven else 1), whole=values[usable])
    spikes = levels.outliers()
    if spikes.any():
        message = f"'{column}' is far from the periods on both sides in {listed(usable[spikes], valued)}."
        findings.append(Finding(Code.OUTLIER, f"{message} Check the source for a slip or a partial report."))
    if cycle > 1 and len(usable) >= 3 * cycle:
        slots = np.rint((start[usable] - start[usable[0]]).astype(int) * cycle / (364 if cycle in (26, 52) else 365.25))
        shifts = levels.seasonal_shifts(slots.astype(int), cycle)
    else:
        shifts = levels.shifts(spikes, window=3 if cycle == 1 else 6, may_end=cycle == 1)
    for at, change in shifts[:MOST_LISTED]:
        moved = f"{'rises' if change > 0 else 'falls'} {np.exp(abs(change)):.1f}-fold"
        later = "the series ends there" if at == len(usable) - 1 else "does not return at once"
        message = f"'{column}' {moved} in {valued(usable[at])}, and {later}."
        findings.append(
            Finding(Code.LEVEL_SHIFT, f"{message} If reporting changed then, a fit would take it for transmission.")
        )
    return findings


class Levels:
    """A non-negative series on the log scale, where a change is judged against the series' own usual changes."""

    def __init__(self, values: np.ndarray, whole: np.ndarray) -> None:
        """`whole` are the values as they were reported."""
        self.values = values
        self.counts = bool((whole == np.rint(whole)).all())
        self.logs = np.log(values + (1 if self.counts else np.median(values[values > 0]) / 20))
        self.steps = np.diff(self.logs)
        self.usual = float(np.median(np.sort(np.abs(self.steps))[:-1]))  # the largest is the one on trial

    def beyond_chance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Whether two values differ by more than small counts do by chance."""
        return (np.abs(np.sqrt(one) - np.sqrt(other)) * np.sqrt(2) > POISSON_DEVIATIONS) | (not self.counts)

    def outliers(self) -> np.ndarray:
        """Single values far above, or far below, all of the two on each side."""
        around = np.delete(sliding_window_view(np.pad(np.arange(len(self.logs)), 2, mode="reflect"), 5), 2, axis=1)
        own = around == np.arange(len(around))[:, None]
        neighbours = np.where(own, np.nan, self.logs[around])
        excess = np.maximum(self.logs - np.nanmax(neighbours, axis=1), np.nanmin(neighbours, axis=1) - self.logs)
        far = excess > max(np.log(OUTLIER_FACTOR), USUAL_STEPS * self.usual)
        if not self.counts:
            far &= self.values > np.quantile(self.values, 0.9)  # dry months and the like are not slips
        return far & self.beyond_chance(self.values, np.median(self.values[around], axis=1))

    def shifts(self, spikes: np.ndarray, window: int, may_end: bool) -> list[tuple[int, float]]:
        """Sudden steps that part all the values shortly before from all those shortly after."""
        sudden = np.abs(self.steps) > max(np.log(SHIFT_FACTOR), USUAL_STEPS * self.usual)
        sudden &= self.beyond_chance(self.values[1:], self.values[:-1]) & ~spikes[1:] & ~spikes[:-1]
        found = []
        for at in np.flatnonzero(sudden) + 1:
            step = self.steps[at - 1]
            before, after = (
                np.sign(step) * part for part in (self.logs[max(at - window, 0) : at], self.logs[at : at + window])
            )
            level = max(np.ptp(before), np.ptp(after)) < abs(step)
            if (
                len(before) >= 3
                and (may_end or len(after) >= 3)
                and level
                and after.min() - before.max() > abs(step) / 2
            ):
                found.append((int(at), float(step)))
        return found

    def seasonal_shifts(self, slots: np.ndarray, cycle: int) -> list[tuple[int, float]]:
        """Points from which a whole year differs from the year before by one factor, which the next does not undo."""
        earlier = np.minimum(np.searchsorted(slots, slots - cycle), len(slots) - 1)
        paired = np.flatnonzero(slots[earlier] == slots - cycle)
        yearly = (self.logs - self.logs[earlier])[paired]
        if len(yearly) < cycle + 2:
            return []
        noise = np.median(np.abs(np.diff(yearly)))
        least = max(np.log(SHIFT_FACTOR), USUAL_STEPS * noise)
        found: list[tuple[int, float]] = []
        for at in np.flatnonzero(np.abs(np.diff(yearly)) > 0.75 * least) + 1:
            before, during, after = (
                yearly[max(at - cycle, 0) : at],
                yearly[at : at + cycle],
                yearly[at + cycle : at + 2 * cycle],
            )
            change = float(np.median(during))
            if abs(change) < least or 2 * len(during) < cycle or (found and paired[at] - found[-1][0] < cycle):
                continue
            steady = np.mean(during / change > 0.5) >= 0.9 and during[0] / change > 0.5 > before[-1] / change
            lasting = all(np.median(part) / change > -0.5 for part in (before, after) if len(part))
            if (
                steady
                and lasting
                and (not self.counts or np.median(self.values[paired[at : at + cycle]]) * np.exp(max(-change, 0)) > 10)
            ):
                found.append((int(paired[at]), change))
        return found


def check_sum(whole: str, columns: dict[str, np.ndarray], name: Namer) -> list[Finding]:
    """Periods in which `whole` is not the sum of the columns that add up to it in most others."""
    total = columns[whole]
    names = [other for other in columns if other != whole and np.nansum(columns[other]) > 0]
    if len(names) < 2:
        return []
    parts = np.column_stack([columns[other] for other in names])
    usable = np.flatnonzero(total > 0)
    sample = usable[:: len(usable) // ROWS_COMPARED + 1]
    searched = len(names) <= MOST_PARTS_SEARCHED
    subsets = np.array(list(product((0, 1), repeat=len(names))) if searched else [[1] * len(names)])
    subsets = subsets[subsets.sum(axis=1) > 1]
    rounding = np.minimum(len(names) / 2, 1e-3 * np.abs(total))
    agree = np.abs(subsets @ np.nan_to_num(parts[sample]).T - total[sample]) <= rounding[sample]
    best = int(np.argmax(agree.sum(axis=1)))
    if agree[best].sum() < max(3, 0.6 * len(sample)):
        return []
    chosen = subsets[best].astype(bool)
    excess = parts[:, chosen].sum(axis=1) - total
    wrong = np.flatnonzero(np.abs(excess) > rounding)
    if not len(wrong):
        return []
    terms = " + ".join(f"'{other}'" for other, used in zip(names, chosen, strict=True) if used)
    places = listed(wrong, lambda at: f"{name(at)} ({figure(abs(excess[at]))} {'over' if excess[at] > 0 else 'short'})")
    return [
        Finding(Code.SUM, f"{terms} add up to '{whole}' in most periods, but not in {places}.", Location(column=whole))
    ]
