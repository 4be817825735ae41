"""New questions put to a saved posterior, without fitting again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.documents import read_document
from calibrate.errors import InputError
from calibrate.files import write_csv, write_summary, write_text
from calibrate.inference.posterior import spread
from calibrate.progress import Progress, silent
from calibrate.scenarios import Decisions, Questions
from calibrate.scenarios.archive import FILE_NAME, read_archive
from calibrate.threads import one_thread


@dataclass(frozen=True, eq=False)
class Projected(Decisions):
    """What `project` returns. `converged` and `remarks` are those of the run that made the posterior."""

    converged: bool
    remarks: list[str] = field(repr=False)

    @property
    def all_warnings(self) -> list[str]:
        return [*self.remarks, *self.warnings]

    def summary(self) -> dict[str, Any]:
        run = {"seed": self.projection.futures.seed, "converged": self.converged, "warnings": self.all_warnings}
        return {"study": self.study.title, **run, **super().summary()}

    @one_thread
    def save(self, folder: str | Path) -> None:
        """Write `projections.csv`, `report.html` and, last of all, `summary.json`."""
        from calibrate.report.decision_page import decision_page

        folder = Path(folder)
        check_unused(folder)
        summary, page = self.summary(), decision_page(self, self.all_warnings, self.converged)
        write_csv(folder / "projections.csv", self.projections)
        write_text(folder / "report.html", page)
        write_summary(folder, summary)


def check_unused(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder}: holds a run, whose report would be overwritten. Choose another folder.")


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
    answers = questions.answered({key: each[rows] for key, each in archive.values.items()}, archive.seed)
    return Projected(questions, answers.projection, archive.converged, archive.warnings)
