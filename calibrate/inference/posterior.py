"""The posterior of a study: its draws, their summary, and what should be said about them."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.engine import compile_seconds
from calibrate.inference import arviz_adapter
from calibrate.inference.checkpoints import Checkpoints
from calibrate.inference.checks import SeriesCheck, check_series
from calibrate.inference.evidence import Evidence, Verdict
from calibrate.inference.expectation import Expectation
from calibrate.inference.mixture import Mixture
from calibrate.inference.modes import find_modes, landmarks, sufficient_tolerance
from calibrate.inference.problem import Problem
from calibrate.inference.quantities import derived_quantities
from calibrate.inference.sampler import Chains, Sampler
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import Study

QUANTILES = {"q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975}
CHECKED_DRAWS = 1000


def spread(total: int, count: int) -> Array:
    """At most `count` of `total` rows, evenly spaced."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def describe(draws: Array) -> dict[str, float]:
    """Mean, sd and quantiles of the draws that have a value."""
    draws = draws[~np.isnan(draws)]
    if not len(draws):
        return dict.fromkeys(["mean", "sd", *QUANTILES], np.nan)
    method: Any = "linear" if np.isfinite(draws).all() else "inverted_cdf"
    with np.errstate(all="ignore"):
        quantiles = np.quantile(draws, list(QUANTILES.values()), method=method)
        return {
            "mean": draws.mean(),
            "sd": draws.std(ddof=len(draws) > 1),
            **dict(zip(QUANTILES, quantiles, strict=True)),
        }


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: Problem = field(repr=False)
    chains: Chains = field(repr=False)
    modes: Mixture = field(repr=False)
    seed: int
    seconds: float

    @property
    def study(self) -> Study:
        return self.problem.study

    @cached_property
    def unbounded(self) -> list[str]:
        """The parameters that neither a prior nor the data hold in, for which no posterior exists."""
        loose = self.problem.coordinates.at_fence(self.chains.points.reshape(-1, len(self.problem.names)))
        return [name for name, is_loose in zip(self.problem.names, loose, strict=True) if is_loose]

    @property
    def converged(self) -> bool:
        return self.chains.converged and not self.unbounded

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each use, so that no result depends on which others were asked for."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    @cached_property
    def values(self) -> dict[str, Array]:
        """The draws of each fitted parameter, chain after chain."""
        return self.problem.values(self.chains.points.reshape(-1, len(self.problem.names)))

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, with R0 and the derived quantities beside the fitted parameters."""
        return pd.DataFrame({**self.values, **derived_quantities(self.study, self.values)})

    def thinned(self, count: int) -> dict[str, Array]:
        """The values of at most `count` draws, spread evenly over all walkers."""
        rows = spread(self.chains.log_density.size, count)
        return {name: each[rows] for name, each in self.values.items()}

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.study, self.values)

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """For every quantity that varies between draws."""
        varying = {name: each.to_numpy() for name, each in self.draws.items() if each.nunique() > 1}
        found = {name: self.evidence.verdict(each, name) for name, each in varying.items()}
        return dict.fromkeys(found, Verdict("open", np.nan, (), {})) if self.unbounded else found

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each quantity: mean, sd, quantiles, diagnostics and verdict."""
        table = pd.DataFrame({name: describe(each.to_numpy()) for name, each in self.draws.items()}).T
        ranks = self.draws.rank(na_option="bottom").to_numpy().reshape(*self.chains.log_density.shape, -1)
        table["ess"], table["ess_tail"], table["r_hat"] = arviz_adapter.convergence(ranks)
        table.loc[self.problem.names, "r_hat"] = self.chains.r_hat
        verdicts = [self.verdicts.get(name) for name in table.index]
        table["prior_share"] = [verdict.prior_share if verdict else np.nan for verdict in verdicts]
        table["verdict"] = [
            str(verdict) if verdict else "set by the model: no fitted value changes it" for verdict in verdicts
        ]
        return table

    @cached_property
    def expectations(self) -> list[Expectation]:
        return self.problem.expectations(self.thinned(CHECKED_DRAWS))

    @cached_property
    def checks(self) -> dict[str, SeriesCheck]:
        random = self.random("checks")
        return {each.observation.name: check_series(each, random) for each in self.expectations}

    @cached_property
    def prior_values(self) -> Mapping[str, Array]:
        """Draws of the parameters that have a proper prior."""
        random, fitted = self.random("prior"), self.study.fitted
        return {name: each.quantile(random.random(CHECKED_DRAWS)) for name, each in fitted.items() if each.proper}

    @cached_property
    def prior_expectations(self) -> list[Expectation]:
        """Empty unless every prior is proper."""
        proper = len(self.prior_values) == len(self.values)
        return Problem(self.study).expectations(self.prior_values) if proper else []


def sample(
    problem: Problem,
    seed: int,
    *,
    hints: Array | None = None,
    ess: int | None = None,
    starts: int | None = None,
    like: Posterior | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Progress = silent,
) -> Posterior:
    """`hints` are points, in the problem's coordinates, from which the search for peaks also starts.

    `like` is a posterior that resembles this one, whose tuned moves shorten the warm-up.
    """
    began = time.perf_counter() - compile_seconds()
    searching, sampling = np.random.SeedSequence([seed, 1]).spawn(2)
    random, settings = np.random.default_rng(searching), problem.study.file.sampler
    progress("Finding the peaks of the posterior", None)
    hints = np.empty((0, len(problem.names))) if hints is None else hints
    modes = find_modes(problem, random, hints, starts)
    problem.tolerance = sufficient_tolerance(problem, modes, random)
    problem.limit_steps(modes.draw(32, random))
    similar = like.chains if like and len(modes.weights) == len(like.modes.weights) else None
    places = None if similar else landmarks(problem, modes)
    saved = checkpoints.read(len(problem.names)) if checkpoints else None
    problem.solves = saved[1] if saved else Counter()
    sampler = Sampler(
        problem.log_posterior,
        modes,
        sampling,
        ess=ess or settings.ess,
        most_evaluations=settings.most_evaluations,
        progress=progress,
        landmarks=places,
        like=similar,
        resumed=saved[0] if saved else None,
    )
    chains = sampler.run(lambda at: checkpoints.write(at, problem.solves) if checkpoints else None)
    if checkpoints:
        checkpoints.write(sampler.at, problem.solves, last=True)
    return Posterior(problem, chains, modes, seed, time.perf_counter() - compile_seconds() - began)
