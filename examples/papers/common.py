"""What the paper examples share. Each takes the folder for its tables and figures as its one argument."""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from calibrate import analyse

LOOKS = (("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", "-."), ("#CC79A7", ":"))


def results_folder():
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path("results", Path(sys.argv[0]).stem)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def reproduction_number(model):
    return analyse(model, formula_seconds=0).R0


def save_table(path, table):
    print(table.to_string(index=False), end="\n\n")
    table.to_csv(path, index=False)


def save_comparison(folder, rows):
    save_table(folder / "comparison.csv", pd.DataFrame(rows, columns=["quantity", "printed", "computed"]))


def overlaid(runs, columns):
    """A panel for each column, with a line for each run."""
    figure = Figure(figsize=(8, 0.8 + 2 * len(columns)), dpi=130, layout="constrained")
    panels = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
    for axes, column in zip(panels, columns, strict=True):
        for (label, run), (colour, style) in zip(runs.items(), LOOKS, strict=False):
            axes.plot(run.trajectory["t"], run.trajectory[column], color=colour, linestyle=style, label=label)
        axes.set_ylabel(column)
    panels[-1].set_xlabel("Time (days)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
