"""What the scenarios come to: bands over time, cases averted and the date of falling below a threshold."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import QUANTILES, Array, describe
from calibrate.projection.horizon import Horizon
from calibrate.projection.outcomes import Outcomes
from calibrate.projection.runner import ScenarioRunner
from calibrate.projection.scenario_result import Crossing, ScenarioResult
from calibrate.projection.trajectories import Trajectories
from calibrate.runtime.threads import shared_property
from calibrate.storage.files import Document
from calibrate.study import Study
from calibrate.study.control.scenarios import BASELINE

PERIOD_COLUMNS = ["scenario", "start", "end", "projected"]
WELL_COVERED = 0.75  # of a period, for its data to be shown beside the projection
LOW_SHARE = 0.01  # of the highest incidence in the data


@dataclass(frozen=True, eq=False)
class Projection:
    runner: ScenarioRunner = field(repr=False)
    by_scenario: dict[str, Trajectories] = field(repr=False)

    @classmethod
    def of(cls, runner: ScenarioRunner) -> "Projection":
        return cls(runner, {name: runner.trajectories(name) for name in (BASELINE, *runner.study.scenarios)})

    @property
    def study(self) -> Study:
        return self.runner.study

    @property
    def horizon(self) -> Horizon:
        return self.runner.scenario_model.horizon

    @property
    def outcomes(self) -> Outcomes | None:
        return self.runner.scenario_model.outcomes

    @property
    def per_person(self) -> bool:
        return self.outcomes is not None and self.outcomes.population is not None

    @cached_property
    def threshold(self) -> float:
        """One, unless it is stated. With no population the unit may be a share, of which one would be vast."""
        if (stated := self.study.file.projection.threshold) or self.per_person or not self.outcomes:
            return stated or 1.0
        peaks = self.by_scenario[BASELINE].incidence()[:, : self.horizon.present].max(axis=1)
        return min(1.0, float(f"{LOW_SHARE * np.nanmedian(peaks):.1g}") or 1.0)

    @cached_property
    def first_step(self) -> int:
        """From which cases are counted: the end of the data, or earlier if a scenario already differs there."""
        cases = [
            np.nan_to_num(each.paths["cases"] - self.by_scenario[BASELINE].paths["cases"])
            for each in self.by_scenario.values()
        ]
        return int(
            min([self.horizon.present, *np.flatnonzero(np.any([each.any(axis=0) for each in cases], axis=0))[:1]])
        )

    @property
    def unit(self) -> str:
        """Of incidence and of the threshold."""
        return self.outcomes.unit if self.outcomes else ""

    @property
    def heading(self) -> str:
        """Over a column of cases."""
        return self.outcomes.heading if self.outcomes else ""

    @property
    def since(self) -> str:
        """The first day from which cases are counted, or the first time."""
        return self.study.clock.label(self.horizon.edges[self.first_step])

    @property
    def until(self) -> str:
        """The last day that is projected, or the last time."""
        return self.study.clock.last_label(self.horizon.edges[-1])

    @property
    def failed_draws(self) -> int:
        return int((~np.all([each.solved for each in self.by_scenario.values()], axis=0)).sum())

    @shared_property
    def Rc(self) -> dict[str, Array]:
        """Rc of each scenario, with its rounds in place."""
        return {name: self.runner.Rc(self.runner.scenario_model.plans[name]) for name in self.by_scenario}

    def averted(self, name: str, quantity: str = "cases") -> Array:
        """[draw, step]: the running total averted against the baseline."""
        return np.cumsum(self.by_scenario[BASELINE].paths[quantity] - self.by_scenario[name].paths[quantity], axis=1)

    def crossing(self, name: str, threshold: float) -> Crossing:
        times, clock = self.by_scenario[name].times_below(threshold), self.study.clock
        quantiles = np.quantile(times, list(QUANTILES.values()), method="inverted_cdf")
        dates: dict[str, str | float | None] = {
            key: None if np.isinf(time) else clock.label(time) if clock.calendar else float(clock.marks(time))
            for key, time in zip(QUANTILES, quantiles, strict=True)
        }
        return Crossing(float(np.isfinite(times).mean()), dates, threshold, self.unit, self.until)

    def _result(self, name: str) -> ScenarioResult:
        paths, course = self.by_scenario[name].paths, self.runner.scenario_model.plans[name]
        fading = self.runner.scenario_model.lasting_rounds(course)
        found = ScenarioResult(
            describe(self.Rc[name]), describe(self.runner.Rc(course, weakest=True)) if fading else None
        )
        if not self.outcomes:
            return found
        counts = {}
        for quantity in sorted(paths.keys() - {"population"}):
            counts[quantity] = describe(paths[quantity][:, self.first_step :].sum(axis=1))
            counts[f"{quantity}_averted"] = describe(self.averted(name, quantity)[:, -1])
        bounds = self.study.model.file.incidence_classes.below
        return replace(
            found,
            basis=self.outcomes.basis,
            counts=counts,
            elimination=self.crossing(name, self.threshold),
            classes={key: self.crossing(name, bound) for key, bound in bounds.items()} if self.per_person else None,
            milestones=[self.crossing(name, bound) for bound in self.study.file.projection.milestones],
        )

    @shared_property
    def results(self) -> dict[str, ScenarioResult]:
        return {name: self._result(name) for name in self.by_scenario}

    def summary(self) -> dict[str, Document]:
        return {name: result.summary() for name, result in self.results.items()}

    def _by_period(self, name: str) -> dict[str, Array]:
        edges, trajectories = self.horizon.period_edges, self.by_scenario[name]
        lasts = edges[1:] - 1
        if not self.outcomes:
            return {key: path[:, lasts] for key, path in trajectories.paths.items()}
        return {
            "cases": np.add.reduceat(trajectories.paths["cases"], edges[:-1], axis=1),
            "incidence": trajectories.incidence()[:, lasts],
            "cases_averted": self.averted(name)[:, lasts],
            "share_below_threshold": trajectories.times_below(self.threshold)[:, None] <= self.horizon.edges[edges[1:]],
        }

    @cached_property
    def bands(self) -> pd.DataFrame:
        """A row for each scenario, quantity and period, from the model's start: the mean and quantiles over draws."""
        edges = self.horizon.period_edges
        marks = self.study.clock.marks(self.horizon.edges[edges])
        frames = []
        for name in self.by_scenario:
            for quantity, paths in self._by_period(name).items():
                solved = paths[~np.isnan(paths).any(axis=1)].astype(float)
                solved = solved if len(solved) else paths[:1]
                quantiles = dict(zip(QUANTILES, np.quantile(solved, list(QUANTILES.values()), axis=0), strict=True))
                periods = {"start": marks[:-1], "end": marks[1:], "projected": edges[1:] > self.horizon.present}
                numbers = {"mean": solved.mean(axis=0), **({} if paths.dtype == bool else quantiles)}
                frames.append(pd.DataFrame({"scenario": name, "quantity": quantity, **periods, **numbers}))
        bands = pd.concat(frames, ignore_index=True)
        return bands.assign(basis=self.outcomes.basis) if self.outcomes else bands

    @cached_property
    def observed(self) -> pd.DataFrame:
        """The data as `cases` and `incidence`, in each period that they cover well. Empty unless a series tracks cases.

        They are the model's own in that period, times the data over what the model expects of the same rows.
        """
        series, horizon, found = self.outcomes.series if self.outcomes else None, self.horizon, []
        if series and self.outcomes and self.outcomes.tracks:
            alone = self.runner.model_alone
            past = Trajectories(replace(horizon, edges=horizon.edges[: horizon.present + 1]), alone)
            incidence, expected, middles = (
                past.incidence(),
                self.runner.fits[series.name].mean,
                (series.start + series.end) / 2,
            )
            for first, last in itertools.pairwise(horizon.period_edges[horizon.period_edges <= horizon.present]):
                start, end = horizon.edges[[first, last]]
                rows = (start <= middles) & (middles < end)
                if (series.end - series.start)[rows].sum() >= WELL_COVERED * (end - start):
                    with np.errstate(all="ignore"):
                        ratio = series.values[rows].sum() / expected[:, rows].sum(axis=1)
                        draws = ratio * alone["cases"][:, first:last].sum(axis=1), ratio * incidence[:, last - 1]
                    found.append(((start + end) / 2, *(describe(each)["q50"] for each in draws)))
        return pd.DataFrame(found, columns=["time", "cases", "incidence"])
