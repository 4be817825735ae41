"""The flow diagram: a row of boxes for each population, and an arrow for each flow."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from calibrate.model import Model
from calibrate.model.graph import populations
from calibrate.model.strata import stem
from calibrate.report.style import BLUE, GREY, INK, VERMILION, WIDTH, literal, new_figure

MOST_IN_A_ROW = 8
BOX = (0.5, 0.32)
ROW_HEIGHT = 1.25


def flow_diagram(model: Model) -> Figure:
    """Levels and stages share one box, and continuous states that no flow touches are left out."""
    ends = {stem(end) for flow in model.flows.values() for end in (flow.origin, flow.destination) if end}
    drawn = [list(dict.fromkeys(map(stem, group))) for group in populations(model)]
    infected, stacked = {*map(stem, model.infected)}, {stem(name) for name in model.compartments if name != stem(name)}
    rows = [
        group[first : first + MOST_IN_A_ROW]
        for group in drawn
        if not all(name in model.file.continuous and name not in ends for name in group)
        for first in range(0, len(group), MOST_IN_A_ROW)
    ]
    span = max(5, *map(len, rows))
    places = {
        name: np.array([column + (span - len(row) + 1) / 2, -ROW_HEIGHT * (level + 0.5)])
        for level, row in enumerate(rows)
        for column, name in enumerate(row)
    }
    inches = min(WIDTH / span, 40 / (ROW_HEIGHT * len(rows)))
    figure, axes = new_figure(height=inches * ROW_HEIGHT * len(rows))
    axes.set(xlim=(0, span), ylim=(-ROW_HEIGHT * len(rows), 0), aspect="equal")
    axes.set_axis_off()
    boxes = {name: _box(axes, name, place, name in infected, name in stacked, inches) for name, place in places.items()}
    # Flows between the same two compartments share an arrow.
    arrows: dict[tuple[str | None, str | None], bool] = {}
    for flow in model.flows.values():
        pair = (flow.origin and stem(flow.origin), flow.destination and stem(flow.destination))
        if pair[0] != pair[1]:
            arrows[pair] = arrows.get(pair, False) or flow.new_infection
    for (origin, destination), infects in arrows.items():
        start = places[origin] if origin else places[str(destination)] + (0, 0.45)
        end = places[destination] if destination else start - (0, 0.45)
        distance = math.dist(start, end)
        bend = 0.85 / distance if distance > 1.3 else 0.3 * ((destination, origin) in arrows and distance > 0.5)
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            patchA=boxes.get(str(origin)) if origin else None,
            patchB=boxes.get(str(destination)) if destination else None,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=13,
            color=VERMILION if infects else INK if origin and destination else GREY,
            linewidth=2.2 if infects else 1.1,
        )
        axes.add_patch(arrow)
    return figure


def _box(axes: Axes, name: str, place: np.ndarray, infected: bool, stacked: bool, inches: float) -> FancyBboxPatch:
    edge, fill = (VERMILION, "#fdeee2") if infected else (BLUE, "#e6f2f9")
    corner = (place[0] - BOX[0] / 2, place[1] - BOX[1] / 2)
    for offset in (0.05, 0.025, 0.0) if stacked else (0.0,):
        behind = (corner[0] + offset, corner[1] + offset)
        box = FancyBboxPatch(
            behind, *BOX, boxstyle="round,pad=0.02", facecolor=fill, edgecolor=edge, zorder=3 if not offset else 0.5
        )
        axes.add_patch(box)
    size = min(13.0, inches * BOX[0] * 110 / len(name))
    axes.text(place[0], place[1], literal(name), ha="center", va="center", color=INK, fontsize=size, zorder=4)
    return box
