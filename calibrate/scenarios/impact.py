"""What the interventions that were in place achieved, against the same draws without them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.inference.posterior import describe
from calibrate.model import Array, names_in
from calibrate.scenarios.futures import Futures
from calibrate.study import Clock
from calibrate.study.scenarios import BASELINE

CAUTION = (
    "This compares the time before with the time after, so it cannot rule out other causes: any other change "
    "at about the same time, in control, care, reporting or weather, is credited to the intervention."
)


@dataclass(frozen=True, eq=False)
class Impact:
    """`fitted` and `without` are cases as [draw, step] between `edges`, up to the end of the data."""

    start: float
    basis: str  # whether its cases are the reported ones or all
    assumed: bool  # no efficacy was fitted, so the data had no say in the effect
    could_be_nothing: bool  # the priors let an efficacy fall below zero
    clock: Clock = field(repr=False)
    edges: Array = field(repr=False)
    fitted: Array = field(repr=False)
    without: Array = field(repr=False)

    def between(self, first_year: float = 0.0, last_year: float = np.inf) -> dict[str, dict[str, float]]:
        """Cases averted, and the share by which cases were lower, between these numbers of years after the start."""
        years = ((self.edges[:-1] + self.edges[1:]) / 2 - self.start) / self.clock.year
        # The step in which it starts belongs to the first year.
        years = np.where(self.edges[1:] > self.start, np.maximum(years, 0), -np.inf)
        steps = (years >= first_year) & (years < last_year)
        fitted, without = self.fitted[:, steps].sum(axis=1), self.without[:, steps].sum(axis=1)
        with np.errstate(all="ignore"):
            return {"cases_averted": describe(without - fitted), "reduction": describe(1 - fitted / without)}

    @cached_property
    def by_year(self) -> list[dict[str, Any]]:
        count = int((self.edges[-2:].mean() - self.start) / self.clock.year) + 1
        return [{"year": year + 1, **self.between(year, year + 1)} for year in range(count)]

    @property
    def table(self) -> pd.DataFrame:
        """Quantiles of the reduction in each year after the start."""
        return pd.DataFrame({each["year"]: each["reduction"] for each in self.by_year}).T.rename_axis("year")

    def summary(self) -> dict[str, Any]:
        facts = {"start": self.clock.label(self.start), "basis": self.basis, "efficacy_assumed": self.assumed}
        return {**self.between(), "by_year": self.by_year, **facts, "caution": CAUTION}


def past_impact(futures: Futures) -> dict[str, Impact]:
    """Of each intervention that began within the data and, if there are several, of all together."""
    projector, study, found = futures.projector, futures.study, {}
    if not (projector.measures and projector.counterfactuals):
        return {}
    fitted, basis = futures.past(projector.plans[BASELINE])["cases"], projector.measures.basis
    edges = projector.horizon.edges[: projector.horizon.present + 1]
    for names, course in projector.counterfactuals.items():
        interventions = [study.interventions[name] for name in names]
        if (start := min(each.schedule.start for each in interventions)) < study.end:
            assumed = all(each.efficacy.is_number for each in interventions)
            either_way = any(study.fitted[key].lower < 0 for each in interventions for key in names_in(each.efficacy))
            without = futures.past(course)["cases"]
            found[" + ".join(names)] = Impact(start, basis, assumed, either_way, study.clock, edges, fitted, without)
    return found
