"""From a result to its files. Each workflow registers those of its own result with `files_of`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.runtime.threads import one_thread
from calibrate.storage.files import Document, csv_text, json_bytes
from calibrate.storage.folders import write_results

Content: TypeAlias = bytes | str | pd.DataFrame | Document  # a frame is written as CSV, and a document as JSON


def _as_bytes(content: Content) -> bytes:
    if isinstance(content, dict):
        return json_bytes(content)
    if isinstance(content, bytes):
        return content
    # A path that is not valid Unicode may appear in a title.
    return (content if isinstance(content, str) else csv_text(content)).encode(errors="replace")


@dataclass(frozen=True)
class ResultFiles:
    """`inputs` are the files that the result was made from, which it must not replace."""

    contents: Mapping[str, Content]
    inputs: Collection[Path] = ()

    def encoded(self) -> dict[str, bytes]:
        return {name: _as_bytes(content) for name, content in self.contents.items()}

    def write(self, folder: str | Path) -> None:
        write_results(Path(folder), self.encoded(), self.inputs)


@singledispatch
def files_of(result: object) -> ResultFiles:
    problem = (
        f"A {type(result).__name__} cannot be saved. Give what run, fit, forecast or the like returned. "
        "run_places saves by itself."
    )
    raise InputError(problem, Code.BAD_VALUE, about="result")


@one_thread
def save_result(result: object, folder: str | Path) -> None:
    files_of(result).write(folder)
