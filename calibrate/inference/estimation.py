"""From a study to its fit and its posterior, the same way for every command."""

from calibrate.errors import InputError
from calibrate.inference.checkpoints import Checkpoints
from calibrate.inference.fitting import Fit, maximise_likelihood
from calibrate.inference.posterior import Posterior, sample
from calibrate.inference.problem import Problem
from calibrate.progress import Progress, silent
from calibrate.study import Study, StudyLike, load_study
from calibrate.threads import one_thread

DEFAULT_SEED = 1


def check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"The seed must not be negative, as {seed} is.")


@one_thread
def fit(study: StudyLike, *, seed: int = DEFAULT_SEED) -> Fit:
    """Maximum-likelihood estimates and their standard errors, from many starts."""
    check_seed(seed)
    return maximise_likelihood(Problem(load_study(study)), seed)


def posterior_of(
    study: Study, seed: int, progress: Progress = silent, checkpoints: Checkpoints | None = None
) -> tuple[Fit, Posterior]:
    check_seed(seed)
    progress("Compiling and fitting", None)
    problem = Problem(study)
    fitted = maximise_likelihood(problem, seed)
    return fitted, sample(problem, seed, hints=fitted.point[None], checkpoints=checkpoints, progress=progress)
