"""Trajectories by scipy's LSODA (Petzold 1983), restarted at each jump in the rates.

A large model gets BDF, which can take a sparse Jacobian.

For the few solves of an analysis, this is done before the engine would have compiled the model, so both stay.
tests/analysis/test_against_engine.py holds them to one answer.
"""

import warnings
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import BDF, LSODA

from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.forcing import jump_times, time_switches
from calibrate.arrays import Array

# Infection can recover from a trough far below one person, so its small values must be followed closely.
SMALLEST_INFECTED = 1e-26
SMALLEST_OTHER = 1e-13
STEPS_PER_WINDOW = 40
MOST_WINDOWS = 2_000
RUNAWAY = 1e100


def integrate(
    dynamics: Dynamics,
    starts: Array,
    times: Array,
    *,
    tolerance: float = 1e-9,
    most_steps: int = 200_000,
    frozen: bool = False,
    seeding: float = 0.0,
    closely: bool = False,
) -> Array:
    """States as (time, start, compartment); NaN from where the solver fails or runs out of steps.

    `frozen` holds t at its value in `dynamics`. `seeding` adds that share of its population to each infected
    compartment per unit time. `closely` follows the small values of every compartment, as if all were infected.
    """
    count, width = starts.shape
    timed = dynamics.timed and not frozen
    inflow = seeding * dynamics.scale * dynamics.infected
    options = {
        "rtol": tolerance,
        "atol": np.tile(
            dynamics.scale * np.where(dynamics.infected | closely, SMALLEST_INFECTED, SMALLEST_OTHER), count
        ),
        "max_step": max(min(dynamics.window, np.ptp(times)), np.ptp(times) / MOST_WINDOWS) / STEPS_PER_WINDOW
        if timed
        else np.inf,
        **({"lband": width - 1, "uband": width - 1} if count > 1 and not dynamics.large else {}),
    }
    path = np.full((len(times), count * width), np.nan)
    path[0] = state = starts.ravel()
    filled = 1
    for begin, end in pairwise(_stops(dynamics, times[0], times[-1]) if timed else times[[0, -1]]):
        margin = min(1e-9 * dynamics.window, (end - begin) / 2)

        def rates(time: float, flat: Array, low: float = begin + margin, high: float = end - margin) -> Array:
            states = flat.reshape(count, width) if count > 1 else flat
            return (dynamics.rates(states, {"t": min(max(time, low), high)} if timed else None) + inflow).ravel()

        def jacobian(time: float, flat: Array, low: float = begin + margin, high: float = end - margin) -> object:
            return dynamics.jacobian(
                flat.reshape(count, width), {"t": min(max(time, low), high)} if timed else None
            ).joined()

        method = partial(BDF, jac=jacobian) if dynamics.large else LSODA
        solver = method(rates, begin, state, end, first_step=min(1e-6 * dynamics.window, end - begin) / 1e3, **options)
        with warnings.catch_warnings(action="ignore"):
            while solver.status == "running":
                most_steps -= 1
                solver.step()
                if most_steps < 0 or solver.status == "failed" or not np.abs(solver.y).max() < RUNAWAY:
                    return path.reshape(-1, count, width)
                if times[min(filled, len(times) - 1)] <= solver.t:
                    reached = int(np.searchsorted(times, solver.t, side="right"))
                    path[filled:reached] = solver.dense_output()(times[filled:reached]).T
                    filled = reached
        state = solver.y
    return path.reshape(-1, count, width)


def _stops(dynamics: Dynamics, begin: float, end: float) -> Array:
    switches = time_switches(dynamics.expressions, dynamics.model.compartments)
    windows = min(int(np.ceil((end - begin) / dynamics.window)), MOST_WINDOWS)
    origins, length = np.linspace(begin, end, windows, endpoint=False, retstep=True)
    jumps = jump_times(switches, {**dynamics.values, "t": origins}, float(length))
    inner = np.unique((origins[:, None] + jumps)[np.broadcast_to(jumps > 0, (windows, jumps.shape[1]))])
    gap = 1e-10 * length
    inner = inner[(np.diff(inner, prepend=begin) > gap) & (inner < end - gap)]
    return np.concatenate([[begin], inner, [end]])
