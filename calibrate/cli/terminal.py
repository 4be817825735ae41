"""What commands show while they work and when they end."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as ProgressBars
from rich.table import Table

from calibrate.cli.app import output, remarks
from calibrate.runtime.progress import Progress
from calibrate.storage.files import check_writable
from calibrate.storage.folders import check_room

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.study import Study

NOT_CONVERGED = 3
SECONDS_BETWEEN_LINES = 60


def result_folder(out: Path | None, study: str, suffix: str = "", latest: bool = False) -> Path:
    """`out`, or an unused folder under `results`, or the `latest` used one. It must be one that can be written."""
    if out is None:
        path = Path(study)
        name = (path.resolve().parent.name if path.stem == "study" else path.stem) + suffix
        out, number = Path("results", name), 1
        while os.path.lexists(out) and not (latest and not os.path.lexists(f"results/{name}-{number + 1}")):
            number += 1
            out = Path("results", f"{name}-{number}")
    check_writable(out)
    return out


def study_and_folder(
    name: str, out: Path | None, suffix: str, *files: str, nominal: bool = False
) -> tuple["Study", Path]:
    """The study, and a folder that can take `files` and a summary with nothing lost, before any work is done."""
    from calibrate.study import load_study

    folder, study = result_folder(out, name, suffix), load_study(name, nominal=nominal)
    check_room(folder, files, study.sources.paths)
    return study, folder


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar on a terminal, and elsewhere a line for each stage and each minute."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    stages: list[str] = []
    said = [time.monotonic()]
    with ProgressBars(*columns, console=remarks, transient=True, disable=not remarks.is_terminal) as bars:

        def show(stage: str, share: float | None) -> None:
            if stage not in stages[-1:]:
                stages.append(stage)
                for task in bars.task_ids:
                    bars.remove_task(task)
                bars.add_task(stage, total=None if share is None else 1.0)
                if not remarks.is_terminal:
                    remarks.print(f"{stage}...")
            elif share and not remarks.is_terminal and time.monotonic() > said[0] + SECONDS_BETWEEN_LINES:
                said[0] = time.monotonic()
                remarks.print(f"{stage}: {share:.0%}")
            bars.update(bars.task_ids[0], completed=min(share or 0.0, 0.99))

        yield show


def print_table(frame: "pd.DataFrame") -> None:
    from calibrate.report.style import readable

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, kind in frame.dtypes.items():
        table.add_column(str(name), justify="right" if kind.kind in "iuf" else "left", overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(cell if isinstance(cell, str) else readable(cell) for cell in row))
    output.print(table)


def print_remarks(kind: str, messages: list[str]) -> None:
    for message in messages:
        remarks.print(f"{kind}: {message}")


def conclude(folder: Path, warnings: list[str], converged: bool = True, page: str | None = "report.html") -> None:
    print_remarks("Warning", warnings)
    output.print(f"Results are in {folder}" + (f". Open {folder / page}" if page else ""), soft_wrap=True)
    if not converged:
        raise typer.Exit(NOT_CONVERGED)
