"""One trajectory of a model, with its prevalence and effective reproduction number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from calibrate.analysis.r0.reproduction import Reproduction, spectral_radii
from calibrate.analysis.slips import slips
from calibrate.analysis.system.algebra import Matrix, named, shares
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.lsoda import integrate
from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine.ode.events import Jump
from calibrate.errors import InputError
from calibrate.model import Expression, Model, Vectorised
from calibrate.model.graph import populations
from calibrate.model.model import DAYS_PER_YEAR
from calibrate.notices import Notice, WithNotices, notice_keys
from calibrate.runtime.notebook import as_html
from calibrate.storage.files import Document

MOST_ROWS = 1_000_000
FEWEST_DEFAULT_ROWS = 200
SAME_TIME = 1e-12


@dataclass(frozen=True)
class Simulation(WithNotices):
    """What `simulate` returns.

    Attributes
    ----------
    trajectory : pandas.DataFrame
        A row for each time `t`, with the compartments and those of these that the model defines: `prevalence`;
        `cases` and `deaths` per unit time; any further outcomes;
        the effective reproduction number `R_t`; and `R_t_cycle`, from host to host.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    """

    model: Model
    table: pd.DataFrame  # t and the compartments
    measures: pd.DataFrame  # the other columns of `trajectory`
    notices: list[Notice]

    @property
    def trajectory(self) -> pd.DataFrame:
        """Both tables side by side. A measure that shares a compartment's name gains the suffix `_outcome`."""
        return self.table.join(self.measures.rename(columns={name: f"{name}_outcome" for name in self.table}))

    def _repr_html_(self) -> str:
        return as_html(self.trajectory, self.warnings, index=False)

    def summary(self) -> Document:
        """Return the contents of `summary.json`."""
        final = self.trajectory.iloc[-1].to_dict()
        return {
            "model": self.model.name,
            "time_unit": self.model.time_unit,
            "final": final,
            **notice_keys(self.notices),
        }


def simulation_of(model: Model, until: float | None = None, step: float | None = None) -> Simulation:
    dynamics = Dynamics(model, tallies=True)
    times = _times(model, until, step)
    # With no list of the infected, any compartment may come back from a trace. Rounding can defeat so fine a solve.
    path = _path(dynamics, times, closely=not model.infected)
    if np.isnan(path).any() and not model.infected:
        path = _path(dynamics, times, closely=False)
    if np.isnan(path).any():
        raise InputError(
            f"cannot be solved past t = {times[np.isfinite(path).all(axis=1)].max(initial=0):g}. Look for a rate "
            "that explodes, is undefined or switches endlessly there, or end the simulation sooner.",
            Code.UNSOLVABLE,
            model.place(),
        )
    below = (path < -1e-8 * dynamics.scale).any(axis=0)
    notices = slips(model) + [
        Notice(
            Code.NEGATIVE_COMPARTMENT, f"{name} falls below zero. Run analyse to find the flow.", model.place("flows")
        )
        for name in np.array(dynamics.names)[below]
    ]
    path = np.where(below, path, np.maximum(path, 0.0))
    outcomes = {"prevalence": _prevalence(model), **model.outcomes}
    outcomes = {name: value for name, value in outcomes.items() if value is not None and name != "population"}
    measures = named(list(outcomes), Vectorised(list(outcomes.values()))(dynamics.known(path, {"t": times})))
    if model.infected and any(flow.new_infection for flow in model.flows.values()):
        reproduction = Reproduction(model)
        measures["R_t"] = _effective_numbers(reproduction, dynamics, times, path)
        measures["R_t_cycle"] = measures["R_t"] ** reproduction.cycle_length
    table = pd.DataFrame({"t": times, **named(dynamics.names, path)})
    return Simulation(model, table, pd.DataFrame(measures, index=table.index), notices)


def _path(dynamics: Dynamics, times: Array, closely: bool) -> Array:
    """[time, compartment]. At an event's own time, the states are those after it."""
    model, due = dynamics.model, []
    for name, event in model.events.items():
        moments = Vectorised(event.times)(model.parameters)
        if np.isnan(moments).any():
            raise InputError(
                "has no value. Look for a division by zero.", Code.BAD_TIME, model.place(f"events.{name}.at")
            )
        due += [(moment, Jump(model.compartments, event.changes)) for moment in moments if 0 <= moment <= times[-1]]
    path, states, now = np.full((len(times), len(dynamics.names)), np.nan), dynamics.start[None], 0.0
    for moment, jump in [*sorted(due, key=lambda pair: pair[0]), (times[-1], None)]:
        # A row that only rounding keeps from an event is at it.
        inside = (times >= now * (1 - SAME_TIME)) & (times <= moment)
        stops, places = np.unique([now, *np.maximum(times[inside], now), moment], return_inverse=True)
        part = integrate(dynamics, states, stops, closely=closely)[:, 0] if moment > now else states
        path[inside], states, now = part[places[1:-1]], part[-1:], moment
        if np.isnan(states).any():
            break
        if jump:
            states = jump(states, {**model.parameters, "t": moment})
            dynamics.widen(states[0])
    return path


def _times(model: Model, until: float | None, step: float | None) -> Array:
    if until is None:
        until = 3 * model.period if model.period else max(round(DAYS_PER_YEAR / model.days_per_unit), 10)
    for name, value in (("until", until), ("step", step)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(
                f"{name} is {value:g}. Give a number of {model.time_unit}s above zero.", Code.BAD_VALUE, about=name
            )
    step = step or 10 ** np.floor(np.log10(until / FEWEST_DEFAULT_ROWS))
    if until / step > MOST_ROWS:
        raise InputError(
            f"a step of {step:g} until {until:g} makes over {MOST_ROWS:,} rows. Lengthen the step.",
            Code.OVER_LIMIT,
            about="step",
        )
    return np.append(np.arange(np.ceil(until / step * (1 - 1e-12))) * step, until)


def _prevalence(model: Model) -> Expression:
    """The infected share of the first population that has both infected and uninfected members."""
    for group in populations(model):
        infected = list(map(sympy.Symbol, {*group} & {*model.infected}))
        # Bare equations do not say who belongs together.
        if 0 < len(infected) < len(group) and not set(group) <= model.equations.keys():
            return sympy.Add(*infected) / sympy.Add(*map(sympy.Symbol, group))
    return None


def _effective_numbers(reproduction: Reproduction, dynamics: Dynamics, times: Array, path: Array) -> Array:
    """R0's recipe with the rates per infected individual of each moment, which makes it 1 at an endemic state."""
    infected = {name: place for place, name in enumerate(reproduction.model.infected)}
    states = np.where(dynamics.infected, np.maximum(path, 1e-12 * dynamics.scale), path)
    matrices = []
    for rates in reproduction.ngm.flows:
        entries = {
            (infected[own], infected[name]): share
            for own, rate in zip(infected, rates, strict=True)
            for name, share in shares(rate, infected, own).items()
        }
        matrices.append(Matrix(entries, len(infected), len(infected)).fitting(dynamics.known(states, {"t": times})))
    return np.broadcast_to(spectral_radii(*matrices), times.shape)
