"""What each course costs and what health it buys, draw by draw and discounted to the end of the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import Array, describe
from calibrate.codes import Code
from calibrate.decisions.spending import Years, budget_cycle, dearest, own_cycle
from calibrate.errors import InputError, at
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.projection.runner import ScenarioRunner
from calibrate.projection.scenario_model import Course, ScenarioModel
from calibrate.projection.trajectories import Trajectories
from calibrate.storage.files import Document
from calibrate.study import Fitted
from calibrate.study.control.scenarios import BASELINE
from calibrate.study.control.unknowns import uncertain
from calibrate.study.plan_schema import EconomicsEntry

VALUATIONS = {
    "cost_per_case": math.inf,
    "years_lost_per_death": math.inf,
    "disability_weight": 1.0,
    "days_ill": math.inf,
}
PRICES = ("cost_per_year", "cost_per_round")


@dataclass(frozen=True)
class Prices:
    """The numbers and priors that value a study's results, checked before any sampling."""

    entry: EconomicsEntry
    valuations: dict[str, float | Fitted]
    interventions: dict[str, dict[str, float | Fitted]]
    scenarios: dict[str, float | Fitted]

    @classmethod
    def of(cls, scenario_model: ScenarioModel) -> "Prices":
        study, outcomes = scenario_model.study, scenario_model.outcomes
        entry = study.file.economics or EconomicsEntry()

        def read(place: str, section: object, keys: Mapping[str, float], prefix: str = "") -> dict[str, float | Fitted]:
            found = {}
            for key, upper in keys.items():
                if (value := getattr(section, key)) is not None:
                    with at(study.place(f"{place}.{key}")):
                        found[key] = uncertain(prefix + key, value, upper)
            return found

        if study.file.economics:
            with at(study.place("economics")):
                if outcomes is None or outcomes.population is None:
                    missing = "'population'" if outcomes else "'cases' and 'population'"
                    raise InputError(f"costs need people and cases. Set {missing} under [outcomes].", Code.MISSING_KEY)
                if entry.years_lost_per_death is not None and outcomes.deaths is None:
                    raise InputError("needs 'deaths' under [outcomes].", Code.MISSING_KEY, "years_lost_per_death")
        interventions = {
            name: read(f"interventions.{name}", each, dict.fromkeys(PRICES, math.inf), f"{name}_")
            for name, each in study.file.interventions.items()
        }
        scenarios = {
            name: price
            for name, each in study.file.scenarios.items()
            for price in read(f"scenarios.{name}", each, {PRICES[0]: math.inf}, f"{name}_scenario_").values()
        }
        return cls(entry, read("economics", entry, VALUATIONS), interventions, scenarios)

    @property
    def effect(self) -> str:
        """What money is said to buy."""
        return "DALY" if "years_lost_per_death" in self.valuations else "case"


@dataclass(frozen=True)
class Bill:
    """Spending beyond the baseline's, as [draw, year]. A budget must hold over every `cycle` years in a row."""

    years: Array
    by_year: Array
    discounted: Array
    cycle: int

    @cached_property
    def per_year(self) -> Array:
        return dearest(self.by_year, self.cycle)

    def of(self, rows: Array) -> "Bill":
        return replace(self, by_year=self.by_year[rows], discounted=self.discounted[rows])

    def within(self, budget: float) -> bool:
        return not describe(self.per_year)["mean"] > budget * (1 + 1e-9)

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = zip(self.years, self.by_year.T, self.discounted.T, strict=True)
        return pd.DataFrame(
            [{"year": year, **describe(paid), "discounted_mean": describe(worth)["mean"]} for year, paid, worth in rows]
        )


def described(balance: Mapping[str, Array], bill: Bill) -> Document:
    """An option's costs and gains, for a summary."""
    by_year = dict(zip(map(str, bill.years), bill.table["mean"], strict=True))
    found = {key: describe(each) for key, each in balance.items() if key != "effect"}
    return {**found, "budget_years": bill.cycle, "spending_by_year": by_year}


