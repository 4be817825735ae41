"""The endemic cycle of a periodically forced model, by single shooting with Newton's method.

The monodromy matrix gives the Floquet exponents. The engine's `ode.periodic` has none, and finds only cycles that
attract, so both stay. tests/analysis/test_against_engine.py holds them to one answer.
"""

import numpy as np
import pandas as pd

from calibrate.analysis.equilibria.stability import Equilibrium, stability_of
from calibrate.analysis.system.algebra import applied, eigenvalues, inverses
from calibrate.analysis.system.cycles import PeriodicSolver
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.lsoda import integrate
from calibrate.arrays import Array

CYCLE_POINTS = 147
RUN_IN_PERIODS = 6
ATTEMPTS = 3
SHOTS = 12
NUDGE = 1e-6


def endemic_cycle(dynamics: Dynamics) -> Equilibrium | None:
    """The cycle of one period that shooting finds from where [initial] leads, if it holds infection."""
    times = dynamics.values["t"] + np.linspace(0, dynamics.window, CYCLE_POINTS)
    run_in = times[0] + np.array([0, RUN_IN_PERIODS * dynamics.window])
    state = np.where(dynamics.infected, np.maximum(dynamics.start, 1e-9 * dynamics.scale), dynamics.start)
    if dynamics.large:
        return _by_repeating(dynamics, state, times)
    for _ in range(ATTEMPTS):
        state = integrate(dynamics, state[None], run_in, tolerance=1e-6, most_steps=20_000)[-1, 0]
        if not np.isfinite(state).all():
            return None
        if cycle := _by_shooting(dynamics, state, times):
            return cycle
    return None


def _by_repeating(dynamics: Dynamics, state: Array, times: Array) -> Equilibrium | None:
    """Shooting needs a solve for each state. The engine needs a few in all, and what it finds attracts."""
    rates = dict(zip(dynamics.names, dynamics.expressions, strict=True))
    path = PeriodicSolver(dynamics.model, rates, dynamics.model.infected).course(
        dynamics.values, state, times - times[0]
    )
    if not (np.isfinite(path).all() and dynamics.infection(path / dynamics.scale).max() > 1e-12):
        return None
    return cycle_of(dynamics.names, times, path, np.zeros(0, dtype=complex), True)


def _by_shooting(dynamics: Dynamics, state: Array, times: Array) -> Equilibrium | None:
    totals = dynamics.conserved.T @ dynamics.conserved
    for _ in range(SHOTS):
        # Neighbours share the solver's steps, so their differences are smooth.
        nudges = NUDGE * np.where(state > 0, state, 1e-6 * dynamics.scale)
        paths = integrate(dynamics, np.vstack([state, state + np.diag(nudges)]), times, most_steps=10_000)
        monodromy = (paths[-1, 1:] - paths[-1, 0]).T / nudges
        gap = paths[-1, 0] - state
        if not np.isfinite(monodromy).all() or dynamics.infection(paths[:, 0] / dynamics.scale).max() < 1e-12:
            return None
        if (np.abs(gap) <= 1e-6 * np.abs(state) + 1e-12 * dynamics.scale * ~dynamics.infected).all():
            multipliers = eigenvalues(dynamics.free.T @ monodromy @ dynamics.free).astype(complex)
            # Differences cannot resolve a multiplier near zero, and its exponent would be noise.
            exponents = np.sort(np.log(multipliers[np.abs(multipliers) > 1e-4]))[::-1] / dynamics.window
            return cycle_of(dynamics.names, times, paths[:, 0], exponents, stability_of(exponents))
        move = -applied(inverses(monodromy - np.eye(len(state)) - totals), gap)
        state = np.clip(state + move, state / 20, 20 * state + 1e-3 * dynamics.scale)
    return None


def cycle_of(names: list[str], times: Array, path: Array, exponents: Array, stable: bool | None) -> Equilibrium:
    course = pd.DataFrame(path, columns=names, index=pd.Index(times, name="t"))
    mean = np.trapezoid(path, times, axis=0) / np.ptp(times)
    return Equilibrium(pd.Series(mean, index=names), exponents, stable, course)
