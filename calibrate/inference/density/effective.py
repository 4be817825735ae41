"""Rt, the effective reproduction number: new local infections of people, for each infection that ends.

This is the actual reproduction number of Amundsen and others (2004). In an SIR model it is R0 times the susceptible
share, and at a steady state it is the local share of all infections. Where cases depart from the model, infections are
taken to depart with them, and each to last as long as the model says.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy
from scipy.special import exprel

from calibrate.arrays import Array, batches, describe
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.simulator import Readout
from calibrate.inference.density.stochastic import simulator_of
from calibrate.model import Expression, names_in
from calibrate.study import Observation, Study
from calibrate.study.counting import counts_events, mean_rate
from calibrate.study.drift_and_season import season
from calibrate.study.hosts import Hosts
from calibrate.study.observations import MONTHS
from calibrate.study.stochastic import at_mean_rates

SOLVER_ERROR = 1e-4  # which must not decide whether a steady state is above one
CELLS = 2_000_000  # of draws, times and compartments at once


class EffectiveReproduction(NamedTuple):
    series: Observation  # whose rows it is given for
    draws: Array  # [draw, row]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each period, with quantiles and the chance of being above one."""
        series, clock = self.series, self.series.clock
        marks = {key: clock.marks(getattr(series, key)) for key in ("start", "end")}
        above = (self.draws > 1).sum(axis=0) / np.maximum(np.isfinite(self.draws).sum(axis=0), 1)
        return pd.DataFrame(marks).join(pd.DataFrame(map(describe, self.draws.T))).assign(above_one=above)


def _seasons_of_cases(study: Study, series: Observation) -> Expression:
    """The factor of the seasons that multiply a series without acting on the model."""
    outside, exponent = names_in(series.mean) - names_in(*study.model.rates.values()), sympy.S.Zero
    for name, entry in study.file.season.items():
        own, terms = season(name, entry, study.model.period or study.clock.year)
        exponent += own if terms[0].name in outside else 0
    return sympy.exp(exponent)


def _departure(fit: Prediction | None, times: Array, rng: np.random.Generator) -> Array | float:
    if fit is None or not fit.processes:
        return 1.0
    series, paths = fit.observation, fit.discrepancy_given_data(times, rng)
    nearest = np.minimum(np.searchsorted(series.end, times), len(series.end) - 1)
    discrepancy = (paths.trend + paths.rest)[:, len(series.time) :]
    return np.maximum(series.likelihood.level_ratio(fit.mean[:, nearest], discrepancy), 0)


def _still_infected(inflow: Array, first: Array, ending: Array, times: Array) -> Array:
    """People who came at the rate `inflow`, which is exponential between times, and leave at the rate `ending`."""
    inflow, held = np.maximum(inflow, np.finfo(float).tiny), [first]
    for index, gap in enumerate(np.diff(times), start=1):
        lost, growth = gap * ending[:, index], np.log(inflow[:, index] / inflow[:, index - 1])
        held.append(held[-1] * np.exp(-lost) + gap * inflow[:, index] * exprel(-growth - lost))
    return np.column_stack(held)


@np.errstate(all="ignore")
def effective_reproduction(
    problem: Problem, values: Mapping[str, Array], fits: Sequence[Prediction], rng: np.random.Generator
) -> EffectiveReproduction | None:
    """`fits` are the predictions of `values`. None where no flow into people is marked as new infection."""
    if (study := problem.study.followed) is None:
        return None
    model = at_mean_rates(study.model, study.stochastic)
    fits = [each for each in fits if each.observation.name in study.observations]
    hosts = Hosts.of(model, model.outcomes.get("population"), model.outcomes.get("cases"))
    if not any(flow.new_infection for flow in hosts.infections.values()):
        return None
    events = sorted((each for each in fits if counts_events(each.observation)), key=lambda each: -each.mean.shape[1])
    abroad = [names_in(mean_rate(study, each.observation)).isdisjoint(model.infected) for each in events]
    of_local, of_imported = (
        next((fit for fit, each in zip(events, abroad, strict=True) if each == wanted), None)
        for wanted in (False, True)
    )
    series = of_local.observation if of_local else max(study.observations.values(), key=lambda each: len(each.time))
    series = series.rows(series.firsts)
    # A long period is taken in up to twelve parts, since rates may change much within it.
    lengths = series.end - series.start
    parts = np.clip(np.round(lengths / study.clock.year * MONTHS), 1, MONTHS).astype(int)
    row, firsts = np.repeat(np.arange(len(parts)), parts), np.cumsum(parts) - parts
    within = series.start[row] + lengths[row] * (np.arange(len(row)) - firsts[row] + 0.5) / parts[row]
    times = np.maximum(np.where(parts[row] > 1, within, series.time[row]), 0)
    leaving = [
        each
        for each in model.flows.values()
        if each.origin in hosts.infected and each.destination not in hosts.infected
    ]
    expressions = [
        *(
            sympy.Add(*(each.rate for each in hosts.infections.values() if each.new_infection == new))
            for new in (True, False)
        ),
        sympy.Add(
            *(each.rate for each in leaving), *(-model.equations.get(name, 0) for name in sorted(hosts.infected))
        ),
        sympy.Add(*map(sympy.Symbol, sorted(hosts.infected))),
        _seasons_of_cases(study, series),
    ]
    own = [] if study.stochastic else problem.simulator.readouts
    # With the series' own readouts, the solver is the one that is compiled already.
    simulator, found = simulator_of(study, [Readout.at(expressions, times), *own]), []
    for part in batches(values, max(CELLS // (len(times) * len(model.compartments)), 16)):
        (results, *_), solution = simulator(part, problem.tolerance)
        found.append(np.broadcast_arrays(*results, np.zeros((len(solution.solved), len(times))))[:-1])
    local, imported, ended, infected, seasons = np.concatenate(found, axis=1)
    departure = _departure(of_local, times, rng)
    real_local = local * departure * seasons
    real = real_local + imported * (_departure(of_imported, times, rng) if of_imported else departure)
    modelled, ending = local + imported, ended / infected
    first = infected[:, 0] * np.nan_to_num(real[:, 0] / modelled[:, 0], nan=1.0)
    if study.stochastic:  # its paths hold all that departs from the equations, and may have nobody infected
        real_local = local
    else:
        ended = (
            ended
            * _still_infected(real, first, ending, times)
            / _still_infected(modelled, infected[:, 0], ending, times)
        )
    above, below = (np.add.reduceat(each, firsts, axis=1) for each in (real_local, ended))
    numbers = np.where((below > 0) & (above >= 0), above / below, np.nan)
    numbers[np.abs(numbers - 1) < SOLVER_ERROR] = 1
    return EffectiveReproduction(series, numbers) if np.isfinite(numbers).any() else None
