"""Local sensitivity: the elasticities of R0 and of the endemic equilibrium, and the values at which R0 is 1.

An elasticity is the normalised forward sensitivity index of Chitnis, Hyman and Cushing (2008).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.system.algebra import applied, solver
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.parameters import ceiling
from calibrate.arrays import Array

# (relative step, decimals that it gets right): the periodic R0 is less exact, and needs a longer step.
STEADY_DIFFERENCE = (1e-4, 8)
PERIODIC_DIFFERENCE = (5e-3, 4)
STEADY_LADDER = np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20])  # doublings
PERIODIC_LADDER = np.array([0.5, 1, 2, 3.5, 5.5])
SECTIONS = 8


def _one_at_a_time(reproduction: Reproduction, names: Sequence[str], trials: Array, time: float) -> Array:
    """R0 with each parameter in turn at the values in its row of `trials`."""
    values = {}
    for row, name in enumerate(names):
        column = np.full(trials.shape, reproduction.model.parameters[name])
        column[row] = trials[row]
        values[name] = column.ravel()
    return reproduction.numbers(values, time).reshape(trials.shape) if names else trials


def elasticities(reproduction: Reproduction, names: Sequence[str], time: float = 0.0) -> pd.Series:
    """(p / R0) ∂R0/∂p, by central differences."""
    step, decimals = PERIODIC_DIFFERENCE if reproduction.floquet else STEADY_DIFFERENCE
    centre = np.array([reproduction.model.parameters[name] for name in names])
    numbers = _one_at_a_time(reproduction, names, np.outer(centre, np.exp([-step, step])), time)
    with np.errstate(all="ignore"):
        indices = np.log(numbers[:, 1] / numbers[:, 0]) / (2 * step)
    return pd.Series(indices.round(decimals) + 0.0, index=names, dtype=float)


def thresholds(reproduction: Reproduction, names: Sequence[str], time: float = 0.0) -> pd.Series:
    """The value of each parameter, nearest its own, at which R0 is 1; NaN where that parameter alone cannot do it."""
    model, periodic = reproduction.model, reproduction.floquet is not None
    result = pd.Series(np.nan, index=names, dtype=float)
    names = [name for name in names if name in reproduction.ngm.inputs]
    if not names:
        return result
    centre = np.array([model.parameters[name] for name in names])[:, None]
    large = reproduction.ngm.large
    rungs = np.append(0.0, PERIODIC_LADDER if periodic else STEADY_LADDER[:: 2 if large else 1])
    upward = np.where(centre == 0, (2**rungs - 1) / 32, centre * 2**rungs)
    upward = np.minimum(upward, np.maximum([[ceiling(model, name)] for name in names], centre))
    downward = centre * np.append(2 ** -rungs[:-1], 0.0)
    both, trials = [*names, *names], np.vstack([upward, downward])

    def logs(trials: Array, rows: Array) -> Array:
        # A parameter has a row for each direction, and the two cannot share a call.
        found = np.full(trials.shape, np.nan)
        for half in (rows < len(names), rows >= len(names)):
            found[half] = _one_at_a_time(reproduction, [both[row] for row in rows[half]], trials[half], time)
        return np.log(np.clip(found, 1e-300, 1e300))

    rows = np.arange(len(both))
    heights = logs(trials, rows)
    for rounds_left in range(3 if periodic or large else 6, -1, -1):
        # The edge of the region where R0 exists is followed too, since a crossing can lie just inside it.
        changed = np.sign(heights) != np.sign(heights[:, :1])
        keep = changed.any(axis=1) & np.isfinite(heights[:, 0])
        pair = np.maximum(changed[keep].argmax(axis=1), 1)[:, None] + [-1, 0]
        rows, (ends, levels) = rows[keep], (np.take_along_axis(part[keep], pair, axis=1) for part in (trials, heights))
        if rounds_left:
            trials = np.linspace(ends[:, 0], ends[:, 1], SECTIONS + 1, axis=1)
            heights = np.column_stack([levels[:, 0], logs(trials[:, 1:-1], rows), levels[:, 1]])
    roots = ends[:, 0] + (ends[:, 1] - ends[:, 0]) * levels[:, 0] / (levels[:, 0] - levels[:, 1])
    for row, root in sorted(
        zip(rows, roots, strict=True), key=lambda pair: -abs(pair[1] - model.parameters[both[pair[0]]])
    ):
        if np.isfinite(root):
            result[both[row]] = root
    return result


def state_elasticities(dynamics: Dynamics, state: Array, names: Sequence[str]) -> pd.DataFrame:
    """(p / X) ∂X/∂p at a steady state, by the implicit function theorem. NaN for a change that destroys the state."""
    step, decimals = 1e-5, 6
    solve = solver(dynamics.pinned_jacobian(state, {}))
    gross = np.abs(dynamics.conserved) @ applied(abs(dynamics.jacobian(state)), state)
    rows = []
    for name in names:
        lower, upper = ({name: dynamics.values[name] * factor} for factor in (1 - step, 1 + step))
        push = (dynamics.pinned(state, upper) - dynamics.pinned(state, lower)) / (2 * step)
        leaks = (np.abs(dynamics.conserved @ dynamics.rates(state, upper)) > 1e-12 * gross).any()
        rows.append(-solve(push) / np.where((state > 0) & ~leaks, state, np.nan))
    return pd.DataFrame(rows, index=names, columns=dynamics.names, dtype=float).round(decimals) + 0.0
