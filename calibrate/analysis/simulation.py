"""One trajectory of a model, with its prevalence and effective reproduction number."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sympy

from calibrate.analysis.algebra import Matrix, named, shares
from calibrate.analysis.disease_free import populations
from calibrate.analysis.dynamics import DAYS_PER_YEAR, Dynamics
from calibrate.analysis.integration import integrate
from calibrate.analysis.reproduction import Reproduction, spectral_radii
from calibrate.analysis.slips import slips
from calibrate.display import as_html
from calibrate.errors import InputError
from calibrate.model import Array, Expression, Model, Vectorised, load_model

MOST_ROWS = 1_000_000
FEWEST_DEFAULT_ROWS = 200


@dataclass(frozen=True)
class Simulation:
    """`table` has t and the compartments; `measures` has, for the same rows, those of these that the model defines.

    prevalence; cases and deaths per unit time; R_t, per generation; and R_t_cycle, from host to host.
    """

    model: Model
    table: pd.DataFrame
    measures: pd.DataFrame
    warnings: list[str]

    @property
    def trajectory(self) -> pd.DataFrame:
        """Both tables side by side. A measure that shares a compartment's name gains the suffix `_outcome`."""
        return self.table.join(self.measures.rename(columns={name: f"{name}_outcome" for name in self.table}))

    def _repr_html_(self) -> str:
        return as_html(self.trajectory, self.warnings, index=False)

    def summary(self) -> dict[str, Any]:
        final = self.trajectory.iloc[-1].to_dict()
        return {"model": self.model.name, "time_unit": self.model.time_unit, "final": final, "warnings": self.warnings}


def simulate(
    model: str | Path | Mapping[str, Any] | Model,
    *,
    until: float | None = None,
    step: float | None = None,
    parameter_set: str | None = None,
    values: Mapping[str, float | str] | None = None,
) -> Simulation:
    """Solve from [initial] at t = 0 to `until`, with a row every `step`. By default: a year, or three periods."""
    model = load_model(model, parameter_set=parameter_set, values=values)
    dynamics = Dynamics(model, tallies=True)
    times = _times(model, until, step)
    path = integrate(dynamics, dynamics.start[None], times)[:, 0]
    if np.isnan(path).any():
        raise InputError(
            f"{model.name}: cannot be solved past t = {times[np.isfinite(path).all(axis=1)][-1]:g}. Look for a rate "
            "that explodes, is undefined or switches endlessly there, or end the simulation sooner."
        )
    below = (path < -1e-8 * dynamics.scale).any(axis=0)
    warnings = slips(model)
    warnings += [f"{name} falls below zero. Run analyse to find the flow." for name in np.array(dynamics.names)[below]]
    path = np.where(below, path, np.maximum(path, 0.0))
    outcomes = {"prevalence": _prevalence(model), **model.outcomes}
    outcomes = {name: value for name, value in outcomes.items() if value is not None and name != "population"}
    measures = named(list(outcomes), Vectorised(list(outcomes.values()))(dynamics.known(path, {"t": times})))
    if model.infected and any(flow.new_infection for flow in model.flows.values()):
        reproduction = Reproduction(model)
        measures["R_t"] = _effective_numbers(reproduction, dynamics, times, path)
        measures["R_t_cycle"] = measures["R_t"] ** reproduction.cycle_length
    table = pd.DataFrame({"t": times, **named(dynamics.names, path)})
    return Simulation(model, table, pd.DataFrame(measures, index=table.index), warnings)


def _times(model: Model, until: float | None, step: float | None) -> Array:
    if until is None:
        until = 3 * model.period if model.period else max(round(DAYS_PER_YEAR / model.days_per_unit), 10)
    for name, value in (("until", until), ("step", step)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} is {value:g}. Give a number of {model.time_unit}s above zero.")
    step = step or 10 ** np.floor(np.log10(until / FEWEST_DEFAULT_ROWS))
    if until / step > MOST_ROWS:
        raise InputError(f"a step of {step:g} until {until:g} makes over {MOST_ROWS:,} rows. Lengthen the step.")
    return np.append(np.arange(np.ceil(until / step * (1 - 1e-12))) * step, until)


def _prevalence(model: Model) -> Expression:
    """The infected share of the first population that has both infected and uninfected members."""
    for group in populations(model):
        infected = [sympy.Symbol(name) for name in group if name in model.infected]
        # Bare equations do not say who belongs together.
        if 0 < len(infected) < len(group) and not set(group) <= model.equations.keys():
            return sympy.Add(*infected) / sympy.Add(*map(sympy.Symbol, group))
    return None


def _effective_numbers(reproduction: Reproduction, dynamics: Dynamics, times: Array, path: Array) -> Array:
    """R0's recipe with the rates per infected individual of each moment, which makes it 1 at an endemic state."""
    infected = reproduction.model.infected
    states = np.where(dynamics.infected, np.maximum(path, 1e-12 * dynamics.scale), path)
    matrices = []
    for rates in reproduction.invasion.flows:
        entries = {
            (row, infected.index(name)): share
            for row, rate in enumerate(rates)
            for name, share in shares(rate, infected, infected[row]).items()
        }
        matrices.append(Matrix(entries, len(infected), len(infected))(dynamics.known(states, {"t": times})))
    return np.broadcast_to(spectral_radii(*matrices), times.shape)
