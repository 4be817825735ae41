"""What a series, or those of many places, shows of the study that would suit it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from calibrate.arrays import Array
from calibrate.drafting.population import Population
from calibrate.errors import InputError
from calibrate.tables import Series, Table
from calibrate.tables.running import increases, is_running
from calibrate.tables.time.spans import in_usual_periods, usual_length


@dataclass(frozen=True)
class SeriesTraits:
    """`values` and `starts` are of the observed rows. Times are in days."""

    table: Table
    series: Series
    values: Array
    starts: Array
    ends: Array
    counts: bool
    negative: bool
    length: float
    span: float
    population: Population | None
    cumulative: bool
    outbreak: bool
    start: str | None  # of the first observed period, if blank ones come before it
    early_zeros: bool  # before its first case
    population_stated: bool = False

    @property
    def yearly(self) -> bool:
        return self.length > 300

    @property
    def last_year(self) -> float:
        """The mean of its periods, as cases a year."""
        values, starts = self.new_cases(self.cumulative)
        return float(values[starts > starts[-1] - 360].mean() * 365.25 / self.length)

    def column(self, name: str) -> Array:
        """Another column of its table, row for row. It is all NaN if it does not hold numbers."""
        try:
            return self.table.series(name).values
        except InputError:
            return np.full(len(self.series.values), np.nan)

    def new_cases(self, cumulative: bool) -> tuple[Array, Array]:
        """The cases of each period, as if it were of the usual length, and its start."""
        values, start, end = self.values, self.starts, self.ends
        if cumulative:
            seen = np.isfinite(self.series.values)
            found = increases(values, self.table.start[seen], self.table.end[seen])
            if len(found.rows):
                start = np.where(found.after < 0, start[found.rows], end[found.after])
                values, end = found.values, end[found.rows]
        return values / in_usual_periods(end - start, self.length), start


def traits_of(
    table: Table, series: Series, population: Population | None, days: float, cumulative: bool | None
) -> SeriesTraits:
    """`days` are those in one of the data's own numbers. With `cumulative` None, the series shows whether it is."""
    seen, calendar = np.isfinite(series.values), table.frequency is not None
    values, (start, end) = series.values[seen], (each[seen].astype(float) * days for each in (table.start, table.end))
    lengths = end - start if calendar else np.full(len(end), np.diff(end).min())
    length = usual_length(lengths)
    if cumulative is None:
        cumulative = is_running(series.name, values, table.start[seen], table.end[seen])
    traits = SeriesTraits(
        table=table,
        series=series,
        values=values,
        starts=end - lengths,
        ends=end,
        counts=bool((values >= 0).all() and (values == values.round()).all()),
        negative=bool((values < 0).any()),
        length=length,
        span=float(end[-1] - start[0]),
        population=population,
        cumulative=cumulative,
        outbreak=False,
        # Blank years at the head of a file would otherwise be simulated too.
        start=str(table.start[seen][0]) if calendar and not seen[0] else None,
        early_zeros=not values[:2].any(),
    )
    new, since_first = traits.new_cases(cumulative)[0], end[-1] - start[np.argmax(values > 0)]
    short = (length <= 7 and since_first < 300) if calendar else since_first < 300 * min(days, 7)
    return replace(traits, outbreak=bool(short and new[0] < 0.2 * new.max()))


def shared_traits(places: Sequence[SeriesTraits], several: bool) -> SeriesTraits:
    """The traits of the longest series, as far as they hold for all."""
    longest = max(places, key=lambda each: len(each.values))
    return replace(
        longest,
        counts=all(each.counts for each in places),
        # One place's negative value is more likely a slip, and should fail that place alone.
        negative=fmean(each.negative for each in places) > 0.5,
        cumulative=fmean(each.cumulative for each in places) > 0.5,
        outbreak=fmean(each.outbreak for each in places) > 0.5,
        population=longest.population if all(each.population for each in places) else None,
        early_zeros=any(each.early_zeros for each in places),
        start=None if several else longest.start,
    )
