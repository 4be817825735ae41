"""Measured inputs to the model, such as rainfall, population or coverage."""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine import Curve
from calibrate.errors import InputError
from calibrate.study.clock import Clock
from calibrate.study.schema import CovariateEntry
from calibrate.study.sources import Sources

MOST_ADDED_PERIODS = 200_000


@dataclass(frozen=True)
class Covariate:
    """Rows in model time, before the lag. A blank or missing period between two observed ones is bridged."""

    name: str
    entry: CovariateEntry
    clock: Clock
    lag: float
    start: Array
    end: Array
    values: Array

    @property
    def degree(self) -> int:
        return int(self.entry.interpolate == "linear")

    @property
    def has_season(self) -> bool:
        """Whether it is extended by its mean for the time of year."""
        return self.entry.extend == "seasonal" and np.mean(self.end - self.start) <= self.clock.year / 2

    @property
    def gaps(self) -> int:
        return int((self.start[1:] - self.end[:-1] > 1e-6).sum())

    def known_at(self, time: float) -> "Covariate":
        """Without the rows that end after `time`. What a forecast then lacks comes from the usual season."""
        known = self.end <= time + 1e-9
        if not known.any():
            raise InputError(
                f"has no value by {self.clock.label(time)}.", Code.TOO_LITTLE_DATA, f"covariates.{self.name}"
            )
        entry = self.entry.model_copy(update={"extend": self.entry.extend or "seasonal"})
        return replace(self, entry=entry, start=self.start[known], end=self.end[known], values=self.values[known])

    def curve(self, until: float) -> Curve:
        """The covariate as the model meets it from t = 0 to `until`."""
        first, last = -self.lag, until - self.lag
        start, end, values = self.start, self.end, self.values
        if start[0] > first + 1e-9 or end[-1] < last - 1e-9:
            start, end, values = self._extended(first, last)
        if self.entry.standardise:
            values = (values - self.values.mean()) / (self.values.std() or 1.0)
        middle = (start + end) / 2 if self.clock.calendar else end
        if self.degree:
            knots, levels = np.append(start[0], middle), np.append(values[0], values)
            slopes = np.append(np.diff(levels) / np.diff(knots), 0.0)
            return Curve(knots + self.lag, np.column_stack([levels, slopes]))
        gaps = np.flatnonzero(start[1:] - end[:-1] > 1e-6)
        knots = np.insert(start, gaps + 1, end[gaps])
        return Curve(knots + self.lag, np.insert(values, gaps + 1, (values[gaps] + values[gaps + 1]) / 2)[:, None])

    def _extended(self, first: float, last: float) -> tuple[Array, Array, Array]:
        label = self.clock.label
        if self.entry.extend is None:
            raise InputError(
                f"'{self.entry.column}' runs from {label(self.start[0])} until "
                f"{label(self.end[-1])}, but is needed from {label(first)} until {label(last)}. "
                'Add rows, or set extend = "seasonal" or "hold".',
                Code.TOO_LITTLE_DATA,
                f"covariates.{self.name}",
            )
        length = float(np.mean(self.end - self.start))
        if not self.has_season:
            return self.start, self.end, self.values
        counts = [
            int(np.clip(np.ceil(span / length), 0, MOST_ADDED_PERIODS))
            for span in (self.start[0] - first, last - self.end[-1])
        ]
        before = self.start[0] - length * np.arange(counts[0], 0, -1)
        after = self.end[-1] + length * np.arange(counts[1])
        # The mean of the rows that fall in the same part of the year.
        parts = round(self.clock.year / length)

        def part(middle: Array) -> Array:
            return np.round((middle - self.start[0]) / self.clock.year * parts - 0.5).astype(int) % parts

        own = part((self.start + self.end) / 2)
        seen = np.unique(own)
        usual = np.interp(np.arange(parts), seen, np.bincount(own, self.values)[seen] / np.bincount(own)[seen])
        return (
            np.concatenate([before, self.start, after]),
            np.concatenate([before + length, self.end, after + length]),
            np.concatenate([usual[part(before + length / 2)], self.values, usual[part(after + length / 2)]]),
        )


def covariate(name: str, entry: CovariateEntry, sources: Sources, clock: Clock) -> Covariate:
    values = sources.table(entry).series(entry.column).values
    start, end, _ = sources.periods(entry, clock)
    seen, lag = np.isfinite(values), clock.length(entry.lag)
    if not seen.any():
        raise InputError(f"'{entry.column}' has no value. Check 'column' and 'where'.", Code.TOO_LITTLE_DATA)
    if lag < 0:
        raise InputError("must not be negative, or the model would see the future.", Code.BAD_VALUE, "lag")
    return Covariate(name, entry, clock, lag, start[seen], end[seen], values[seen])
