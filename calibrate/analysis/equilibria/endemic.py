"""Endemic equilibria, stable or not, by Newton's method from many starts.

The disease-free root is removed by deflation (Farrell, Birkisson and Funke 2015).
"""

import numpy as np

from calibrate.analysis.equilibria.stability import spectrum
from calibrate.analysis.system.algebra import Matrices, applied, diagonals, shifted, solver
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.steady_state import settle
from calibrate.arrays import Array, Values
from calibrate.model.graph import strong_components

NEWTON_STEPS = 70
SETTLED_STARTS = 6
LARGE_STARTS = 3  # for a large model, whose random states are seldom near a root
BETWEEN = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95])
MOST_PAIRED = 6
SAME = 1e-5


def is_steady(dynamics: Dynamics, states: Array, values: Values, tolerance: float = 1e-9) -> Array:
    gross = applied(abs(dynamics.jacobian(states, values)), np.abs(states))
    return np.asarray((np.abs(dynamics.rates(states, values)) <= tolerance * gross).all(axis=-1))


def steady_states(dynamics: Dynamics, values: Values, *, starts: int = 160, hints: Array | None = None) -> Array:
    """The non-negative steady states that hold infection, by rising infection; all of them if nothing is `infected`.

    Where steady states form a continuum, one stands for it.
    """
    starts = min(starts, LARGE_STARTS) if dynamics.large else starts
    with np.errstate(all="ignore"):
        scattered = dynamics.with_own_totals(_on_faces(dynamics, dynamics.scattered(starts)))
        own = dynamics.initial({**dynamics.values, **values})

        def field(states: Array, draws: Array) -> tuple[Array, Matrices]:
            return dynamics.rates(states, values), dynamics.jacobian(states, values)

        settled = settle(field, np.vstack([own, scattered[:SETTLED_STARTS]]), tolerance=1e-9, most_steps=80)
        spread = scattered * 10 ** np.random.default_rng(0).uniform(-1, 2, (starts, 1))
        guesses = [
            np.maximum(settled, 0.0),
            *([] if dynamics.large else [scattered, spread[::2]]),
            *([] if hints is None else [hints]),
        ]
        found = _distinct(dynamics, _newton(dynamics, np.vstack(guesses), values), values)
        # A saddle lies between the states that it separates, and draws Newton's method from few other places.
        disease_free = np.where(dynamics.infected, 0.0, own)
        disease_free = np.nan_to_num(settle(field, disease_free[None], tolerance=1e-9, most_steps=80)[0], nan=0.0)
        ends = [disease_free, *found[:MOST_PAIRED]]
        lines = [
            a + np.outer(BETWEEN[2::3] if dynamics.large else BETWEEN, b - a)
            for index, a in enumerate(ends)
            for b in ends[index + 1 :]
        ]
        if lines:
            found = _distinct(dynamics, np.vstack([found, _newton(dynamics, np.vstack(lines), values)]), values)
    return found[np.argsort(dynamics.infection(found), kind="stable")]


def _on_faces(dynamics: Dynamics, states: Array) -> Array:
    """Empty some strains in half of the states, since a steady state may lack any of them."""
    members = np.flatnonzero(dynamics.infected | ~dynamics.infected.any())
    probe = np.where(dynamics.infected, 0.0, dynamics.scale) if dynamics.infected.any() else 0 * dynamics.scale
    jacobian = dynamics.jacobian(probe)
    strains = strong_components((jacobian.pattern() if dynamics.large else jacobian != 0)[np.ix_(members, members)])
    if len(strains) > 1 or not dynamics.infected.any():
        rng = np.random.default_rng(1)
        for state in states[len(states) // 2 :]:
            for strain in rng.permutation(len(strains))[: rng.integers(1, len(strains) + 1)]:
                state[members[strains[strain]]] = 0.0
    return states


def _newton(dynamics: Dynamics, states: Array, values: Values) -> Array:
    """The roots reached from `states`, without leaving the non-negative region."""
    infected, roots = dynamics.infected, []
    for _ in range(NEWTON_STEPS):
        states = states[np.isfinite(states).all(axis=1)]
        if infected.any():
            states = states[(states / dynamics.scale)[:, infected].max(axis=1) > 1e-18]
        if not len(states):
            break
        move = _deflated_step(dynamics, states, values)
        states = np.clip(states + move, states / 20, 20 * states + dynamics.scale)
        size = np.minimum(dynamics.scale, dynamics.infection(states)[:, None]) if infected.any() else dynamics.scale
        done = (np.abs(move) <= 1e-8 * states + 1e-13 * size).all(axis=1)
        roots.append(np.where(states < 1e-12 * size, 0.0, states)[done])
        states = states[~done]
    found = np.vstack([np.zeros((0, len(infected))), *roots])
    return found[is_steady(dynamics, found, values)] if len(found) else found


def _deflated_step(dynamics: Dynamics, states: Array, values: Values) -> Array:
    """Dividing the infected equations by total infection removes the disease-free root."""
    residual, jacobian = dynamics.pinned(states, values), dynamics.pinned_jacobian(states, values)
    infected = dynamics.infected
    change = residual * infected / dynamics.infection(states)[:, None] if infected.any() else 0 * residual
    if not dynamics.large:
        jacobian -= change[:, :, None] * infected
    solve = solver(shifted(jacobian, 1e-14 * np.abs(diagonals(jacobian)).max(axis=1)))
    move = -solve(residual)
    if dynamics.large:  # the same change of rank one, by Sherman and Morrison's formula
        pull = solve(change)
        move += pull * (move @ infected / (1 - pull @ infected))[:, None]
    return move


def _distinct(dynamics: Dynamics, states: Array, values: Values) -> Array:
    kept: list[Array] = []
    on_continuum = False
    for state in states:
        if any(np.allclose(state, other, rtol=SAME, atol=1e-11 * dynamics.scale.min()) for other in kept):
            continue
        if (spectrum(dynamics, state, values) == 0).any():
            if on_continuum:
                continue
            on_continuum = True
        kept.append(state)
    return np.array(kept).reshape(-1, len(dynamics.names))
