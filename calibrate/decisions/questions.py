"""What a study asks of its posterior."""

from collections.abc import Sequence
from functools import cached_property

from calibrate.codes import Code
from calibrate.decisions.costs import Prices
from calibrate.decisions.required_coverage import Goal
from calibrate.errors import InputError, at
from calibrate.projection.extinction import LastCases, has_years
from calibrate.projection.last_reports import LastReports, has_reports
from calibrate.projection.scenario_model import ScenarioModel
from calibrate.study import Study
from calibrate.study.control.scenarios import check_optional


class Questions:
    """All that a study asks. It is made before sampling, so that a fault in a question is met at once."""

    def __init__(self, study: Study) -> None:
        self.scenario_model = ScenarioModel(study)
        self.prices = Prices.of(self.scenario_model)
        file = study.file
        if file.effort:
            with at(study.place("effort")):
                Goal.of(self.scenario_model, file.effort.below, file.effort.by)
                for name in file.effort.interventions:
                    check_optional(name, study.interventions)
        if file.economics and file.economics.budget:
            with at(study.place("economics.budget")):
                self.purchasable()
        if file.projection.stochastic_draws:
            with at(study.place("projection.stochastic_draws")):
                self.last_cases  # noqa: B018  (making it checks it)

    @cached_property
    def last_cases(self) -> LastCases | LastReports:
        return (LastReports if has_reports(self.scenario_model.outcomes) else LastCases)(self.scenario_model)

    @property
    def last_case_draws(self) -> int:
        """As the study asks. With a trend in counts they cost little, and are given unasked."""
        model, study = self.scenario_model, self.scenario_model.study
        unasked = study.trends and has_reports(model.outcomes) and has_years(model.horizon)
        return study.file.projection.stochastic_draws or study.draws * unasked

    def purchasable(self, names: Sequence[str] | None = None) -> list[str]:
        """The interventions that a budget can be spent on: `names`, or all that have a price."""
        interventions, prices = self.scenario_model.study.interventions, self.prices.interventions
        for name in names or ():
            check_optional(name, interventions)
            if not prices[name]:
                raise InputError(
                    f"'{name}' has no price. Give it cost_per_year or cost_per_round.",
                    Code.MISSING_KEY,
                    about=f"interventions.{name}",
                )
        found = names or [name for name, each in interventions.items() if prices[name] and not each.entry.in_place]
        if not found:
            raise InputError(
                "there is nothing to buy. Give an intervention cost_per_year or cost_per_round.",
                Code.MISSING_KEY,
                about="interventions",
            )
        return list(dict.fromkeys(found))
