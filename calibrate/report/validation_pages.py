"""The pages that say how far to trust a study: profile likelihoods, simulation-based calibration and comparisons."""

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.inference.optimise.profiles import FAR_ENOUGH
from calibrate.inference.posterior.sbc import SBCResult
from calibrate.report.page import embed, render
from calibrate.report.panels import grid
from calibrate.report.study_text import chance, elimination_date, estimate, rounded
from calibrate.report.style import BLUE, GREY, VERMILION, literal
from calibrate.results.comparison import Comparison
from calibrate.results.profiles import LIMIT, Profiles

RANK_BINS = 10
MOST_PANELS = 24


def profile_table(profiles: Profiles) -> pd.DataFrame:
    table = profiles.table
    low, high = (table[end].map(lambda value: "open" if np.isnan(value) else rounded(value)) for end in ("low", "high"))
    columns = {
        "Estimate": table["estimate"].map(rounded),
        "95% interval": low + " to " + high,
        "Verdict": table["verdict"],
    }
    return pd.DataFrame({"Quantity": table.index, **columns})


def profile_page(profiles: Profiles) -> str:
    groups = list(profiles.points.groupby("parameter", sort=False))[:MOST_PANELS]
    figure, panels = grid(len(groups), 2.0)
    for axes, (name, rows) in zip(panels, groups, strict=True):
        axes.plot(rows["value"], rows["fall"], color=BLUE, marker="o", markersize=2.5, linestyle="-")
        axes.axhline(LIMIT, color=VERMILION, linestyle="--", linewidth=1)
        axes.set_title(literal(name), loc="left", fontsize=11)
        axes.set_ylim(-0.1, FAR_ENOUGH)
        if rows["value"].min() > 0 and rows["value"].max() > 30 * rows["value"].min():
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=4)
    figure.supylabel("Fall in log-likelihood", fontsize=10)
    caption = "The data allow the values below the dashed line. A flat profile means that they cannot choose."
    numbers = profiles.points.drop(columns=["partners", "fall_alone"])
    note = (
        "Priors play no part, except those of a drift or a season. "
        "R0's range is the one met along the profiles; it may be wider."
    )
    return render(
        "short.html",
        kind="Profile likelihoods",
        heading=profiles.fit.study.title,
        sentences=[],
        warnings=profiles.warnings,
        tables=[(profile_table(profiles), note)],
        pictures=[embed(figure, alt="Profile likelihood of each parameter", caption=caption, numbers=numbers)],
    )


def sbc_table(result: SBCResult) -> pd.DataFrame:
    table = result.table
    return pd.DataFrame(
        {
            "Quantity": table.index,
            "In the 90% interval": table["coverage_90"].map("{:.0%}".format),
            "p, coverage": table["p_coverage"],
            "p, uniform ranks": table["p_uniform"],
            "Result": table["passed"].map({True: "passed", False: "FAILED"}),
        }
    )


def sbc_page(result: SBCResult) -> str:
    ranks, edges = result.ranks.iloc[:, -MOST_PANELS:], np.linspace(0, 1, RANK_BINS + 1)
    figure, panels = grid(ranks.shape[1], 1.8)
    for axes, (name, column) in zip(panels, ranks.items(), strict=True):
        axes.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / RANK_BINS), color=GREY, alpha=0.18, linewidth=0)
        axes.stairs(np.histogram(column, edges)[0], edges, fill=True, color=BLUE, alpha=0.6)
        axes.set_title(literal(name), loc="left", fontsize=11)
    figure.supxlabel("Share of posterior draws below the true value", fontsize=10)
    figure.supylabel("Data sets", fontsize=10)
    caption = "Bars should end in the grey band. A U means that intervals are too narrow, and a slope means bias."
    return render(
        "short.html",
        kind="Simulation-based calibration",
        heading=result.study.title,
        sentences=[
            f"The study was fitted to {len(ranks)} synthetic data sets, "
            f"and {'passed' if result.passed else 'failed'}. "
            "This tests the computation, not whether the model suits the real data."
        ],
        warnings=result.warnings,
        tables=[(sbc_table(result), "")],
        pictures=[embed(figure, alt="Ranks of the true values", caption=caption, numbers=result.ranks)],
    )


def ranking_table(comparison: Comparison) -> pd.DataFrame:
    headings = {"elpd_loo": "LOO", "elpd_difference": "Behind by", "difference_se": "Its error"}
    headings |= (
        {"relative_wis": "Back-test score", "coverage_90": "In the 90% interval"} if comparison.backtests else {}
    )
    table = comparison.table[list(headings)].assign(elpd_difference=comparison.table["elpd_difference"].abs())
    return table.rename(columns=headings).rename_axis("Study").reset_index()


def answers_table(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for name in comparison.table.index:
        projection = comparison.results[name].projection
        for scenario, result in projection.results.items() if projection else ():
            rows.append(
                {
                    "Study": name,
                    "Scenario": scenario,
                    "Rc": estimate(result.Rc),
                    "Chance below threshold": chance(result.elimination.probability) if result.elimination else "",
                    "Date": elimination_date(result.elimination) if result.elimination else "",
                }
            )
    return pd.DataFrame(rows)


def comparison_page(comparison: Comparison) -> str:
    ranking = "A higher LOO (expected log predictive density) is better; so is a lower back-test score."
    answers = "What each study concludes. The baseline's Rc is R0; each study has its own threshold."
    return render(
        "short.html",
        kind="Comparison",
        heading=" against ".join(comparison.table.index),
        sentences=[comparison.conclusion],
        warnings=comparison.warnings,
        tables=[(ranking_table(comparison), ranking), (answers_table(comparison), answers)],
        pictures=[],
    )
