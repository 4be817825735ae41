"""A programme's questions, answered from one set of posterior draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.documents import at
from calibrate.errors import InputError, suggest
from calibrate.model import Array
from calibrate.scenarios.budget import Mix, best_mix
from calibrate.scenarios.cautions import cautions
from calibrate.scenarios.economics import Accounts, Prices
from calibrate.scenarios.effort import Effort, Goal, effort_map, required_coverage
from calibrate.scenarios.extinction import Extinction, LastCases
from calibrate.scenarios.futures import Futures
from calibrate.scenarios.impact import Impact, past_impact
from calibrate.scenarios.influences import influences
from calibrate.scenarios.measures import GIVE_POPULATION, Headcount
from calibrate.scenarios.projection import PERIOD_COLUMNS, Projection
from calibrate.scenarios.projector import Projector
from calibrate.scenarios.value import ValueForMoney
from calibrate.study import Study
from calibrate.study.plans import Moment
from calibrate.study.scenarios import BASELINE, check_optional
from calibrate.threads import in_threads

BEST_MIX = "(best mix)"


class Questions:
    """All that a study asks. It is made before sampling, so that a fault in a question is met at once."""

    def __init__(self, study: Study) -> None:
        self.projector = Projector(study)
        self.prices = Prices.of(self.projector)
        file = study.file
        if file.effort:
            with at(f"{study.name}: effort"):
                Goal.of(self.projector, file.effort.below, file.effort.by)
                for name in file.effort.interventions:
                    check_optional(name, study.interventions)
        if file.economics and file.economics.budget:
            with at(f"{study.name}: economics.budget"):
                self.purchasable()
        if file.projection.stochastic_draws:
            with at(f"{study.name}: projection.stochastic_draws"):
                self.last_cases  # noqa: B018  (making it checks it)

    @cached_property
    def last_cases(self) -> LastCases:
        return LastCases(self.projector)

    def purchasable(self, names: Sequence[str] | None = None) -> list[str]:
        """The interventions that a budget can be spent on: `names`, or all that have a price."""
        interventions, prices = self.projector.study.interventions, self.prices.interventions
        for name in names or ():
            check_optional(name, interventions)
            if not prices[name]:
                raise InputError(f"'{name}' has no price. Give it cost_per_year or cost_per_round.")
        found = names or [name for name, each in interventions.items() if prices[name] and not each.entry.in_place]
        if not found:
            raise InputError("there is nothing to buy. Give an intervention cost_per_year or cost_per_round.")
        return list(dict.fromkeys(found))

    def answered(self, values: Mapping[str, Array], seed: int, common_seed: int | None = None) -> "Decisions":
        return Decisions(self, Projection.of(Futures(self.projector, values, seed, common_seed)))


@dataclass(frozen=True, eq=False)
class Decisions:
    """The properties answer what the study file asks, and the methods answer more, on the same draws."""

    questions: Questions = field(repr=False)
    projection: Projection = field(repr=False)

    @property
    def study(self) -> Study:
        return self.projection.study

    @cached_property
    def past_impact(self) -> dict[str, Impact]:
        return past_impact(self.projection.futures)

    def required_coverage(
        self, intervention: str, *, probability: float = 0.9, below: float | None = None, by: Moment | None = None
    ) -> Effort:
        """The least coverage that gives Rc < 1 or, with `below`, that incidence from the date `by` on."""
        goal = Goal.of(self.questions.projector, below, by)
        return required_coverage(self.projection.futures, intervention, goal, probability)

    def coverage_map(
        self, first: str, second: str, *, below: float | None = None, by: Moment | None = None
    ) -> pd.DataFrame:
        """The chance of that goal over the coverages of two interventions."""
        return effort_map(self.projection.futures, first, second, Goal.of(self.questions.projector, below, by))

    def best_mix(self, budget: float, interventions: Sequence[str] | None = None) -> Mix:
        """The coverages that avert the most, on average, for `budget` a year over each cycle of their rounds."""
        accounts, names = self._accounts, self.questions.purchasable(interventions)
        self._check_people("a budget", self._headcount)
        return best_mix(accounts, budget, names)

    def extinction(self, scenario: str, draws: int = 200) -> Extinction:
        """The chance, over time, of three years in a row without a locally acquired infection."""
        with at(f"{self.study.name}: stochastic elimination"):
            if scenario not in self.projection.outlooks:
                raise InputError(f"'{scenario}' is not a scenario. {suggest(scenario, self.projection.outlooks)}")
            if draws < 1:
                raise InputError("needs one draw or more.")
            last_cases = self.questions.last_cases
        self._check_people("a last case", last_cases.headcount)
        return last_cases.simulate(self.projection, scenario, draws)

    @property
    def _headcount(self) -> Headcount:
        return self.projection.measures.headcount if self.projection.measures else Headcount.KNOWN

    def _check_people(self, subject: str, headcount: Headcount) -> None:
        if headcount is not Headcount.KNOWN:
            raise InputError(
                f"{self.study.name}: {subject} needs real people, but {headcount.value}. {GIVE_POPULATION}"
            )

    @cached_property
    def withheld(self) -> dict[str, str]:
        """Why each result that was asked for is not given, by its key in the summary."""
        file, reasons = self.study.file, dict[str, tuple[str, Headcount]]()
        if file.economics and self._headcount is Headcount.FRACTIONS:
            reasons["best_mix"] = "Costs are for each person, and no budget is applied", self._headcount
        elif file.economics:
            reasons["value_for_money"] = "Costs and value for money are not given", self._headcount
        if file.projection.stochastic_draws:
            reasons["no_local_cases"] = "The chance of elimination is not given", self.questions.last_cases.headcount
        return {
            key: f"{what}, because {why.value}. {GIVE_POPULATION}"
            for key, (what, why) in reasons.items()
            if why is not Headcount.KNOWN
        }

    @cached_property
    def _accounts(self) -> Accounts:
        if self.study.file.economics is None:
            raise InputError(f"{self.study.name}: has no [economics], so nothing can be valued. Add that table.")
        return Accounts(self.projection.futures, self.questions.prices, self.projection.outlooks[BASELINE])

    @cached_property
    def value_for_money(self) -> ValueForMoney | None:
        economics, unsolved = self.study.file.economics, self.projection.failed_draws == self.projection.futures.count
        if economics is None or unsolved or "value_for_money" in self.withheld:
            return None
        return ValueForMoney.of(
            self.projection, self._accounts, None if "best_mix" in self.withheld else economics.budget
        )

    @cached_property
    def mix(self) -> Mix | None:
        value = self.value_for_money
        return self.best_mix(value.budget) if value and value.budget else None

    @cached_property
    def spending(self) -> pd.DataFrame | None:
        """What each costed scenario, and the best mix, adds to spending in each year. None if nothing is costed."""
        if self.value_for_money is None:
            return None
        bills = self.value_for_money.bills | ({BEST_MIX: self.mix.bill} if self.mix else {})
        tables = {name: bill.table for name, bill in bills.items()}
        return pd.concat(tables, names=["scenario"]).reset_index("scenario").reset_index(drop=True)

    @cached_property
    def efforts(self) -> list[Effort]:
        if (asked := self.study.file.effort) is None:
            return []
        goal = {"probability": asked.probability, "below": asked.below, "by": asked.by}
        return [self.required_coverage(name, **goal) for name in dict.fromkeys(asked.interventions)]  # type: ignore[arg-type]

    @cached_property
    def effort_map(self) -> pd.DataFrame | None:
        asked, names = self.study.file.effort, [each.intervention for each in self.efforts]
        return self.coverage_map(*names[:2], below=asked.below, by=asked.by) if asked and names[1:] else None

    @cached_property
    def extinctions(self) -> dict[str, Extinction]:
        draws = self.study.file.projection.stochastic_draws
        names = list(self.projection.outlooks) if draws and "no_local_cases" not in self.withheld else []
        return dict(zip(names, in_threads(lambda name: self.extinction(name, draws), names), strict=True))

    @cached_property
    def leading(self) -> str | None:
        """The best buy, within the budget if any is, or else the one that averts the most cases."""
        projection, value = self.projection, self.value_for_money
        if value and (willingness := value.prices.entry.willingness_to_pay):
            for best in (value.best(willingness), value.best(willingness, any_budget=True)):
                if best != BASELINE:
                    return best
        if not (projection.measures and self.study.scenarios):
            return None
        return max(self.study.scenarios, key=lambda name: np.nan_to_num(projection.averted(name)[:, -1]).mean())

    @cached_property
    def influences(self) -> pd.DataFrame:
        """What moves the leading scenario's cases averted and net cost."""
        if self.leading is None:
            return pd.DataFrame()
        projection, value, futures = self.projection, self.value_for_money, self.projection.futures
        rows, results = (
            np.flatnonzero(projection.outlooks[self.leading].solved & projection.outlooks[BASELINE].solved),
            {},
        )
        if value and self.leading in value.balances:
            rows, results = value.rows, {"net_cost": value.balances[self.leading]["net_cost"]}
        inputs = {name: futures.values[name] for name, each in self.study.fitted.items() if not each.generated}
        inputs |= {"R0": projection.control_numbers[BASELINE], **futures.assumed}
        results = {"cases_averted": projection.averted(self.leading)[rows, -1], **results}
        return influences({name: each[rows] for name, each in inputs.items()}, results) if len(rows) else pd.DataFrame()

    @cached_property
    def _cautions(self) -> list[str]:
        return cautions(self.projection)

    @property
    def warnings(self) -> list[str]:
        projection, found = self.projection, [*self.withheld.values(), *self._cautions]
        if failed := projection.failed_draws:
            found.append(
                f"{failed} of the projected draws could not be solved. They are left out of the bands and the costs, "
                "and count as never falling below the threshold."
            )
        if self.study.scenarios and not projection.measures:
            found.append("Nothing says what a case is, so cases averted are not given. Set 'cases' under [outcomes].")
        for name, each in self.extinctions.items():
            if unsolved := np.isnan(each.times).sum():
                found.append(f"{unsolved} simulation(s) of '{name}' did not finish, and count as not eliminating.")
        return found

    @cached_property
    def projections(self) -> pd.DataFrame:
        """The projection's bands, and the chance of three clear years."""
        bands = self.projection.bands
        later = bands[bands["projected"] & (bands["quantity"] == "cases")].filter(PERIOD_COLUMNS)
        chances = [
            later[later["scenario"] == name].assign(quantity="share_eliminated", mean=each.by_period.to_numpy())
            for name, each in self.extinctions.items()
        ]
        return pd.concat([bands, *chances], ignore_index=True)

    def summary(self) -> dict[str, Any]:
        # The searches leave Python idle, which gives the stochastic simulator the time to compile.
        in_threads(lambda work: work(), [lambda: self.extinctions, lambda: (self.mix, self.efforts, self.effort_map)])
        found: dict[str, Any] = {"scenarios": self.projection.summary()}
        for name, each in self.extinctions.items():
            found["scenarios"][name]["no_local_cases"] = each.summary()
        if reason := self.withheld.get("no_local_cases"):
            for outcome in found["scenarios"].values():
                outcome["no_local_cases"] = {"probability": None, "simulation_interval": None, "withheld": reason}
        if self.past_impact:
            found["past_impact"] = {name: each.summary() for name, each in self.past_impact.items()}
        if self.value_for_money:
            found["value_for_money"] = self.value_for_money.summary()
        if self.mix:
            found["best_mix"] = self.mix.summary() | {"basis": self._accounts.basis}
        if self.efforts:
            found["effort"] = {each.intervention: each.summary() for each in self.efforts}
        if (chances := self.effort_map) is not None:
            coverages = {axis.name: axis.tolist() for axis in chances.axes}
            found["effort_map"] = {"coverages": coverages, "probability": chances.to_numpy()}
        if len(self.influences):
            found["influences"] = {"scenario": self.leading, "inputs": self.influences.to_dict("index")}
        return found
