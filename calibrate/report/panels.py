"""Parts that several figures share: time axes, bands and grids of small panels."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from calibrate.arrays import Array
from calibrate.report.style import literal, new_figure, readable
from calibrate.study import Clock, Observation

LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
COLUMNS = 3
WIDEST_LINEAR = 30
PERIOD_DAYS = {"day": 1, "week": 7, "fortnight": 14, "month": 30.4, "quarter": 91.3, "half-year": 182.6, "year": 365.25}


def time_axis(clock: Clock, times: Array) -> Array:
    """Decimal years on a calendar, or else the data's own numbers. Short calendar series keep their dates."""
    marks = clock.marks(times)
    if not clock.calendar or np.ptp(times) < 4 * clock.year:
        return marks
    return 1970 + marks.astype(float) / 365.2425


def label_time(axes: Axes, clock: Clock) -> None:
    if not clock.calendar:
        axes.set_xlabel(f"Time ({clock.data_unit or clock.unit}s)")
    elif axes.xaxis.get_converter() is None:
        axes.locator_params(axis="x", integer=True, nbins=8)
        axes.set_xlabel("Year")
    else:
        axes.tick_params(axis="x", labelrotation=20)
        axes.set_xlabel("Date")


def label_series(axes: Axes, observation: Observation, shares: bool = False) -> None:
    """Its name, and its units as far as the study shows them."""
    axes.set_title(literal(observation.label), loc="left", fontsize=11, wrap=True)
    days = observation.length / observation.clock.year * 365.25
    period = next((name for name, length in PERIOD_DAYS.items() if abs(days / length - 1) < 0.1), "period")
    each = f"In each {period}" if (observation.sizes == 1).all() else f"Average in each {period}"
    axes.set_ylabel("Share positive" if shares else each if observation.summed else "At each time")
    label_time(axes, observation.clock)


def band(axes: Axes, x: Array, rows: ArrayLike, colour: str, label: str | None = None, style: str = "-") -> None:
    """The 5%, 50% and 95% quantiles as a band and a line."""
    low, middle, high = np.asarray(rows, dtype=float)
    axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, middle, color=colour, linestyle=style, linewidth=1.6, label=label)


def log_scale(axes: Axes, data: Array) -> None:
    """For values from zero up. The scale stays linear unless the last of the `data` would lie flat on it."""
    seen = data[data > 0]
    if len(seen) and axes.get_ylim()[1] > WIDEST_LINEAR * seen[-1]:
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(seen.min()) - 1), linscale=0.5)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: readable(value)))
        axes.autoscale(axis="y")
    axes.set_ylim(bottom=0)


def quantiles(draws: Array) -> Array:
    solved = draws[np.isfinite(draws).all(axis=1)]
    return np.quantile(solved if len(solved) else draws[:1], list(LEVELS.values()), axis=0)


def grid(count: int, row_height: float) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / COLUMNS)
    figure, panels = new_figure(rows, min(count, COLUMNS), squeeze=False, height=0.5 + row_height * rows)
    for spare in panels.flat[count:]:
        spare.remove()
    return figure, list(panels.flat[:count])
