"""The steady state that a system reaches, by pseudo-transient continuation (Kelley and Keyes 1998), for a batch.

Implicit Euler steps lengthen until they are Newton steps. Unlike Newton's method alone, they keep conserved totals,
accept a singular Jacobian, and go to the state that the dynamics go to.

The engine's `Solver.equilibrium` does the same for a whole compiled model. This takes any numpy function, such as the
uninfected part of a model or the map over one period, so both stay. tests/analysis/test_against_engine.py holds them to
one answer.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from calibrate.analysis.system.algebra import (
    Matrices,
    applied,
    diagonals,
    eigenvalues,
    entries_of,
    inverses,
    shifted,
    solver,
    with_entries,
)
from calibrate.arrays import Array
from calibrate.sparse import SparseMatrices

# The rates and their Jacobian at some states, which belong to the draws with the given indices.
Field = Callable[[Array, Array], tuple[Array, Matrices]]

LENGTHENING = 9.7
SHORTENING = 4.3
LARGEST_BEND = 0.03
LONGEST_STEP = 1e10  # in units of the fastest time scale; beyond it rounding would pass for steadiness
AMPLE_CONTRACTION = 1e-2  # longer steps than this needs would let rounding move conserved totals


def settle(
    field: Field, start: Array, *, tolerance: float = 1e-14, first_step: float = 0.37, most_steps: int = 300
) -> Array:
    """The state that each row of `start` settles at, or NaN where it grows, swings or is undefined."""
    settled = np.full(start.shape, np.nan)
    draws: Array = np.arange(len(start))
    state, size = start.copy(), np.abs(start)
    with np.errstate(all="ignore"):
        rates, jacobian = field(state, draws)
        step: Array = first_step / _speed(jacobian)
        for _ in range(most_steps):
            unrest = _unrest(rates, jacobian, size)
            done = unrest <= tolerance
            if done.any():
                settled[draws[done]] = np.where(_spirals_out(jacobian[done])[:, None], np.nan, state[done])
            going = ~done & np.isfinite(rates).all(axis=1)
            if not going.any():
                break
            if not going.all():
                draws, state, size, rates, jacobian, step, unrest = (
                    part[going] for part in (draws, state, size, rates, jacobian, step, unrest)
                )
            system = shifted(jacobian, 1 / step)
            inverse = None if isinstance(system, SparseMatrices) else inverses(system)
            solve = solver(system) if inverse is None else partial(applied, inverse)
            move = -solve(rates)
            new_rates, new_jacobian = field(state + move, draws)
            bend = np.abs(solve(new_rates - rates - applied(jacobian, move)))
            reach = np.abs(state) + np.abs(state + move)
            straight = bend <= LARGEST_BEND * reach + 1e-7 * np.maximum(size, reach).max(axis=1, keepdims=True)
            # A step that outruns a growing mode lands beyond an unstable state. The inverse's diagonal then changes
            # sign, and so, where there is no inverse to look at, does what was growing.
            if inverse is None:
                forward = (state + move >= -1e-9 * np.abs(state) - 1e-14 * size.max(axis=1, keepdims=True)) | (
                    state < 0
                )
            else:
                forward = (diagonals(inverse) < 0) | (move == 0)
            good = (straight & forward).all(axis=1)
            state = np.where(good[:, None], state + move, state)
            rates = np.where(good[:, None], new_rates, rates)
            jacobian = with_entries(jacobian, np.where(good[:, None], entries_of(new_jacobian), entries_of(jacobian)))
            size = np.maximum(size, np.abs(state))
            ample = _unrest(rates, jacobian, size) < AMPLE_CONTRACTION * unrest
            step = step * np.where(good, np.where(ample, 1.0, LENGTHENING), 1 / SHORTENING)
            step = np.minimum(step, LONGEST_STEP / _speed(jacobian))
    return settled


def _speed(jacobian: Matrices) -> Array:
    fastest = np.abs(diagonals(jacobian)).max(axis=1, initial=0.0)
    return np.where(fastest > 0, fastest, 1.0)


def _unrest(rates: Array, jacobian: Matrices, size: Array) -> Array:
    """The largest net rate, as a share of the gross flows through its compartment."""
    return np.where(rates == 0, 0.0, np.abs(rates) / applied(abs(jacobian), size)).max(axis=1, initial=0.0)


def _spirals_out(jacobian: Matrices) -> Array:
    """Implicit steps damp an oscillation that the system itself would keep up. A large system is not tested."""
    if isinstance(jacobian, SparseMatrices):
        return np.zeros(len(jacobian), dtype=bool)
    roots = eigenvalues(jacobian)
    floor = 1e-6 * _speed(jacobian)[:, None]
    return ((roots.real > 1e-6 * np.abs(roots)) & (np.abs(roots.imag) > floor)).any(axis=1)
