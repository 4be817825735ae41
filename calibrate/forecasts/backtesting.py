"""Forecasts made again from past origins, with only what was known then, and scored against what followed."""

import math
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calibrate.display import as_html
from calibrate.errors import InputError, suggest
from calibrate.forecasts.forecasting import check_horizon, predict, with_future
from calibrate.forecasts.references import seasonal_autoregression, seasonal_naive
from calibrate.forecasts.scores import LEVELS, covers, weighted_interval_score
from calibrate.inference import Posterior, Problem, sample
from calibrate.inference.estimation import DEFAULT_SEED, check_seed
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import Observation, Study, StudyLike, known_at, load_study
from calibrate.study.snapshot import restored, snapshot
from calibrate.threads import one_thread
from calibrate.workers import all_results

MODEL, NAIVE, AUTOREGRESSION = "model", "seasonal_naive", "seasonal_ar1"
REFERENCES = {NAIVE: seasonal_naive, AUTOREGRESSION: seasonal_autoregression}
FEWEST_ROWS = 6  # before the first origin
ESS = 400  # enough for quantiles whose error is small beside a forecast's own
PER_HUNDRED = 100.0
LATER_STARTS = 4
ORIGINS_IN_A_JOB = 6  # fixed, so that results do not depend on the number of workers
LEAST_COVERAGE = 0.8


@dataclass(frozen=True, eq=False)
class Backtest:
    """`table` has a row for each method, origin and horizon. Scores are on log(1 + value)."""

    study: Study
    series: str
    table: pd.DataFrame = field(repr=False)
    unconverged: list[str]
    seed: int

    @property
    def converged(self) -> bool:
        return not self.unconverged

    @property
    def warnings(self) -> list[str]:
        scores, found = self.scores, []
        if self.unconverged:
            found.append(f"The sampler did not converge at the origins {', '.join(self.unconverged)}.")
        if columns := self.study.observations[self.series].columns:
            found.append(f"Each forecast held {', '.join(columns)} at the last value known at its origin.")
        if scores.loc[NAIVE, "wis"] == 0:
            found.append("The series repeats itself exactly, so there is no error for the score to be relative to.")
        elif beaten := [name for name in REFERENCES if scores.loc[name, "wis"] < scores.loc[MODEL, "wis"]]:
            found.append(f"The simple forecast {' and '.join(beaten)} scored better than this study.")
        if (coverage := scores.loc[MODEL, "coverage_90"]) < LEAST_COVERAGE:
            found.append(f"Only {coverage:.0%} of values fell in their 90% intervals, so the intervals are too narrow.")
        return found

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each method."""
        return _averaged(self.table)

    def summary(self) -> dict[str, Any]:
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
    return means.assign(relative_wis=means["wis"] / (means.loc[NAIVE, "wis"] or np.nan))


def _periods(observation: Observation) -> tuple[Array, int]:
    """Each row's number among all periods, observed or not, and the number of periods in a year."""
    length = float(np.median(observation.end - observation.start))
    steps = np.maximum(np.round(np.diff(observation.end) / length), 1).astype(int)
    return np.append(0, np.cumsum(steps)), max(round(observation.clock.year / length), 1)


def _refit(study: Study, seed: int, earlier: Posterior | None) -> Posterior:
    """The previous origin's posterior is a fair place to start: it has seen less, never more."""
    if earlier is None or list(study.fitted) != earlier.problem.names:
        return sample(Problem(study), seed, ess=ESS)
    return sample(Problem(study), seed, hints=earlier.modes.means, ess=ESS, starts=LATER_STARTS, like=earlier)


def _forecast_from(job: tuple[dict[str, Any], str, str, int, int, Array]) -> list[tuple[Array, bool]]:
    """For each of some origins in a row: the quantiles of its forecast, and whether its sampler converged."""
    saved, name, series, horizon, seed, origins = job
    study, posterior, found = restored(saved, name, {}), None, []
    for origin in origins:
        past = known_at(study, float(study.observations[series].end[origin]))
        future = with_future(past, horizon)
        posterior = _refit(past, seed + int(origin), posterior)
        found.append((predict(posterior, future).quantiles(series), posterior.converged))
    return found


@one_thread
def backtest(
    study: StudyLike,
    *,
    origins: int = 24,
    horizon: int = 3,
    series: str | None = None,
    seed: int = DEFAULT_SEED,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Backtest:
    """Refit at the last `origins` rows that `horizon` periods follow, and score a series (default: the first)."""
    check_seed(seed)
    check_horizon(horizon)
    study = load_study(study)
    series = series or next(iter(study.observations))
    if series not in study.observations:
        raise InputError(f"{study.name}: observes no series '{series}'. {suggest(series, study.observations)}")
    observation, label = study.observations[series], study.clock.label
    numbers, season = _periods(observation)
    chosen = np.flatnonzero(numbers + horizon <= numbers[-1])[FEWEST_ROWS - 1 :][-origins:]
    if origins < 1 or not len(chosen):
        raise InputError(
            f"{study.name}: a back-test needs an origin with {FEWEST_ROWS} rows up to it and {horizon} after."
        )
    if (observation.values < 0).any():
        raise InputError(f"{study.name}: '{observation.label}' has negative values, and scores need log(1 + value).")
    logs = np.full(numbers[-1] + 1, np.nan)
    # Counts out of trials depend on how many are tested, which no forecast knows, so they are scored per hundred.
    per = PER_HUNDRED / observation.trials if observation.trials is not None else np.ones(len(numbers))
    values = observation.values * per
    logs[numbers] = np.log1p(values)
    groups = np.array_split(chosen, math.ceil(len(chosen) / ORIGINS_IN_A_JOB))
    jobs = [(snapshot(study), study.name, series, horizon, seed, group) for group in groups]
    forecasts = chain(*all_results(_forecast_from, jobs, "Refitting at each origin", scheduler, progress))
    rows, unconverged = [], []
    for origin, (predicted, converged) in zip(chosen, forecasts, strict=True):
        unconverged += [] if converged else [label(observation.end[origin])]
        for row in np.flatnonzero((numbers > numbers[origin]) & (numbers <= numbers[origin] + horizon)):
            ahead, seen = int(numbers[row] - numbers[origin]), logs[numbers[row]]
            methods = {MODEL: np.log1p(np.maximum(predicted[ahead - 1] * per[origin], 0))}
            for name, reference in REFERENCES.items():
                mean, sd = reference(logs[: numbers[origin] + 1], season, ahead)
                methods[name] = np.maximum(mean + sd * special.ndtri(LEVELS), 0)
            place = {
                "origin": label(observation.end[origin]),
                "horizon": ahead,
                "target": label(observation.start[row]),
            }
            for name, quantiles in methods.items():
                low, middle, high = np.expm1(np.interp([0.05, 0.5, 0.95], LEVELS, quantiles))
                outcome = {"observed": values[row], "q05": low, "q50": middle, "q95": high}
                coverage = {f"coverage_{share}": covers(quantiles, seen, share / 100) for share in (50, 90)}
                rows.append(
                    {"method": name, **place, **outcome, "wis": weighted_interval_score(quantiles, seen), **coverage}
                )
    if not rows:
        raise InputError(
            f"{study.name}: no origin has an observed period within {horizon} after it. Raise the horizon."
        )
    return Backtest(study, series, pd.DataFrame(rows), unconverged, seed)
