"""Whether a table's rainfall or temperature helps to forecast its cases, by a quick back-test of an autoregression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.drafting.series_traits import SeriesTraits
from calibrate.tables.cells.headings import quantity_named

LAG_MONTHS = (1, 2, 3)
# The rows that a default back-test of the study scores have no say, so that it is not flattered.
HELD_OUT = 26
FEWEST_YEARS, FEWEST_FORECASTS = 2, 24  # to learn from at each place, and to score in all
LEAST_GAIN, LEAST_EVIDENCE = 0.01, 2  # of the squared error, and in standard errors
MOST_PLACES = 40


class Weather(NamedTuple):
    column: str
    lag_months: int
    gain: float


def weather_columns(columns: Sequence[str]) -> list[str]:
    return [name for name in columns if quantity_named(name) in ("rain", "temperature")]


def _errors(target: Array, predictors: Array, first: int) -> Array:
    """The squared error of each row from `first` on, by least squares on the rows before it."""
    squares = np.cumsum(predictors[:, :, None] * predictors[:, None], axis=0)[first - 1 : -1]
    products = np.cumsum(predictors * target[:, None], axis=0)[first - 1 : -1]
    slopes = np.linalg.solve(squares + 0.1 * np.eye(predictors.shape[1]), products[..., None])[..., 0]
    return (target[first:] - (slopes * predictors[first:]).sum(axis=1)) ** 2


def _gains(place: SeriesTraits, column: str, months: int) -> Array:
    """How much less each squared error is with the weather, as a share of their mean without it."""
    weather = place.column(column)[:-HELD_OUT]
    times, logs = place.table.start[:-HELD_OUT].astype(float), np.log1p(np.abs(place.series.values[:-HELD_OUT]))
    if len(times) < 2 or not np.isfinite(weather).any() or not np.nanstd(weather):
        return np.empty(0)

    def earlier(values: Array, days: float) -> Array:
        rows = np.searchsorted(times, times - days - place.length / 2)
        return np.where(np.abs(times - times[rows] - days) < place.length / 2, values[rows], np.nan)

    angles = 2 * np.pi * np.outer(times / 365.25, [1, 2])
    own = [np.ones(len(times)), np.cos(angles), np.sin(angles), *(earlier(logs, n * place.length) for n in (1, 2))]
    weather = (weather - np.nanmean(weather)) / np.nanstd(weather)
    # The last period's cases already hold the last period's weather.
    predictors = np.column_stack([*own, *(earlier(weather, months * 365.25 / 12 + n * place.length) for n in (0, 1))])
    known = np.isfinite(predictors).all(axis=1) & np.isfinite(logs)
    first = round(FEWEST_YEARS * 365.25 / place.length)
    if known.sum() <= first:
        return np.empty(0)
    without, with_it = (_errors(logs[known], each[known], first) for each in (predictors[:, :-2], predictors))
    return (without - with_it) / (without.mean() or 1.0)


def helpful_weather(places: Sequence[SeriesTraits], columns: Sequence[str]) -> Weather | None:
    """The column and lag that help most over all places, if any clearly does."""
    found, tried = [], places[:: -(-len(places) // MOST_PLACES)]
    for column in columns:
        if not all(np.isfinite(place.column(column)).any() for place in places):
            continue
        for months in LAG_MONTHS:
            gains = np.concatenate([_gains(place, column, months) for place in tried])
            if len(gains) < FEWEST_FORECASTS:
                continue
            if gains.mean() > max(LEAST_GAIN, LEAST_EVIDENCE * gains.std() / np.sqrt(len(gains))):
                found.append(Weather(column, months, float(gains.mean())))
    return max(found, key=lambda each: each.gain, default=None)
