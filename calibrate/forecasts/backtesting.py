"""Forecasts made again from past origins, with only what was known then, and scored against what followed."""

import math
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, suggest
from calibrate.forecasts.baselines import seasonal_autoregression, seasonal_naive, straight_line
from calibrate.forecasts.forecasting import check_horizon, predict, with_future
from calibrate.forecasts.scores import LEVELS, covers, weighted_interval_score
from calibrate.inference.density.stochastic import problem_of
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.posterior.sampling import sample
from calibrate.notices import Notice, WithNotices
from calibrate.runtime.notebook import as_html
from calibrate.runtime.progress import Progress
from calibrate.runtime.workers import all_results
from calibrate.storage.files import Document
from calibrate.study import Observation, Study, known_at
from calibrate.study.snapshot import restored, snapshot

MODEL, NAIVE, AUTOREGRESSION, LINE = "model", "seasonal_naive", "seasonal_ar1", "straight_line"
BASELINES = {NAIVE: seasonal_naive, AUTOREGRESSION: seasonal_autoregression, LINE: straight_line}
FEWEST_ROWS = 6  # before the first origin
USUAL_HORIZON, YEARS_AHEAD = 3, 10
ESS = 400  # enough for quantiles whose error is small beside a forecast's own
PER_HUNDRED = 100.0
LATER_STARTS = 4
ORIGINS_IN_A_JOB = 6  # fixed, so that results do not depend on the number of workers
LEAST_COVERAGE = 0.8


@dataclass(frozen=True, eq=False)
class Backtest(WithNotices):
    """What `backtest` returns: past forecasts, scored by the weighted interval score (WIS) on log(1 + value).

    Attributes
    ----------
    converged : bool
        Whether the sampler met its stopping rule at every origin.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    scores : pandas.DataFrame
        A row for the `model` and for each baseline, with the mean `wis`, `coverage_50`, `coverage_90`,
        `relative_wis` and `brier_zero`. A `relative_wis` below 1 beats the same period of the year before.
        `brier_zero` is the mean squared error of the chance of no case.
    table : pandas.DataFrame
        A row for each method, origin and horizon, with the `observed` value, `q05`, `q50`, `q95`, the
        `chance_of_zero` and the scores.
    series : str
        The name of the series that was scored.
    """

    study: Study
    series: str
    table: pd.DataFrame = field(repr=False)
    unconverged: list[str]
    seed: int

    @property
    def converged(self) -> bool:
        return not self.unconverged

    @property
    def notices(self) -> list[Notice]:
        """The warnings, with their codes."""
        scores, place, found = self.scores, self.study.place(f"observe.{self.series}"), []
        if self.unconverged:
            message = f"The sampler did not converge at the origins {', '.join(self.unconverged)}."
            found.append(Notice(Code.NOT_CONVERGED, message, self.study.place("sampler")))
        if columns := self.study.observations[self.series].columns:
            message = f"Each forecast held {', '.join(columns)} at the last value known at its origin."
            found.append(Notice(Code.COLUMNS_HELD, message, place))
        if scores.loc[NAIVE, "wis"] == 0:
            message = "The series repeats itself exactly, so there is no error for the score to be relative to."
            found.append(Notice(Code.NOT_APPLICABLE, message, place))
        elif beaten := [name for name in BASELINES if scores.loc[name, "wis"] < scores.loc[MODEL, "wis"]]:
            message = f"The simple forecast {' and '.join(beaten)} scored better than this study."
            found.append(Notice(Code.BEATEN_BY_BASELINE, message, place))
        if (coverage := scores.loc[MODEL, "coverage_90"]) < LEAST_COVERAGE:
            message = f"Only {coverage:.0%} of values fell in their 90% intervals, so the intervals are too narrow."
            found.append(Notice(Code.LOW_COVERAGE, message, place))
        return found

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each method."""
        return _averaged(self.table)

    def summary(self) -> Document:
        """Return the `backtest` block of `summary.json`."""
        methods = self.scores.to_dict("index")
        return {
            "series": self.series,
            **methods.pop(MODEL),
            "origins": self.table["origin"].nunique(),
            "forecasts": int((self.table["method"] == MODEL).sum()),
            "horizons": {ahead: _averaged(rows).loc[MODEL].to_dict() for ahead, rows in self.table.groupby("horizon")},
            "references": methods,
            "unconverged_origins": self.unconverged,
        }

    def _repr_html_(self) -> str:
        return as_html(self.scores, self.warnings)


def _averaged(rows: pd.DataFrame) -> pd.DataFrame:
    means = rows.groupby("method", sort=False)[["wis", "coverage_50", "coverage_90"]].mean()
    errors = (rows["chance_of_zero"] - (rows["observed"] == 0)) ** 2
    relative = means["wis"] / (means.loc[NAIVE, "wis"] or np.nan)
    return means.assign(relative_wis=relative, brier_zero=errors.groupby(rows["method"]).mean())


def _periods(observation: Observation) -> tuple[Array, int]:
    """Each row's number among all periods, observed or not, and the number of periods in a year."""
    length = observation.length
    steps = np.maximum(np.round(np.diff(observation.end) / length), 1).astype(int)
    return np.append(0, np.cumsum(steps)), max(round(observation.clock.year / length), 1)


