"""The disease-free equilibrium, or cycle, of one parameter set, with its stability."""

import numpy as np
import pandas as pd

from calibrate.analysis.equilibria.periodic import CYCLE_POINTS, cycle_of
from calibrate.analysis.equilibria.stability import Equilibrium, spectrum, stability_of
from calibrate.analysis.system.algebra import named
from calibrate.analysis.system.cycles import UninfectedCycle
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.forcing import disease_free_cycle, jump_times, merged, time_switches
from calibrate.analysis.system.uninfected import UninfectedSystem
from calibrate.arrays import Array
from calibrate.model import Vectorised

CELLS_PER_POINT = 4


def disease_free_state(dynamics: Dynamics) -> pd.DataFrame | None:
    """The disease-free state as one row, or the cycle as a row for each time. Tallies that keep rising are left out."""
    model = dynamics.model
    for wanted in dict.fromkeys((model.compartments, tuple(dynamics.names))):
        system = UninfectedSystem(model, wanted)
        times, states = _cycle(dynamics, system) if dynamics.forced else _steady(dynamics, system)
        given = Vectorised(list(system.given.values()))({**dynamics.values, "t": times})
        columns = {**dict.fromkeys(model.infected, 0.0), **named(list(system.given), given)}
        frame = pd.DataFrame({**columns, **named(system.compartments, states)}, index=pd.Index(times, name="t"))
        if np.isfinite(frame.to_numpy()).all():
            return frame[[name for name in model.compartments if name in frame]]
    return None


def _steady(dynamics: Dynamics, system: UninfectedSystem) -> tuple[Array, Array]:
    return np.array([dynamics.values["t"]]), system.steady(dynamics.values)[0]


def _cycle(dynamics: Dynamics, system: UninfectedSystem) -> tuple[Array, Array]:
    period, values = dynamics.window, dynamics.values
    if system.large:
        times = np.linspace(0, period, CYCLE_POINTS)
        return values["t"] + times, UninfectedCycle(dynamics.model, system).course(values, times)
    jumps = jump_times(time_switches(system.expressions, dynamics.model.compartments), values, period)
    edges = merged(np.linspace(0, period, CELLS_PER_POINT * CYCLE_POINTS)[None], jumps)
    with np.errstate(all="ignore"):
        path = disease_free_cycle(system, values, edges, None)[1][0]
    times, middles = np.linspace(0, period, CYCLE_POINTS), (edges[0, 1:] + edges[0, :-1]) / 2
    states = np.empty((CYCLE_POINTS, len(system.compartments)))
    for index, column in enumerate(path.T):
        states[:, index] = np.interp(times, middles, np.broadcast_to(column, middles.shape), period=period)
    return values["t"] + times, np.where(np.abs(states) < 1e-12 * np.abs(states).max(initial=0.0), 0.0, states)


def disease_free_equilibrium(dynamics: Dynamics, course: pd.DataFrame, growth_rate: float) -> Equilibrium:
    """Zero eigenvalues among the uninfected, as when any mix of S and R is steady, do not make the state unstable."""
    stable = stability_of(np.array([growth_rate]))
    if dynamics.forced:
        return cycle_of(list(course), course.index.to_numpy(), course.to_numpy(), np.array([growth_rate + 0j]), stable)
    state = course.iloc[0].rename(None)
    roots = spectrum(dynamics, state[dynamics.names].to_numpy())
    return Equilibrium(state, roots, False if stable and stability_of(roots) is False else stable)
