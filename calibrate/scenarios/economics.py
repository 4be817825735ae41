"""What each course costs and what health it buys, draw by draw and discounted to the end of the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibrate.documents import at
from calibrate.errors import InputError
from calibrate.model import Array
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.scenarios.futures import Futures
from calibrate.scenarios.outlook import Outlook
from calibrate.scenarios.projector import Course, Projector
from calibrate.study import Fitted
from calibrate.study.interventions import uncertain
from calibrate.study.plans import EconomicsEntry
from calibrate.study.scenarios import BASELINE

VALUATIONS = {
    "cost_per_case": math.inf,
    "years_lost_per_death": math.inf,
    "disability_weight": 1.0,
    "days_ill": math.inf,
}
CHANGES = "#changes"
PRICES = ("cost_per_year", "cost_per_round")


@dataclass(frozen=True)
class Prices:
    """The numbers and priors that value a study's results, checked before any sampling."""

    entry: EconomicsEntry
    valuations: dict[str, float | Fitted]
    interventions: dict[str, dict[str, float | Fitted]]
    scenarios: dict[str, float | Fitted]

    @classmethod
    def of(cls, projector: Projector) -> "Prices":
        study, measures = projector.study, projector.measures
        entry = study.file.economics or EconomicsEntry()

        def read(place: str, section: object, keys: Mapping[str, float], prefix: str = "") -> dict[str, float | Fitted]:
            found = {}
            for key, upper in keys.items():
                if (value := getattr(section, key)) is not None:
                    with at(f"{study.name}: {place}.{key}"):
                        found[key] = uncertain(prefix + key, value, upper)
            return found

        if study.file.economics:
            with at(f"{study.name}: economics"):
                if measures is None or measures.population is None:
                    raise InputError("costs need people and cases. Set 'cases' and 'population' under [outcomes].")
                if entry.years_lost_per_death is not None and measures.deaths is None:
                    raise InputError("years_lost_per_death: needs 'deaths' under [outcomes].")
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


class Accounts:
    def __init__(self, futures: Futures, prices: Prices, baseline: Outlook) -> None:
        self.futures, self.prices, self.baseline = futures, prices, baseline
        self.horizon = horizon = futures.projector.horizon
        edges, self.rate = horizon.edges, math.log1p(prices.entry.discount)
        self.weights = np.exp(-self.rate * ((edges[:-1] + edges[1:]) / 2 - edges[horizon.present]) / horizon.year)
        self.valuations = {name: futures.drawn(each) for name, each in prices.valuations.items()}

    def costed(self, scenario: str) -> bool:
        """Whether all that the scenario changes has a price. A missing price is not a price of zero."""
        planned = self.futures.study.scenarios[scenario]
        unpriced = [
            name for name, each in planned.deliveries.items() if each.coverage and not self.prices.interventions[name]
        ]
        return scenario in self.prices.scenarios or not (planned.changes or unpriced)

    def averted(self, outlook: Outlook, rows: Array | slice = slice(None)) -> dict[str, Array]:
        """Discounted cases, deaths and DALYs averted, as far as they are known, and the `effect` among them."""
        found: dict[str, Array] = {
            name: (self.baseline.paths[name][rows] - outlook.paths[name]) @ self.weights
            for name in ("cases", "deaths")
            if name in outlook.paths
        }
        if self.prices.effect == "DALY":
            value = {name: each[rows] for name, each in self.valuations.items()}
            lost = value["years_lost_per_death"]
            # The years that a death takes away lie in the future too.
            lost = -np.expm1(-self.rate * lost) / self.rate if self.rate else lost
            disabled = value["disability_weight"] * value["days_ill"] / DAYS_PER_UNIT["year"]
            found["DALYs"] = found["deaths"] * lost + found["cases"] * disabled
        return found | {"effect": found.get("DALYs", found["cases"])}

    def _spending(self, course: Course, outlook: Outlook, scenario: str = "") -> dict[str, Array]:
        """[draw, step] of what is paid, undiscounted, for each intervention and for the scenario's own changes."""
        edges, year, drawn = self.horizon.edges, self.horizon.year, self.futures.drawn
        per_person = {}
        for name, schedule in course.schedules.items():
            bought = dict(zip(PRICES, (schedule.time_covered_in(edges) / year, schedule.rounds_in(edges)), strict=True))
            prices = self.prices.interventions[name]
            per_person[name] = course.coverages[name] * sum(np.outer(drawn(prices[key]), bought[key]) for key in prices)
        if scenario in self.prices.scenarios:
            years = np.diff(np.maximum(edges, course.start)) / year
            per_person[CHANGES] = np.outer(drawn(self.prices.scenarios[scenario]), years)
        return {name: each * outlook.paths["population"] for name, each in per_person.items()}

    def added_spending(self, course: Course, outlook: Outlook, scenario: str = "") -> tuple[Array, Array]:
        """Each draw's spending beyond the baseline's: discounted in all, and in a year when every part is running."""
        baseline, edges = self.futures.projector.plans[BASELINE], self.horizon.edges
        usual, total, yearly = self._spending(baseline, self.baseline), *np.zeros((2, self.futures.count))
        for name, spent in self._spending(course, outlook, scenario).items():
            added, schedule = spent - usual.get(name, 0), baseline.schedules.get(name, course.schedules.get(name))
            first = max(course.start, schedule.start) if schedule else course.start
            span = min(edges[-1], schedule.stop if schedule else math.inf) - first
            total += added @ self.weights
            yearly += added.sum(axis=1) * self.horizon.year / span if span > 0 else 0
        return total, yearly

    def balance(self, course: Course, outlook: Outlook, scenario: str = "") -> dict[str, Array]:
        """Each draw's costs and gains against the baseline. The net cost is less the care that is no longer needed."""
        (cost, yearly), averted = self.added_spending(course, outlook, scenario), self.averted(outlook)
        return {
            "spending_per_year": yearly,
            "programme_cost": cost,
            "net_cost": cost - averted["cases"] * self.valuations["cost_per_case"],
            **{name if name == "effect" else f"{name}_averted": each for name, each in averted.items()},
        }
