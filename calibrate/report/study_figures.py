"""The figures of a study's report."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.inference.density.derived import reproduction_over_time
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.posterior.draws import Draws
from calibrate.inference.posterior.posterior import Posterior
from calibrate.model import names_in
from calibrate.model.strata import stem
from calibrate.report.page import Picture, embed
from calibrate.report.panels import LEVELS, band, grid, label_series, label_time, log_scale, quantiles, time_axis
from calibrate.report.style import BLUE, GREY, INK, VERMILION, Ticks, literal, new_figure
from calibrate.results.run import Result
from calibrate.study import Clock


def draw_series(
    axes: Axes,
    prediction: Prediction,
    rng: np.random.Generator,
    prior: bool = False,
    label: str = "Model, with 90% band",
) -> pd.DataFrame:
    observation, clock = prediction.observation, prediction.observation.clock
    prediction = prediction if prior else prediction.along_its_trend(rng)
    # A binomial mean is a probability, so its counts are drawn as shares.
    shares = observation.likelihood.mean_is_probability
    trials = np.nanmedian(np.atleast_2d(prediction.noise), axis=0) if shares else 1
    predicted, expected = quantiles(prediction.simulate(rng)) / trials, quantiles(prediction.mean)
    x, observed = time_axis(clock, observation.time), observation.values / trials
    sizes = observation.sizes
    axes.fill_between(x, *predicted[::2] / sizes, color=GREY, alpha=0.18, linewidth=0, label="90% of new data")
    band(axes, x, expected / sizes, BLUE, label)
    axes.plot(
        x, observed / sizes, linestyle="", marker="o", color=INK, markersize=4 if len(x) < 60 else 2, label="Data"
    )
    if (observed >= 0).all():
        typical = np.median(observed[observed > 0]) if observed.any() else 1.0
        if prior and np.nanmax(predicted) > 20 * observed.max():
            axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(typical) - 1))
        log_scale(axes, observed if observation.trends and not prior else np.empty(0))
    label_series(axes, observation, shares)
    numbers = {
        f"{kind}_{key}": row
        for kind, rows in (("model", expected), ("new_data", predicted))
        for key, row in zip(LEVELS, rows, strict=True)
    }
    times = clock.marks(observation.time)
    return pd.DataFrame({"series": observation.name, "time": times, "observed": observed, **numbers})


def _series_figure(
    predictions: Sequence[Prediction], rng: np.random.Generator, prior: bool
) -> tuple[Figure, pd.DataFrame]:
    figure, panels = new_figure(len(predictions), squeeze=False, height=0.5 + 2.8 * len(predictions))
    frames = [draw_series(axes, each, rng, prior) for axes, each in zip(panels[:, 0], predictions, strict=True)]
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure, pd.concat(frames)


def fit_picture(posterior: Posterior) -> Picture:
    figure, numbers = _series_figure(posterior.predictions, posterior.rng("fit"), False)
    caption = (
        "About nine in ten points should lie in the grey band. The blue band is the model without reporting error."
    )
    return embed(figure, alt="Fitted model against each observed series", caption=caption, numbers=numbers)


def prior_predictive_picture(posterior: Posterior) -> Picture | None:
    if not posterior.prior_predictions:
        return None
    figure, numbers = _series_figure(posterior.prior_predictions, posterior.rng("fit"), True)
    caption = "What the priors expect before seeing the data. Data far outside the bands mean that a prior is wrong."
    return embed(figure, alt="Prior predictions against each observed series", caption=caption, numbers=numbers)


class ReproductionBand(NamedTuple):
    times: Array
    quantiles: Array
    moving: bool  # whether R0 can change with time


def reproduction_band(posterior: Draws) -> ReproductionBand | None:
    study = posterior.study
    # In a seasonal model time is only the season, unless an intervention comes into play.
    timed = not study.model.period or any(each.entry.in_place for each in study.interventions.values())
    moving = names_in(*study.model.rates.values()) & {*study.curve_degrees, *["t"] * timed}
    if not moving and "R0" in posterior.draws and "R0" not in {*study.fitted, *study.derived}:
        first = max(0.0, min(float(each.start[0]) for each in study.observations.values()))
        found: tuple[Array, Array] | None = np.array([first, study.end]), posterior.draws[["R0", "R0"]].to_numpy()
    else:
        draws, count = (60, 16) if study.model.period else (300, 60)
        draws //= 4 if study.modest else 1
        found = reproduction_over_time(study, posterior.thinned(draws), count)
    if found is None or not np.isfinite(found[1]).any():
        return None
    times, numbers = found
    return ReproductionBand(times, np.nanquantile(numbers, list(LEVELS.values()), axis=0), bool(moving))


def draw_reproduction(axes: Axes, clock: Clock, times: Array, rows: Array) -> None:
    band(axes, time_axis(clock, times), rows, BLUE)
    axes.axhline(1, color=VERMILION, linestyle="--", linewidth=1)
    axes.set_ylabel("R0, for one step of transmission")
    label_time(axes, clock)


def reproduction_picture(posterior: Posterior) -> Picture | None:
    if (found := reproduction_band(posterior)) is None or (posterior.study.trends and not found.moving):
        return None
    study, (times, rows, moving), (figure, axes) = posterior.study, found, new_figure(height=3.0)
    draw_reproduction(axes, study.clock, times, rows)
    caption = "R0 as the parameters stood at each time: median and 90% band. Below the dashed line infection dies out."
    numbers = pd.DataFrame({"time": study.clock.marks(times), **dict(zip(LEVELS, rows, strict=True))})
    return embed(
        figure,
        alt="R0 over time",
        caption=caption + ("" if moving else " This study holds R0 constant."),
        numbers=numbers,
    )


def effective_picture(result: Result) -> Picture | None:
    if (found := result.posterior.effective) is None or result.Rt is None:
        return None
    clock, (figure, axes), rows = result.study.clock, new_figure(height=3.0), result.Rt[list(LEVELS)].to_numpy().T
    draw_reproduction(axes, clock, found.series.time, rows)
    axes.set_ylabel("Rt")
    caption = (
        "New local infections for each infection that ends: median and 90% band. Above the dashed line, infection "
        "grows without importation. Unlike R0, it allows for immunity and for where the data depart from the model."
    )
    return embed(figure, alt="The effective reproduction number over time", caption=caption, numbers=result.Rt)


def draw_density(axes: Axes, posterior: Draws, name: str) -> pd.DataFrame:
    fitted, draws = posterior.study.fitted.get(name), posterior.draws[name].to_numpy()
    if not len(draws := draws[np.isfinite(draws)]):
        raise InputError(f"'{name}' has no finite value to plot.", Code.NOT_APPLICABLE, posterior.study.place())
    low, high = np.quantile(draws, [0.002, 0.998])
    if fitted and fitted.proper:
        # As much of the prior as leaves the posterior visible.
        reach, (first, last) = 3 * (high - low), fitted.quantile([0.03, 0.93])
        low, high = min(low, max(first, low - reach)), max(high, min(last, high + reach))
    edges = np.linspace(low, max(high, low + 1e-9 * abs(low)) if high > low else low + max(abs(low), 1), 61)
    density = {"posterior": np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)}
    axes.stairs(density["posterior"], edges, fill=True, color=BLUE, alpha=0.6, label="Posterior")
    middles = (edges[:-1] + edges[1:]) / 2
    if fitted and fitted.proper:
        density["prior"] = np.diff(fitted.share_below(edges)) / np.diff(edges)
        axes.plot(middles, density["prior"], color=VERMILION, linestyle="--", label="Prior")
    unit = getattr(posterior.study.model.file.parameters.get(stem(name)), "unit", "")
    axes.set_title(literal(f"{name} ({unit})" if unit else name), loc="left", fontsize=11)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(Ticks())
    return pd.DataFrame({"parameter": name, "value": middles, **density})


def prior_posterior_picture(posterior: Posterior, names: Sequence[str]) -> Picture:
    figure, panels = grid(len(names), 1.8)
    frames = [draw_density(axes, posterior, name) for axes, name in zip(panels, names, strict=True)]
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    caption = "Where a posterior looks like its prior, the data had little to say."
    return embed(
        figure, alt="Prior and posterior density of each parameter", caption=caption, numbers=pd.concat(frames)
    )


def autocorrelation_picture(posterior: Posterior) -> Picture:
    figure, panels = grid(len(posterior.checks), 2.0)
    frames = []
    for axes, (name, check) in zip(panels, posterior.checks.items(), strict=True):
        lags, (low, high) = np.arange(1, len(check.autocorrelation) + 1), check.autocorrelation_band
        axes.bar(lags, high - low, 1.0, low, color=GREY, alpha=0.18)
        axes.bar(lags, check.autocorrelation, 0.4, color=BLUE)
        axes.set_title(literal(name), loc="left", fontsize=11)
        axes.set(xlabel="Rows apart", ylabel="Correlation", ylim=(-1, 1))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        frames.append(
            pd.DataFrame(
                {"series": name, "lag": lags, "autocorrelation": check.autocorrelation, "low": low, "high": high}
            )
        )
    caption = "Correlation between the errors of rows. The grey band holds 95% of data simulated from the fitted model."
    return embed(figure, alt="Autocorrelation of the residuals", caption=caption, numbers=pd.concat(frames))


def ensembles_picture(posterior: Posterior, names: Sequence[str]) -> Picture:
    figure, panels = grid(len(names), 1.5)
    frames = []
    for axes, name in zip(panels, names, strict=True):
        rows = np.quantile(
            posterior.values[name].reshape(len(posterior.chains.points), -1), list(LEVELS.values()), axis=1
        )
        numbers = np.arange(1, rows.shape[1] + 1)
        axes.errorbar(numbers, rows[1], np.abs(rows[[0, 2]] - rows[1]), fmt="o", color=BLUE, markersize=4)
        axes.set_title(literal(name), loc="left", fontsize=11)
        axes.set(xticks=numbers, xlim=(0.5, len(numbers) + 0.5))
        axes.locator_params(axis="y", nbins=3)
        frames.append(pd.DataFrame({"parameter": name, "ensemble": numbers, **dict(zip(LEVELS, rows, strict=True))}))
    figure.supxlabel("Ensemble", fontsize=10)
    caption = "Median and 90% interval in each independent ensemble of walkers. They should agree."
    return embed(figure, alt="Agreement between the sampler's ensembles", caption=caption, numbers=pd.concat(frames))
