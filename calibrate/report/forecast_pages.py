"""The fan chart of a forecast, and the pages of a forecast and a back-test."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibrate.forecasts.backtesting import AUTOREGRESSION, LINE, MODEL, NAIVE, Backtest
from calibrate.forecasts.forecasting import Forecast
from calibrate.forecasts.places import PlaceForecasts
from calibrate.report.page import embed, render
from calibrate.report.panels import label_series, log_scale, time_axis
from calibrate.report.study_text import chance, rounded, span
from calibrate.report.style import BLUE, INK, literal, new_figure

FANS = {0.95: 0.15, 0.8: 0.28, 0.5: 0.45}  # central intervals, and how dark each is drawn
SHOWN_ROWS, SHOWN_PERIODS = 36, 5
PLACES_NOTE = "Medians and 90% intervals of the first series, by the last day of each period."
METHODS = {
    MODEL: "This study",
    NAIVE: "Same period last year",
    AUTOREGRESSION: "Seasonal mean with AR(1) errors",
    LINE: "Straight line on the log scale",
}


def draw_fan(axes: Axes, forecast: Forecast, name: str) -> None:
    clock, samples = forecast.posterior.study.clock, forecast.samples[name]
    horizon, observation = samples.shape[1], forecast.periods[name]
    rows = slice(-max(SHOWN_ROWS, 3 * horizon) - horizon, None)
    x, values = time_axis(clock, observation.time[rows]), (observation.values / observation.sizes)[rows]
    axes.plot(x, values, color=INK, marker="o", markersize=3, linewidth=1, linestyle="-", label="Data")
    # The fan opens from the last observation.
    paths = np.column_stack([np.full(len(samples), values[-horizon - 1]), samples / observation.sizes[-horizon:]])
    for share, darkness in FANS.items():
        low, high = np.nanquantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)
        axes.fill_between(x[-horizon - 1 :], low, high, color=BLUE, alpha=darkness, linewidth=0, label=f"{share:.0%}")
    axes.plot(x[-horizon - 1 :], np.nanmedian(paths, axis=0), color=BLUE, linestyle="-", label="Median")
    if np.nanmin(values) >= 0:
        log_scale(axes, values if forecast.posterior.study.trends else np.empty(0))
    label_series(axes, observation)


def fan_chart(forecast: Forecast) -> Figure:
    figure, panels = new_figure(len(forecast.samples), squeeze=False, height=0.6 + 3 * len(forecast.samples))
    for axes, name in zip(panels[:, 0], forecast.samples, strict=True):
        draw_fan(axes, forecast, name)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    keys = ["target", "target_end_date"]
    levels = forecast.table.pivot(index=keys, columns="output_type_id", values="value").reset_index()
    table = pd.DataFrame(
        {
            "Series": levels["target"],
            "Period ending": levels["target_end_date"],
            "Median": levels[0.5].map(rounded),
            "90% interval": list(map(span, levels[0.05], levels[0.95])),
        }
    )
    zeros = np.concatenate([forecast.chance_of_zero(name) for name in sorted(forecast.samples)])
    return table.assign(**{"Chance of none": list(map(chance, zeros))}) if (zeros >= 0.01).any() else table


def places_page(forecasts: PlaceForecasts) -> str:
    shown = forecasts.table[forecasts.table["target"] == forecasts.table["target"].iloc[0]]
    levels = shown.pivot(index=["location", "target_end_date"], columns="output_type_id", values="value")
    cells = [f"{rounded(row[0.5])} ({span(row[0.05], row[0.95])})" for _, row in levels.iterrows()]
    table = pd.Series(cells, levels.index).unstack().iloc[:, :SHOWN_PERIODS].fillna("")
    return render(
        "short.html",
        kind="Forecast",
        heading=forecasts.title,
        sentences=[f"{forecasts.hub_name} has every period, as a hub takes it."] if forecasts.hub_name else [],
        warnings=forecasts.warnings,
        tables=[(table.rename(columns=str).rename_axis(index="Place", columns=None).reset_index(), PLACES_NOTE)],
        pictures=[],
    )


def forecast_page(forecast: Forecast) -> str:
    caption = "What is expected to be reported, reporting error included. A back-test shows how far to trust it."
    return render(
        "short.html",
        kind="Forecast",
        heading=forecast.posterior.study.title,
        sentences=[],
        warnings=forecast.warnings,
        tables=[(forecast_table(forecast), "")],
        pictures=[embed(fan_chart(forecast), alt="Fan chart of the forecast", caption=caption, numbers=forecast.table)],
    )


def score_table(backtest: Backtest) -> pd.DataFrame:
    scores = backtest.scores
    shares = {f"In the {share}% interval": scores[f"coverage_{share}"].map("{:.0%}".format) for share in (50, 90)}
    if (backtest.table["observed"] == 0).any():
        shares["Brier score of no case"] = scores["brier_zero"]
    return pd.DataFrame({"Method": scores.index.map(METHODS), "Relative score": scores["relative_wis"], **shares})


def backtest_page(backtest: Backtest) -> str:
    rows, observation = backtest.table[backtest.table["method"] == MODEL], backtest.study.observations[backtest.series]
    horizons, clock = sorted({rows["horizon"].min(), rows["horizon"].max()}), backtest.study.clock
    figure, panels = new_figure(
        len(horizons), squeeze=False, sharex=True, sharey=True, height=0.8 + 2.4 * len(horizons)
    )
    places = dict(zip(map(clock.label, observation.start), observation.time, strict=True))
    times = sorted({places[target] for target in rows["target"]})
    positions = dict(zip(times, time_axis(clock, np.array(times)), strict=True))
    for axes, horizon in zip(panels[:, 0], horizons, strict=True):
        shown = rows[rows["horizon"] == horizon]
        x = np.array([positions[places[target]] for target in shown["target"]])
        spread = np.abs(shown[["q05", "q95"]].to_numpy().T - shown["q50"].to_numpy())
        axes.errorbar(
            x, shown["q50"], spread, fmt="_", color=BLUE, linewidth=2, alpha=0.7, label="Forecast, 90% interval"
        )
        axes.plot(x, shown["observed"], linestyle="", marker="o", markersize=4, color=INK, label="What was reported")
        label_series(axes, observation)
        axes.set_ylabel("Per hundred tested" if observation.trials is not None else axes.get_ylabel())
        axes.label_outer()
        axes.set_title(literal(f"{observation.label}, {horizon} ahead"), loc="left", fontsize=11, wrap=True)
    log_scale(panels[-1, 0], rows["observed"].to_numpy() if backtest.study.trends else np.empty(0))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    caption = "Each forecast was made with nothing later than its origin."
    note = "The weighted interval score on log(1 + cases), against that of the same period last year. Lower is better."
    return render(
        "short.html",
        kind="Back-test",
        heading=backtest.study.title,
        sentences=[],
        warnings=backtest.warnings,
        tables=[(score_table(backtest), note)],
        pictures=[embed(figure, alt="Past forecasts against what was reported", caption=caption, numbers=rows)],
    )
