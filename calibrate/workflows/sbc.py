"""`calibrate sbc`: simulation-based calibration."""

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.inference.posterior.sbc import SBCResult, calibration_of
from calibrate.results.summaries import summary_head
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import DEFAULT_SEED, check_seed
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import SUMMARY
from calibrate.storage.folders import REPORT
from calibrate.storage.saving import ResultFiles, files_of
from calibrate.study import StudyLike, load_study

RANKS = "ranks.csv"
FILES = (REPORT, RANKS)
MOST_DATA_SETS = 10_000


@one_thread
def sbc(
    study: StudyLike,
    *,
    data_sets: int = 200,
    truth: StudyLike | None = None,
    seed: int = DEFAULT_SEED,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> SBCResult:
    """Check by simulation-based calibration (SBC) that a study's intervals mean what they say.

    True values are drawn from the priors, and the study is fitted to synthetic data that are simulated from them. A
    pass shows that the computation is right, and not that the model suits the real data.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, or what `load_study` returns.
    data_sets : int, default 200
        How many synthetic data sets to fit, up to 10,000. Fewer are quicker, and find only larger faults.
    truth : str, Path, dict or Study, optional
        Another study of the same periods to simulate from, which shows what it costs to fit the wrong one.
    seed : int, default 1
        Zero or more. The same seed gives the same result, on any number of cores.
    scheduler : str, optional
        The address of a Dask scheduler, which needs the `cluster` extra. By default the local cores do the work.
    progress : callable, optional
        Called with the name of each stage, and with the share of it that is done or None.

    Returns
    -------
    SBCResult
        `passed` is the outcome, and `table` has the tests of each quantity.

    Raises
    ------
    InputError
        If a fitted parameter has no proper prior to draw from.

    Examples
    --------
    >>> checked = calibrate.sbc("ghana", data_sets=2)
    >>> len(checked.ranks)
    2
    """
    check_seed(seed)
    if data_sets > MOST_DATA_SETS:
        problem = f"{data_sets:,} data sets were asked for, and the limit is {MOST_DATA_SETS:,}."
        raise InputError(problem, Code.OVER_LIMIT, about="data_sets")
    study = load_study(study)
    source = study if truth is None else load_study(truth)
    for name, observation in study.observations.items():
        if name not in source.observations or not np.array_equal(source.observations[name].time, observation.time):
            problem = f"must observe '{name}' in the same periods as {study.name} does."
            raise InputError(problem, Code.MISMATCHED_DATA, source.place(), about=f"observe.{name}")
    if study.fitted.keys().isdisjoint(source.fitted) or data_sets < 1:
        problem = "needs at least one data set, and a fitted parameter whose true value is drawn."
        raise InputError(problem, Code.BAD_VALUE, study.place())
    return calibration_of(study, source, data_sets, seed, scheduler, progress)


@files_of.register
def _(result: SBCResult) -> ResultFiles:
    from calibrate.report.validation_pages import sbc_page

    summary = summary_head(result.study, result.seed, result.passed, result.notices) | {"sbc": result.summary()}
    return ResultFiles({RANKS: result.ranks, REPORT: sbc_page(result), SUMMARY: summary}, result.study.sources.paths)
