"""The main job: fit, sample, project and report."""

import time
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.files import write_csv, write_summary, write_text
from calibrate.inference.estimation import DEFAULT_SEED, posterior_of
from calibrate.progress import Progress, silent
from calibrate.scenarios import Questions
from calibrate.scenarios.archive import FILE_NAME, archive_text
from calibrate.scenarios.calibration import Calibration
from calibrate.study import StudyLike, load_study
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

    @one_thread
    def save(self, folder: str | Path) -> None:
        """Write `posterior.nc`, `study.json`, `projections.csv`, `report.html` and, last of all, `summary.json`."""
        from calibrate.inference.storage import write_groups
        from calibrate.report.study_page import study_page

        folder = Path(folder)
        # Made before anything is written, so that a failure leaves an earlier run's files together.
        groups, page, summary = self._groups, study_page(self), self.summary()
        archive = archive_text(self.posterior, self.fit_warnings)
        write_groups(folder / "posterior.nc", groups)
        write_text(folder / FILE_NAME, archive)
        write_csv(folder / "projections.csv", self.projections)
        write_text(folder / "report.html", page)
        write_summary(folder, summary)

    def _repr_html_(self) -> str:
        return str(self.table.loc[self.headline_names].to_html())


@one_thread
def run(study: StudyLike, *, seed: int = DEFAULT_SEED, progress: Progress = silent) -> Result:
    """Fit a study, sample its posterior and project its scenarios. The same seed gives the same result."""
    compiled_before, remarks = compile_seconds(), []
    progress("Reading the study", None)
    study = load_study(study)
    try:
        questions = Questions(study)
    except InputError as error:
        if study.file.model_fields_set & (Plan.model_fields.keys() - {"format", "levers"}):
            raise
        questions = None
        remarks.append(f"Nothing was projected. {error}")
    fitted, posterior = posterior_of(study, seed, progress)
    progress("Projecting", None)
    began = time.perf_counter() - compile_seconds()
    values = posterior.thinned(study.file.projection.draws)
    decisions = questions.answered(values, seed) if questions else None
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
