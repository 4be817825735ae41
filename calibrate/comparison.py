"""Studies of the same data side by side: which predicts better, and how far their answers differ."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.display import as_html
from calibrate.errors import InputError
from calibrate.forecasts import Backtest, backtest
from calibrate.inference.arviz_adapter import leave_one_out
from calibrate.inference.estimation import DEFAULT_SEED
from calibrate.inference.quantities import batches
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import Study, StudyLike, load_study
from calibrate.study.observations import COUNTS
from calibrate.threads import one_thread
from calibrate.workflow import Result, run

LARGEST_PARETO_K = 0.7
CLEAR_DIFFERENCE = 4.0  # in elpd; below it the standard error itself cannot be trusted


@dataclass(frozen=True, eq=False)
class Comparison:
    results: dict[str, Result] = field(repr=False)
    backtests: dict[str, Backtest] = field(repr=False)
    series: list[str]
    pointwise: dict[str, tuple[Array, Array]] = field(repr=False)  # each row's elpd and Pareto k

    @property
    def converged(self) -> bool:
        runs: list[Result | Backtest] = [*self.results.values(), *self.backtests.values()]
        return all(each.converged for each in runs)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each study, best by LOO first."""
        best = max((elpd for elpd, _ in self.pointwise.values()), key=np.sum)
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
                table[key] = [self.backtests[name].summary()[key] for name in table.index]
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
    def warnings(self) -> list[str]:
        found = [f"{name}: {warning}" for name, each in self.results.items() for warning in each.warnings]
        found += [f"{name}: {warning}" for name, each in self.backtests.items() for warning in each.warnings]
        for name, count in self.table["unreliable_rows"].items():
            if count:
                found.append(f"{name}: {count} row(s) weigh so much that their leave-one-out scores are unreliable.")
        return found

    def summary(self) -> dict[str, Any]:
        studies = self.table.to_dict("index")
        for name, result in self.results.items():
            summary = result.summary()
            studies[name] |= {"R0": summary["posterior"].get("R0"), "scenarios": summary["scenarios"]}
        return {"series": self.series, "conclusion": self.conclusion, "studies": studies}

    def _repr_html_(self) -> str:
        return as_html(self.table, self.warnings, self.conclusion)


def _common_series(studies: Sequence[Study]) -> list[str]:
    first = studies[0]
    common = [name for name in first.observations if all(name in study.observations for study in studies)]
    if not common:
        raise InputError(
            f"{first.name}: shares no observed series with all the others. Give [observe.NAME] one name in all."
        )
    for study in studies[1:]:
        for name in common:
            ours, theirs = first.observations[name], study.observations[name]
            alike = np.array_equal(ours.values, theirs.values)
            if not (alike and first.clock.label(ours.end[-1]) == study.clock.label(theirs.end[-1])):
                raise InputError(
                    f"{study.name}: observe.{name} has other rows than in {first.name}. Use the same data."
                )
    return common


def _rounds(study: Study, name: str) -> bool:
    series = study.observations[name]
    return series.likelihood not in COUNTS and bool((series.values == series.values.round()).all())


def _pointwise(result: Result, series: Sequence[str]) -> tuple[Array, Array]:
    """Whole numbers are scored by their probability under every likelihood, since a density is on another scale."""
    posterior, parts, scores = result.posterior, [], []
    for values in batches(posterior.values):
        expectations = {each.observation.name: each for each in posterior.problem.expectations(values)}
        own = {name: expectations[name].log_likelihood(leave_one_out=True) for name in series}
        rounded = {
            name: expectations[name].log_probability_of_counts() for name in series if _rounds(result.study, name)
        }
        parts.append(np.hstack(list(own.values())))
        scores.append(np.hstack(list((own | rounded).values())))
    shape = (*posterior.chains.log_density.shape, -1)
    return leave_one_out(np.vstack(parts).reshape(shape), np.vstack(scores).reshape(shape))


@one_thread
def compare(
    studies: Sequence[StudyLike],
    *,
    origins: int = 24,
    seed: int = DEFAULT_SEED,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Rank studies by arviz's LOO on the series that they share, and by a back-test of the longest of those.

    With `origins=0` there is no back-test.
    """
    loaded = [load_study(study) for study in studies]
    if len(loaded) < 2:
        raise InputError("A comparison needs two or more studies.")
    series = _common_series(loaded)
    longest = max(series, key=lambda name: len(loaded[0].observations[name].values))
    given = [study.name for study in loaded]
    results, backtests = {}, {}
    for number, study in enumerate(loaded, start=1):
        name = study.name if given.count(study.name) == 1 else f"{study.name} {number}"

        def named(stage: str, share: float | None, name: str = name) -> None:
            progress(f"{name}: {stage}", share)

        if origins:
            backtests[name] = backtest(
                study, origins=origins, series=longest, seed=seed, scheduler=scheduler, progress=named
            )
        results[name] = run(study, seed=seed, progress=named)
    return Comparison(results, backtests, series, {name: _pointwise(each, series) for name, each in results.items()})
