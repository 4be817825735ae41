"""What is paid in each year, and the cycles over which a budget must hold."""

import math
from collections.abc import Iterable

import numpy as np

from calibrate.arrays import Array
from calibrate.projection.horizon import Horizon
from calibrate.study import Clock
from calibrate.study.control.schedules import Schedule


class Years:
    """The horizon's steps, cut where a year begins. Without a calendar, year 1 begins when the data end."""

    def __init__(self, horizon: Horizon, clock: Clock) -> None:
        edges, present = horizon.edges, horizon.edges[horizon.present]
        if clock.calendar:
            first, last = clock.marks(edges[[0, -1]]).astype("datetime64[Y]")
            years = np.arange(first, last + np.timedelta64(2, "Y"), np.timedelta64(1, "Y"))
            labels, starts = years.astype(int) + 1970, clock.times(years.astype("datetime64[D]"))
        else:
            labels = (
                np.arange(math.floor(-present / clock.year), (edges[-1] - present) // clock.year + 2, dtype=int) + 1
            )
            starts = present + clock.year * (labels - 1)
        self.cuts = np.union1d(edges, starts[(starts > edges[0]) & (starts < edges[-1])])
        middles = (self.cuts[:-1] + self.cuts[1:]) / 2
        self.steps, year = np.searchsorted(edges, middles) - 1, np.searchsorted(starts, middles) - 1
        self.lengths = np.diff(starts)[year]  # of each piece's year, so that a leap year costs what others do
        numbers, self._firsts = np.unique(year, return_index=True)
        self.labels = labels[numbers]

    def summed(self, pieces: Array) -> Array:
        """[draw, year], from [draw, piece]."""
        return np.add.reduceat(pieces, self._firsts, axis=1)


def own_cycle(schedule: Schedule, horizon: Horizon) -> int:
    """The whole years that a round pays for. One that is not repeated within the projection pays for its own year."""
    if schedule.every is None or len(schedule.round_times(horizon.edges[-1])) <= schedule.cycles:
        return 1
    return max(math.floor(schedule.every / horizon.year + 0.01), 1)


def budget_cycle(own_cycles: Iterable[int], stated: int | None) -> int:
    """The shortest of the rounds' own, or what is stated as far as the longest allows."""
    cycles = list(own_cycles) or [1]
    return min(stated, max(cycles)) if stated else min(cycles)


def over_cycles(by_year: Array, cycle: int) -> Array:
    """[row, run of `cycle` years]: the mean a year in each run."""
    padded = np.pad(by_year, ((0, 0), (0, max(cycle - by_year.shape[1], 0))))
    return np.lib.stride_tricks.sliding_window_view(padded, cycle, axis=1).mean(axis=2)


def dearest(by_year: Array, cycle: int) -> Array:
    """Each draw's mean a year in the cycle that costs most on average or, if none costs anything, that saves most."""
    runs = over_cycles(by_year, cycle)
    means = np.nan_to_num(runs).mean(axis=0)
    return runs[:, means.argmax() if means.max() > -1e-9 * means.min() else means.argmin()]
