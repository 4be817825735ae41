"""Maximum-likelihood estimates of a stochastic study, with their Monte Carlo errors."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from calibrate.arrays import Array, spread
from calibrate.codes import Code
from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.inference.density.stochastic import StochasticProblem
from calibrate.inference.estimates import Fit
from calibrate.inference.estimates.likelihood import smoothing_penalty
from calibrate.inference.optimise.methods import LEAST_SQUARES
from calibrate.inference.optimise.standard_errors import Obstacle
from calibrate.inference.slips import study_notices
from calibrate.inference.stochastic.response_surface import Maximum, maximum
from calibrate.inference.stochastic.tempering import MOST_CHOSEN, Cloud, spread_of, tempered
from calibrate.inference.stochastic.warnings import degenerate, filter_notices
from calibrate.notices import Notice
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import Stage, stream
from calibrate.runtime.threads import in_threads
from calibrate.storage.files import Document
from calibrate.study import Study

METHOD = "particle_filter"
FINER = 4  # times the particles that sampling needs
FILTERS, FIRST_PARTICLES, MOST_PARTICLES, AIMED_ERROR = 16, 250, 16_000, 0.03  # for one log-likelihood
FIRST_TRIED = 32  # points of the cloud, from the best of which the search sets out
PATHS = 64  # over which the sum of squares is averaged
FLAT = "the likelihood is too flat here to measure: the estimate is near a bound, or is fixed only together with others"


@dataclass(frozen=True, eq=False)
class StochasticFit(Fit):
    """A `Fit` by a particle filter.

    Attributes
    ----------
    log_likelihood_error : float
        The Monte Carlo standard error of `log_likelihood`.
    monte_carlo_errors : dict
        That of each estimate.
    """

    log_likelihood_error: float = math.nan
    monte_carlo_errors: dict[str, float] = field(default_factory=dict)

    @cached_property
    def problem(self) -> StochasticProblem:
        return StochasticProblem(self.study)

    @property
    def minimizer(self) -> NoReturn:
        """lmfit needs residuals, which a particle filter does not have."""
        raise InputError(
            "a stochastic fit has no residuals for lmfit. Read its estimates, or use calibrate.log_posterior.",
            Code.NOT_APPLICABLE,
            self.study.place("process"),
        )

    lmfit = errors = minimizer

    def summary(self) -> Document:
        """Return the `fit` block of `summary.json`."""
        found = super().summary()
        for name, error in self.monte_carlo_errors.items():
            found["estimates"][name]["monte_carlo_error"] = error
        return found | {"log_likelihood_error": self.log_likelihood_error}


@np.errstate(all="ignore")
def fine_log_likelihood(
    problem: StochasticProblem, values: Mapping[str, Array], rng: np.random.Generator
) -> tuple[float, float]:
    """Of one parameter set, and its standard error. Filters are averaged, and grow until that is small."""
    particles, alone = FIRST_PARTICLES, problem.with_tally(Counter())
    while True:
        one = partial(alone.log_likelihood_of, values, particles=particles)
        levels = np.concatenate(in_threads(one, rng.integers(2**63, size=FILTERS).tolist()))
        level = float(logsumexp(levels) - math.log(FILTERS))
        error = float(np.exp(levels - level).std(ddof=1) / math.sqrt(FILTERS))
        if error < AIMED_ERROR or particles >= MOST_PARTICLES or alone.solves["failed"] >= FILTERS:
            return level, error
        particles = min(round(particles * min(8, 1.5 * np.nan_to_num(error / AIMED_ERROR, nan=8) ** 2)), MOST_PARTICLES)


def found_posterior(problem: StochasticProblem, seed: int, progress: Progress = silent) -> Cloud:
    return tempered(problem.with_tally(Counter()), seed, stream(seed, "tempering"), progress)


def estimate_from(cloud: Cloud, seed: int, seconds: float = 0.0) -> StochasticFit:
    """The cloud is only where the search begins. `seconds` were spent on finding it."""
    began, rng = time.perf_counter() - compile_seconds() - seconds, stream(seed, Stage.FIT)
    problem = cloud.problem.with_tally(Counter())
    study, settings, penalty = problem.study, problem.settings, smoothing_penalty(problem)
    particles = max(min(FINER * settings.particles, MOST_CHOSEN), settings.particles)

    def level(points: Array) -> Array:
        found = problem.log_likelihood_of(problem.values(points), int(rng.integers(2**63)), particles)
        return found - penalty(points).sum(axis=1)

    tried, unknown = cloud.points[spread(len(cloud.points), FIRST_TRIED)], np.full(len(problem.names), np.nan)
    centre = tried[np.argmax(level(tried))]
    noise = (settings.log_likelihood_sd or 0.0) * math.sqrt(settings.particles / particles)
    if degenerate(study):
        best = Maximum(centre, False, unknown, unknown)
    else:
        best = maximum(level, centre, spread_of(cloud.points), noise, rng)
    values, scales = problem.values(best.point[None]), np.exp(problem.transform.log_jacobian(best.point))
    reason = FLAT if best.reached else Obstacle.UNFINISHED.value
    columns = {
        "value": [each[0] for each in values.values()],
        "stderr": scales * np.sqrt(best.variances),
        "reason": [reason if np.isnan(each) else "" for each in best.variances],
    }
    log_likelihood, error = fine_log_likelihood(problem, values, rng)
    paths = problem.predictions({name: np.repeat(each, PATHS) for name, each in values.items()})
    errors = [
        each.observation.values - each.mean if each.observation.least_squares else each.terms().residuals
        for each in paths
    ]
    doubts = filter_notices(study)
    if not (best.reached or doubts):
        message = (
            "The search stopped where the likelihood still rises, so this is not the best fit. Give narrower bounds."
        )
        doubts = [Notice(Code.NO_OPTIMUM, message, study.place("fit"))]
    return StochasticFit(
        study=study,
        estimates=pd.DataFrame(columns, index=problem.names),
        log_likelihood=log_likelihood,
        rss=float(sum(np.sum(each**2) for each in errors) / PATHS),
        starts=1,
        starts_agreeing=1,
        converged=best.reached,
        notices=[*study_notices(study, values), *doubts],
        seed=seed,
        seconds=time.perf_counter() - compile_seconds() - began,
        method=METHOD,
        evaluations=problem.solves["total"],
        point=best.point,
        log_likelihood_error=error,
        monte_carlo_errors=dict(zip(problem.names, scales * np.sqrt(best.monte_carlo_variances), strict=True)),
    )


def estimate_stochastic(
    study: Study, seed: int, method: str = LEAST_SQUARES.name, progress: Progress = silent
) -> tuple[StochasticFit, Cloud]:
    if method != LEAST_SQUARES.name:
        problem = f"a stochastic study is fitted by a particle filter, and not by lmfit's '{method}'. Leave out method."
        raise InputError(problem, Code.NOT_APPLICABLE, study.place("process"), about="method")
    began = time.perf_counter() - compile_seconds()
    cloud = found_posterior(StochasticProblem(study), seed, progress)
    progress("Finding the best fit", None)
    return estimate_from(cloud.centred, seed, time.perf_counter() - compile_seconds() - began), cloud
