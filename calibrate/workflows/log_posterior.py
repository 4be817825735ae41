"""`calibrate.log_posterior`: a study's density, for other samplers."""

from calibrate.codes import Code
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.errors import InputError
from calibrate.inference.density.stochastic import problem_of
from calibrate.inference.posterior.log_posterior import LogPosterior
from calibrate.study import StudyLike, load_study

FINEST, COARSEST = 1e-12, 1e-2


def log_posterior(study: StudyLike, *, tolerance: float = TOLERANCE) -> LogPosterior:
    """Return a study's log posterior density as a vectorised function, for emcee or any other sampler.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, or what `load_study` returns.
    tolerance : float, default 1e-6
        The solver's relative error in each step, from 1e-12 to 0.01. Very precise data need less than the default.

    Returns
    -------
    LogPosterior
        Call it on unconstrained points. `constrain` turns those into the parameters' own values.

    Examples
    --------
    >>> density = calibrate.log_posterior("ghana")
    >>> density([density.start, density.start + 0.1]).shape
    (2,)
    """
    if not FINEST <= tolerance <= COARSEST:
        problem = f"tolerance must be from {FINEST:g} to {COARSEST:g}, and is {tolerance:g}."
        raise InputError(problem, Code.BAD_VALUE, about="tolerance")
    return LogPosterior(problem_of(load_study(study)).with_tolerance(float(tolerance)))
