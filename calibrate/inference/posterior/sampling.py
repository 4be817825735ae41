"""From a study to its posterior, the same way for every command: find the modes, tune the solver, and run MCMC."""

import time
from collections import Counter

import numpy as np

from calibrate.arrays import Array
from calibrate.engine import compile_seconds
from calibrate.inference.density.accuracy import sufficient_steps, sufficient_tolerance
from calibrate.inference.density.gradients import StudyGradients
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.stochastic import StochasticProblem
from calibrate.inference.density.transforms import NonCentred
from calibrate.inference.estimates import Fit, estimate
from calibrate.inference.estimates.marginal import marginal_penalty
from calibrate.inference.mcmc.checkpoints import Checkpoints
from calibrate.inference.mcmc.choice import Choice
from calibrate.inference.mcmc.ensemble import EnsembleSampler
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.modes import find_modes, landmarks
from calibrate.inference.optimise.levenberg_marquardt import diagonal_information
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.posterior.pseudo_marginal import sample_from, stochastic_posterior
from calibrate.inference.stochastic.fit import found_posterior
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import Stage, check_seed, stream
from calibrate.study import Study

TRIAL_POINTS = 32
WILDEST_HINT = 30.0


def fenced(problem: Problem, hints: Array) -> Problem:
    """The problem with distant bounds on any parameter that has no prior, around the first hint or else the start."""
    if all(each.proper for each in problem.transform.fitted):
        return problem
    centre = hints[0] if len(hints) else problem.transform.start
    widths = (diagonal_information(problem, np.zeros_like, centre) + 1e-300) ** -0.5
    return problem.with_transform(problem.transform.fenced(centre, widths))


def non_centred(problem: Problem) -> Problem:
    hierarchy = problem.study.hierarchy
    return problem.with_transform(NonCentred(hierarchy)) if hierarchy.siblings else problem


def _tuned(problem: Problem, modes: Mixture, rng: np.random.Generator) -> Problem:
    near_the_top = modes.means[0] + 0.5 * modes.shocks(np.zeros(TRIAL_POINTS, dtype=int), rng)
    problem = problem.with_tolerance(sufficient_tolerance(problem, near_the_top))
    return problem.with_step_limit(sufficient_steps(problem, modes.draw(TRIAL_POINTS, rng)))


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
    """`hints` are points from which the search for modes also starts. The result has a tuned copy of `problem`.

    `like` is a posterior that resembles this one, whose tuned moves shorten the warm-up. The hints are then in its
    coordinates.
    """
    if isinstance(problem, StochasticProblem):
        return sample_from(found_posterior(problem, seed, progress), seed, ess, checkpoints, progress)
    began, settings = time.perf_counter() - compile_seconds(), problem.study.sampler
    searching, sampling = stream(seed, Stage.SAMPLE).spawn(2)
    progress("Finding the peaks of the posterior", None)
    hints = np.empty((0, len(problem.names))) if hints is None else hints
    density = non_centred(problem).with_tally(Counter())
    if problem.study.hierarchy.siblings and not like:
        hints = np.nan_to_num(density.transform.points_of(problem.values(hints))).clip(-WILDEST_HINT, WILDEST_HINT)
    density = fenced(density, hints)
    modes = find_modes(density, searching, hints, starts or settings.starts, marginal_penalty(density))
    density = _tuned(density, modes, searching)
    similar = like.chains if like and len(modes.weights) == len(like.modes.weights) else None
    gradients = StudyGradients(density, modes.means[0])
    places = (
        None if similar or Choice(settings.moves, modes, gradients).begins_by_gradients else landmarks(density, modes)
    )
    saved = checkpoints.read(len(density.names), gradients.groups) if checkpoints else None
    density = density.with_tally(saved.solves if saved else Counter())
    sampler = EnsembleSampler(
        density,
        modes,
        sampling,
        ess=ess or settings.ess,
        most_evaluations=settings.most_evaluations,
        moves=settings.moves,
        progress=progress,
        landmarks=places,
        like=similar,
        gradients=StudyGradients(density, modes.means[0]),
        resumed=saved.state if saved else None,
    )
    chains = sampler.run(lambda at: checkpoints.write(at, density.solves) if checkpoints else None)
    if checkpoints:
        checkpoints.write(sampler.at, density.solves, last=True)
    values = density.values(chains.points.reshape(-1, len(density.names)))
    return Posterior(density, values, seed, chains, modes, time.perf_counter() - compile_seconds() - began)


def posterior_of(
    study: Study, seed: int, progress: Progress = silent, checkpoints: Checkpoints | None = None
) -> tuple[Fit, Posterior]:
    check_seed(seed)
    progress("Compiling and fitting", None)
    if study.stochastic:
        return stochastic_posterior(study, seed, progress, checkpoints)
    problem = Problem(study)
    fitted = estimate(problem, seed, progress=progress)
    return fitted, sample(problem, seed, hints=fitted.hints, checkpoints=checkpoints, progress=progress)
