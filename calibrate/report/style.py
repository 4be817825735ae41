"""The look that all figures share. Nothing here touches pyplot or matplotlib's global settings."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, FAINT = "#1f2933", "#66727f", "#e4e8ec"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, GREY)
WIDTH = 8.0
DOTS_PER_INCH = 130
TEXT_SIZE = 10


def readable(value: float, digits: int = 3) -> str:
    """A number as people write it: 1,234,568 or 0.0123 or 1.2e-07. Whole digits are never rounded away."""
    number = float(value)
    if not math.isfinite(number):
        return "–" if math.isnan(number) else "∞" if number > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(number) < 1e12:
        return f"{number:,.0f}"
    rounded = float(f"{number:.{digits}g}") + 0.0
    return f"{rounded:,.{digits + 1}g}" if 1e-4 <= abs(rounded) < 1e12 else f"{rounded:.{digits}g}"


class Ticks(Formatter):
    """Tick labels in full, or in millions and billions, with no offset hidden in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        for size, suffix in ((1e9, "bn"), (1e6, "M")):
            if size <= abs(x) < 1000 * size:
                return f"{x / size:.9g}{suffix}"
        # Years have no comma.
        return f"{x:,.9g}" if abs(x) >= 10_000 else f"{x + 0.0:.9g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        noise = 1e-12 * max(map(abs, values), default=0.0)
        return [self(0.0 if abs(value) < noise else value) for value in values]


def literal(text: object) -> str:
    """Users' text for a title, label or legend: a dollar stays a dollar, and a leading underscore hides nothing."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = WIDTH,
    height: float | None = None,
    sharex: bool = False,
    sharey: bool = False,
    squeeze: bool = True,
) -> tuple[Figure, Any]:
    """A styled figure and its axes. `sharex`, `sharey` and `squeeze` are those of `Figure.subplots`."""
    size = (width, height or (3.8 if rows == 1 else 0.6 + 2.1 * rows))
    figure = Figure(figsize=size, dpi=DOTS_PER_INCH, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    axes = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=squeeze)
    for panel in figure.axes:
        dress(panel)
    return figure, axes


def dress(axes: Axes) -> None:
    axes.set_prop_cycle(color=PALETTE * 3, linestyle=[style for style in ("-", "--", ":") for _ in PALETTE])
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(colors=GREY, labelcolor=INK, labelsize=TEXT_SIZE - 1, length=3)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    axes.set_title("", y=1)  # or every title would be tried against every tick, each time the figure is laid out
    axes.locator_params(nbins=6)
    axes.yaxis.set_major_formatter(Ticks())
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(color=INK, fontsize=TEXT_SIZE)
