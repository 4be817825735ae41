"""The outcomes that a model or study names beyond cases and deaths, such as prevalence by age, under each scenario."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibrate.arrays import QUANTILES, Array, Quantiles, describe, spread
from calibrate.engine import Solver
from calibrate.model.outcomes import MAIN_OUTCOMES
from calibrate.model.strata import stem
from calibrate.projection.projection import Projection
from calibrate.runtime.threads import in_threads
from calibrate.study import Study
from calibrate.study.control.scenarios import BASELINE

MOST_DRAWS = 400
BATCH = 16


def further_names(study: Study) -> list[str]:
    return [name for name in study.bare_model.outcomes if name not in MAIN_OUTCOMES]


@dataclass(frozen=True, eq=False)
class FurtherOutcomes:
    """`paths` are [outcome, draw, period] for each scenario: totals of `events`, and means of the others."""

    projection: Projection = field(repr=False)
    names: list[str]
    events: list[bool]
    paths: dict[str, Array] = field(repr=False)

    @classmethod
    def of(cls, projection: Projection) -> "FurtherOutcomes":
        """The model's own events are scaled as its cases are, to the study's people and the level of the data."""
        runner, study, horizon = projection.runner, projection.study, projection.horizon
        scenario_model, names, stated = runner.scenario_model, further_names(study), study.file.outcomes
        events = [
            stem(name) in (stated if stem(name) in stated.texts else study.model.file.outcomes).events for name in names
        ]
        own_cases = study.scope.model.outcomes.get("cases") if projection.outcomes else None
        scaled = np.array(
            [
                event and stem(name) not in stated.texts and own_cases is not None
                for name, event in zip(names, events, strict=True)
            ]
        )
        totals = [*(study.bare_model.outcomes[name] for name in names), *[own_cases] * (own_cases is not None)]
        solver = Solver(scenario_model.model, list(map(scenario_model.resolved, totals)), study.curve_degrees)
        edges = horizon.period_edges
        lengths = np.where(np.array(events)[:, None, None], 1.0, np.diff(horizon.edges[edges]))

        def of_draws(rows: Array) -> list[Array]:
            past, found = np.array(runner.totals(solver, scenario_model.plans[BASELINE], rows, past=True)), []
            for name, trajectories in projection.by_scenario.items():
                steps = np.concatenate(
                    [past, runner.totals(solver, scenario_model.plans[name], rows, past=False)], axis=2
                )
                if scaled.any():
                    cases = trajectories.paths.get("all_cases", trajectories.paths["cases"])[rows]
                    steps[:-1][scaled] *= np.divide(cases, steps[-1], out=0 * cases, where=steps[-1] > 0)
                found.append(np.add.reduceat(steps[: len(names)], edges[:-1], axis=2) / lengths)
            return found

        rows = spread(runner.count, runner.affordable(MOST_DRAWS))
        parts = in_threads(of_draws, [rows[first : first + BATCH] for first in range(0, len(rows), BATCH)])
        paths = [np.concatenate(each, axis=1) for each in zip(*parts, strict=True)]
        return cls(projection, names, events, dict(zip(projection.by_scenario, paths, strict=True)))

    @property
    def bands(self) -> pd.DataFrame:
        horizon, frames = self.projection.horizon, []
        edges = horizon.period_edges
        marks = self.projection.study.clock.marks(horizon.edges[edges])
        periods = {"start": marks[:-1], "end": marks[1:], "projected": edges[1:] > horizon.present}
        for scenario, paths in self.paths.items():
            solved = ~np.isnan(paths).any(axis=(0, 2))
            for name, draws in zip(self.names, paths[:, solved] if solved.any() else paths, strict=True):
                quantiles = dict(zip(QUANTILES, np.quantile(draws, list(QUANTILES.values()), axis=0), strict=True))
                frames.append(
                    pd.DataFrame(
                        {"scenario": scenario, "quantity": name, **periods, "mean": draws.mean(axis=0), **quantiles}
                    )
                )
        return pd.concat(frames, ignore_index=True)

    def summary(self, scenario: str) -> dict[str, dict[str, Quantiles]]:
        """Events get their `total` and the number `averted`. The others get their mean in the `last` period."""
        counted = self.projection.horizon.period_edges[1:] > self.projection.first_step
        found = {}
        for name, event, draws, usual in zip(
            self.names, self.events, self.paths[scenario], self.paths[BASELINE], strict=True
        ):
            total, without = draws[:, counted].sum(axis=1), usual[:, counted].sum(axis=1)
            found[name] = (
                {"total": describe(total), "averted": describe(without - total)}
                if event
                else {"last": describe(draws[:, -1])}
            )
        return found
