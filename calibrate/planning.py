"""New questions put to a saved posterior, without fitting again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.display import as_html
from calibrate.documents import read_document
from calibrate.inference.posterior import spread
from calibrate.inference.slips import study_warnings
from calibrate.progress import Progress, silent
from calibrate.resuming import provenance
from calibrate.saving import save
from calibrate.scenarios import Decisions, Questions
from calibrate.scenarios.archive import read_archive
from calibrate.threads import one_thread


@dataclass(frozen=True, eq=False)
class Projected(Decisions):
    """What `project` returns. `converged` and `remarks` are those of the run that made the posterior."""

    converged: bool
    remarks: list[str] = field(repr=False)

    @property
    def warnings(self) -> list[str]:
        return [*self.remarks, *super().warnings]

    def summary(self) -> dict[str, Any]:
        run = provenance(self.projection.futures.seed, self.study.sources.digests)
        judged = {"converged": self.converged, "warnings": self.warnings}
        return {"study": self.study.title, **run, **judged, **super().summary()}

    def _repr_html_(self) -> str:
        from calibrate.report.decision_tables import scenario_table

        return as_html(scenario_table(self), self.warnings, index=False)

    def save(self, folder: str | Path) -> None:
        save(self, folder)


@one_thread
def project(
    folder: str | Path,
    plan: str | Path | Mapping[str, Any] | None = None,
    *,
    changes: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = silent,
) -> Projected:
    """Project scenarios from the results of `run` in `folder`.

    `plan` is a file or a dictionary with any of a study's tables [projection], [levers], [interventions], [scenarios],
    [economics] and [effort]. They are laid over the study's own, and `changes` are laid over them.
    """
    progress("Reading the saved posterior", None)
    from_file = isinstance(plan, str | Path)
    name = str(plan if from_file else folder)
    document = dict(read_document(Path(name), name) if isinstance(plan, str | Path) else plan or {})
    for key, table in (changes or {}).items():
        document[key] = {**document[key], **table} if isinstance(document.get(key), Mapping) else table
    archive = read_archive(Path(folder), document, name)
    progress("Projecting", None)
    questions = Questions(archive.study)
    rows = spread(np.size(next(iter(archive.values.values()))), archive.study.file.projection.draws)
    values = {key: each[rows] for key, each in archive.values.items()}
    answers = questions.answered(values, archive.seed)
    slips = [] if archive.checked else study_warnings(archive.study, archive.values)
    return Projected(questions, answers.projection, archive.converged, list(dict.fromkeys([*archive.warnings, *slips])))
