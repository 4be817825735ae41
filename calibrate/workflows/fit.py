"""`calibrate fit`: maximum-likelihood estimates."""

from dataclasses import replace

from calibrate.inference.density.problem import Problem
from calibrate.inference.estimates import Fit, estimate
from calibrate.inference.optimise.methods import LEAST_SQUARES
from calibrate.inference.stochastic.fit import estimate_stochastic
from calibrate.results.archive import stored_text
from calibrate.results.summaries import summary_head
from calibrate.runtime.seeds import DEFAULT_SEED, check_seed
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import SUMMARY
from calibrate.storage.folders import SAVED
from calibrate.storage.saving import ResultFiles, files_of
from calibrate.storage.toml import validate
from calibrate.study import StudyLike, load_study
from calibrate.study.schema import SamplerEntry


@one_thread
def fit(
    study: StudyLike,
    *,
    seed: int = DEFAULT_SEED,
    method: str = LEAST_SQUARES.name,
    nominal: bool = False,
    most_starts: int | None = None,
) -> Fit:
    """Find maximum-likelihood estimates by multistart Levenberg-Marquardt, finished by lmfit.

    Priors play no part, except those of a drift or a season. Bounds are respected.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, or what `load_study` returns.
    seed : int, default 1
        Zero or more. The same seed gives the same result, on any number of cores.
    method : str, default "least_squares"
        The method of lmfit that finishes the search: also "leastsq", "nelder", "powell", "cobyla", "bfgs", "lbfgsb",
        "cg", "tnc", "slsqp" or "trust-constr". "basinhopping", "differential_evolution" and "dual_annealing" search
        widely again, and the last two need a prior or both bounds for every parameter.
    nominal : bool, default False
        For a PEtab problem, also start the search from the nominal values.
    most_starts : int, optional
        The budget of the search, in the place of the study's own. It may be from 4 to 100,000.

    Returns
    -------
    Fit
        `estimates` has a row for each parameter. Check `converged` and `confirmed` first.

    Raises
    ------
    InputError
        If the study or the method is wrong, or if no parameter set that was tried can give the data.

    Examples
    --------
    >>> found = calibrate.fit("ghana")
    >>> list(found.estimates.columns)
    ['value', 'stderr', 'reason']
    """
    check_seed(seed)
    study = load_study(study, nominal=nominal)
    if most_starts is not None:
        stated = study.file.sampler.model_dump(exclude_unset=True) | {"most_starts": most_starts}
        study = replace(study, file=study.file.model_copy(update={"sampler": validate(SamplerEntry, stated, "fit")}))
    if study.stochastic:
        return estimate_stochastic(study, seed, method)[0]
    return estimate(Problem(study), seed, method)


@files_of.register
def _(result: Fit) -> ResultFiles:
    study = result.study
    about = {"study": study.title, "findings": [finding.message for finding in study.findings]}
    head = summary_head(study, result.seed, result.converged, result.notices)
    summary = {**about, **head, "versions": result.versions, "fit": result.summary()}
    saved = stored_text(study, command="fit", **{key: summary[key] for key in ("seed", "versions", "fit")})
    return ResultFiles({SAVED: saved, SUMMARY: summary}, study.sources.paths)
