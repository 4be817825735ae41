"""The figures of scenarios, past impact, required effort and value for money."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import sympy
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from calibrate.arrays import Array, spread
from calibrate.decisions.cost_effectiveness import CostEffectiveness
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.required_coverage import MAP_DRAWS
from calibrate.projection.outcomes import Headcount
from calibrate.projection.past_impact import PastImpact
from calibrate.report.decision_text import duration
from calibrate.report.page import Picture, embed
from calibrate.report.panels import LEVELS, band, label_time, log_scale, quantiles, time_axis
from calibrate.report.style import BLUE, GREY, INK, PALETTE, VERMILION, Ticks, literal, new_figure
from calibrate.study.control.scenarios import BASELINE

MOST_COMPARTMENTS = 6
MOST_BANDS = 4  # with more scenarios than this, bands would hide one another
CLOUD_DRAWS = 150
AMOUNTS = ("incidence", "cases")


def _looks(decisions: Decisions) -> dict[str, dict[str, Any]]:
    """Each scenario keeps its colour and line in every figure."""
    colours = [colour for colour in PALETTE if colour != INK]
    return {
        name: {
            "color": INK if name == BASELINE else colours[(number - 1) % len(colours)],
            "linestyle": ("-", "--", "-.", ":")[number % 4],
            "label": literal(name),
        }
        for number, name in enumerate(decisions.projection.by_scenario)
    }


def projection_titles(decisions: Decisions) -> dict[str, str]:
    """The quantities that can be drawn."""
    projection = decisions.projection
    if not projection.outcomes:
        return {name: name for name in decisions.study.model.compartments}
    period = float(np.diff(projection.horizon.edges[projection.horizon.period_edges])[-12:].mean())
    return {
        "incidence": projection.unit[0].upper() + projection.unit[1:],
        "cases": f"{projection.outcomes.heading} per {duration(decisions.study.clock, period, one='')}",
        "share_below_threshold": f"Chance of being below {projection.threshold:g} to stay",
        **(
            {"share_eliminated": "Chance of three years in a row without a local infection"}
            if decisions.extinctions
            else {}
        ),
    }


def _banded(decisions: Decisions) -> Sequence[str | None]:
    names = list(decisions.projection.by_scenario)
    return names if len(names) <= MOST_BANDS else [BASELINE, decisions.leading]


def _observed(decisions: Decisions, quantity: str) -> tuple[Array, Array]:
    """The times and values of the data that show a quantity."""
    projection = decisions.projection
    if projection.outcomes and quantity in AMOUNTS:
        return projection.observed["time"].to_numpy(float), projection.observed[quantity].to_numpy(float)
    for series in decisions.study.observations.values():
        if (
            not projection.outcomes
            and series.mean == sympy.Symbol(quantity)
            and not series.likelihood.mean_is_probability
        ):
            return series.time, series.values
    return np.empty(0), np.empty(0)


def draw_projection(axes: Axes, decisions: Decisions, quantity: str) -> None:
    projection, study, bands = decisions.projection, decisions.study, decisions.projections
    edges = projection.horizon.edges[projection.horizon.period_edges]
    seen, observed = _observed(decisions, quantity)
    times = [(edges[:-1] + edges[1:]) / 2, edges[1:], [study.end], seen]
    # In one call, so that all are dates or all are years.
    together = time_axis(study.clock, np.concatenate(times))
    middles, ends, present, seen = np.split(together, np.cumsum([len(each) for each in times[:-1]]))
    for name, look in _looks(decisions).items():
        rows = bands[(bands["scenario"] == name) & (bands["quantity"] == quantity)]
        if projection.outcomes and quantity not in AMOUNTS:
            axes.plot(ends[-len(rows) :], rows["mean"], linewidth=1.6, **look)
            axes.set_ylim(-0.03, 1.03)
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            continue
        drawn = np.append(edges[2:], np.inf) > (study.scenarios[name].start if name != BASELINE else -np.inf)
        levels = rows[list(LEVELS) if name in _banded(decisions) else ["q50"] * 3].to_numpy().T[:, drawn]
        x = (middles if projection.outcomes else ends)[drawn]
        band(axes, x, levels, look["color"], look["label"], look["linestyle"])
    if len(observed):
        scaled = projection.outcomes and not projection.outcomes.reported
        label = "Data, as all cases" if scaled else "Data"
        axes.plot(seen, observed, "o", markersize=4, color=INK, markerfacecolor="white", zorder=3, label=label)
    if projection.outcomes and quantity in AMOUNTS:
        log_scale(axes, observed if study.trends else np.empty(0))
    axes.axvline(present[0], color=GREY, linewidth=0.8, linestyle=":")
    axes.set_title(literal(projection_titles(decisions)[quantity]), loc="left", fontsize=11, wrap=True)
    label_time(axes, study.clock)


def projection_picture(decisions: Decisions) -> Picture:
    bands, banded = decisions.projections, _banded(decisions)
    outcomes, quantities = decisions.projection.outcomes, list(projection_titles(decisions))
    if outcomes:  # one of the two is enough, and a fitted population says little of incidence
        quantities.remove("incidence" if outcomes.headcount is Headcount.FITTED else "cases")
    first, *others = quantities[:MOST_COMPARTMENTS]
    # Where no draw gets there, the tables say so better than a flat line would.
    shown = [first, *(key for key in others if bands[bands["quantity"] == key]["mean"].any())]
    figure, panels = new_figure(len(shown), squeeze=False, sharex=True, height=1.4 + 2.2 * len(shown))
    for axes, quantity in zip(panels[:, 0], shown, strict=True):
        draw_projection(axes, decisions, quantity)
        axes.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    which = "" if len(banded) == len(decisions.projection.by_scenario) else f" for {' and '.join(filter(None, banded))}"
    caption = (
        f"Medians of what the model expects, without reporting error, with 90% bands{which}. "
        "The dotted upright line is the end of the data."
    )
    if decisions.projection.runner.departure and outcomes and outcomes.series and outcomes.series.discrepancy:
        fading = "." if outcomes.series.trends else ", and their departure from the model then fades."
        caption += f" Every scenario starts from where the data are{fading}"
    times, observed = _observed(decisions, first)
    data = {"scenario": "(data)", "quantity": first, "middle": decisions.study.clock.marks(times), "mean": observed}
    numbers = pd.concat([bands[bands["quantity"].isin(shown)], *[pd.DataFrame(data)] * bool(len(times))])
    return embed(figure, alt="Projections under each scenario", caption=caption, numbers=numbers)


def impact_picture(name: str, impact: PastImpact) -> Picture:
    figure, axes = new_figure(height=3.2)
    middles = (impact.edges[:-1] + impact.edges[1:]) / 2
    x, start = np.split(time_axis(impact.clock, np.append(middles, impact.start)), [-1])
    # Steps differ in length, and the first may be cut short.
    lengths = np.diff(impact.edges)
    usual = float(lengths[-12:].mean())
    without, fitted = (quantiles(each * usual / lengths) for each in (impact.without, impact.fitted))
    band(axes, x, without, VERMILION, literal(f"Without {name}"), "--")
    band(axes, x, fitted, BLUE, "As fitted")
    axes.axvline(start[0], color=GREY, linewidth=0.8, linestyle=":")
    axes.set_ylim(bottom=0)
    period = duration(impact.clock, usual, one="")
    axes.set_title(f"{impact.basis.capitalize()} cases per {period}", loc="left", fontsize=11)
    label_time(axes, impact.clock)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    numbers = {
        f"{kind}_{key}": row
        for kind, rows in (("fitted", fitted), ("without", without))
        for key, row in zip(LEVELS, rows, strict=True)
    }
    return embed(
        figure,
        alt="Cases as fitted and without the intervention",
        caption="Medians and 90% bands. The gap between the lines is what was averted.",
        numbers=pd.DataFrame({"time": impact.clock.marks(middles), **numbers}),
    )


def map_picture(chances: pd.DataFrame, goal: str, probability: float) -> Picture:
    figure, axes = new_figure(height=4.2, width=6.4)
    across, down, shares = chances.columns.to_numpy(), chances.index.to_numpy(), chances.to_numpy()
    cells = axes.pcolormesh(across, down, shares, cmap="Blues", vmin=0, vmax=1, shading="nearest")
    for (row, column), share in np.ndenumerate(shares):
        style = {"color": "white" if share > 0.6 else INK, "weight": "bold" if share >= probability else "normal"}
        axes.text(across[column], down[row], f"{share:.0%}", ha="center", va="center", size=8, in_layout=False, **style)
    for axis, coverages in ((axes.xaxis, chances.columns), (axes.yaxis, chances.index)):
        axis.set_ticks(coverages.to_numpy())
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
        axis.set_label_text(literal(f"Coverage of {coverages.name}"))
    axes.grid(False)
    cells.set_edgecolor("white")
    axes.set_title(literal(f"Chance of {goal}"), loc="left", fontsize=11, wrap=True)
    caption = (
        f"The two interventions together, on up to {MAP_DRAWS} draws. Bold marks a chance of {probability:.0%} or more."
    )
    numbers = chances.stack().rename("probability of the goal").reset_index()
    return embed(figure, alt="Chance of the goal over two coverages", caption=caption, numbers=numbers)


def value_picture(decisions: Decisions, value: CostEffectiveness) -> Picture:
    figure, (plane, curves) = new_figure(1, 2, height=3.9)
    entry, effect, looks = value.prices.entry, value.prices.effect, _looks(decisions)
    efficient = value.table[value.table["status"] == "efficient"]
    plane.plot(efficient["effect"], efficient["net_cost"], color=GREY, linewidth=1.2)
    some = spread(len(value.rows), CLOUD_DRAWS)
    for name, balance in value.balances.items():
        colour, row = looks[name]["color"], value.table.loc[name]
        plane.scatter(balance["effect"][some], balance["net_cost"][some], s=5, color=colour, alpha=0.3, linewidths=0)
        plane.scatter(row["effect"], row["net_cost"], s=45, color=colour, edgecolors=INK, zorder=3)
        curves.plot(value.acceptability[name], linewidth=1.6, **looks[name])
    plane.xaxis.set_major_formatter(Ticks())
    gains = "DALYs" if effect == "DALY" else f"{value.basis.capitalize()} cases"
    plane.set(xlabel=f"{gains} averted", ylabel=literal(f"Net cost, {entry.currency}"))
    if entry.willingness_to_pay:
        curves.axvline(entry.willingness_to_pay, color=GREY, linewidth=0.8, linestyle=":")
    curves.set(xlabel=literal(f"Worth of a {effect} averted, {entry.currency}"), ylim=(-0.03, 1.03))
    curves.set_ylabel("Chance of being the best buy")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    caption = "Left: draws, their means, and a line through the options worth weighing. Right: acceptability curves."
    caption += " Neither allows for the budget." * bool(value.over_budget)
    numbers = value.acceptability.reset_index(allow_duplicates=True)
    return embed(figure, alt="Costs against effects, and acceptability curves", caption=caption, numbers=numbers)
