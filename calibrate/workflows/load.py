"""`calibrate.load`: a result read back from its folder."""

from dataclasses import replace
from pathlib import Path
from typing import Union

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.inference.estimates import Fit
from calibrate.notices import Notice, stored_notices
from calibrate.results.archive import AGAIN, Archive, archive_of, read_archive
from calibrate.results.restoring import restored_fit, restored_posterior, restored_reproduction
from calibrate.results.run import Result
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import SUMMARY, Document, read_json
from calibrate.storage.folders import ARCHIVE, PLACES, SAVED, UNFINISHED
from calibrate.study.snapshot import restored
from calibrate.workflows.project import Projected, projected
from calibrate.workflows.run import answered, questions_of, scenario_verdicts

SAME_PROJECTION = 1e-3
WHAT_WOULD_DO = "Give a folder that run, fit or project wrote, or one place's folder"
# The key of its summary by which each other command is known. Some have the keys of those after them too.
OTHER_COMMANDS = {
    "guesses": "init",
    "compare": "compare",
    "backtest": "backtest",
    "forecast": "forecast",
    "profile": "profile",
    "sbc": "sbc",
    "final": "simulate",
    "R0": "analyse",
    "data": "data",
}


@one_thread
def load(folder: str | Path, *, progress: Progress = silent) -> Union[Result, Fit, Projected]:  # noqa: UP007
    """Read a saved result, with no new search or sampling. It needs no file outside its folder.

    The estimates, the draws and their table are those that were saved. Projections are made again from the same draws
    and seed, and there is a warning if they then differ from the saved ones.

    Parameters
    ----------
    folder : str or Path
        A folder that `run`, `fit` or `project` wrote, or that of one place of `run_places`.
    progress : callable, optional
        Called with the name of each stage, and with the share of it that is done or None.

    Returns
    -------
    Union[Result, Fit, Projected]
        What the function that made it returned.

    Raises
    ------
    InputError
        If the folder is damaged, or holds the results of another command.

    Examples
    --------
    >>> calibrate.run("ghana").save("results/ghana")
    >>> result = calibrate.load("results/ghana")
    >>> axes = calibrate.plot_posterior(result, "R0")
    """
    folder = Path(folder)
    progress("Reading the saved result", None)
    if (folder / ARCHIVE).is_file():
        return _run(folder, read_archive(folder), progress)
    if not (folder / SAVED).is_file():
        raise InputError(_what_it_is(folder), Code.UNREADABLE_FILE, Location(str(folder)))

    def read(saved: Document) -> Fit | Archive:
        if saved["command"] == "fit":
            return restored_fit(restored(saved, saved["name"], {}), saved)
        return archive_of(saved, {name: np.array(each, dtype=float) for name, each in saved["values"].items()})

    if (found := read_json(folder / SAVED, read)) is None:
        raise InputError("is damaged. Make the result again.", Code.DAMAGED_RESULT, Location(str(folder / SAVED)))
    return found if isinstance(found, Fit) else projected(found, progress)


def _run(folder: Path, archive: Archive, progress: Progress) -> Result:
    from calibrate.results.netcdf import read_groups

    groups, asked = read_groups(folder / "posterior.nc"), questions_of(archive.study)

    def read(summary: Document) -> tuple[Result, dict[str, float]]:
        posterior = restored_posterior(archive, summary, groups)
        resumed = [each for each in stored_notices(summary) if each.code is Code.OTHER_VERSIONS]
        return Result(
            fit=restored_fit(archive.study, summary),
            posterior=posterior,
            decisions=None,
            table=posterior.table,
            posterior_notices=archive.remarks,
            Rt=restored_reproduction(posterior, summary),
            remarks=asked.remarks + resumed,
            scenario_verdicts={},
            seconds=summary["seconds"],
        ), _headlines(summary)

    if (found := read_json(folder / SUMMARY, read)) is None:
        problem = f"is missing or damaged, or is not from the same run as posterior.nc. {AGAIN}"
        raise InputError(problem, Code.DAMAGED_RESULT, Location(str(folder / SUMMARY)))
    result, saved = found
    progress("Projecting", None)
    if asked.questions:
        decisions = answered(asked.questions, result.posterior, archive.common_seed)
        result = replace(result, decisions=decisions, scenario_verdicts=scenario_verdicts(decisions.projection))
    now = _headlines(result.summary())
    if not np.allclose([now.get(key, np.nan) for key in saved], list(saved.values()), SAME_PROJECTION, 0):
        message = (
            "The projections were made again from the saved draws, and differ from those that were saved. The run was "
            "made by another version, or is of a place whose folder has been moved."
        )
        result = replace(result, remarks=[*result.remarks, Notice(Code.OTHER_VERSIONS, message, Location(str(folder)))])
    vars(result)["arviz_groups"] = groups
    return result


def _headlines(summary: Document) -> dict[str, float]:
    return {
        f"{name} {key} {level}": each[key][level]
        for name, each in summary["scenarios"].items()
        for key in ("cases", "Rc")
        for level in ("mean", "q05", "q50", "q95")
        if key in each and each[key][level] is not None
    }


def _what_it_is(folder: Path) -> str:
    if not folder.is_dir():
        return f"{'is a file' if folder.exists() else 'does not exist'}. {WHAT_WOULD_DO}."
    keys = read_json(folder / SUMMARY, set) or set()
    if places := sorted(path.parent.name for path in folder.glob(f"{PLACES}/*/{ARCHIVE}")):
        return f"holds a run of many places. Give one place's folder, such as {folder / PLACES / places[0]}."
    if command := next((name for key, name in OTHER_COMMANDS.items() if key in keys), None):
        return (
            f"holds the results of {command}, which cannot be loaded. Read its {SUMMARY} and tables. {WHAT_WOULD_DO}."
        )
    if "posterior" in keys:
        return f"holds a run that has lost its {ARCHIVE}. {AGAIN}"
    if command := "fit" if "fit" in keys else "project" if "scenarios" in keys else None:
        return f"holds results of {command} with no {SAVED}, which earlier versions did not write. Use {command} again."
    if (folder / UNFINISHED).is_dir():
        return "holds an unfinished run. Finish it with run(study, out=folder, resume=True)."
    return f"holds no results that can be loaded. {WHAT_WOULD_DO}."
