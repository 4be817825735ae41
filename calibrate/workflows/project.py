"""`calibrate project`: new questions put to a saved posterior, without fitting again."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.inference.posterior.draws import Draws
from calibrate.notices import Notice
from calibrate.projection.further_outcomes import further_names
from calibrate.projection.projection import Projection
from calibrate.results.archive import Archive, archive_of, archive_text, read_archive
from calibrate.results.run import Result
from calibrate.results.summaries import summary_head
from calibrate.runtime.arguments import checked
from calibrate.runtime.notebook import as_html
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import SUMMARY, Document
from calibrate.storage.folders import OUTCOMES, PROJECTIONS, REPORT, SAVED, SPENDING
from calibrate.storage.saving import Content, ResultFiles, files_of, save_result
from calibrate.storage.toml import read_document
from calibrate.study import Study

FILES = (PROJECTIONS, REPORT, SAVED)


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
    posterior: Draws = field(repr=False)

    @property
    def notices(self) -> list[Notice]:
        """The warnings of the run and of these answers, with their codes."""
        return [*self.remarks, *super().notices]

    def summary(self) -> Document:
        """Return the contents of `summary.json`."""
        head = summary_head(self.study, self.projection.runner.seed, self.converged, self.notices)
        return {"study": self.study.title, **head, **super().summary()}

    @checked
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
    run: str | Path | Result,
    plan: str | Path | Mapping[str, Any] | None,
    changes: Mapping[str, Mapping[str, Any]] | None,
) -> Archive:
    """The run as it is saved, with the plan and then the changes laid over its study."""
    name = str(plan if isinstance(plan, str | Path) else run.study.name if isinstance(run, Result) else run)
    document = dict(read_document(Path(name), name) if isinstance(plan, str | Path) else plan or {})
    for key, table in (changes or {}).items():
        document[key] = {**document[key], **table} if isinstance(document.get(key), Mapping) else table
    if not isinstance(run, Result):
        return read_archive(Path(run), document, name)
    saved = json.loads(archive_text(run.posterior, run.decisions, run.converged, run.posterior_notices))
    return archive_of(saved, run.posterior.values, document, name)


def projection_of(questions: Questions, posterior: Draws, common_seed: int | None) -> Projection:
    values = posterior.thinned(count := posterior.study.draws)
    if common_seed is not None:  # places line up draw by draw, even if one has fewer than were asked for
        values = {name: np.resize(each, count) for name, each in values.items()}
    return Decisions.of(questions, values, posterior.seed, common_seed).projection


@one_thread
def projected(archive: Archive, progress: Progress) -> Projected:
    progress("Projecting", None)
    questions, posterior = Questions(archive.study), Draws(archive.problem, archive.values, archive.seed)
    projection = projection_of(questions, posterior, archive.common_seed)
    result = Projected(questions, projection, archive.converged, archive.remarks, posterior)
    progress("Answering the questions", None)
    result.answer_all()
    return result


@one_thread
def project(
    folder: str | Path | Result,
    plan: str | Path | Mapping[str, Any] | None = None,
    *,
    changes: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = silent,
) -> Projected:
    """Put new questions to the posterior of a run, without fitting again.

    Parameters
    ----------
    folder : str, Path or Result
        A folder that `run` wrote, or what `run` or `load` returned.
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

    posterior = result.posterior
    contents = {
        SAVED: archive_text(
            posterior, result, result.converged, result.remarks, command="project", values=posterior.values
        ),
        PROJECTIONS: result.projections,
        **optional_contents(result),
        REPORT: decision_page(result, result.converged),
        SUMMARY: result.summary(),
    }
    return ResultFiles(contents)
