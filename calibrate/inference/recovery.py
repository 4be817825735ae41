"""Simulation-based calibration (Talts and others 2018): does the posterior recover values that are known?

Values are drawn from the priors, data are simulated from them, and the study is fitted to those data. If all is
right, the true value is equally likely to fall at any rank among the posterior's draws.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.errors import InputError
from calibrate.inference.estimation import DEFAULT_SEED
from calibrate.inference.posterior import sample
from calibrate.inference.problem import Problem
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import Study, StudyLike, load_study
from calibrate.threads import one_thread

LOG_LIKELIHOOD = "log-likelihood"  # ranked too, since it shows faults that no single parameter does
ESS = 400
STARTS = 8
FALSE_ALARM = 0.01  # the chance that a right study fails, over all tests together


@dataclass(frozen=True, eq=False)
class Recovery:
    """`ranks` has a row for each synthetic data set: the share of posterior draws below each true value."""

    study: Study
    ranks: pd.DataFrame = field(repr=False)
    unconverged: int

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
        return str(self.table.to_html())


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


@one_thread
def sbc(
    study: StudyLike,
    *,
    data_sets: int = 200,
    truth: StudyLike | None = None,
    seed: int = DEFAULT_SEED,
    progress: Progress = silent,
) -> Recovery:
    """Simulation-based calibration. With `truth`, the data come from that study, to see what being wrong costs."""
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
    ranks, unconverged = [], 0
    for number, (_, true) in enumerate(true_values.iterrows()):
        progress("Fitting synthetic data", number / data_sets)
        observations = {name: replace(each, values=data[name][number]) for name, each in study.observations.items()}
        problem = Problem(replace(study, observations=observations))
        posterior = sample(problem, seed + number, ess=ESS, starts=STARTS)
        unconverged += not posterior.converged
        ranks.append({name: np.mean(posterior.values[name] < true[name]) for name in shared})
        if len(shared) == len(study.fitted):
            points = posterior.chains.points.reshape(-1, len(shared))
            drawn = posterior.chains.log_density.ravel() - problem.coordinates.log_priors(points).sum(axis=1)
            level = problem.log_likelihood(problem.coordinates.unbounded(true[shared].to_numpy()[None]))
            ranks[-1][LOG_LIKELIHOOD] = np.mean(drawn < level)
    return Recovery(study, pd.DataFrame(ranks), unconverged)
