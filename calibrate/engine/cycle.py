"""The periodic state of a seasonally forced model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calibrate.engine.curves import Curve
from calibrate.engine.solver import Solver
from calibrate.model import Array

PLAIN_CYCLES = 3
REMEMBERED_CYCLES = 4
MOST_CYCLES = 80
LARGEST_LOG_JUMP = 1.0
CLOSEST = 1e-7


def cycle(
    solver: Solver,
    values: Mapping[str, Any],
    curves: Mapping[str, Curve],
    period: float,
    guess: Array,
    tolerance: float,
) -> Array:
    """The state at t = 0 that comes back after one period; NaN where none is found.

    Births and deaths take centuries to settle, so repeating the period is sped up by Anderson's extrapolation, on a
    scale that is logarithmic but for negligible amounts.
    """
    fallback = solver.starting_states(values)
    # Rates held at the low season can empty the infected compartments, which a whole year would not.
    usable = np.isfinite(guess).all(axis=1) & ((guess @ solver.infected[: guess.shape[1]] > 0) | ~solver.infected.any())
    guess = np.where(usable[:, None], guess, fallback)
    unit = 1e-9 * np.abs(guess).max(axis=1, keepdims=True) + 1e-300
    found, open_rows = np.full(guess.shape, np.nan), np.arange(len(guess))
    position = np.arcsinh(guess / unit)
    images, gaps = np.empty((*guess.shape, 0)), np.empty((*guess.shape, 0))
    for count in range(MOST_CYCLES):
        solution = solver.solve(
            {name: value[open_rows] if np.ndim(value) else value for name, value in values.items()},
            np.array([period]),
            initial=np.sinh(position) * unit[open_rows],
            curves={name: curve.of(open_rows) for name, curve in curves.items()},
            tolerance=tolerance,
        )
        state = np.hstack(list(solution.states.values()))
        image = np.arcsinh(state / unit[open_rows])
        gap = image - position
        closed = np.abs(gap).max(axis=1) < max(10 * tolerance, CLOSEST)
        found[open_rows[closed]] = state[closed]
        going = solution.solved & ~closed
        if not going.any():
            break
        open_rows, position, gap = open_rows[going], image[going], gap[going]
        images = np.dstack([images[going, :, -REMEMBERED_CYCLES:], position])
        gaps = np.dstack([gaps[going, :, -REMEMBERED_CYCLES:], gap])
        if count >= PLAIN_CYCLES:
            changes = np.diff(gaps)
            gram = changes.mT @ changes
            gram += np.eye(gram.shape[1]) * (1e-10 * gram + 1e-300)
            jump = (np.diff(images) @ np.linalg.solve(gram, changes.mT @ gap[..., None]))[..., 0]
            jump /= np.maximum(np.abs(jump).max(axis=1, keepdims=True) / LARGEST_LOG_JUMP, 1)
            position = np.where(position * (position - jump) > 0, position - jump, position)
    return found
