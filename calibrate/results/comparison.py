"""Studies of the same data side by side: which predicts better, and how far their answers differ."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.forecasts.backtesting import MODEL, Backtest
from calibrate.inference.posterior.arviz_adapter import LeaveOneOut
from calibrate.notices import Notice, WithNotices
from calibrate.results.run import Result
from calibrate.runtime.notebook import as_html
from calibrate.storage.files import Document

LARGEST_PARETO_K = 0.7

CLEAR_DIFFERENCE = 4.0  # in elpd; below it the standard error itself cannot be trusted


@dataclass(frozen=True, eq=False)
class Comparison(WithNotices):
    """What `compare` returns: studies of the same data, ranked by how well they predict it.

    Attributes
    ----------
    converged : bool
        Whether every run and back-test converged.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        A row for each study, with the best first. `elpd_loo` is its expected log predictive density, and
        `elpd_difference` and `difference_se` set it against the best. `unreliable_rows` have a Pareto k over 0.7.
        With back-tests, there are also `relative_wis`, `coverage_90` and `backtest_rank`.
    conclusion : str
        Whether the best study predicts clearly better than the second.
    results : dict of Result
        The run of each study, by its name.
    backtests : dict of Backtest
        The back-test of each study, by its name.
    """

    results: dict[str, Result] = field(repr=False)
    backtests: dict[str, Backtest] = field(repr=False)
    series: list[str]
    pointwise: dict[str, LeaveOneOut] = field(repr=False)

    @property
    def converged(self) -> bool:
        runs: list[Result | Backtest] = [*self.results.values(), *self.backtests.values()]
        return all(each.converged for each in runs)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each study, best by LOO first."""
        best = max((each.elpd for each in self.pointwise.values()), key=np.sum)
        rows = {
            name: {
                "elpd_loo": elpd.sum(),
                "elpd_difference": (elpd - best).sum(),
                "difference_se": np.sqrt(len(elpd) * (elpd - best).var()),
                "unreliable_rows": int((pareto > LARGEST_PARETO_K).sum()),
            }
            for name, (elpd, pareto) in self.pointwise.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_loo", ascending=False, kind="stable")
        table["loo_rank"] = np.arange(1, len(table) + 1)
        if self.backtests:
            for key in ("relative_wis", "coverage_90"):
                table[key] = [self.backtests[name].scores.loc[MODEL, key] for name in table.index]
            table["backtest_rank"] = table["relative_wis"].rank(method="first", na_option="bottom").astype(int)
        return table

    @property
    def conclusion(self) -> str:
        first, second = self.table.index[:2]
        gap, error = -self.table["elpd_difference"].iloc[1], self.table["difference_se"].iloc[1]
        if gap > max(2 * error, CLEAR_DIFFERENCE):
            return f"By leave-one-out, {first} predicts the data better than {second}."
        return f"Leave-one-out cannot tell {first} from {second}. Where their answers differ, the data do not choose."

    @property
    def notices(self) -> list[Notice]:
        """The warnings of every study, with their codes."""
        found = [notice.under(name) for name, each in self.results.items() for notice in each.notices]
        found += [notice.under(name) for name, each in self.backtests.items() for notice in each.notices]
        for name, count in self.table["unreliable_rows"].items():
            if count:
                message = f"{name}: {count} row(s) weigh so much that their leave-one-out scores are unreliable."
                found.append(Notice(Code.HIGH_PARETO_K, message, self.results[name].study.place("observe")))
        return found

    def summary(self) -> Document:
        """Return the `compare` block of `summary.json`."""
        studies = self.table.to_dict("index")
        for name, result in self.results.items():
            summary = result.summary()
            studies[name] |= {"R0": summary["posterior"].get("R0"), "scenarios": summary["scenarios"]}
        return {"series": self.series, "conclusion": self.conclusion, "studies": studies}

    def _repr_html_(self) -> str:
        return as_html(self.table, self.warnings, self.conclusion)
