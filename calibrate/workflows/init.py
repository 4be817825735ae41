"""`calibrate init`: a first study, written where it replaces nothing."""

import os
from pathlib import Path

from calibrate.codes import Code
from calibrate.drafting.draft import Draft
from calibrate.errors import InputError, Location
from calibrate.storage.files import SUMMARY, writing
from calibrate.storage.folders import write_files
from calibrate.storage.saving import ResultFiles


def write_draft(draft: Draft, data_file: Path, out: Path | None) -> Path:
    """Write `study.toml` in `out` with a summary, or else by itself in the current folder. Returns its path."""
    path = (out or Path()) / "study.toml"
    with writing(path):
        written = path.is_file() and path.read_bytes() == draft.text.encode()
    if os.path.lexists(path) and not written:
        problem = "already exists, and may hold your edits. Move it, or choose a folder with --out."
        raise InputError(problem, Code.WOULD_OVERWRITE, Location(str(path)))
    files = {} if written else {path.name: draft.text.encode()}
    if out is None:
        write_files(path.parent, files)
    else:
        ResultFiles({**files, SUMMARY: {"data": draft.summary, "guesses": draft.guesses}}, [data_file]).write(out)
    return path
