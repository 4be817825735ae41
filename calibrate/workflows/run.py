"""`calibrate run`, the main job: fit, sample, project and report."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from calibrate.codes import Code
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.inference.mcmc.checkpoints import Checkpoints
from calibrate.inference.posterior.draws import Draws
from calibrate.inference.posterior.prior_sensitivity import PriorSensitivity, Verdict
from calibrate.inference.posterior.sampling import posterior_of
from calibrate.inference.posterior.warnings import posterior_notices
from calibrate.notices import Notice
from calibrate.projection.projection import Projection
from calibrate.results.archive import archive_text
from calibrate.results.run import Result
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import DEFAULT_SEED
from calibrate.runtime.threads import in_background, one_thread
from calibrate.storage.files import SUMMARY
from calibrate.storage.folders import ARCHIVE, CHECKPOINT, INPUTS, OF_ONE_RUN, PROJECTIONS, REPORT, check_room, holding
from calibrate.storage.resume import begin, provenance
from calibrate.storage.saving import Content, ResultFiles, files_of
from calibrate.study import Study, StudyLike, load_study
from calibrate.study.plan_schema import Plan
from calibrate.workflows.project import optional_contents, optional_files, projection_of


def run_files(study: Study) -> list[str]:
    return [*OF_ONE_RUN, *optional_files(study)]


class Asked(NamedTuple):
    """A study's questions, or None if nothing can be projected, and the warnings that arose before any sampling."""

    questions: Questions | None
    remarks: list[Notice]


def questions_of(study: Study) -> Asked:
    """A study that asks for no projection is still run where none can be made, with a warning."""
    try:
        return Asked(Questions(study), [])
    except InputError as error:
        if study.file.model_fields_set & (Plan.model_fields.keys() - {"format", "levers"}):
            raise
        return Asked(None, [Notice(Code.NOT_PROJECTED, f"Nothing was projected. {error}", error.place)])


def scenario_verdicts(projection: Projection) -> dict[str, Verdict]:
    if not projection.outcomes:
        return {}
    study = projection.study
    # An efficacy that is drawn from its prior counts among the priors that a result rests on.
    priors = {prior.name: prior for each in study.interventions.values() for prior in each.priors}
    sensitivity = PriorSensitivity(replace(study, fitted=study.fitted | priors), projection.runner.values)
    averted = {name: projection.averted(name)[:, -1] for name in study.scenarios}
    return {name: sensitivity.verdict(each) for name, each in averted.items() if each.any()}


def _projected(questions: Questions, posterior: Draws, common_seed: int | None) -> Decisions:
    if posterior.study.stochastic:  # whose filter was chosen after the questions were put
        questions = Questions(posterior.study)
    return Decisions(questions, projection_of(questions, posterior, common_seed))


def answered(questions: Questions, posterior: Draws, common_seed: int | None) -> Decisions:
    decisions = _projected(questions, posterior, common_seed)
    decisions.answer_all()
    return decisions


def calibrated(
    study: Study,
    asked: Asked,
    seed: int,
    *,
    common_seed: int | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Progress = silent,
    meanwhile: Callable[[Result], object] = lambda result: None,
) -> Result:
    """`meanwhile` has the result while other cores still answer its questions. Only its `seconds` are unfinished."""
    compiled_before = compile_seconds()
    fitted, posterior = posterior_of(study, seed, progress, checkpoints)
    progress("Projecting", None)
    began = time.perf_counter() - compile_seconds()
    decisions = _projected(asked.questions, posterior, common_seed) if asked.questions else None
    seconds: dict[str, float] = {}

    def answer() -> None:
        if decisions:
            decisions.answer_all()
        seconds.update(
            compile=compile_seconds() - compiled_before,
            fit=fitted.seconds,
            sample=posterior.seconds,
            project=time.perf_counter() - compile_seconds() - began,
        )

    # Simulations and searches leave Python idle, and summaries and figures need little else.
    with in_background(answer):
        result = Result(
            fit=fitted,
            posterior=posterior,
            decisions=decisions,
            table=posterior.table,
            posterior_notices=posterior_notices(posterior),
            Rt=posterior.effective.table if posterior.effective else None,
            remarks=asked.remarks,
            scenario_verdicts=scenario_verdicts(decisions.projection) if decisions else {},
            seconds=seconds,
        )
        meanwhile(result)
    return result


@one_thread
def run(
    study: StudyLike,
    *,
    seed: int = DEFAULT_SEED,
    out: str | Path | None = None,
    resume: bool = False,
    nominal: bool = False,
    progress: Progress = silent,
) -> Result:
    """Fit a study, sample its posterior by Markov chain Monte Carlo (MCMC), and project its scenarios.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, or what `load_study` returns.
    seed : int, default 1
        Zero or more. The same seed gives the same result, on any number of cores.
    out : str or Path, optional
        A folder for checkpoints while the sampler works, and then for the report and the other results.
    resume : bool, default False
        Go on from the last checkpoint in `out`. The result is that of an unbroken run.
    nominal : bool, default False
        For a PEtab problem, also start the search from the nominal values.
    progress : callable, optional
        Called with the name of each stage, and with the share of it that is done or None.

    Returns
    -------
    Result
        `table` has a row for each quantity, and `decisions` the projections. Check `converged` and `warnings` first.

    Raises
    ------
    InputError
        If the study, its model or its data are wrong, or if writing to `out` would lose a file.

    Examples
    --------
    >>> result = calibrate.run("ghana")
    >>> median = result.table.loc["R0", "q50"]
    >>> result.save("results/ghana")
    """
    progress("Reading the study", None)
    study = load_study(study, nominal=nominal)
    asked = questions_of(study)
    if out is None:
        if resume:
            raise InputError("resume needs the folder of the run. Give out.", Code.MISSING_KEY, about="out")
        return calibrated(study, asked, seed, progress=progress)
    check_room(Path(out), run_files(study), study.sources.paths)
    with holding(Path(out), study.sources.paths) as folder:
        earlier, remarks = begin(folder, provenance(seed, study.sources.digests), {"nominal": nominal}, resume)
        record = {INPUTS: (earlier / INPUTS).read_bytes()}
        checkpoints = Checkpoints(earlier / CHECKPOINT, folder.unfinished / CHECKPOINT)
        asked, drawn = Asked(asked.questions, asked.remarks + remarks), cache(_slow_contents)
        result = calibrated(study, asked, seed, checkpoints=checkpoints, progress=progress, meanwhile=drawn)
        progress("Writing the report", None)
        folder.publish(_files(result, drawn(result)).encoded() | record)
    return result


def _slow_contents(result: Result) -> dict[str, Content]:
    from calibrate.report.study_page import study_page
    from calibrate.results.netcdf import netcdf

    return {"posterior.nc": netcdf(result.arviz_groups), REPORT: study_page(result)}


def _files(result: Result, slow: dict[str, Content]) -> ResultFiles:
    contents = {
        **slow,
        ARCHIVE: archive_text(result.posterior, result.decisions, result.converged, result.posterior_notices),
        PROJECTIONS: result.projections,
        **optional_contents(result.decisions),
        SUMMARY: result.summary(),
    }
    return ResultFiles(contents, result.study.sources.paths)


@files_of.register
def _(result: Result) -> ResultFiles:
    return _files(result, _slow_contents(result))
