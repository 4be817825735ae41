"""What the interventions that were in place achieved, against the same draws without them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import Array, Quantiles, describe
from calibrate.model import names_in
from calibrate.projection.runner import ScenarioRunner
from calibrate.projection.scenario_model import time_of_stopping
from calibrate.storage.files import Document
from calibrate.study import Clock, Study
from calibrate.study.control.interventions import Intervention
from calibrate.study.control.scenarios import BASELINE

WORN_OFF = 3  # half-lives
CAUTION = (
    "This compares the time before with the time after, so it cannot rule out other causes: any other change "
    "at about the same time, in control, care, reporting or weather, is credited to the intervention."
)


@dataclass(frozen=True, eq=False)
class PastImpact:
    """What an intervention that was in place achieved, against the same draws without it.

    This compares before with after, so any other change at about the same time is credited to the intervention.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each year after its start, with the mean and quantiles of the share by which cases were lower.
    assumed : bool
        True if no efficacy was fitted, so that the data had no say in the effect.
    in_effect : dict
        What `between` gives for the time from its start until its effect had worn off, or the data end.
    stopping : dict or None
        If it stopped within the data, summaries of the `cases_added` since then, and of the `ratio` of cases to those
        had it gone on.
    """

    start: float
    basis: str  # whether its cases are the reported ones or all
    assumed: bool
    could_be_nothing: bool  # the priors let an efficacy fall below zero
    clock: Clock = field(repr=False)
    edges: Array = field(repr=False)
    fitted: Array = field(repr=False)  # cases as [draw, step] between `edges`, up to the end of the data
    without: Array = field(repr=False)
    until: float  # the end of its effect, or of the data
    stopped: float = np.inf
    continued: Array | None = field(default=None, repr=False)  # cases if it had not stopped

    def between(self, first_year: float = 0.0, last_year: float = np.inf) -> dict[str, Quantiles]:
        """Summarise the impact over a part of the time since the intervention began.

        Parameters
        ----------
        first_year, last_year : float, optional
            The years after its start between which to count. By default, from its start to the end of the data.

        Returns
        -------
        dict
            Summaries of `cases_averted`, and of the `reduction` as a share.
            A summary has the keys `mean`, `sd`, `q025`, `q05`, `q50`, `q95` and `q975`.
        """
        years = ((self.edges[:-1] + self.edges[1:]) / 2 - self.start) / self.clock.year
        # The step in which it starts belongs to the first year.
        years = np.where(self.edges[1:] > self.start, np.maximum(years, 0), -np.inf)
        steps = (years >= first_year) & (years < last_year)
        fitted, without = self.fitted[:, steps].sum(axis=1), self.without[:, steps].sum(axis=1)
        with np.errstate(all="ignore"):
            return {"cases_averted": describe(without - fitted), "reduction": describe(1 - fitted / without)}

    @property
    def in_effect(self) -> dict[str, Quantiles]:
        """`between`, from its start until its effect had worn off or the data end."""
        return self.between(0, (self.until - self.start) / self.clock.year)

    @property
    def stopping(self) -> dict[str, Quantiles] | None:
        """The `cases_added` by stopping it within the data, and their `ratio` to those had it gone on. Else None."""
        if self.continued is None:
            return None
        steps = self.edges[1:] > self.stopped
        fitted, continued = self.fitted[:, steps].sum(axis=1), self.continued[:, steps].sum(axis=1)
        with np.errstate(all="ignore"):
            return {"cases_added": describe(fitted - continued), "ratio": describe(fitted / continued)}

    @cached_property
    def by_year(self) -> list[Document]:
        count = int((self.edges[-2:].mean() - self.start) / self.clock.year) + 1
        return [{"year": year + 1, **self.between(year, year + 1)} for year in range(count)]

    @property
    def table(self) -> pd.DataFrame:
        """Quantiles of the reduction in each year after the start."""
        return pd.DataFrame({each["year"]: each["reduction"] for each in self.by_year}).T.rename_axis("year")

    def summary(self) -> Document:
        """Return its entry under `past_impact` in `summary.json`."""
        facts = {"start": self.clock.label(self.start), "basis": self.basis, "efficacy_assumed": self.assumed}
        periods = {"in_effect": {**self.in_effect, "until": self.clock.last_label(self.until)}}
        if stopping := self.stopping:
            periods["stopping"] = {**stopping, "start": self.clock.label(self.stopped)}
        return {**self.between(), "by_year": self.by_year, **periods, **facts, "caution": CAUTION}


def _period_of_effect(study: Study, each: Intervention, edges: Array) -> tuple[float, float]:
    """Within the data: from its first delivery, until it has stopped and most of what it left has worn off."""
    schedule, covered = each.schedule, np.flatnonzero(study.coverage_series(each.name, (edges[:-1] + edges[1:]) / 2))
    last = schedule.stop if schedule.steady else float(max(schedule.round_times(study.end), default=schedule.start))
    if schedule.half_life is not None:
        until = last + WORN_OFF * schedule.half_life
        until = max(until, min(schedule.stop, study.end)) if schedule.every else until
    else:
        until = min(schedule.stop, last + study.clock.year) if each.wanes and schedule.dates else schedule.stop
    first, final = (edges[covered[0]], edges[covered[-1] + 1]) if len(covered) else edges[[0, -1]]
    start = max(schedule.start, float(first))
    return start, min(max(until, start + 1.5 * np.diff(edges).max()), float(final))


def past_impact(runner: ScenarioRunner) -> dict[str, PastImpact]:
    """Of each intervention that began within the data and, if there are several, of all together."""
    scenario_model, study, found = runner.scenario_model, runner.study, {}
    if not (scenario_model.outcomes and scenario_model.counterfactuals):
        return {}
    fitted, basis = runner.past(scenario_model.plans[BASELINE])["cases"], scenario_model.outcomes.basis
    edges = scenario_model.horizon.edges[: scenario_model.horizon.present + 1]
    for names, course in scenario_model.counterfactuals.items():
        interventions = [study.interventions[name] for name in names]
        starts, ends = zip(*(_period_of_effect(study, each, edges) for each in interventions), strict=True)
        if min(starts) < study.end:
            assumed = all(each.efficacy.is_number for each in interventions)
            either_way = any(study.fitted[key].lower < 0 for each in interventions for key in names_in(each.efficacy))
            without = runner.past(course)["cases"]
            impact = PastImpact(min(starts), basis, assumed, either_way, study.clock, edges, fitted, without, max(ends))
            if len(names) == 1 and (continued := scenario_model.continuations.get(names[0])):
                impact = replace(
                    impact, stopped=time_of_stopping(study, names[0]), continued=runner.past(continued)["cases"]
                )
            found[" + ".join(names)] = impact
    return found
