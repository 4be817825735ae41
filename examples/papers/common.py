"""What the paper examples share. Each takes the folder for its tables and figures as its one argument."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from calibrate.analysis.reproduction import Reproduction
from calibrate.analysis.simulation import Simulation
from calibrate.files import replacing, write_csv
from calibrate.model import Model
from calibrate.report.page import png
from calibrate.report.style import new_figure


def results_folder() -> Path:
    return Path(sys.argv[1]) if len(sys.argv) > 1 else Path("results", Path(sys.argv[0]).stem)


def reproduction_number(model: Model) -> float:
    return float(Reproduction(model).numbers({})[0])


def save_table(path: Path, table: pd.DataFrame) -> None:
    print(table.to_string(index=False), end="\n\n")
    write_csv(path, table)


def save_comparison(folder: Path, rows: Sequence[tuple[str, float, float]]) -> None:
    save_table(folder / "comparison.csv", pd.DataFrame(rows, columns=["quantity", "printed", "computed"]))


def save_figure(path: Path, figure: Figure) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(png(figure))


def overlaid(runs: Mapping[str, Simulation], columns: Sequence[str]) -> Figure:
    """A panel for each column, with a line for each run."""
    figure, grid = new_figure(len(columns), sharex=True, squeeze=False)
    for axes, column in zip(grid[:, 0], columns, strict=True):
        for label, run in runs.items():
            axes.plot(run.table["t"], run.trajectory[column], label=label)
        axes.set_ylabel(column)
    grid[-1, 0].set_xlabel("Time (days)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