def _refit(study: Study, seed: int, earlier: Posterior | None) -> Posterior:
    """The previous origin's posterior is a fair place to start: it has seen less, never more."""
    if earlier is None or list(study.fitted) != earlier.problem.names:
        return sample(problem_of(study), seed, ess=ESS)
    return sample(problem_of(study), seed, hints=earlier.modes.means, ess=ESS, starts=LATER_STARTS, like=earlier)


class BacktestJob(NamedTuple):
    """Some origins in a row, as rows of the series."""

    name: str
    saved: Document
    series: str
    horizon: int
    seed: int
    origins: Array


class OriginForecast(NamedTuple):
    quantiles: Array  # [period ahead, level]
    chance_of_zero: Array
    converged: bool


def forecast_from(job: BacktestJob) -> list[OriginForecast]:
    study, posterior, found = restored(job.saved, job.name, {}), None, []
    for origin in job.origins:
        past = known_at(study, float(study.observations[job.series].end[origin]))
        future = with_future(past, job.horizon)
        posterior = _refit(past, job.seed + int(origin), posterior)
        ahead = predict(posterior, future)
        found.append(OriginForecast(ahead.quantiles(job.series), ahead.chance_of_zero(job.series), posterior.converged))
    return found


def backtest_of(
    study: Study, series: str, origins: int, horizon: int | None, seed: int, scheduler: str | None, progress: Progress
) -> Backtest:
    """Refit at the last `origins` rows that `horizon` periods follow, and score the forecasts of one series."""
    if series not in study.observations:
        raise InputError(
            f"observes no series '{series}'. {suggest(series, study.observations)}",
            Code.UNKNOWN_NAME,
            study.place(),
            about="series",
        )
    observation, label = study.observations[series], study.clock.label
    if len(observation.firsts) < len(observation.values):
        problem = "has replicates, and a back-test scores one value for each period. Choose another series."
        raise InputError(problem, Code.NOT_APPLICABLE, study.place(f"observe.{series}"))
    numbers, season = _periods(observation)
    if horizon is None:  # a yearly series looks as far ahead as leaves it a few origins
        room = len(numbers) - FEWEST_ROWS - USUAL_HORIZON
        horizon = (
            int(np.clip(room, USUAL_HORIZON, YEARS_AHEAD)) if study.clock.calendar and season == 1 else USUAL_HORIZON
        )
    check_horizon(horizon)
    # A forecast is of periods like its origin's, so rows of another length are only history.
    usual = observation.sizes == 1
    chosen = np.flatnonzero(numbers + horizon <= numbers[-1])[FEWEST_ROWS - 1 :]
    chosen = chosen[usual[chosen]][-origins:]
    if origins < 1 or not len(chosen):
        raise InputError(
            f"a back-test needs an origin with {FEWEST_ROWS} rows up to it and {horizon} after.",
            Code.TOO_LITTLE_DATA,
            study.place(),
        )
    if (observation.values < 0).any():
        raise InputError(
            f"'{observation.label}' has negative values, and scores need log(1 + value).",
            Code.IMPOSSIBLE_DATA,
            study.place(),
        )
    logs = np.full(numbers[-1] + 1, np.nan)
    # Counts out of trials depend on how many are tested, which no forecast knows, so they are scored per hundred.
    per = PER_HUNDRED / observation.trials if observation.trials is not None else np.ones(len(numbers))
    values = observation.values * per / observation.sizes
    logs[numbers] = np.log1p(values)
    groups = np.array_split(chosen, math.ceil(len(chosen) / ORIGINS_IN_A_JOB))
    jobs = [BacktestJob(study.name, snapshot(study), series, horizon, seed, group) for group in groups]
    forecasts = chain(*all_results(forecast_from, jobs, "Refitting at each origin", scheduler, progress))
    rows, unconverged = [], []
    for origin, (predicted, zeros, converged) in zip(chosen, forecasts, strict=True):
        unconverged += [] if converged else [label(observation.end[origin])]
        for row in np.flatnonzero(usual & (numbers > numbers[origin]) & (numbers <= numbers[origin] + horizon)):
            ahead, seen = int(numbers[row] - numbers[origin]), logs[numbers[row]]
            methods = {MODEL: (np.log1p(np.maximum(predicted[ahead - 1] * per[origin], 0)), zeros[ahead - 1])}
            for name, baseline in BASELINES.items():
                simple = baseline(logs[: numbers[origin] + 1], season, ahead)
                methods[name] = simple.quantiles, simple.chance_below(0.5 * observation.whole * per[origin])
            place = {
                "origin": label(observation.end[origin]),
                "horizon": ahead,
                "target": label(observation.start[row]),
            }
            for name, (quantiles, zero) in methods.items():
                low, middle, high = np.expm1(np.interp([0.05, 0.5, 0.95], LEVELS, quantiles))
                outcome = {"observed": values[row], "q05": low, "q50": middle, "q95": high}
                coverage = {f"coverage_{share}": covers(quantiles, seen, share / 100) for share in (50, 90)}
                scores = {"wis": weighted_interval_score(quantiles, seen), **coverage, "chance_of_zero": zero}
                rows.append({"method": name, **place, **outcome, **scores})
    if not rows:
        raise InputError(
            f"no origin has an observed period within {horizon} after it. Raise the horizon.",
            Code.TOO_LITTLE_DATA,
            study.place(),
        )
    return Backtest(study, series, pd.DataFrame(rows), unconverged, seed)
