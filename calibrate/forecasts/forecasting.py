"""What will be reported in the next periods: the model, its drift, its discrepancy and reporting error together."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.display import as_html
from calibrate.errors import InputError
from calibrate.forecasts.scores import LEVELS
from calibrate.inference import Posterior, Problem, describe
from calibrate.inference.cautions import cautions
from calibrate.inference.estimation import DEFAULT_SEED, posterior_of
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import Observation, Study, StudyLike, load_study
from calibrate.threads import one_thread

DRAWS = 4000
LONGEST_HORIZON = 1000


@dataclass(frozen=True, eq=False)
class Forecast:
    """`samples` has [draw, period ahead] for each series, and `periods` the series with those periods added."""

    posterior: Posterior = field(repr=False)
    periods: dict[str, Observation] = field(repr=False)
    samples: dict[str, Array] = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.posterior.converged

    @cached_property
    def warnings(self) -> list[str]:
        found = cautions(self.posterior)
        for name, observation in self.periods.items():
            if not (observation.discrepancy or self.posterior.study.drifts):
                found.append(
                    f"'{observation.label}' has no discrepancy or drift, so its forecast ignores where it is now."
                )
            if observation.columns:
                found.append(f"The forecast holds {', '.join(observation.columns)} at the last observed value.")
            if (lost := np.isnan(self.samples[name]).any(axis=1).mean()) > 0:
                found.append(f"{lost:.1%} of the draws gave no forecast of '{observation.label}', and were left out.")
        return found

    def quantiles(self, name: str) -> Array:
        """[period ahead, level]."""
        return np.nanquantile(self.samples[name], LEVELS, axis=0).T

    @cached_property
    def table(self) -> pd.DataFrame:
        """Quantiles in the hubverse's model-output layout. Dates are the last days of their periods."""
        study, frames = self.posterior.study, []
        for name, observation in self.periods.items():
            horizon = self.samples[name].shape[1]
            ends = study.clock.marks(observation.end[-horizon - 1 :])
            ends = (ends - np.timedelta64(1, "D")).astype(str) if study.clock.calendar else ends
            columns: dict[str, Any] = {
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
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> dict[str, list[dict[str, float]]]:
        """For each series, a list by the number of periods ahead."""
        return {name: [describe(period) for period in samples.T] for name, samples in self.samples.items()}

    def _repr_html_(self) -> str:
        return as_html(self.table[self.table["output_type_id"].isin([0.05, 0.5, 0.95])], self.warnings, index=False)


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError(f"The horizon must be from 1 to {LONGEST_HORIZON:,} periods, not {horizon}.")


def with_future(study: Study, horizon: int) -> Problem:
    """The study with `horizon` unobserved periods after each series."""
    check_horizon(horizon)
    periods = {}
    for name, each in study.observations.items():
        # A row of a running total may span a gap, so the file's own last row shows the length of a period.
        start, end, _ = study.sources.periods(study.file.observe[name], study.clock)
        row = int(np.argmin(np.abs(end - each.end[-1])))
        in_weeks = len(end) > 1 and np.ptp(end - start) < 1e-9 and end[0] - start[0] < study.clock.year / 12
        edges = study.clock.edges(start[row], end[row], horizon, fixed_length=bool(in_weeks))
        periods[name] = each.followed_by(edges)
    future = Problem(replace(study, observations=periods))
    future.study.curves({name: each.start for name, each in study.fitted.items()}, future.simulator.until)
    return future


def predict(posterior: Posterior, future: Problem) -> Forecast:
    random, values = posterior.random("forecast"), posterior.thinned(DRAWS)
    samples = {}
    for expectation in future.expectations(values, posterior.problem.tolerance, random):
        observation = expectation.observation
        drawn = expectation.simulate(random, known=len(posterior.study.observations[observation.name].values))
        # An offset lets a lognormal draw fall a little below zero, which no count does.
        samples[observation.name] = np.maximum(drawn, 0) if observation.likelihood == "lognormal" else drawn
    return Forecast(posterior, future.study.observations, samples)


@one_thread
def forecast(study: StudyLike, *, horizon: int = 3, seed: int = DEFAULT_SEED, progress: Progress = silent) -> Forecast:
    """Sample a study's posterior, and predict each observed series for `horizon` periods after its last."""
    study = load_study(study)
    future = with_future(study, horizon)
    return predict(posterior_of(study, seed, progress)[1], future)
