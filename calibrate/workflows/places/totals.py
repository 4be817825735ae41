"""Sums and ranks across places, draw by draw. Adding up the ends of intervals would make them far too wide."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibrate.arrays import Array, describe
from calibrate.codes import Code
from calibrate.decisions.questions import Questions
from calibrate.errors import Location
from calibrate.notices import Notice
from calibrate.projection.outcomes import Outcomes
from calibrate.projection.projection import PERIOD_COLUMNS
from calibrate.storage.files import Document
from calibrate.study.control.scenarios import BASELINE
from calibrate.study.schema import StudyFile

LARGEST_GAP = 0.05


@dataclass
class Totals:
    """Periods run between `edges`, and period `present` is the first after all data. Places are added one by one."""

    scenarios: list[str]
    outcomes: Outcomes
    edges: Array
    present: int
    running: Array = field(default_factory=lambda: np.zeros(()))  # [scenario, draw, edge]
    past: Array = field(default_factory=lambda: np.zeros(2))  # what was reported, and what the models expect of it
    coming: dict[str, Array] = field(default_factory=dict)  # each place's cases in the period `present`

    @classmethod
    def on_periods_of(cls, questions: Questions | None) -> "Totals | None":
        if not (questions and questions.scenario_model.outcomes):
            return None
        study, horizon = questions.scenario_model.study, questions.scenario_model.horizon
        edges, present = horizon.period_edges, int(np.searchsorted(horizon.period_edges, horizon.present))
        marks = study.clock.marks(horizon.edges[edges])
        return cls([BASELINE, *study.scenarios], questions.scenario_model.outcomes, marks, present)

    @property
    def add_up(self) -> bool:
        """Rates and shares of different places have no sum."""
        return self.outcomes.among is None

    def common_dates(self, file: StudyFile) -> Document:
        """The keys of [projection] for a place whose data end before the latest."""
        start = (
            self.edges[self.present].item() if file.projection.default_start is None else file.projection.default_start
        )
        return {"until": self.edges[-1].item(), "default_start": start}

    def next_period(self, cases: Array) -> Array:
        return cases[0, :, self.present + 1] - cases[0, :, self.present]

    def add(self, place: str, cases: Array, past: Array | float) -> None:
        self.running, self.past = self.running + cases, self.past + past
        self.coming[place] = self.next_period(cases).astype(np.float32)

    @property
    def notices(self) -> list[Notice]:
        """An error that places share is lost in each one's wide interval, but not in the narrow one of their sum."""
        reported, expected = self.past
        if not self.add_up:
            message = (
                f"There are no totals, because {self.outcomes.headcount.value}. Make 'cases' and 'population' under "
                "[outcomes] those of each place's own people, with its population as a covariate."
            )
            return [Notice(Code.NO_POPULATION, message, Location(key="outcomes"))]
        if not (expected > 0 and abs(reported / expected - 1) > LARGEST_GAP):
            return []
        message = (
            f"Over the data, these places reported {reported / expected:.2f} times what their models expect. The "
            "totals may be out by as much, and their intervals do not allow for it."
        )
        return [Notice(Code.OFF_LEVEL, message, Location(key="observe"))]

    def ranks(self) -> pd.DataFrame:
        """Each place's rank by its mean, with most cases first, and the 90% interval of its rank over the draws."""
        draws = pd.DataFrame(self.coming)
        ends = draws.rank(axis=1, ascending=False, method="min").quantile([0.05, 0.95], interpolation="nearest")
        rank = draws.mean().rank(ascending=False, method="first")
        return pd.DataFrame({"rank": rank, "rank_q05": ends.iloc[0], "rank_q95": ends.iloc[1]})

    def table(self) -> pd.DataFrame:
        """Without the periods from before the last place began."""
        rows = [
            {"scenario": name, "start": start, "end": end, "projected": period >= self.present, **describe(draws)}
            for name, running in zip(self.scenarios, self.running, strict=True)
            for period, (start, end, draws) in enumerate(
                zip(self.edges, self.edges[1:], np.diff(running).T, strict=False)
            )
            if self.add_up and not np.isnan(draws).any()
        ]
        return pd.DataFrame(rows, columns=[*PERIOD_COLUMNS, *describe(np.empty(0))]).assign(basis=self.outcomes.basis)

    def summary(self) -> Document:
        cases = self.running[..., -1] - self.running[..., self.present]
        scenarios = {
            name: {"cases": describe(own), "cases_averted": describe(cases[0] - own)}
            for name, own in zip(self.scenarios, cases, strict=True)
            if self.add_up
        }
        marks = self.edges[[self.present, self.present + 1, -1]]
        dates = dict(
            zip(("start", "next", "end"), marks.astype(str) if marks.dtype.kind == "M" else marks, strict=True)
        )
        counted = {"label": self.outcomes.heading[0].lower() + self.outcomes.heading[1:], "basis": self.outcomes.basis}
        return {"places": len(self.coming), **counted, **dates, "scenarios": scenarios}
