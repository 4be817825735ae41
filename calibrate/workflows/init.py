"""`calibrate init`: a first study, written where it replaces nothing."""

import os
from pathlib import Path

from calibrate.codes import Code
from calibrate.drafting.draft import Draft
from calibrate.errors import InputError, Location
from calibrate.storage.files import SUMMARY, writing
from calibrate.storage.folders import write_files
from calibrate.storage.saving import ResultFiles

PLAN = "plan.toml"


def write_draft(draft: Draft, data_file: Path, out: Path | None) -> Path:
    """Write `study.toml` and any `plan.toml` in `out` with a summary, or else in the current folder by themselves.

    A plan that is there already is left as it is. Returns the path of the study.
    """
    path = (out or Path()) / "study.toml"
    with writing(path):
        written = path.is_file() and path.read_bytes() == draft.text.encode()
    if os.path.lexists(path) and not written:
        problem = "already exists, and may hold your edits. Move it, or choose a folder with --out."
        raise InputError(problem, Code.WOULD_OVERWRITE, Location(str(path)))
    files = {} if written else {path.name: draft.text.encode()}
    if draft.plan and not os.path.lexists(path.with_name(PLAN)):
        files[PLAN] = draft.plan.encode()
    if out is None:
        write_files(path.parent, files)
    else:
        summary = {"data": draft.summary, "guesses": draft.guesses, "population": draft.population}
        ResultFiles({**files, SUMMARY: summary}, [data_file]).write(out)
    return path
