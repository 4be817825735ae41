"""The model as it is once control is fully under way: rounds and seasons repeat over one common period."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.model import TIME, Expression, Model, names_in
from calibrate.model.functions import Floor, Positive, remainder
from calibrate.study import Study
from calibrate.study.control.schedules import Schedule
from calibrate.study.covariates import Covariate

HELD = "#held"  # marks the steady value that stands for an intervention's level in Rc
NOW = "#now"  # the time at which rates that change, but do not repeat, are held
MOST_REPEATS = 12
CLOSE_ENOUGH = 0.005  # of an interval, which is stretched so far to fit the common period
MOST_PARTS = 12  # of a covariate's year


def common_period(base: float, intervals: list[float]) -> float:
    """The shortest multiple of `base` that holds a whole number of each interval, or else comes nearest to it."""
    periods = base * np.arange(1, max(MOST_REPEATS, math.ceil(max(intervals) / base)) + 1)
    counts = np.divide.outer(periods, intervals)
    misfit = np.abs(np.maximum(counts.round(), 1) / counts - 1).max(axis=1)
    return float(periods[np.argmin(np.maximum(misfit, CLOSE_ENOUGH))])


def _usual_year(covariate: Covariate, cycle: float) -> Expression:
    """The season by which a covariate is extended, repeated every `cycle`."""
    year, first = covariate.clock.year, float(covariate.end[-1] + covariate.lag)
    parts = min(round(year / np.mean(covariate.end - covariate.start)), MOST_PARTS)
    times: Array = first + year * (np.arange(8 * parts) + 0.5) / (8 * parts)
    levels = covariate.curve(first + 2 * year)(times).reshape(parts, -1).mean(axis=1)
    part = remainder(Floor((TIME - first) * parts / cycle), sympy.Integer(parts))
    return levels[0] + sympy.Add(*(rise * Positive(part - index - 0.5) for index, rise in enumerate(np.diff(levels))))


def long_run_model(study: Study, changes: Mapping[str, Expression], rounds: Mapping[str, Schedule]) -> Model:
    """Under `changes`, with `rounds` at their own times of the season. Other interventions' levels are inputs."""
    names = [name for each in study.interventions.values() for name in each.absent]
    model, year = study.under({**changes, **{name: sympy.Symbol(name + HELD) for name in names}}), study.clock.year
    used = names_in(*model.rates.values())
    seasonal = [each for name, each in study.covariates.items() if name in used and each.has_season]
    intervals = [float(each.every or 0) for each in rounds.values()] + [year] * bool(seasonal)
    if not intervals:
        return model
    season = model.period if TIME.name in used else None
    period = common_period(season or (year if seasonal else max(intervals)), intervals)

    def fitting(interval: float) -> float:
        return period / max(round(period / interval), 1)

    repeating = {each.name: _usual_year(each, fitting(year)) for each in seasonal}
    for name, schedule in rounds.items():
        intervention = study.interventions[name]
        endless = schedule.for_ever(fitting(float(schedule.every or 0)))
        delivered = intervention.delivered(sympy.Symbol(intervention.coverage), endless)
        repeating |= {key + HELD: each for key, each in delivered.items()}
    held = model if season else model.rewritten({TIME.name: sympy.Symbol(NOW)})
    return replace(held.rewritten(repeating), period=period)
