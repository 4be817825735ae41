"""The index page of a run over many places."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.report.page import Picture, embed, render
from calibrate.report.panels import LEVELS, band
from calibrate.report.study_text import estimate, expected, interval, rounded
from calibrate.report.style import BLUE, GREY, INK, PALETTE, Ticks, literal, new_figure
from calibrate.storage.files import Document

MOST_DRAWN = 25
LONGEST_LABEL = 32


def _levels(row: Document, quantity: str) -> dict[str, float]:
    return {
        key: np.nan if pd.isna(value := row.get(f"{quantity}_{key}", np.nan)) else value for key in (*LEVELS, "mean")
    }


def ranking(table: pd.DataFrame, totals: Document | None) -> pd.DataFrame:
    """The converged places, in words."""
    label = totals["label"] if totals else "cases"
    rows = [
        {
            "Rank": "" if pd.isna(row["rank"]) else str(row["rank"]),
            "Place": row["place"],
            f"Expected {label}": expected(_levels(row, "cases")),
            "Rank could be": "" if pd.isna(row["rank"]) else interval({"q05": row["rank_q05"], "q95": row["rank_q95"]}),
            "R0": estimate(_levels(row, "R0")),
        }
        for row in table[table["status"] == "converged"].to_dict("records")
    ]
    return pd.DataFrame(rows)


def totals_table(totals: Document) -> pd.DataFrame:
    title = totals["label"][0].upper() + totals["label"][1:]
    rows = [
        {"Scenario": name, title: expected(each["cases"]), f"{title} averted": expected(each["cases_averted"])}
        for name, each in totals["scenarios"].items()
    ]
    return pd.DataFrame(rows).iloc[:, : 3 if len(rows) > 1 else 2]


def _ranks_picture(table: pd.DataFrame, totals: Document) -> Picture:
    shown = table.dropna(subset="rank").head(MOST_DRAWN)[["place", "cases_q05", "cases_mean", "cases_q95"]]
    figure, axes = new_figure(height=1.1 + 0.24 * len(shown))
    low, middle, high = shown.iloc[:, 1:].to_numpy(float).T
    axes.hlines(range(len(shown)), low, high, color=BLUE)
    axes.plot(middle, range(len(shown)), "o", color=BLUE)
    names = [name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…" for name in shown["place"]]
    axes.set_yticks(range(len(shown)), [literal(" ".join(name.split())) for name in names])
    axes.set(xlabel=literal(f"Expected {totals['label']}, {totals['start']} to {totals['next']}"), xlim=(0, None))
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(Ticks())
    caption = f"The first {len(shown)} places: means and 90% intervals."
    return embed(figure, alt="Expected cases in the places that rank first", caption=caption, numbers=shown)


def _totals_picture(periods: pd.DataFrame, totals: Document) -> Picture:
    figure, axes = new_figure(height=3.4)
    for number, (name, rows) in enumerate(periods.groupby("scenario", sort=False)):
        middles = (rows["start"] + (rows["end"] - rows["start"]) / 2).to_numpy()
        colour, style = PALETTE[(number - 1) % 6] if number else INK, ("-", "--", "-.", ":")[number % 4]
        band(axes, middles, rows[list(LEVELS)].to_numpy().T, colour, literal(name), style)
    axes.axvline(periods[periods["projected"]]["start"].to_numpy()[0], color=GREY, linewidth=0.8, linestyle=":")
    dated = periods["start"].dtype.kind == "M"
    length = (periods["end"] - periods["start"]).median()
    unit = ("year" if length.days > 360 else f"{length.days} days") if dated else f"{rounded(length)} time units"
    axes.set_title(literal(f"All places together: {totals['label']} per {unit}"), loc="left", fontsize=11, wrap=True)
    axes.set(ylim=(0, None), xlabel="" if dated else "Time")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    caption = "Medians and 90% bands, summed draw by draw. The dotted upright line is the end of the latest data."
    return embed(figure, alt="Total cases of all places under each scenario", caption=caption, numbers=periods)


def places_page(table: pd.DataFrame, periods: pd.DataFrame, summary: Document, caveats: Sequence[str]) -> str:
    totals, converged = summary["totals"], table["status"] == "converged"
    return render(
        "places.html",
        summary=summary,
        caveats=caveats,
        ranked=list(zip(ranking(table, totals).to_dict("records"), table[converged].to_dict("records"), strict=True)),
        others=table[~converged].to_dict("records"),
        scenarios=totals_table(totals) if len(periods) else None,
        ranks=_ranks_picture(table, totals) if totals else None,
        sums=_totals_picture(periods, totals) if len(periods) else None,
    )