class Accounts:
    """Where deaths are of all cases, so are the cases that are valued here: a programme pays for everyone."""

    def __init__(self, runner: ScenarioRunner, prices: Prices, baseline: Trajectories) -> None:
        self.runner, self.prices, self.baseline = runner, prices, baseline
        self.horizon = horizon = runner.scenario_model.horizon
        edges, self.rate = horizon.edges, math.log1p(prices.entry.discount)
        self.weights = np.exp(-self.rate * ((edges[:-1] + edges[1:]) / 2 - edges[horizon.present]) / horizon.year)
        self.valuations = {name: runner.drawn(each) for name, each in prices.valuations.items()}
        self.years = Years(horizon, runner.study.clock)
        self._counted = {"cases": "all_cases" if "all_cases" in baseline.paths else "cases", "deaths": "deaths"}
        outcomes = runner.scenario_model.outcomes
        self.basis = outcomes.basis if outcomes and outcomes.all_cases is None else "all"

    def costed(self, scenario: str) -> bool:
        """Whether all that the scenario changes has a price. A missing price is not a price of zero."""
        planned = self.runner.study.scenarios[scenario]
        unpriced = [
            name for name, each in planned.deliveries.items() if each.coverage and not self.prices.interventions[name]
        ]
        return not unpriced and (scenario in self.prices.scenarios or not planned.changes)

    def averted(self, trajectories: Trajectories, rows: Array | slice = slice(None)) -> dict[str, Array]:
        """Discounted cases, deaths and DALYs averted, as far as they are known, and the `effect` among them."""
        found: dict[str, Array] = {
            name: (self.baseline.paths[path][rows] - trajectories.paths[path]) @ self.weights
            for name, path in self._counted.items()
            if path in trajectories.paths
        }
        if self.prices.effect == "DALY":
            value = {name: each[rows] for name, each in self.valuations.items()}
            lost = value["years_lost_per_death"]
            # The years that a death takes away lie in the future too.
            lost = -np.expm1(-self.rate * lost) / self.rate if self.rate else lost
            disabled = value["disability_weight"] * value["days_ill"] / DAYS_PER_UNIT["year"]
            found["DALYs"] = found["deaths"] * lost + found["cases"] * disabled
        return found | {"effect": found.get("DALYs", found["cases"])}

    def _spending(self, course: Course, trajectories: Trajectories, scenario: str = "") -> Array:
        """[draw, piece of a year] of what is paid, undiscounted, for interventions and the scenario's own changes."""
        cuts, lengths, drawn = self.years.cuts, self.years.lengths, self.runner.drawn
        per_person = np.zeros((self.runner.count, len(lengths)))
        for name, schedule in course.schedules.items():
            bought = dict(
                zip(PRICES, (schedule.time_covered_in(cuts) / lengths, schedule.rounds_in(cuts)), strict=True)
            )
            for key, price in self.prices.interventions[name].items():
                eligible, series = self._reach[name]
                per_person += course.coverages[name] * np.outer(drawn(price) * eligible, bought[key] * series)
        if scenario in self.prices.scenarios:
            years = np.diff(np.maximum(cuts, course.start)) / lengths
            per_person += np.outer(drawn(self.prices.scenarios[scenario]), years)
        return per_person * trajectories.paths["population"][:, self.years.steps]

    @cached_property
    def _reach(self) -> dict[str, tuple[Array, Array]]:
        """The share of people for whom each intervention is meant, by draw, and any series of coverage, by piece."""
        study, middles = self.runner.study, (self.years.cuts[:-1] + self.years.cuts[1:]) / 2
        return {
            name: (self.runner.share_of_people(each.shares), study.coverage_series(name, middles))
            for name, each in study.interventions.items()
        }

    @cached_property
    def _usual(self) -> Array:
        return self._spending(self.runner.scenario_model.plans[BASELINE], self.baseline)

    def own_cycles(self, course: Course) -> dict[str, int]:
        """Of each intervention that the course adds and that is paid for by the round."""
        return {
            name: own_cycle(schedule, self.horizon)
            for name, schedule in course.schedules.items()
            if course.coverages[name]
            and "cost_per_round" in self.prices.interventions[name]
            and not self.runner.study.interventions[name].entry.in_place
        }

    def cycle(self, course: Course) -> int:
        return budget_cycle(self.own_cycles(course).values(), self.prices.entry.budget_years)

    def bill(self, course: Course, trajectories: Trajectories, scenario: str = "", cycle: int | None = None) -> Bill:
        """From the year in which the first scenario can differ from the baseline."""
        scenario_model, years = self.runner.scenario_model, self.years
        added = self._spending(course, trajectories, scenario) - self._usual
        paid, worth = years.summed(added), years.summed(added * self.weights[years.steps])
        later = years.summed((years.steps >= scenario_model.fork)[None].astype(int))[0] > 0
        return Bill(years.labels[later], paid[:, later], worth[:, later], cycle or self.cycle(course))

    def balance(self, bill: Bill, trajectories: Trajectories) -> dict[str, Array]:
        """Each draw's costs and gains against the baseline. The net cost is less the care that is no longer needed."""
        cost, averted = bill.discounted.sum(axis=1), self.averted(trajectories)
        return {
            "spending_per_year": bill.per_year,
            "programme_cost": cost,
            "net_cost": cost - averted["cases"] * self.valuations["cost_per_case"],
            **{name if name == "effect" else f"{name}_averted": each for name, each in averted.items()},
        }
