"""Simulation-based calibration (Talts and others 2018): does the posterior recover values that are known?

Values are drawn from the priors, data are simulated from them, and the study is fitted to those data. If all is
right, the true value is equally likely to fall at any rank among the posterior's draws.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.display import as_html
from calibrate.errors import InputError
from calibrate.inference.estimation import DEFAULT_SEED, check_seed
from calibrate.inference.posterior import sample
from calibrate.inference.problem import Problem
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import Study, StudyLike, load_study
from calibrate.study.snapshot import restored, snapshot
from calibrate.threads import one_thread
from calibrate.workers import all_results

LOG_LIKELIHOOD = "log-likelihood"  # ranked too, since it shows faults that no single parameter does
ESS = 400
STARTS = 8
DATA_SETS_IN_A_JOB = 5
MOST_DATA_SETS = 10_000
FALSE_ALARM = 0.01  # the chance that a right study fails, over all tests together


@dataclass(frozen=True, eq=False)
class Recovery:
    """`ranks` has a row for each synthetic data set: the share of posterior draws below each true value."""

    study: Study
    ranks: pd.DataFrame = field(repr=False)
    unconverged: int
    seed: int

    @cached_property
    def table(self) -> pd.DataFrame:
        covered = self.ranks.apply(lambda ranks: ranks.between(0.05, 0.95)).sum()
        table = pd.DataFrame(
            {
                "coverage_90": covered / len(self.ranks),
                "p_coverage": [stats.binomtest(int(count), len(self.ranks), 0.9).pvalue for count in covered],
                "p_uniform": [stats.kstest(ranks, "uniform").pvalue for _, ranks in self.ranks.items()],
            }
        )
        return table.assign(passed=table[["p_coverage", "p_uniform"]].min(axis=1) > FALSE_ALARM / (2 * len(table)))

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    @property
    def warnings(self) -> list[str]:
        found = []
        if not self.passed:
            failed = ", ".join(self.table.index[~self.table["passed"]])
            found.append(f"The posterior is not calibrated for {failed}: its intervals do not mean what they say.")
        if self.unconverged:
            found.append(
                f"The sampler did not converge on {self.unconverged} data set(s). They are counted all the same."
            )
        return found

    def summary(self) -> dict[str, Any]:
        counts = {"data_sets": len(self.ranks), "unconverged": self.unconverged}
        return {"passed": self.passed, **counts, "quantities": self.table.to_dict("index")}

    def _repr_html_(self) -> str:
        return as_html(self.table, self.warnings)


def _synthetic(source: Study, count: int, random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Array]]:
    """True values and their data. Values that cannot be solved are passed over, as the posterior excludes them."""
    if flat := [name for name, each in source.fitted.items() if not each.proper]:
        raise InputError(f"{source.name}: fit.{flat[0]}: has no prior to draw true values from. Give it one.")
    values = {name: each.quantile(random.random(4 * count)) for name, each in source.fitted.items()}
    data = {each.observation.name: each.simulate(random) for each in Problem(source).expectations(values)}
    usable = np.flatnonzero(np.all([np.isfinite(each).all(axis=1) for each in data.values()], axis=0))[:count]
    if len(usable) < count:
        raise InputError(f"{source.name}: most draws from the priors give no data. Narrow the priors.")
    return pd.DataFrame(values).iloc[usable], {name: each[usable] for name, each in data.items()}


def _rank(job: tuple[dict[str, Any], str, list[Any]]) -> list[tuple[dict[str, float], bool]]:
    """For each trial, which is a seed, true values and data: the ranks of those, and whether the sampler converged."""
    saved, name, trials = job
    study, found = restored(saved, name, {}), []
    for seed, true, data in trials:
        observations = {key: replace(each, values=data[key]) for key, each in study.observations.items()}
        problem = Problem(replace(study, observations=observations))
        posterior = sample(problem, seed, ess=ESS, starts=STARTS)
        ranks = {key: np.mean(posterior.values[key] < value) for key, value in true.items()}
        if len(true) == len(study.fitted):
            points = posterior.chains.points.reshape(-1, len(true))
            drawn = posterior.chains.log_density.ravel() - problem.coordinates.log_priors(points).sum(axis=1)
            level = problem.log_likelihood(problem.coordinates.unbounded(np.array([list(true.values())])))
            ranks[LOG_LIKELIHOOD] = np.mean(drawn < level)
        found.append((ranks, posterior.converged))
    return found


@one_thread
def sbc(
    study: StudyLike,
    *,
    data_sets: int = 200,
    truth: StudyLike | None = None,
    seed: int = DEFAULT_SEED,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Recovery:
    """Simulation-based calibration. With `truth`, the data come from that study, to see what being wrong costs."""
    check_seed(seed)
    if data_sets > MOST_DATA_SETS:
        raise InputError(f"{data_sets:,} data sets were asked for, and the limit is {MOST_DATA_SETS:,}.")
    study = load_study(study)
    source = study if truth is None else load_study(truth)
    for name, observation in study.observations.items():
        if name not in source.observations or not np.array_equal(source.observations[name].time, observation.time):
            raise InputError(f"{source.name}: must observe '{name}' in the same periods as {study.name} does.")
    shared = [name for name in study.fitted if name in source.fitted]
    if not shared or data_sets < 1:
        raise InputError(
            f"{study.name}: needs at least one data set, and a fitted parameter whose true value is drawn."
        )
    true_values, data = _synthetic(source, data_sets, np.random.default_rng([seed, 2]))
    trials = [
        (seed + number, true[shared].to_dict(), {name: data[name][number] for name in study.observations})
        for number, (_, true) in enumerate(true_values.iterrows())
    ]
    saved = snapshot(study)
    jobs = [(saved, study.name, trials[at : at + DATA_SETS_IN_A_JOB]) for at in range(0, data_sets, DATA_SETS_IN_A_JOB)]
    ranks, converged = zip(
        *chain(*all_results(_rank, jobs, "Fitting synthetic data", scheduler, progress)), strict=True
    )
    return Recovery(study, pd.DataFrame(list(ranks)), converged.count(False), seed)
