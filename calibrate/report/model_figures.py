"""Figures of a model's trajectory, bifurcation and sensitivity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from calibrate.analysis.equilibria.bifurcation import Bifurcation
from calibrate.analysis.equilibria.well_posedness import Convergence
from calibrate.analysis.simulation import Simulation
from calibrate.model.graph import populations
from calibrate.model.strata import stem
from calibrate.report.model_text import summed_over_levels
from calibrate.report.style import BLUE, GREY, SKY, VERMILION, Ticks, literal, new_figure

MOST_PANELS = 4
MOST_IN_LEGEND = 24
MOST_BARS = 20


def _side_legend(axes: Axes) -> None:
    count = len(axes.get_legend_handles_labels()[0])
    if count <= MOST_IN_LEGEND:
        columns = 1 + (count - 1) // 8
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, ncols=columns, labelspacing=0.3)


def draw_compartments(axes: Axes, simulation: Simulation, names: Sequence[str]) -> None:
    """A compartment's name means the sum over its levels and stages."""
    for name in names:
        members = [each for each in simulation.model.compartments if name in (each, stem(each))]
        axes.plot(simulation.table["t"], simulation.table[members].sum(axis=1), label=literal(name))
    axes.set_ylabel("Size (model's units)")


def in_brief(simulation: Simulation) -> pd.DataFrame:
    """The trajectory with compartments summed over their levels, and without the outcomes that are by level."""
    measures = simulation.measures[[name for name in simulation.measures if name == stem(name)]]
    return replace(simulation, table=summed_over_levels(simulation.table), measures=measures).trajectory


def trajectory_figure(simulation: Simulation) -> Figure:
    model, times, measures = simulation.model, simulation.table["t"], simulation.measures
    groups = [list(dict.fromkeys(map(stem, group))) for group in populations(model)]
    groups = [group for group in groups if not {*group} <= {*model.file.continuous}] or groups
    groups = groups if len(groups) <= MOST_PANELS else [[name for group in groups for name in group]]
    extras = [name for name in ("prevalence", "R_t") if name in measures]
    figure, grid = new_figure(len(groups) + len(extras), sharex=True, squeeze=False)
    panels = list(grid[:, 0])
    for axes, group in zip(panels, groups, strict=False):
        draw_compartments(axes, simulation, group)
        _side_legend(axes)
    for axes, name in zip(panels[len(groups) :], extras, strict=True):
        axes.plot(times, measures[name], color=BLUE)
        axes.set_ylabel("Prevalence" if name == "prevalence" else "R(t), per generation")
        if name == "R_t":
            axes.axhline(1, color=GREY, linestyle=":")
        axes.set_ylim(bottom=0)
    panels[-1].set_xlabel(f"Time ({model.time_unit}s)")
    return figure


def bifurcation_figure(diagram: Bifurcation, value: float, infected: bool) -> Figure:
    figure, axes = new_figure()
    for number, branch in diagram.points.groupby("branch"):
        stable = branch.stable.to_numpy()
        for run in np.split(np.arange(len(branch)), np.flatnonzero(np.diff(stable)) + 1):
            part = branch.iloc[run[0] : run[-1] + 2]
            style = "-" if stable[run[0]] else "--"
            axes.plot(part.value, part.infection, style, color=VERMILION if number else BLUE, linewidth=2)
    if len(diagram.points) and diagram.points.value.min() <= value <= diagram.points.value.max():
        axes.axvline(value, color=GREY, linestyle=":")
    if diagram.logarithmic:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_formatter(Ticks())
    axes.set(xlabel=literal(diagram.parameter), ylabel=f"Sum of {'infected' if infected else 'all'} compartments")
    keys = [Line2D([], [], color=GREY, linestyle=style) for style in ("-", "--", ":")]
    figure.legend(keys, ["stable", "unstable", "the model's value"], loc="outside upper right", ncols=3, frameon=False)
    return figure


def convergence_figure(convergence: Convergence, time_unit: str, periodic: bool, infected: bool) -> Figure:
    figure, axes = new_figure(height=3.3)
    shown = convergence.infection.iloc[1:]
    axes.plot(shown.index, shown.to_numpy(), color=BLUE, linestyle="-", alpha=0.45, linewidth=1)
    axes.set(xlabel=f"Time ({time_unit}s)", ylabel=f"Sum of {'infected' if infected else 'all'} compartments")
    if not periodic:
        axes.set_xscale("log")
    return figure


def _bars(axes: Axes, values: pd.Series, label: str) -> None:
    axes.barh(range(len(values)), values, color=np.where(values > 0, VERMILION, BLUE))
    axes.set_yticks(range(len(values)), map(literal, values.index))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel=label, ylim=(len(values) - 0.4, -0.6))
    axes.grid(visible=False, axis="y")


def sensitivity_figure(indices: pd.Series) -> Figure:
    shown = indices[indices.abs().nlargest(MOST_BARS).index]
    figure, axes = new_figure(height=1.0 + 0.24 * len(shown))
    _bars(axes, shown, "Per cent change in R0 for a 1% rise in the parameter")
    return figure


def variance_figure(indices: pd.DataFrame) -> Figure:
    shown = indices.nlargest(MOST_BARS, "total")
    figure, (left, right) = new_figure(1, 2, height=1.4 + 0.26 * len(shown), sharey=True)
    rows = np.arange(len(shown))
    for offset, name, colour in ((-0.2, "total", BLUE), (0.2, "first_order", SKY)):
        errors = {"xerr": shown[f"{name}_error"], "ecolor": GREY}
        left.barh(rows + offset, shown[name], 0.4, color=colour, label=name.replace("_", " "), **errors)
    left.set_xlabel("Sobol index: share of the variance of R0")
    left.grid(visible=False, axis="y")
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    _bars(right, shown["prcc"], "Partial rank correlation (PRCC)")
    right.set_xlim(-1, 1)
    return figure
