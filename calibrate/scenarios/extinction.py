"""True elimination: three years with no locally acquired infection, from simulation in whole people."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sympy
from scipy.stats import binomtest

from calibrate.analysis.disease_free import populations
from calibrate.engine.stochastic import StochasticSolver, years_without
from calibrate.errors import InputError
from calibrate.model import Array, names_in
from calibrate.scenarios.horizon import Horizon
from calibrate.scenarios.measures import GIVE_POPULATION, Headcount
from calibrate.scenarios.outlook import window_sums
from calibrate.scenarios.projection import Projection
from calibrate.scenarios.projector import Projector
from calibrate.study import Clock
from calibrate.study.counting import Counting

CLEAR_YEARS = 3
# A draw whose equations give this many cases in every three years is too far from zero for chance to take it there.
HOPELESS_CASES = 1e6


@dataclass(frozen=True, eq=False)
class Extinction:
    """A path for each draw. `times` are when it first completes the clear years: infinite if never, NaN if unsolved."""

    horizon: Horizon = field(repr=False)
    clock: Clock = field(repr=False)
    times: Array = field(repr=False)
    clear_at_end: Array = field(repr=False)
    local: Array = field(repr=False)  # infections in the last year; NaN for a draw that was not simulated
    imported: Array = field(repr=False)

    @property
    def probability(self) -> float:
        return float(np.isfinite(self.times).mean())

    @cached_property
    def by_period(self) -> pd.Series:
        """The probability of having got there by the last day of each projected period."""
        ends = self.horizon.edges[[edge for edge in self.horizon.period_edges if edge > self.horizon.present]]
        shares = (self.times[:, None] <= ends + 1e-6).mean(axis=0)
        return pd.Series(shares, [self.clock.last_label(end) for end in ends], name="probability")

    def summary(self) -> dict[str, Any]:
        margin = binomtest(int(np.isfinite(self.times).sum()), len(self.times)).proportion_ci(0.9)
        simulated = ~np.isnan(self.local)
        return {
            "probability": self.probability,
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


class LastCases:
    """Simulates a study's scenarios from the end of the data on."""

    def __init__(self, projector: Projector) -> None:
        study, measures, model, horizon = projector.study, projector.measures, projector.model, projector.horizon
        if measures is None or not model.infected:
            raise InputError("needs 'infected' in the model, and 'cases' under [outcomes].")
        if measures.headcount is Headcount.FRACTIONS:
            raise InputError(f"the model is in fractions, and a last case needs whole people. {GIVE_POPULATION}")
        if horizon.edges[-1] - study.end < (CLEAR_YEARS - 0.01) * horizon.year:
            raise InputError(f"needs {CLEAR_YEARS} years or more after the data. Set a later projection.until.")
        groups = [group for group in populations(model) if {*group} & {*model.infected}]
        hints = [names_in(each) for each in (measures.population, measures.cases) if each is not None]
        self.people = next((group for names in hints for group in groups if names & {*group}), groups[0])
        unstated = measures.population is None and Counting(study).is_fitted(sympy.Add(*map(sympy.Symbol, self.people)))
        self.headcount = Headcount.FITTED if unstated else measures.headcount
        self.infections = [
            name
            for name, flow in model.flows.items()
            if flow.destination in {*self.people} & {*model.infected} and flow.origin not in model.infected
        ]
        self.solver = StochasticSolver(model, self.infections, study.curve_degrees)
        if not self.infections:
            raise InputError("the model has no flow into an infected compartment, so there is nothing to count.")

    def simulate(self, projection: Projection, scenario: str, draws: int) -> Extinction:
        """With more `draws` than the projection has, each of those is given several paths."""
        futures, horizon, outlook = projection.futures, projection.horizon, projection.outlooks[scenario]
        course, edges = futures.projector.plans[scenario], horizon.edges[horizon.present :]
        rows = np.linspace(0, futures.count - 1, draws).round().astype(int)
        steps = int(np.searchsorted(edges, edges[0] + (CLEAR_YEARS - 0.01) * horizon.year))
        fewest = window_sums(outlook.paths["cases"][rows, horizon.present :], steps)[:, steps - 1 :].min(axis=1)
        near = fewest < HOPELESS_CASES
        times, clear = np.where(np.isnan(fewest), np.nan, np.inf), np.zeros(draws, dtype=bool)
        last_year = np.full((2, draws), np.nan)
        if near.any():
            states = futures.present_states(course, rows[near])
            in_model = states[:, [futures.study.model.compartments.index(name) for name in self.people]].sum(axis=1)
            stated = outlook.paths["population"][rows[near], horizon.present] if projection.per_person else in_model
            paths = self.solver.simulate(
                **futures.inputs(course, rows[near]),
                times=edges,
                initial=states,
                start=float(edges[0]),
                population=stated / in_model,
                seed=int(futures.random("extinction").integers(2**63)),
            )
            local, imported = (np.sum(list(each.values()), axis=0) for each in (paths.local, paths.imported))
            times[near] = years_without(local, edges, horizon.year, CLEAR_YEARS)
            clear[near] = local[:, -steps:].sum(axis=1) == 0
            recent = edges > edges[-1] - 0.99 * horizon.year
            last_year[:, near] = local[:, recent].sum(axis=1), imported[:, recent].sum(axis=1)
        return Extinction(horizon, futures.study.clock, times, clear, *last_year)
