"""Writing results so that a reader never meets half a file, and users' text stays text."""

import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.errors import InputError
from calibrate.version import __version__

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has ended without an error."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). Choose another folder.") from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Write `summary.json`, stamped with the result format and the version that made it."""
    stamped = {"format": RESULT_FORMAT, "version": __version__, **summary}
    write_text(folder / "summary.json", json.dumps(plain(stamped), indent=2, ensure_ascii=False) + "\n")


def csv_text(frame: "pd.DataFrame") -> str:
    """The frame as CSV without its index. Text that a spreadsheet would run as a formula gains a leading quote."""

    def defused(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    safe = frame.apply(lambda column: column if column.dtype.kind in "biufM" else column.map(defused))
    return str(safe.rename(columns=defused).to_csv(index=False, lineterminator="\n"))


def write_csv(path: Path, frame: "pd.DataFrame") -> None:
    write_text(path, csv_text(frame))
