"""Cost-effectiveness analysis: which options are worth their cost, and how sure that is.

The efficient frontier, incremental cost-effectiveness ratios (ICERs), net benefit and acceptability curves are as in
Briggs, Claxton and Sculpher (2006).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import Array
from calibrate.decisions.costs import Accounts, Bill, Prices, described
from calibrate.projection.projection import Projection
from calibrate.storage.files import Document
from calibrate.study.control.scenarios import BASELINE

CURVE_POINTS = 201
MEANS = ("net_cost", "effect")


def frontier(costs: Mapping[str, float], effects: Mapping[str, float]) -> pd.DataFrame:
    """The options by rising cost, each with its `status`, and on the frontier its `icer` against the one before.

    An option is dominated if another costs no more and does no less, and extendedly so if a blend of two does.
    """
    order = sorted(costs, key=lambda name: (costs[name], -effects[name]))
    status, kept = dict.fromkeys(order, "efficient"), list[str]()

    def icer(cheaper: str, dearer: str) -> float:
        return (costs[dearer] - costs[cheaper]) / (effects[dearer] - effects[cheaper])

    for name in order:
        if kept and effects[name] <= effects[kept[-1]]:
            status[name] = "dominated"
            continue
        while len(kept) > 1 and icer(kept[-2], kept[-1]) > icer(kept[-1], name):
            status[kept.pop()] = "extendedly dominated"
        kept.append(name)
    against = dict(zip(kept[1:], kept, strict=False))
    rows = {
        name: {
            "net_cost": costs[name],
            "effect": effects[name],
            "status": status[name],
            "against": against.get(name),
            "ratio": icer(against[name], name) if name in against else np.nan,
        }
        for name in order
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")


@dataclass(frozen=True, eq=False)
class CostEffectiveness:
    """The costed scenarios, set against each other on the draws that were solved under all of them.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each option, by rising cost. `net_cost` and `effect` are discounted means against the baseline, and
        the effect is in DALYs or else in cases averted. `status` is "efficient", "dominated" or "extendedly
        dominated". `ratio` is the incremental cost-effectiveness ratio (ICER) against the option named in `against`.
        With a budget, `within_budget` says which can be afforded.
    acceptability : pandas.DataFrame
        The cost-effectiveness acceptability curves: for each willingness to pay, the probability that each option is
        the best buy. They take no account of the budget.
    uncosted : list of str
        The scenarios that were left out, because something in them has no price.
    """

    prices: Prices = field(repr=False)
    balances: dict[str, dict[str, Array]] = field(repr=False)
    bills: dict[str, Bill] = field(repr=False)
    rows: Array = field(repr=False)
    uncosted: list[str]
    basis: str
    budget: float | None

    @classmethod
    def of(cls, projection: Projection, accounts: Accounts, budget: float | None) -> "CostEffectiveness":
        plans, scenarios = projection.runner.scenario_model.plans, projection.study.scenarios
        names = [BASELINE, *filter(accounts.costed, scenarios)]
        rows = np.flatnonzero(np.all([projection.by_scenario[name].solved for name in names], axis=0))
        bills = {name: accounts.bill(plans[name], projection.by_scenario[name], name) for name in names}
        balances = {name: accounts.balance(bills[name], projection.by_scenario[name]) for name in names}
        solved = {name: {key: each[rows] for key, each in balance.items()} for name, balance in balances.items()}
        bills, uncosted = {name: bills[name].of(rows) for name in names}, [key for key in scenarios if key not in names]
        return cls(accounts.prices, solved, bills, rows, uncosted, accounts.basis, budget)

    @cached_property
    def over_budget(self) -> list[str]:
        return [name for name, bill in self.bills.items() if self.budget and not bill.within(self.budget)]

    @cached_property
    def table(self) -> pd.DataFrame:
        """Mean net cost and effect against the baseline, with incremental ratios of those means."""
        table = self.among(list(self.balances))
        return table.assign(within_budget=~table.index.isin(self.over_budget)) if self.budget else table

    def among(self, names: list[str]) -> pd.DataFrame:
        return frontier(*({name: float(self.balances[name][key].mean()) for name in names} for key in MEANS))

    def net_benefits(self, willingness: float, any_budget: bool = False) -> Array:
        """[option, draw]: minus infinity for an option that the budget rules out."""
        benefits = np.array([willingness * each["effect"] - each["net_cost"] for each in self.balances.values()])
        benefits[[name in self.over_budget and not any_budget for name in self.balances]] = -np.inf
        return benefits

    def probability_best(self, willingness: float, any_budget: bool = False) -> dict[str, float]:
        """The share of draws in which each option is the best buy. A tie goes to the one listed first."""
        wins = np.bincount(self.net_benefits(willingness, any_budget).argmax(axis=0), minlength=len(self.balances))
        return dict(zip(self.balances, (wins / len(self.rows)).tolist(), strict=True))

    def best(self, willingness: float, any_budget: bool = False) -> str:
        """The option with the highest mean net benefit."""
        return list(self.balances)[int(self.net_benefits(willingness, any_budget).mean(axis=1).argmax())]

    @cached_property
    def acceptability(self) -> pd.DataFrame:
        """The `probability_best` of each option whatever the budget, by willingness to pay for one unit of effect."""
        stated = self.prices.entry.willingness_to_pay
        highest = 2 * (stated or max(self.table["ratio"].fillna(0).max(), 0.5))
        amounts = np.linspace(0, highest, CURVE_POINTS)
        return pd.DataFrame(
            [self.probability_best(each, any_budget=True) for each in amounts],
            pd.Index(amounts, name="willingness_to_pay"),
        )

    def summary(self) -> Document:
        """Return the `value_for_money` block of `summary.json`."""
        entry, options = self.prices.entry, dict[str, Document]()
        for name, row in self.table.iterrows():
            options[name] = described(self.balances[name], self.bills[name])
            options[name] |= {"within_budget": name not in self.over_budget} if self.budget else {}
            options[name] |= {"status": row["status"], "against": row["against"], "incremental_ratio": row["ratio"]}
        found = entry.model_dump(include={"currency", "discount", "example", "willingness_to_pay"})
        found |= {"basis": self.basis, "budget": self.budget}
        if entry.willingness_to_pay:
            found["best"] = self.best(entry.willingness_to_pay)
            found["best_for_any_budget"] = self.best(entry.willingness_to_pay, any_budget=True)
            for name, chance in self.probability_best(entry.willingness_to_pay).items():
                options[name]["probability_best"] = chance
        return {**found, "effect": f"{self.prices.effect}s averted", "options": options, "uncosted": self.uncosted}
