"""What will be reported in the next periods: the model, its drift, its discrepancy and reporting error together."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import Array, describe
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.forecasts.scores import LEVELS
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.stochastic import problem_of
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.posterior.warnings import posterior_notices
from calibrate.notices import Notice, WithNotices
from calibrate.runtime.notebook import as_html
from calibrate.study import Clock, Observation, Study
from calibrate.tables.time.spans import begin_months

DRAWS = 4000
LONGEST_HORIZON = 1000


@dataclass(frozen=True, eq=False)
class Forecast(WithNotices):
    """What `forecast` returns: the posterior predictive distribution of the next periods.

    Attributes
    ----------
    converged : bool
        Whether the sampler met its stopping rule.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        A row for each series, period and one of 23 quantiles, in the hubverse's layout. `target` is the series,
        `horizon` the periods ahead, `output_type_id` the level of the quantile, and `value` the quantile.
    samples : dict of numpy.ndarray
        For each series, an array with a row for each draw and a column for each period ahead.
    """

    posterior: Posterior = field(repr=False)
    periods: dict[str, Observation] = field(repr=False)
    samples: dict[str, Array] = field(repr=False)
    notices: list[Notice] = field(default_factory=list, repr=False)

    @property
    def converged(self) -> bool:
        return self.posterior.converged

    def quantiles(self, name: str) -> Array:
        """[period ahead, level]. Those of counts are whole numbers."""
        whole = self.periods[name].likelihood.discrete
        return np.nanquantile(self.samples[name], LEVELS, axis=0, method="inverted_cdf" if whole else "linear").T

    def chance_of_zero(self, name: str) -> Array:
        """In each period ahead, of a value that is zero, or that rounds to it if the data are whole numbers."""
        samples = self.samples[name]
        return (np.abs(samples) <= 0.5 * self.posterior.study.observations[name].whole).sum(axis=0) / np.maximum(
            np.isfinite(samples).sum(axis=0), 1
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """Quantiles in the hubverse's model-output layout. Dates are the last days of their periods."""
        study, frames = self.posterior.study, []
        for name, observation in self.periods.items():
            horizon = self.samples[name].shape[1]
            ends = study.clock.marks(observation.end[-horizon - 1 :])
            ends = (ends - np.timedelta64(1, "D")).astype(str) if study.clock.calendar else ends
            columns: dict[str, object] = {
                "origin_date": ends[0],
                "target": name,
                "horizon": np.repeat(np.arange(1, horizon + 1), len(LEVELS)),
                "location": ", ".join(map(str, (study.sources.settings(study.file.observe[name]).where or {}).values()))
                or study.title,
                "target_end_date": np.repeat(ends[1:], len(LEVELS)),
                "output_type": "quantile",
                "output_type_id": np.tile(LEVELS, horizon),
                "value": self.quantiles(name).ravel(),
            }
            frames.append(pd.DataFrame(columns))
        table = pd.concat(frames, ignore_index=True)
        whole = all(each.likelihood.discrete for each in self.periods.values()) and (table["value"] < 2**53).all()
        return table.astype({"value": np.int64}) if whole else table

    def summary(self) -> dict[str, list[dict[str, float]]]:
        """Return the `forecast` block of `summary.json`: for each series, the quantiles of each period ahead."""
        return {
            name: [
                describe(period, self.periods[name].likelihood.discrete) | {"chance_of_zero": zero}
                for period, zero in zip(samples.T, self.chance_of_zero(name), strict=True)
            ]
            for name, samples in self.samples.items()
        }

    def _repr_html_(self) -> str:
        return as_html(self.table[self.table["output_type_id"].isin([0.05, 0.5, 0.95])], self.warnings, index=False)


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError(
            f"The horizon must be from 1 to {LONGEST_HORIZON:,} periods, not {horizon}.",
            Code.BAD_VALUE,
            about="horizon",
        )


def _like_last_year(clock: Clock, start: Array, end: Array, count: int) -> Array | None:
    """The next edges, for periods whose lengths have a yearly pattern of their own, as Ethiopian months do."""
    first = int(np.argmin(np.abs(end[-1] - start - clock.year)))
    start, end, lengths = start[first:], end[first:], (end - start)[first:]
    whole_year = abs(lengths.sum() / clock.year - 1) < 2 / 365 and np.allclose(start[1:], end[:-1])
    if not (clock.calendar and whole_year) or begin_months(clock.marks(start)).all() or np.ptp(lengths) < 1e-9:
        return None
    if np.sum(np.abs(lengths / np.median(lengths) - 1) > 0.12) > 1:
        return None
    return end[-1] + np.append(0, np.cumsum(np.resize(lengths, count)))


def with_future(study: Study, horizon: int) -> Problem:
    """The study with `horizon` unobserved periods after each series."""
    check_horizon(horizon)
    periods = {}
    for name, each in study.observations.items():
        # A row of a running total may span a gap, so the file's own last row shows the length of a period.
        start, end, _ = study.sources.periods(study.file.observe[name], study.clock)
        row = int(np.argmin(np.abs(end - each.end[-1])))
        in_weeks = len(end) > 1 and np.ptp(end - start) < 1e-9 and end[0] - start[0] < study.clock.year / 12
        edges = _like_last_year(study.clock, start[: row + 1], end[: row + 1], horizon)
        if edges is None:
            edges = study.clock.edges(start[row], end[row], horizon, fixed_length=bool(in_weeks))
        periods[name] = each.followed_by(edges)
    future = problem_of(replace(study, observations=periods))
    future.study.curves({name: each.start for name, each in study.fitted.items()}, future.simulator.until)
    return future


def predict(posterior: Posterior, future: Problem) -> Forecast:
    rng, values = posterior.rng("forecast"), posterior.thinned(DRAWS)
    samples = {}
    if settings := posterior.study.stochastic:  # whose filter was chosen after `future` was made
        future = problem_of(replace(future.study, stochastic=settings))
    for prediction in future.with_tolerance(posterior.problem.tolerance).predictions(values, rng):
        observation = prediction.observation
        drawn = prediction.simulate(rng, known=len(posterior.study.observations[observation.name].values))
        samples[observation.name] = observation.likelihood.reportable(drawn)
    return Forecast(posterior, future.study.observations, samples)


def forecast_notices(forecast: Forecast) -> list[Notice]:
    study, found = forecast.posterior.study, posterior_notices(forecast.posterior)
    for name, series in forecast.periods.items():
        place = study.place(f"observe.{name}")
        if not (series.discrepancy or study.drifts or study.stochastic):
            message = f"'{series.label}' has no discrepancy or drift, so its forecast ignores where it is now."
            found.append(Notice(Code.NO_LASTING_ERROR, message, place))
        if series.columns:
            message = f"The forecast holds {', '.join(series.columns)} at the last observed value."
            found.append(Notice(Code.COLUMNS_HELD, message, place))
        if (lost := np.isnan(forecast.samples[name]).any(axis=1).mean()) > 0:
            message = f"{lost:.1%} of the draws gave no forecast of '{series.label}', and were left out."
            found.append(Notice(Code.UNDEFINED_DRAWS, message, place))
    return found
