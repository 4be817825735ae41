"""From what the model expects to what the data lead one to expect: the discrepancy, and the mean of a lognormal."""

from collections.abc import Mapping

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.prediction import Prediction
from calibrate.model import Vectorised, names_in, substitute
from calibrate.model.functions import Total
from calibrate.model.sharing import holds
from calibrate.study import Observation, Study


def departs(series: Observation) -> bool:
    """Whether the mean of what is reported can differ from the series' `mean`."""
    return series.likelihood.mean_is_median or bool(series.discrepancy)


class Departure:
    """One path of a series' discrepancy for each draw: given the data while they last, and then as in a forecast.

    Every scenario meets the same path. It gives a factor on all that is counted, so no cases remain no cases.
    """

    def __init__(
        self,
        study: Study,
        fit: Prediction,
        values: Mapping[str, Array],
        edges: Array,
        rng: np.random.Generator,
        trend: bool,
    ) -> None:
        """Without `trend`, a trend stops at the last row."""
        self.fit, self.series, count = fit, fit.observation, len(fit.mean)
        series = self.series
        self._length = series.length
        self._lengths = np.diff(edges)
        self._row_times = self._times(edges)
        # Far below the data, the offset and the sd of small counts would make cases out of nothing.
        self._lowest = np.maximum(
            fit.mean.min(axis=1, keepdims=True), max(series.likelihood.offset, np.finfo(float).tiny)
        )
        self.at_rows, self.at_steps = np.zeros(fit.mean.shape), np.zeros((count, len(edges) - 1))
        if series.discrepancy:
            times, rows = self._row_times, len(series.time)
            paths = fit.discrepancy_given_data(times, rng)
            paths.trend[:, rows:] *= trend | (times <= series.time[-1])
            self.at_rows, self.at_steps = np.hsplit(paths.trend + paths.rest, [rows])
        last = {name: column[-1] for name, column in series.columns.items()}
        known = {**study.model.parameters, **last, **values}
        written = study.scope.read(study.file.observe[series.name].sd or 0, [*last, "mean"], totals=True)
        sd = substitute(written, study.scope.meanings())
        self._sd, self._known = None, {}
        if not holds(sd, Total) and names_in(sd) <= {*known, "mean"}:
            self._sd = Vectorised([sd])
            self._known = {name: known[name] + np.zeros(count) for name in names_in(sd) - {"mean"}}

    def _times(self, edges: Array) -> Array:
        """The time that a row would have in each step. All steps within a longer period share that period's."""
        series, middles = self.series, (edges[:-1] + edges[1:]) / 2
        if self._length < 1.5 * np.median(self._lengths):
            return middles if series.clock.calendar else edges[1:]
        regular = series.time[-1] + self._length * np.ceil((middles - series.end[-1]) / self._length)
        rows = np.minimum(np.searchsorted(series.end, middles), len(series.end) - 1)
        return np.where((series.start[rows] <= middles) & (middles <= series.end[rows]), series.time[rows], regular)

    @np.errstate(all="ignore")
    def _factor(self, mean: Array, discrepancy: Array, rows: Array) -> Array:
        """The mean of what would be reported in a period, which is never below zero, over the model's `mean`."""
        level = np.maximum(mean, self._lowest[rows])
        if self._sd:
            sd = self._sd.each({name: each[rows, None] for name, each in self._known.items()} | {"mean": level})[0]
        else:
            sd = np.median(np.broadcast_to(self.fit.noise, self.fit.mean.shape)[rows], axis=1, keepdims=True)
        return self.series.likelihood.reported_ratio(level, discrepancy, sd)

    def factor(self, expected: Array, rows: Array, first: int) -> Array:
        """[row, step]. `expected` is what the model alone expects of the series in each step from `first` on."""
        steps = slice(first, first + expected.shape[1])
        return self._factor(expected * self._length / self._lengths[steps], self.at_steps[rows, steps], rows)

    def counts(self, expected: Array, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Counts from the means of the last steps, by period or by step if that is longer, and each one's last step."""
        first = len(self._lengths) - expected.shape[1]
        starts = np.flatnonzero(np.diff(self._row_times[first:], prepend=-np.inf))
        periods = np.add.reduceat(self._lengths[first:], starts) / self._length
        # A sum of negative binomial counts has the sum of their dispersions.
        noise = np.broadcast_to(self.fit.noise, self.fit.mean.shape)[rows, -1:] * periods
        counts = self.series.likelihood.draw(np.maximum(np.add.reduceat(expected, starts, axis=1), 0), noise, rng)
        return counts, first + np.append(starts[1:], expected.shape[1]) - 1

    def thinned(self, events: Array, rows: Array, rng: np.random.Generator) -> Array:
        """The model's whole `events` in the last steps, less the share by which the series lies below the model."""
        ratio = self.series.likelihood.level_ratio(self.fit.mean[rows, -1:], self.at_steps[rows, -events.shape[1] :])
        kept = rng.binomial(np.nan_to_num(events).astype(np.int64), np.nan_to_num(ratio, nan=1.0).clip(0, 1))
        return np.where(np.isnan(events), np.nan, kept)

    def of_data(self) -> Array:
        """[draw, row]: the means of the series' own rows, as projections have them."""
        mean = self.fit.mean
        return mean * self._factor(mean, self.at_rows, np.arange(len(mean)))
