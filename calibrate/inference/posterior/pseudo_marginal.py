"""The posterior of a stochastic study, by pseudo-marginal MCMC (Andrieu and Roberts 2009).

The chain is exact although the likelihood is estimated, because that estimate is unbiased and a walker keeps its own.
"""

import time
from collections import Counter
from dataclasses import replace

import numpy as np

from calibrate.arrays import Array
from calibrate.engine import compile_seconds
from calibrate.inference.estimates import Fit
from calibrate.inference.mcmc.adaptation import Proposal
from calibrate.inference.mcmc.checkpoints import Checkpoints
from calibrate.inference.mcmc.ensemble import EnsembleSampler
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.state import ENSEMBLES, Chains, EnsembleStatistics
from calibrate.inference.mcmc.transport import Identity
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.stochastic.fit import estimate_stochastic
from calibrate.inference.stochastic.tempering import Cloud, rough_picture, spread_of
from calibrate.inference.stochastic.warnings import degenerate
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import Stage, stream
from calibrate.study import Study

MOST_EVALUATIONS, MOST_PARTICLE_RUNS = 500_000, 200_000_000  # unless the study states a cap
SHARED_OUT = 1536  # draws, which any number of walkers divides
HOPELESS_EVALUATIONS = 1000  # where the filter degenerates, and more would be wasted


def most_evaluations(study: Study) -> int:
    if not study.stochastic or "most_evaluations" in study.file.sampler.model_fields_set:
        return study.sampler.most_evaluations
    usual = min(MOST_EVALUATIONS, MOST_PARTICLE_RUNS // study.stochastic.particles)
    return HOPELESS_EVALUATIONS if degenerate(study) else usual


def _as_chains(points: Array, whole: Mixture, rng: np.random.Generator) -> Chains:
    """The cloud as chains that the sampler can go on from, which spares it most of its warm-up."""
    size, unknown = points.shape[1], np.full(points.shape[1], np.nan)
    draws = rng.permutation(points)[np.arange(SHARED_OUT) * len(points) // SHARED_OUT].reshape(ENSEMBLES, -1, size)
    wide = replace(whole, factors=1.5 * whole.factors)
    proposal = Proposal(Identity(), rough_picture(points, rng).joined(wide, 0.1), independence_share=0.7)
    statistics = EnsembleStatistics(ENSEMBLES, 0, 0, 0)
    return Chains(draws, np.zeros(draws.shape[:2]), False, 0, unknown, unknown, 0, 0, np.nan, proposal, statistics)


def sample_from(
    cloud: Cloud, seed: int, ess: int | None = None, checkpoints: Checkpoints | None = None, progress: Progress = silent
) -> Posterior:
    began, (problem, points, arrived) = time.perf_counter() - compile_seconds(), cloud
    study, centre = problem.study, np.median(points, axis=0)
    modes = Mixture(np.ones(1), points.mean(axis=0)[None], spread_of(points)[None], np.array([6.0]))
    saved = checkpoints.read(len(problem.names)) if checkpoints else None
    density = problem.with_transform(problem.transform.fenced(centre, points.std(axis=0)))
    density = density.with_tally(saved.solves if saved else Counter())
    rng = stream(seed, Stage.SAMPLE)
    sampler = EnsembleSampler(
        density,
        modes,
        rng,
        ess=ess or study.sampler.ess,
        most_evaluations=most_evaluations(study),
        moves=study.sampler.moves,
        progress=progress,
        like=_as_chains(points, modes, rng) if arrived else None,
        resumed=saved.state if saved else None,
    )
    chains = sampler.run(lambda at: checkpoints.write(at, density.solves) if checkpoints else None)
    if checkpoints:
        checkpoints.write(sampler.at, density.solves, last=True)
    chains = replace(chains, converged=chains.converged and not degenerate(study))
    values = density.values(chains.points.reshape(-1, len(density.names)))
    return Posterior(density, values, seed, chains, modes, time.perf_counter() - compile_seconds() - began)


def stochastic_posterior(
    study: Study, seed: int, progress: Progress, checkpoints: Checkpoints | None
) -> tuple[Fit, Posterior]:
    fitted, cloud = estimate_stochastic(study, seed, progress=progress)
    return fitted, sample_from(cloud, seed, None, checkpoints, progress)
