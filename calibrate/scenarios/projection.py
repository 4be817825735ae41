"""What the scenarios come to: bands over time, cases averted and the date of falling below a threshold."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.inference.posterior import QUANTILES, describe
from calibrate.model import Array
from calibrate.scenarios.horizon import Horizon
from calibrate.scenarios.measures import Measures
from calibrate.study import Study

BASELINE = "baseline"
PEOPLE = 1000  # incidence is per this many people a year


@dataclass(frozen=True)
class Outlook:
    paths: list[Array]  # [draw, step]: cases and population, or else each compartment
    control_numbers: Array


@dataclass(frozen=True, eq=False)
class Projection:
    study: Study = field(repr=False)
    horizon: Horizon = field(repr=False)
    measures: Measures | None = field(repr=False)
    outlooks: dict[str, Outlook] = field(repr=False)

    @property
    def per_person(self) -> bool:
        return self.measures is not None and self.measures.population is not None

    @property
    def threshold(self) -> float:
        return self.study.file.projection.threshold or 1.0

    @property
    def unit(self) -> str:
        """Of incidence and of the threshold."""
        label = self.measures.label if self.measures else ""
        return f"{label} per {PEOPLE:,} people a year" if self.per_person else f"{label} a year"

    @property
    def until(self) -> str:
        """The last day that is projected, or the last time."""
        return self.study.clock.label(self.horizon.edges[-1] - 1e-3 * self.study.clock.calendar)

    @property
    def failed_draws(self) -> int:
        return int(np.any([np.isnan(each.paths[0]).any(axis=1) for each in self.outlooks.values()], axis=0).sum())

    def incidence(self, name: str) -> Array:
        """[draw, step], over the window that ends with each step."""
        cases, population = self.outlooks[name].paths
        years = np.diff(self.horizon.edges) / self.study.clock.year
        exposure = years * (population / PEOPLE if self.per_person else np.ones_like(cases))
        window = self.horizon.window
        padded = (np.pad(each, ((0, 0), (window - 1, 0))) for each in (cases, exposure))
        counted, exposed = (np.lib.stride_tricks.sliding_window_view(each, window, 1).sum(axis=2) for each in padded)
        with np.errstate(all="ignore"):
            return counted / exposed

    def averted(self, name: str) -> Array:
        """[draw, step]: the running total of cases averted against the baseline."""
        return np.cumsum(self.outlooks[BASELINE].paths[0] - self.outlooks[name].paths[0], axis=1)

    def times_below(self, name: str, threshold: float) -> Array:
        """When each draw falls below `threshold` to stay; infinite for one that never does, or was not solved."""
        above = ~(self.incidence(name)[:, self.horizon.present - 1 :] < threshold)
        settled = np.where(above.any(axis=1), above.shape[1] - above[:, ::-1].argmax(axis=1), 0)
        return np.append(self.horizon.edges[self.horizon.present :], np.inf)[settled]

    def elimination(self, name: str, threshold: float) -> dict[str, Any]:
        """A date is None where that share of draws does not get there by the horizon."""
        times, clock = self.times_below(name, threshold), self.study.clock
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

    def summary(self) -> dict[str, dict[str, Any]]:
        found = {}
        for name, outlook in self.outlooks.items():
            found[name] = {"Rc": describe(outlook.control_numbers)}
            if self.measures:
                found[name]["cases"] = describe(outlook.paths[0][:, self.horizon.present :].sum(axis=1))
                found[name]["cases_averted"] = describe(self.averted(name)[:, -1])
                found[name]["elimination"] = self.elimination(name, self.threshold)
        return found

    def _by_period(self, name: str) -> dict[str, Array]:
        edges, paths = self.horizon.period_edges, self.outlooks[name].paths
        lasts = edges[1:] - 1
        if not self.measures:
            return {key: path[:, lasts] for key, path in zip(self.study.model.compartments, paths, strict=True)}
        return {
            "cases": np.add.reduceat(paths[0], edges[:-1], axis=1),
            "incidence": self.incidence(name)[:, lasts],
            "cases_averted": self.averted(name)[:, lasts],
            "share_below_threshold": self.times_below(name, self.threshold)[:, None] <= self.horizon.edges[edges[1:]],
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
        return pd.concat(frames, ignore_index=True)
