"""True elimination: three years with no locally acquired infection, from simulation in whole people."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import sympy
from scipy.stats import binomtest

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine.stochastic import StochasticSolver, years_without
from calibrate.errors import InputError
from calibrate.projection.horizon import Horizon
from calibrate.projection.outcomes import GIVE_POPULATION, Headcount
from calibrate.projection.projection import Projection
from calibrate.projection.scenario_model import ScenarioModel
from calibrate.projection.trajectories import window_sums
from calibrate.storage.files import Document
from calibrate.study import Clock
from calibrate.study.counting import Counting
from calibrate.study.hosts import Hosts

CLEAR_YEARS = 3
CLEAR_SPAN = CLEAR_YEARS - 0.01  # in years, of which three on the calendar may be a little short
# A draw whose equations give this many cases in every three years is too far from zero for chance to take it there.
HOPELESS_CASES = 1e6


@dataclass(frozen=True, eq=False)
class Extinction:
    """What `Decisions.extinction` returns: when each simulated path completes three years with no local infection.

    Where cases are counts with a discrepancy, the paths are of reported cases, as in a forecast.

    Attributes
    ----------
    probability : float
        The share of paths that do so within the projection. One that could not be simulated counts as failing.
    by_period : pandas.Series
        That share by the last day of each projected period.
    """

    horizon: Horizon = field(repr=False)
    clock: Clock = field(repr=False)
    times: Array = field(repr=False)  # infinite for a path that never does, and NaN for one that is unsolved
    clear_at_end: Array = field(repr=False)
    local: Array = field(repr=False)  # infections in the last year; NaN for a draw that was not simulated
    imported: Array = field(repr=False)
    reports: Array | None = field(default=None, repr=False)  # [path, period], where the paths are of reported cases

    @property
    def probability(self) -> float:
        return float(np.isfinite(self.times).mean())

    @cached_property
    def by_period(self) -> pd.Series:
        """The probability of having got there by the last day of each projected period."""
        ends = self.horizon.edges[self.horizon.projected_ends]
        shares = (self.times[:, None] <= ends + 1e-6).mean(axis=0)
        return pd.Series(shares, [self.clock.last_label(end) for end in ends], name="probability")

    def summary(self) -> Document:
        """Return the `no_local_cases` block of a scenario in `summary.json`."""
        margin = binomtest(int(np.isfinite(self.times).sum()), len(self.times)).proportion_ci(0.9)
        simulated = ~np.isnan(self.local)
        return {
            "probability": self.probability,
            "method": "flows" if self.reports is None else "reports",
            "simulation_interval": [margin.low, margin.high],
            "by_date": self.by_period.to_dict(),
            "clear_at_end": float(self.clear_at_end.mean()),
            "draws": len(self.times),
            "simulated": int(simulated.sum()),
            "unsolved": int(np.isnan(self.times).sum()),
            "last_year": {
                name: float(each[simulated].mean()) if simulated.all() else None
                for name, each in (("local", self.local), ("imported", self.imported))
            },
        }


def has_years(horizon: Horizon) -> bool:
    return bool(horizon.edges[-1] - horizon.edges[horizon.present] >= CLEAR_SPAN * horizon.year)


def check_years(horizon: Horizon) -> None:
    if not has_years(horizon):
        raise InputError(
            f"needs {CLEAR_YEARS} years or more after the data. Set a later projection.until.", Code.BAD_TIME
        )


class LastCases:
    """Simulates a study's scenarios from the end of the data on."""

    def __init__(self, scenario_model: ScenarioModel) -> None:
        study, outcomes, model, horizon = (
            scenario_model.study,
            scenario_model.outcomes,
            scenario_model.model,
            scenario_model.horizon,
        )
        if outcomes is None or not model.infected:
            raise InputError("needs 'infected' in the model, and 'cases' under [outcomes].", Code.MISSING_KEY)
        if outcomes.headcount is Headcount.FRACTIONS:
            raise InputError(
                f"the model is in fractions, and a last case needs whole people. {GIVE_POPULATION}", Code.NO_POPULATION
            )
        check_years(horizon)
        for name, event in model.events.items():
            if not all(time.is_number and time <= study.end for time in event.times):
                raise InputError(
                    f"stochastic simulation has no events, and '{name}' may come after the data. Make it an "
                    "intervention whose lever moves people, or give it a fixed time within the data.",
                    Code.NOT_APPLICABLE,
                )
        hosts = Hosts.of(model, outcomes.population, outcomes.cases)
        self.people, self.infections = hosts.people, list(hosts.infections)
        unstated = outcomes.population is None and Counting(study).is_fitted(sympy.Add(*map(sympy.Symbol, self.people)))
        self.headcount = Headcount.FITTED if unstated else outcomes.headcount
        self.people_in_one = None  # for each in the model, where it holds only the infected and so has no population
        if hosts.infected == {*hosts.people}:
            ratio = Counting(study).ratio(outcomes.cases, study.scope.model.outcomes.get("cases", outcomes.cases))
            self.people_in_one = 1.0 if ratio is None else float(np.median(ratio))
        stepping = study.stochastic.stepping if study.stochastic else None
        if study.stochastic:  # the people among whom it was fitted
            self.people_in_one = study.stochastic.population
        self.solver = StochasticSolver(model, self.infections, study.curve_degrees, stepping=stepping)
        if not self.infections:
            raise InputError(
                "the model has no flow into an infected compartment, so there is nothing to count.", Code.NOT_APPLICABLE
            )

    def simulate(self, projection: Projection, scenario: str, draws: int) -> Extinction:
        """With more `draws` than the projection has, each of those is given several paths."""
        runner, horizon, trajectories = projection.runner, projection.horizon, projection.by_scenario[scenario]
        course, edges = runner.scenario_model.plans[scenario], horizon.edges[horizon.present :]
        rows = np.linspace(0, runner.count - 1, draws).round().astype(int)
        steps = int(np.searchsorted(edges, edges[0] + CLEAR_SPAN * horizon.year))
        fewest = window_sums(trajectories.paths["cases"][rows, horizon.present :], steps)[:, steps - 1 :].min(axis=1)
        near = fewest < HOPELESS_CASES
        times, clear = np.where(np.isnan(fewest), np.nan, np.inf), np.zeros(draws, dtype=bool)
        last_year = np.full((2, draws), np.nan)
        if near.any():
            states = runner.present_states(course, rows[near])
            in_model = states[:, [runner.study.model.compartments.index(name) for name in self.people]].sum(axis=1)
            stated = (
                trajectories.paths["population"][rows[near], horizon.present] if projection.per_person else in_model
            )
            paths = self.solver.simulate(
                **runner.inputs(course, rows[near]),
                times=edges,
                initial=states,
                start=float(edges[0]),
                population=self.people_in_one or stated / in_model,
                seed=int(runner.rng("extinction").integers(2**63)),
            )
            local, imported = (np.sum(list(each.values()), axis=0) for each in (paths.local, paths.imported))
            if runner.departure and runner.departure.series.trends:
                local[:, 1:] = runner.departure.thinned(local[:, 1:], rows[near], runner.rng("thinning"))
            times[near] = years_without(local, edges, horizon.year, CLEAR_YEARS)
            clear[near] = local[:, -steps:].sum(axis=1) == 0
            recent = edges > edges[-1] - 0.99 * horizon.year
            last_year[:, near] = local[:, recent].sum(axis=1), imported[:, recent].sum(axis=1)
        return Extinction(horizon, runner.study.clock, times, clear, *last_year)
