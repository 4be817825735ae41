"""`calibrate profile`: profile likelihoods."""

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.inference.density.derived import derived_quantities
from calibrate.inference.estimates.likelihood import smoothing_penalty
from calibrate.inference.optimise.profiles import profile_likelihoods
from calibrate.inference.optimise.standard_errors import Obstacle
from calibrate.results.profiles import Profiles
from calibrate.results.summaries import summary_head
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import DEFAULT_SEED
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import SUMMARY
from calibrate.storage.folders import REPORT
from calibrate.storage.saving import ResultFiles, files_of
from calibrate.study import StudyLike, load_study
from calibrate.workflows.fit import fit

FILES = (REPORT,)


@one_thread
def profile(study: StudyLike, *, seed: int = DEFAULT_SEED, progress: Progress = silent) -> Profiles:
    """Find the profile likelihood of each parameter in `[fit]`, which shows whether the data alone identify it.

    Each parameter is stepped away from the best fit in both directions, while all the others are fitted again.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, or what `load_study` returns.
    seed : int, default 1
        Zero or more. The same seed gives the same result, on any number of cores.
    progress : callable, optional
        Called with the name of each stage, and with the share of it that is done or None.

    Returns
    -------
    Profiles
        `table` has a 95% interval and a verdict for each parameter.

    Examples
    --------
    >>> profiles = calibrate.profile("ghana")
    >>> list(profiles.table.columns)
    ['estimate', 'low', 'high', 'kind', 'verdict']
    """
    progress("Compiling and fitting", None)
    if (study := load_study(study)).stochastic:
        fault = "a profile needs a smooth likelihood, which a particle filter does not give. Use run, and its verdicts."
        raise InputError(fault, Code.NOT_APPLICABLE, study.place("process"))
    best = fit(study, seed=seed)
    problem = best.problem
    if problem.transform.generated.all():
        fault = "has nothing to profile. Name at least one parameter in [fit]."
        raise InputError(fault, Code.MISSING_KEY, best.study.place(), about="fit")
    progress("Profiling", None)
    at_edge = np.array([obstacle is Obstacle.AT_EDGE for obstacle in best.errors.obstacles])
    found = profile_likelihoods(problem, smoothing_penalty(problem), best.point, at_edge)
    derived = derived_quantities(best.study, problem.values(found.points))
    frame = pd.DataFrame(
        {
            "parameter": np.array(problem.names)[found.profiled],
            "value": problem.transform.constrain(found.points)[np.arange(len(found.profiled)), found.profiled],
            "fall": found.fall,
            "fall_alone": found.fall_alone,
            "partners": found.partners,
            **{name: each for name, each in derived.items() if name == "R0"},
        }
    )
    return Profiles(best, frame.iloc[np.lexsort([frame["value"], found.profiled])].reset_index(drop=True))


@files_of.register
def _(result: Profiles) -> ResultFiles:
    from calibrate.report.validation_pages import profile_page

    study = result.fit.study
    summary = summary_head(study, result.fit.seed, True, result.notices)
    summary |= {"fit": result.fit.summary(), "profile": result.table.to_dict("index")}
    return ResultFiles({REPORT: profile_page(result), SUMMARY: summary}, study.sources.paths)
