"""The periodic state of a seasonally forced model.

Births and deaths take centuries to settle, so repeating the period is sped up by Anderson acceleration (Walker and Ni
2011). That mixes earlier states linearly, which keeps the total of a closed population.
"""

from collections.abc import Mapping

import numpy as np
from numba import njit

from calibrate.arrays import Array, Values
from calibrate.autodiff import plain
from calibrate.engine.codegen import cache
from calibrate.engine.curves import Curve
from calibrate.engine.ode.solver import Solver, is_traced, untraced
from calibrate.implicit import implicit_root

PLAIN_CYCLES = 2
REMEMBERED_CYCLES = 5
MOST_CYCLES = 80
CLOSEST = 1e-7
LARGEST_FALL, LARGEST_RISE = 0.6, 1.5  # of any state, in one extrapolation
EXTRAPOLATE = "void(f8[:, ::1], f8[:, ::1], i8, f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1], b1[::1], f8)"


@njit(inline="always")
def extrapolate(
    states: Array,
    reached: Array,
    count: int,
    images: Array,
    gaps: Array,
    floors: Array,
    infected: Array,
    done: Array,
    closeness: float,
) -> None:
    """Mark the `states` that came back as `done`, and replace each of the others by a better guess."""
    size, depth = states.shape[1], min(count, REMEMBERED_CYCLES)
    basis, moves = np.empty((REMEMBERED_CYCLES + 1, size)), np.empty((REMEMBERED_CYCLES + 1, size))
    for draw in range(len(states)):
        if done[draw]:
            continue
        widest = 0.0
        for i in range(size):
            image = images[draw, count, i] = reached[draw, i]
            gap = gaps[draw, count, i] = image - states[draw, i]
            scale = 1 / (abs(image) + floors[draw])
            widest = widest if abs(gap) * scale < widest else abs(gap) * scale
            states[draw, i] = image
            # The last row is the gap to close, and the jump that closes it.
            basis[depth, i], moves[depth, i] = gap * scale, 0.0
            for k in range(depth):
                basis[k, i] = (gap - gaps[draw, count - 1 - k, i]) * scale
                moves[k, i] = image - images[draw, count - 1 - k, i]
        done[draw] = not widest > closeness
        if done[draw] or count < PLAIN_CYCLES:
            continue
        # Least squares by Gram and Schmidt, newest cycle first.
        for k in range(depth):
            length = 0.0
            for i in range(size):
                length += basis[k, i] * basis[k, i]
            for later in range(k + 1, depth + 1):
                overlap = 0.0
                for i in range(size):
                    overlap += basis[k, i] * basis[later, i] / (length + 1e-8 * widest * widest)
                for i in range(size):
                    basis[later, i] -= overlap * basis[k, i]
                    moves[later, i] -= overlap * moves[k, i]
        share, growth, jump = 1.0, 0.0, 0.0
        for i in range(size):
            growth += infected[i] * gaps[draw, count, i] / (abs(states[draw, i]) + floors[draw])
            jump += infected[i] * moves[depth, i] / (abs(states[draw, i]) + floors[draw])
            change = moves[depth, i] / (abs(states[draw, i]) + floors[draw])
            share = min(share, LARGEST_RISE / max(change, 1e-300), LARGEST_FALL / max(-change, 1e-300))
        if growth > 0 and jump < -max(growth, 0.1):
            continue  # running growth backwards leads to the disease-free cycle, which is unstable
        for i in range(size):
            jumped = states[draw, i] + share * moves[depth, i]
            states[draw, i] = jumped if jumped * states[draw, i] > 0 else states[draw, i]


def cycle(
    solver: Solver,
    values: Values,
    curves: Mapping[str, Curve],
    period: float,
    guess: Array,
    tolerance: float,
) -> Array:
    """The state at t = 0 that comes back after one period; NaN where none is found."""
    infected = solver.infected[: guess.shape[1]]
    # Rates held at the low season can empty the infected compartments, which a whole year would not.
    usable = np.isfinite(plain(guess)).all(axis=1) & ((plain(guess) @ infected > 0) | ~infected.any())
    states = np.where(usable[:, None], guess, solver.starting_states(values))
    if is_traced(values, curves, states):
        found = cycle(solver, *untraced(values, curves), period, plain(guess), tolerance)
        once = solver.prepared(values, np.array([period]), len(found), 0.0, curves, None, tolerance)

        def gap(begun: Array) -> Array:
            return np.hstack(list(once(begun, slice(None)).states.values())) - begun

        return implicit_root(gap, found, states)
    floors, done = 1e-9 * np.abs(states).max(axis=1) + 1e-300, np.zeros(len(states), dtype=bool)
    images, gaps = np.empty((2, len(states), MOST_CYCLES, states.shape[1]))
    repeat = solver.prepared(values, np.array([period]), len(states), 0.0, curves, None, tolerance)
    improve = cache.compiled(extrapolate, EXTRAPOLATE)
    reached = np.empty_like(states)
    for count in range(MOST_CYCLES):
        reached[~done] = np.hstack(list(repeat(states[~done], ~done).states.values()))
        improve(states, reached, count, images, gaps, floors, solver.infected, done, max(10 * tolerance, CLOSEST))
        if done.all():
            break
    return np.where(done[:, None], states, np.nan)
