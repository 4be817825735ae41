"""`calibrate project`: new questions put to a saved posterior, without fitting again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.arrays import spread
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.inference.slips import study_notices
from calibrate.notices import Notice
from calibrate.projection.further_outcomes import further_names
from calibrate.results.archive import Archive, read_archive
from calibrate.results.summaries import summary_head
from calibrate.runtime.notebook import as_html
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import SUMMARY, Document
from calibrate.storage.folders import OUTCOMES, PROJECTIONS, REPORT, SPENDING
from calibrate.storage.saving import Content, ResultFiles, files_of, save_result
from calibrate.storage.toml import read_document
from calibrate.study import Study

FILES = (PROJECTIONS, REPORT)


@dataclass(frozen=True, eq=False)
class Projected(Decisions):
    """What `project` returns. It has all the attributes and methods of `Decisions`, and can be saved.

    Attributes
    ----------
    converged : bool
        Whether the run that made the posterior converged.
    warnings : list of str
        Those of that run, and then those of these answers.
    notices : list of Notice
        The same warnings, each with its code and place.
    """

    converged: bool
    remarks: list[Notice] = field(repr=False)  # of the run that made the posterior

    @property
    def notices(self) -> list[Notice]:
        """The warnings of the run and of these answers, with their codes."""
        return [*self.remarks, *super().notices]

    def summary(self) -> Document:
        """Return the contents of `summary.json`."""
        head = summary_head(self.study, self.projection.runner.seed, self.converged, self.notices)
        return {"study": self.study.title, **head, **super().summary()}

    def save(self, folder: str | Path) -> None:
        """Write the report and the tables, as `calibrate.save` does.

        Parameters
        ----------
        folder : str or Path
            It is made if need be, and must not be the folder of a run.
        """
        save_result(self, folder)

    def _repr_html_(self) -> str:
        from calibrate.report.decision_tables import scenario_table

        return as_html(scenario_table(self), self.warnings, index=False)


def planned(
    folder: str | Path, plan: str | Path | Mapping[str, Any] | None, changes: Mapping[str, Mapping[str, Any]] | None
) -> Archive:
    """The saved run, with the plan and then the changes laid over its study."""
    name = str(plan if isinstance(plan, str | Path) else folder)
    document = dict(read_document(Path(name), name) if isinstance(plan, str | Path) else plan or {})
    for key, table in (changes or {}).items():
        document[key] = {**document[key], **table} if isinstance(document.get(key), Mapping) else table
    return read_archive(Path(folder), document, name)


@one_thread
def projected(archive: Archive, progress: Progress) -> Projected:
    progress("Projecting", None)
    questions = Questions(archive.study)
    rows = spread(np.size(next(iter(archive.values.values()))), archive.study.draws)
    answers = Decisions.of(questions, {key: each[rows] for key, each in archive.values.items()}, archive.seed)
    slips = [] if archive.checked else study_notices(archive.study, archive.values)
    # A warning that was stored without a code gives way to the same one, found again.
    remarks = {notice.message: notice for notice in (*archive.notices, *slips)}
    result = Projected(questions, answers.projection, archive.converged, list(remarks.values()))
    progress("Answering the questions", None)
    result.answer_all()
    return result


@one_thread
def project(
    folder: str | Path,
    plan: str | Path | Mapping[str, Any] | None = None,
    *,
    changes: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = silent,
) -> Projected:
    """Put new questions to the posterior of a saved run, without fitting again.

    Parameters
    ----------
    folder : str or Path
        A folder that `run` wrote.
    plan : str, Path or dict, optional
        A plan file, or a dictionary with any of its tables: `projection`, `levers`, `interventions`, `scenarios`,
        `economics` and `effort`. Its entries are added to the study's, and replace those of the same name.
    changes : dict, optional
        More such tables, which are laid over the plan.
    progress : callable, optional
        Called with the name of each stage, and with the share of it that is done or None.

    Returns
    -------
    Projected
        The answers to all that the study and the plan ask, with methods for further questions.

    Raises
    ------
    InputError
        If the folder holds no run, or if the plan is wrong or would change what was fitted.

    Examples
    --------
    >>> calibrate.run("ghana").save("results/ghana")
    >>> answers = calibrate.project("results/ghana", {"scenarios": {"new": {"use": {"nets": 0.45}}}})
    >>> bands = answers.projections.query("scenario == 'new' and quantity == 'incidence'")
    """
    progress("Reading the saved posterior", None)
    return projected(planned(folder, plan, changes), progress)


def optional_files(study: Study) -> list[str]:
    return [SPENDING] * bool(study.file.economics) + [OUTCOMES] * bool(further_names(study))


def optional_contents(decisions: Decisions | None) -> dict[str, Content]:
    tables = {SPENDING: decisions.spending, OUTCOMES: decisions.outcomes} if decisions else {}
    return {name: table for name, table in tables.items() if table is not None}


@files_of.register
def _(result: Projected) -> ResultFiles:
    from calibrate.report.decision_page import decision_page

    contents = {
        PROJECTIONS: result.projections,
        **optional_contents(result),
        REPORT: decision_page(result, result.converged),
        SUMMARY: result.summary(),
    }
    return ResultFiles(contents)
