"""The main job: fit, sample, project and report."""

import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.display import as_html
from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.folders import CHECKPOINT, INPUTS, OF_ONE_RUN, check_room, holding
from calibrate.inference.checkpoints import Checkpoints
from calibrate.inference.estimation import DEFAULT_SEED, posterior_of
from calibrate.progress import Progress, silent
from calibrate.resuming import begin, provenance
from calibrate.saving import cost_files, files_of, save
from calibrate.scenarios import Questions
from calibrate.scenarios.calibration import Calibration
from calibrate.study import Study, StudyLike, load_study
from calibrate.study.plans import Plan
from calibrate.threads import one_thread


class Result(Calibration):
    """What `run` returns."""

    @property
    def table(self) -> pd.DataFrame:
        return self.posterior.table

    @property
    def draws(self) -> pd.DataFrame:
        return self.posterior.draws

    @cached_property
    def _groups(self) -> dict[str, Any]:
        from calibrate.inference.storage import groups

        return groups(self.posterior)

    def to_arviz(self) -> Any:
        from calibrate.inference.arviz_adapter import inference_data

        return inference_data(self._groups)

    def save(self, folder: str | Path) -> None:
        save(self, folder)

    def __repr__(self) -> str:
        return f"Result({self.study.title!r}, converged={self.converged})"

    def _repr_html_(self) -> str:
        return as_html(self.table.loc[self.headline_names], self.warnings)


def questions_of(study: Study) -> tuple[Questions | None, list[str]]:
    """A study that asks for no projection is still run where none can be made, with a warning."""
    try:
        return Questions(study), []
    except InputError as error:
        if study.file.model_fields_set & (Plan.model_fields.keys() - {"format", "levers"}):
            raise
        return None, [f"Nothing was projected. {error}"]


def calibrated(
    study: Study,
    asked: tuple[Questions | None, list[str]],
    seed: int,
    *,
    common_seed: int | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Progress = silent,
) -> Result:
    compiled_before, (questions, remarks) = compile_seconds(), asked
    fitted, posterior = posterior_of(study, seed, progress, checkpoints)
    progress("Projecting", None)
    began = time.perf_counter() - compile_seconds()
    values = posterior.thinned(study.file.projection.draws)
    if common_seed is not None:  # places line up draw by draw, even if one has fewer than were asked for
        values = {name: np.resize(each, study.file.projection.draws) for name, each in values.items()}
    decisions = questions.answered(values, seed, common_seed) if questions else None
    if decisions:
        decisions.summary()
    seconds = {
        "compile": compile_seconds() - compiled_before,
        "fit": fitted.seconds,
        "sample": posterior.seconds,
        "project": time.perf_counter() - compile_seconds() - began,
    }
    progress("Summarising", None)
    result = Result(fitted, posterior, decisions, remarks, seconds)
    result.summary()
    return result


@one_thread
def run(
    study: StudyLike,
    *,
    seed: int = DEFAULT_SEED,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Result:
    """Fit a study, sample its posterior and project its scenarios. The same seed gives the same result.

    With `out`, checkpoints and then the results are written there, and `resume` goes on from the last checkpoint.
    """
    progress("Reading the study", None)
    study = load_study(study)
    questions, remarks = questions_of(study)
    if out is None:
        if resume:
            raise InputError("resume needs the folder of the run. Give out.")
        return calibrated(study, (questions, remarks), seed, progress=progress)
    check_room(Path(out), [*OF_ONE_RUN, *cost_files(study)], study.sources.paths)
    with holding(Path(out), study.sources.paths) as folder:
        earlier, more = begin(folder, provenance(seed, study.sources.digests), {}, resume)
        record = {INPUTS: (earlier / INPUTS).read_bytes()}
        checkpoints = Checkpoints(earlier / CHECKPOINT, folder.unfinished / CHECKPOINT)
        result = calibrated(study, (questions, remarks + more), seed, checkpoints=checkpoints, progress=progress)
        progress("Writing the report", None)
        folder.publish(files_of(result) | record)
    return result
