"""From a study to its fit and its posterior, the same way for every command."""

import numpy as np

from calibrate.errors import InputError
from calibrate.inference.fitting import Fit, maximise_likelihood
from calibrate.inference.posterior import Posterior, sample
from calibrate.inference.problem import Problem
from calibrate.progress import Progress, silent
from calibrate.study import Study, StudyLike, load_study
from calibrate.threads import one_thread

DEFAULT_SEED = 1


def _fit(problem: Problem, seed: int) -> Fit:
    if seed < 0:
        raise InputError(f"The seed must not be negative, as {seed} is.")
    return maximise_likelihood(problem, np.random.default_rng([seed, 0]))


@one_thread
def fit(study: StudyLike, *, seed: int = DEFAULT_SEED) -> Fit:
    """Maximum-likelihood estimates and their standard errors, from many starts."""
    return _fit(Problem(load_study(study)), seed)


def posterior_of(study: Study, seed: int, progress: Progress = silent) -> tuple[Fit, Posterior]:
    progress("Compiling and fitting", None)
    problem = Problem(study)
    fitted = _fit(problem, seed)
    return fitted, sample(problem, seed, hints=fitted.point[None], progress=progress)
