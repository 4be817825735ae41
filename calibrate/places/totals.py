"""Sums and ranks across places, draw by draw. Adding up the ends of intervals would make them far too wide."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibrate.inference import describe
from calibrate.model import Array
from calibrate.scenarios import Questions
from calibrate.study.scenarios import BASELINE

LARGEST_GAP = 0.05


@dataclass
class Totals:
    """Periods run between `edges`, and period `present` is the first after all data. Places are added one by one."""

    scenarios: list[str]
    label: str
    edges: Array
    present: int
    running: Any = 0.0  # [scenario, draw, edge]
    past: Array = field(default_factory=lambda: np.zeros(2))  # what was reported, and what the models expect of it
    coming: dict[str, Array] = field(default_factory=dict)  # each place's cases in the period `present`

    @classmethod
    def on_periods_of(cls, questions: Questions | None) -> "Totals | None":
        if not (questions and questions.projector.measures):
            return None
        study, horizon = questions.projector.study, questions.projector.horizon
        edges, present = horizon.period_edges, int(np.searchsorted(horizon.period_edges, horizon.present))
        marks = study.clock.marks(horizon.edges[edges])
        return cls([BASELINE, *study.scenarios], questions.projector.measures.label, marks, present)

    def next_period(self, cases: Array) -> Array:
        return cases[0, :, self.present + 1] - cases[0, :, self.present]

    def add(self, place: str, cases: Array, past: Any) -> None:
        self.running, self.past = self.running + cases, self.past + past
        self.coming[place] = self.next_period(cases).astype(np.float32)

    @property
    def warnings(self) -> list[str]:
        """An error that places share is lost in each one's wide interval, but not in the narrow one of their sum."""
        reported, expected = self.past
        if not (expected > 0 and abs(reported / expected - 1) > LARGEST_GAP):
            return []
        return [
            f"Over the data, these places reported {reported / expected:.2f} times what their models expect. The "
            "totals may be out by as much, and their intervals do not allow for it. A lognormal mean is a median, "
            "and a lasting discrepancy can hold part of the level."
        ]

    def ranks(self) -> pd.DataFrame:
        """Each place's rank by its median, with most cases first, and the 90% interval of its rank over the draws."""
        draws = pd.DataFrame(self.coming)
        ends = draws.rank(axis=1, ascending=False, method="min").quantile([0.05, 0.95], interpolation="nearest")
        rank = draws.median().rank(ascending=False, method="first")
        return pd.DataFrame({"rank": rank, "rank_q05": ends.iloc[0], "rank_q95": ends.iloc[1]})

    def table(self) -> pd.DataFrame:
        """Without the periods from before the last place began."""
        rows = [
            {"scenario": name, "start": start, "end": end, "projected": period >= self.present, **describe(draws)}
            for name, running in zip(self.scenarios, self.running, strict=True)
            for period, (start, end, draws) in enumerate(
                zip(self.edges, self.edges[1:], np.diff(running).T, strict=False)
            )
            if not np.isnan(draws).any()
        ]
        return pd.DataFrame(rows)

    def summary(self) -> dict[str, Any]:
        ends = self.running[..., -1]
        scenarios = {
            name: {"cases": describe(end - running[:, self.present]), "cases_averted": describe(ends[0] - end)}
            for name, end, running in zip(self.scenarios, ends, self.running, strict=True)
        }
        marks = self.edges[[self.present, self.present + 1, -1]]
        dates = dict(
            zip(("start", "next", "end"), marks.astype(str) if marks.dtype.kind == "M" else marks, strict=True)
        )
        return {"places": len(self.coming), "label": self.label, **dates, "scenarios": scenarios}
