"""What the scenarios come to: bands over time, cases averted and the date of falling below a threshold."""

import copy
import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.inference.posterior import QUANTILES, describe
from calibrate.model import Array
from calibrate.scenarios.futures import Futures
from calibrate.scenarios.horizon import Horizon
from calibrate.scenarios.measures import Measures
from calibrate.scenarios.outlook import Outlook
from calibrate.study import Study
from calibrate.study.scenarios import BASELINE

PERIOD_COLUMNS = ["scenario", "start", "end", "projected"]
WELL_COVERED = 0.75  # of a period, for its data to be shown beside the projection
LOW_SHARE = 0.01  # of the highest incidence in the data
# Upper bounds in cases per 1,000 people a year, from WHO's framework for malaria elimination.
WHO_CLASSES = {"moderate": 450.0, "low": 250.0, "very low": 100.0}


@dataclass(frozen=True, eq=False)
class Projection:
    futures: Futures = field(repr=False)
    outlooks: dict[str, Outlook] = field(repr=False)

    @classmethod
    def of(cls, futures: Futures) -> "Projection":
        return cls(futures, {name: futures.outlook(name) for name in (BASELINE, *futures.study.scenarios)})

    @property
    def study(self) -> Study:
        return self.futures.study

    @property
    def horizon(self) -> Horizon:
        return self.futures.projector.horizon

    @property
    def measures(self) -> Measures | None:
        return self.futures.projector.measures

    @property
    def per_person(self) -> bool:
        return self.measures is not None and self.measures.population is not None

    @cached_property
    def threshold(self) -> float:
        """One, unless it is stated. With no population the unit may be a share, of which one would be vast."""
        if (stated := self.study.file.projection.threshold) or self.per_person or not self.measures:
            return stated or 1.0
        peaks = self.outlooks[BASELINE].incidence()[:, : self.horizon.present].max(axis=1)
        return min(1.0, float(f"{LOW_SHARE * np.nanmedian(peaks):.1g}") or 1.0)

    @cached_property
    def first_step(self) -> int:
        """From which cases are counted: the end of the data, or earlier if a scenario already differs there."""
        cases = [
            np.nan_to_num(each.paths["cases"] - self.outlooks[BASELINE].paths["cases"])
            for each in self.outlooks.values()
        ]
        return int(
            min([self.horizon.present, *np.flatnonzero(np.any([each.any(axis=0) for each in cases], axis=0))[:1]])
        )

    @property
    def unit(self) -> str:
        """Of incidence and of the threshold."""
        return self.measures.unit if self.measures else ""

    @property
    def heading(self) -> str:
        """Over a column of cases."""
        return self.measures.heading if self.measures else ""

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
        return int((~np.all([each.solved for each in self.outlooks.values()], axis=0)).sum())

    @cached_property
    def control_numbers(self) -> dict[str, Array]:
        """Rc of each scenario, with its rounds in place."""
        return {name: self.futures.control_numbers(self.futures.projector.plans[name]) for name in self.outlooks}

    def averted(self, name: str, quantity: str = "cases") -> Array:
        """[draw, step]: the running total averted against the baseline."""
        return np.cumsum(self.outlooks[BASELINE].paths[quantity] - self.outlooks[name].paths[quantity], axis=1)

    def elimination(self, name: str, threshold: float) -> dict[str, Any]:
        """A date is None where that share of draws does not get there by the horizon."""
        times, clock = self.outlooks[name].times_below(threshold), self.study.clock
        quantiles = np.quantile(times, list(QUANTILES.values()), method="inverted_cdf")
        dates = [
            None if np.isinf(time) else clock.label(time) if clock.calendar else clock.marks(time) for time in quantiles
        ]
        return {
            "probability": float(np.isfinite(times).mean()),
            "date": dict(zip(QUANTILES, dates, strict=True)),
            "threshold": threshold,
            "unit": self.unit,
            "until": self.until,
        }

    def _scenario_summary(self, name: str) -> dict[str, Any]:
        outlook, plan = self.outlooks[name], self.futures.projector.plans[name]
        found: dict[str, Any] = {"Rc": describe(self.control_numbers[name])}
        if self.futures.projector.lasting_rounds(plan):
            found["Rc_weakest"] = describe(self.futures.control_numbers(plan, weakest=True))
        if not self.measures:
            return found
        found["basis"] = self.measures.basis
        for quantity in sorted(outlook.paths.keys() - {"population"}):
            found[quantity] = describe(outlook.paths[quantity][:, self.first_step :].sum(axis=1))
            found[f"{quantity}_averted"] = describe(self.averted(name, quantity)[:, -1])
        found["elimination"] = self.elimination(name, self.threshold)
        if self.per_person:
            found["classes"] = {key: self.elimination(name, bound) for key, bound in WHO_CLASSES.items()}
        found["milestones"] = [self.elimination(name, bound) for bound in self.study.file.projection.milestones]
        return found

    @cached_property
    def _summary(self) -> dict[str, dict[str, Any]]:
        return {name: self._scenario_summary(name) for name in self.outlooks}

    def summary(self) -> dict[str, dict[str, Any]]:
        return copy.deepcopy(self._summary)

    def _by_period(self, name: str) -> dict[str, Array]:
        edges, outlook = self.horizon.period_edges, self.outlooks[name]
        lasts = edges[1:] - 1
        if not self.measures:
            return {key: path[:, lasts] for key, path in outlook.paths.items()}
        return {
            "cases": np.add.reduceat(outlook.paths["cases"], edges[:-1], axis=1),
            "incidence": outlook.incidence()[:, lasts],
            "cases_averted": self.averted(name)[:, lasts],
            "share_below_threshold": outlook.times_below(self.threshold)[:, None] <= self.horizon.edges[edges[1:]],
        }

    @cached_property
    def bands(self) -> pd.DataFrame:
        """A row for each scenario, quantity and period, from the model's start: the mean and quantiles over draws."""
        edges = self.horizon.period_edges
        marks = self.study.clock.marks(self.horizon.edges[edges])
        frames = []
        for name in self.outlooks:
            for quantity, paths in self._by_period(name).items():
                solved = paths[~np.isnan(paths).any(axis=1)].astype(float)
                solved = solved if len(solved) else paths[:1]
                quantiles = dict(zip(QUANTILES, np.quantile(solved, list(QUANTILES.values()), axis=0), strict=True))
                periods = {"start": marks[:-1], "end": marks[1:], "projected": edges[1:] > self.horizon.present}
                numbers = {"mean": solved.mean(axis=0), **({} if paths.dtype == bool else quantiles)}
                frames.append(pd.DataFrame({"scenario": name, "quantity": quantity, **periods, **numbers}))
        bands = pd.concat(frames, ignore_index=True)
        return bands.assign(basis=self.measures.basis) if self.measures else bands

    @cached_property
    def observed(self) -> pd.DataFrame:
        """The data as `cases` and `incidence`, in each period that they cover well. Empty unless a series tracks cases.

        They are the model's own in that period, times the data over what the model expects of the same rows.
        """
        series, horizon, found = self.measures.series if self.measures else None, self.horizon, []
        if series and self.measures and self.measures.tracks:
            alone = self.futures.past(self.futures.projector.plans[BASELINE], model_alone=True)
            past = Outlook(replace(horizon, edges=horizon.edges[: horizon.present + 1]), alone)
            incidence, expected, middles = (
                past.incidence(),
                self.futures.fits[series.name].mean,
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
