"""A programme's questions, answered from one set of posterior draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.decisions.budget import Mix, best_mix
from calibrate.decisions.cost_effectiveness import CostEffectiveness
from calibrate.decisions.costs import Accounts
from calibrate.decisions.influences import influences_on
from calibrate.decisions.questions import Questions
from calibrate.decisions.required_coverage import Goal, RequiredCoverage, effort_map, required_coverage
from calibrate.errors import InputError, at, suggest
from calibrate.notices import Notice, WithNotices
from calibrate.projection.extinction import Extinction
from calibrate.projection.further_outcomes import FurtherOutcomes, further_names
from calibrate.projection.outcomes import GIVE_POPULATION, Headcount
from calibrate.projection.outlook import OUTLOOKS, baseline_with, outlook
from calibrate.projection.past_impact import PastImpact, past_impact
from calibrate.projection.projection import PERIOD_COLUMNS, Projection
from calibrate.projection.runner import ScenarioRunner
from calibrate.projection.warnings import projection_notices
from calibrate.runtime.arguments import checked
from calibrate.runtime.threads import in_threads, shared_property
from calibrate.storage.files import Document, records
from calibrate.study import Study
from calibrate.study.control.scenarios import BASELINE
from calibrate.study.plan_schema import Moment

BEST_MIX = "(best mix)"


@dataclass(frozen=True, eq=False)
class Decisions(WithNotices):
    """A programme's questions, answered on one set of posterior draws.

    The attributes answer what the study or the plan asks. The methods answer more, on the same draws.

    Attributes
    ----------
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    projections : pandas.DataFrame
        A row for each `scenario`, `quantity` and period from `start` to `end`, with the `mean` and the quantiles
        `q025` to `q975`. `projected` is False within the data.
    outcomes : pandas.DataFrame or None
        The same for any further `[outcomes]`, such as prevalence by age.
    outlooks : pandas.DataFrame or None
        For a study with a trend, a row for each `outlook` ("trend_continues" or "control_as_now") and period. It has
        the quantiles of cases, and the chances of `no_case` in that period, and of being `eliminated`,
        `below_threshold` or in `resurgence` by its end.
    value_for_money : CostEffectiveness or None
        None if the study has no `[economics]`, or if the warnings say why it is withheld.
    spending : pandas.DataFrame or None
        What each costed scenario, and the best mix, adds to spending in each year.
    past_impact : dict of PastImpact
        What each intervention that was in place achieved, and all of them together.
    """

    questions: Questions = field(repr=False)
    projection: Projection = field(repr=False)

    @classmethod
    def of(
        cls, questions: Questions, values: Mapping[str, Array], seed: int, common_seed: int | None = None
    ) -> "Decisions":
        """Project the scenarios on the posterior draws in `values`. The rest is found when it is first asked for."""
        return cls(questions, Projection.of(ScenarioRunner(questions.scenario_model, values, seed, common_seed)))

    def answer_all(self) -> None:
        """Do the work behind all that the study asks, so that `summary` and `warnings` have only to report.

        Another thread may read the answers meanwhile, so those that figures show come first.
        """
        # The searches leave Python idle, which gives the stochastic simulator the time to compile.
        in_threads(lambda work: work(), [lambda: self.extinctions, lambda: (self.efforts, self.effort_map)])
        _ = self.outlooks, self.past_impact, self.mix, self.projection.results, self.further
        _ = self.value_for_money, self.influences, self._own_notices

    @property
    def study(self) -> Study:
        return self.projection.study

    @shared_property
    def past_impact(self) -> dict[str, PastImpact]:
        return past_impact(self.projection.runner)

    @shared_property
    def further(self) -> FurtherOutcomes | None:
        return FurtherOutcomes.of(self.projection) if further_names(self.study) else None

    @shared_property
    def outcomes(self) -> pd.DataFrame | None:
        """The bands of each further outcome. None if there is none."""
        return self.further.bands if self.further else None

    @checked
    def required_coverage(
        self, intervention: str, *, probability: float = 0.9, below: float | None = None, by: Moment | None = None
    ) -> RequiredCoverage:
        """Find the lowest coverage of one intervention that meets a goal with a given probability.

        Parameters
        ----------
        intervention : str
            The name of an intervention that is not in place already.
        probability : float, default 0.9
            The share of posterior draws that must meet the goal.
        below : float, optional
            The incidence to be reached, in the unit of the projection: usually cases per 1,000 people a year. Without
            it, the goal is an Rc below 1.
        by : int, str or date, optional
            The date from which incidence must stay `below`. A year means its end. By default, the projection's end.

        Returns
        -------
        RequiredCoverage
            Its `coverage` is None if none will do. Printing it gives a sentence.

        Examples
        --------
        >>> needed = calibrate.run("ghana").decisions.required_coverage("spraying", below=10, by=2035)
        >>> needed.intervention
        'spraying'
        """
        goal = Goal.of(self.questions.scenario_model, below, by)
        return required_coverage(self.projection.runner, intervention, goal, probability)

    @checked
    def coverage_map(
        self, first: str, second: str, *, below: float | None = None, by: Moment | None = None
    ) -> pd.DataFrame:
        """Find the probability of meeting a goal over a grid of the coverages of two interventions.

        Parameters
        ----------
        first, second : str
            The names of two interventions that are not in place already.
        below : float, optional
            The incidence to be reached, in the unit of the projection: usually cases per 1,000 people a year. Without
            it, the goal is an Rc below 1.
        by : int, str or date, optional
            The date from which incidence must stay `below`. A year means its end. By default, the projection's end.

        Returns
        -------
        pandas.DataFrame
            The probabilities, with the coverage of `first` down the rows and that of `second` across the columns.

        Examples
        --------
        >>> calibrate.run("ghana").decisions.coverage_map("nets", "spraying").shape
        (9, 9)
        """
        return effort_map(self.projection.runner, first, second, Goal.of(self.questions.scenario_model, below, by))

    @checked
    def best_mix(self, budget: float, interventions: Sequence[str] | None = None) -> Mix:
        """Find the coverages that avert the most on average, within a budget.

        Parameters
        ----------
        budget : float
            The most that may be added to spending in a year, on average over each cycle of the mix's rounds.
        interventions : list of str, optional
            Those that may be bought. By default, all that have a price and are not in place.

        Returns
        -------
        Mix
            Its `coverages` are shares from 0 to 1.

        Raises
        ------
        InputError
            If the study has no `[economics]` or no priced intervention, or if its number of people is not known.

        Examples
        --------
        >>> mix = calibrate.run("ghana").decisions.best_mix(40e6, ["nets", "spraying"])
        >>> list(mix.coverages)
        ['nets', 'spraying']
        """
        accounts, names = self._accounts, self.questions.purchasable(interventions)
        self._check_people("a budget", self._headcount)
        return best_mix(accounts, budget, names)

    @checked
    def extinction(self, scenario: str, draws: int = 200) -> Extinction:
        """Find the probability of three years in a row with no locally acquired infection, by stochastic simulation.

        Where cases are counts with a discrepancy, it is of three years with no reported case, as a forecast has them.

        Parameters
        ----------
        scenario : str
            The name of a scenario, or "baseline".
        draws : int, default 200
            How many paths to simulate, each from a posterior draw.

        Returns
        -------
        Extinction
            Its `by_period` has the probability by each date.

        Raises
        ------
        InputError
            If the model has `[equations]` whose flows were not found, or if its number of people is not known.

        Examples
        --------
        >>> last_cases = calibrate.run("ghana").decisions.extinction("spraying", draws=20)
        >>> 0 <= last_cases.probability <= 1
        True
        """
        with at(self.study.place("stochastic elimination")):
            if scenario not in self.projection.by_scenario:
                raise InputError(
                    f"'{scenario}' is not a scenario. {suggest(scenario, self.projection.by_scenario)}",
                    Code.UNKNOWN_NAME,
                )
            if draws < 1:
                raise InputError("needs one draw or more.", Code.BAD_VALUE)
            last_cases = self.questions.last_cases
        self._check_people("a last case", last_cases.headcount)
        return last_cases.simulate(self.projection, scenario, draws)

    @property
    def _headcount(self) -> Headcount:
        return self.projection.outcomes.headcount if self.projection.outcomes else Headcount.KNOWN

    def _check_people(self, subject: str, headcount: Headcount) -> None:
        if headcount is not Headcount.KNOWN:
            raise InputError(
                f"{subject} needs real people, but {headcount.value}. {GIVE_POPULATION}",
                Code.NO_POPULATION,
                self.study.place(),
                about="projection.population",
            )

    @shared_property
    def withheld(self) -> dict[str, Notice]:
        """Why each result that was asked for is not given, by its key in the summary."""
        file, reasons = self.study.file, dict[str, tuple[str, Headcount]]()
        if file.economics and self._headcount is Headcount.FRACTIONS:
            reasons["best_mix"] = "Costs are for each person, and no budget is applied", self._headcount
        elif file.economics:
            reasons["value_for_money"] = "Costs and value for money are not given", self._headcount
        if file.projection.stochastic_draws:
            reasons["no_local_cases"] = "The chance of elimination is not given", self.questions.last_cases.headcount
        place = self.study.place("projection.population")
        return {
            key: Notice(Code.NO_POPULATION, f"{what}, because {why.value}. {GIVE_POPULATION}", place)
            for key, (what, why) in reasons.items()
            if why is not Headcount.KNOWN
        }

    @shared_property
    def _accounts(self) -> Accounts:
        if self.study.file.economics is None:
            raise InputError(
                "has no [economics], so nothing can be valued. Add that table.",
                Code.MISSING_KEY,
                self.study.place(),
                about="economics",
            )
        return Accounts(self.projection.runner, self.questions.prices, self.projection.by_scenario[BASELINE])

    @shared_property
    def value_for_money(self) -> CostEffectiveness | None:
        economics, unsolved = self.study.file.economics, self.projection.failed_draws == self.projection.runner.count
        if economics is None or unsolved or "value_for_money" in self.withheld:
            return None
        return CostEffectiveness.of(
            self.projection, self._accounts, None if "best_mix" in self.withheld else economics.budget
        )

    @shared_property
    def mix(self) -> Mix | None:
        value = self.value_for_money
        return self.best_mix(value.budget) if value and value.budget else None

    @shared_property
    def spending(self) -> pd.DataFrame | None:
        """What each costed scenario, and the best mix, adds to spending in each year. None if nothing is costed."""
        if self.value_for_money is None:
            return None
        bills = self.value_for_money.bills | ({BEST_MIX: self.mix.bill} if self.mix else {})
        tables = {name: bill.table for name, bill in bills.items()}
        return pd.concat(tables, names=["scenario"]).reset_index("scenario").reset_index(drop=True)

    @shared_property
    def efforts(self) -> list[RequiredCoverage]:
        if (asked := self.study.file.effort) is None:
            return []
        return [
            self.required_coverage(name, probability=asked.probability, below=asked.below, by=asked.by)
            for name in dict.fromkeys(asked.interventions)
        ]

    @shared_property
    def effort_map(self) -> pd.DataFrame | None:
        asked, names = self.study.file.effort, [each.intervention for each in self.efforts]
        return self.coverage_map(*names[:2], below=asked.below, by=asked.by) if asked and names[1:] else None

    @shared_property
    def extinctions(self) -> dict[str, Extinction]:
        draws = self.questions.last_case_draws
        names = list(self.projection.by_scenario) if draws and "no_local_cases" not in self.withheld else []
        return dict(zip(names, in_threads(lambda name: self.extinction(name, draws), names), strict=True))

    @shared_property
    def outlooks(self) -> pd.DataFrame | None:
        """The baseline if the present trend continues, and if control stays as it is. None if there is no trend."""
        if not (self.study.trends and self.projection.outcomes):
            return None
        found = {}
        for name, trend in OUTLOOKS.items():
            projection, extinction = baseline_with(self.projection, trend), self.extinctions.get(BASELINE)
            if extinction and projection is not self.projection:
                extinction = self.questions.last_cases.simulate(projection, BASELINE, len(extinction.times))
            found[name] = outlook(projection, extinction)
        return pd.concat(found, names=["outlook"]).reset_index("outlook").reset_index(drop=True)

    @shared_property
    def leading(self) -> str | None:
        """The best buy, within the budget if any is, or else the one that averts the most cases."""
        projection, value = self.projection, self.value_for_money
        if value and (willingness := value.prices.entry.willingness_to_pay):
            for best in (value.best(willingness), value.best(willingness, any_budget=True)):
                if best != BASELINE:
                    return best
        if not (projection.outcomes and self.study.scenarios):
            return None
        return max(self.study.scenarios, key=lambda name: np.nan_to_num(projection.averted(name)[:, -1]).mean())

    @shared_property
    def influences(self) -> pd.DataFrame:
        """What moves the leading scenario's cases averted and net cost."""
        _ = self.mix  # which may draw more prices
        return (
            pd.DataFrame()
            if self.leading is None
            else influences_on(self.leading, self.projection, self.value_for_money)
        )

    @shared_property
    def _own_notices(self) -> list[Notice]:
        found = [*self.withheld.values(), *projection_notices(self.projection)]
        for name, each in self.extinctions.items():
            if unsolved := np.isnan(each.times).sum():
                message = f"{unsolved} simulation(s) of '{name}' did not finish, and count as not eliminating."
                found.append(Notice(Code.FAILED_SOLVES, message, self.study.place("projection.stochastic_draws")))
        return found

    @property
    def notices(self) -> list[Notice]:
        """The warnings, with their codes."""
        return list(self._own_notices)

    @shared_property
    def projections(self) -> pd.DataFrame:
        """The projection's bands, and the chance of three clear years."""
        bands = self.projection.bands
        later = bands[bands["projected"] & (bands["quantity"] == "cases")].filter(PERIOD_COLUMNS)
        chances = [
            later[later["scenario"] == name].assign(quantity="share_eliminated", mean=each.by_period.to_numpy())
            for name, each in self.extinctions.items()
        ]
        return pd.concat([bands, *chances], ignore_index=True)

    def summary(self) -> Document:
        """Return the answers as `summary.json` holds them."""
        found: Document = {"scenarios": self.projection.summary()}
        for name, outcome in found["scenarios"].items():
            outcome |= {"outcomes": self.further.summary(name)} if self.further else {}
        for name, each in self.extinctions.items():
            found["scenarios"][name]["no_local_cases"] = each.summary()
        if notice := self.withheld.get("no_local_cases"):
            for outcome in found["scenarios"].values():
                outcome["no_local_cases"] = {
                    "probability": None,
                    "simulation_interval": None,
                    "withheld": notice.message,
                }
        if self.outlooks is not None:
            groups = self.outlooks.groupby("outlook", sort=False)
            found["outlooks"] = {name: records(rows.drop(columns="outlook")) for name, rows in groups}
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
