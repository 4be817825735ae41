"""Simulation-based calibration (Talts and others 2018): does the posterior recover values that are known?

Values are drawn from the priors, data are simulated from them, and the study is fitted to those data. If all is
right, the true value is equally likely to fall at any rank among the posterior's draws.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.inference.density.stochastic import prior_predictions, problem_of
from calibrate.inference.posterior.sampling import sample
from calibrate.notices import Notice, WithNotices
from calibrate.runtime.notebook import as_html
from calibrate.runtime.progress import Progress
from calibrate.runtime.seeds import Stage, stream
from calibrate.runtime.workers import all_results
from calibrate.storage.files import Document
from calibrate.study import Study
from calibrate.study.snapshot import restored, snapshot

LOG_LIKELIHOOD = "log-likelihood"  # ranked too, since it shows faults that no single parameter does
ESS = 400
STARTS = 8
DATA_SETS_IN_A_JOB = 5
FALSE_ALARM = 0.01  # the chance that a right study fails, over all tests together


@dataclass(frozen=True, eq=False)
class SBCResult(WithNotices):
    """What `sbc` returns: the ranks of known values among posterior draws, which should be uniform.

    Attributes
    ----------
    passed : bool
        Whether every quantity passed. A right study fails at most one time in a hundred.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        A row for each quantity: `coverage_90`, the share of 90% intervals that held the true value; the p-values
        `p_coverage` and `p_uniform`; and `passed`.
    ranks : pandas.DataFrame
        A row for each synthetic data set, with the share of posterior draws below each true value.
    """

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
    def notices(self) -> list[Notice]:
        """The warnings, with their codes."""
        found = []
        if not self.passed:
            failed = ", ".join(self.table.index[~self.table["passed"]])
            message = f"The posterior is not calibrated for {failed}: its intervals do not mean what they say."
            found.append(Notice(Code.NOT_CALIBRATED, message, self.study.place("fit")))
        if self.unconverged:
            message = f"The sampler did not converge on {self.unconverged} data set(s). They are counted all the same."
            found.append(Notice(Code.NOT_CONVERGED, message, self.study.place("sampler")))
        return found

    def summary(self) -> Document:
        """Return the `sbc` block of `summary.json`."""
        counts = {"data_sets": len(self.ranks), "unconverged": self.unconverged}
        return {"passed": self.passed, **counts, "quantities": self.table.to_dict("index")}

    def _repr_html_(self) -> str:
        return as_html(self.table, self.warnings)


def _synthetic(source: Study, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Array]]:
    """True values and their data. Values that cannot be solved are passed over, as the posterior excludes them."""
    if flat := [name for name, each in source.fitted.items() if not each.proper]:
        raise InputError(
            "has no prior to draw true values from. Give it one.",
            Code.MISSING_KEY,
            source.place(f"fit.{flat[0]}"),
        )
    values = source.hierarchy.drawn(rng, 4 * count)
    data = {each.observation.name: each.simulate(rng) for each in prior_predictions(source, values, rng)}
    impossible = [~np.isfinite(each) for each in data.values()]
    # An infection that dies out leaves exact zeros, which a lognormal series cannot hold.
    impossible += [
        rule.broken for name, each in data.items() for rule in source.observations[name].likelihood.rules(each)
    ]
    usable = np.flatnonzero(~np.hstack(impossible).any(axis=1))[:count]
    if len(usable) < count:
        raise InputError("most draws from the priors give no data. Narrow the priors.", Code.UNSOLVABLE, source.place())
    return pd.DataFrame(values).iloc[usable], {name: each[usable] for name, each in data.items()}


class Trial(NamedTuple):
    """One synthetic data set, and the values that gave it."""

    seed: int
    truth: dict[str, float]
    data: dict[str, Array]


class SBCJob(NamedTuple):
    name: str
    saved: Document
    trials: list[Trial]


class Ranks(NamedTuple):
    shares_below: dict[str, float]
    converged: bool


def _ranks(study: Study, trial: Trial) -> Ranks:
    observations = {key: replace(each, values=trial.data[key]) for key, each in study.observations.items()}
    posterior = sample(problem_of(replace(study, observations=observations)), trial.seed, ess=ESS, starts=STARTS)
    density, truth = posterior.problem, trial.truth
    shares = {key: float(np.mean(posterior.values[key] < value)) for key, value in truth.items()}
    # A chain keeps a filter's luckier estimates, so its levels would outrank a fresh one.
    if len(truth) == len(study.fitted) and not study.stochastic:
        points = posterior.chains.points.reshape(-1, len(truth))
        drawn = posterior.chains.log_density.ravel() - density.transform.log_priors(points).sum(axis=1)
        level = density.log_likelihood(density.transform.points_of(truth))
        shares[LOG_LIKELIHOOD] = float(np.mean(drawn < level))
    return Ranks(shares, posterior.converged)


def _rank_all(job: SBCJob) -> list[Ranks]:
    study = restored(job.saved, job.name, {})
    return [_ranks(study, trial) for trial in job.trials]


def calibration_of(
    study: Study, source: Study, data_sets: int, seed: int, scheduler: str | None, progress: Progress
) -> SBCResult:
    """Fit `study` to data sets that are simulated from `source`, and rank the true values that the two share."""
    shared = [name for name in study.fitted if name in source.fitted]
    true_values, data = _synthetic(source, data_sets, stream(seed, Stage.SYNTHETIC_DATA))
    trials = [
        Trial(seed + number, true[shared].to_dict(), {name: data[name][number] for name in study.observations})
        for number, (_, true) in enumerate(true_values.iterrows())
    ]
    saved, firsts = snapshot(study), range(0, data_sets, DATA_SETS_IN_A_JOB)
    jobs = [SBCJob(study.name, saved, trials[first : first + DATA_SETS_IN_A_JOB]) for first in firsts]
    found = list(chain(*all_results(_rank_all, jobs, "Fitting synthetic data", scheduler, progress)))
    ranks = pd.DataFrame([each.shares_below for each in found])
    return SBCResult(study, ranks, sum(not each.converged for each in found), seed)
