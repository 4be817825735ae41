"""The mix of coverages that buys the most health for a budget."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize

from calibrate.errors import InputError
from calibrate.inference.posterior import describe, spread
from calibrate.model import Array
from calibrate.scenarios.economics import Accounts

SEARCH_DRAWS = 64
MOST_GRID_POINTS = 60
STARTS = 2
NUDGE = 1e-3  # of coverage, for slopes: well above the solver's error
MOST_ITERATIONS = 12


@dataclass(frozen=True)
class Mix:
    """`gain_over_grid` is its mean effect over that of the best split of the budget on a grid."""

    budget: float
    coverages: dict[str, float]
    gain_over_grid: float
    balance: dict[str, Array] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        outcomes = {key: describe(each) for key, each in self.balance.items() if key != "effect"}
        return {"budget": self.budget, "coverages": self.coverages, "gain_over_grid": self.gain_over_grid, **outcomes}


def splits(parts: int) -> Array:
    """The finest even grid of ways to share out a whole, within MOST_GRID_POINTS."""
    slices = max((n for n in range(1, 21) if math.comb(n + parts - 1, n) <= MOST_GRID_POINTS), default=1)
    picks = itertools.combinations_with_replacement(range(parts), slices)
    return np.unique([np.bincount(pick, minlength=parts) / slices for pick in picks], axis=0)


def best_mix(accounts: Accounts, budget: float, names: Sequence[str]) -> Mix:
    """`budget` bounds the mean added spending a year. Returns can rise near elimination, so a grid comes first."""
    futures, projector = accounts.futures, accounts.futures.projector
    if not 0 < budget < math.inf:
        raise InputError(f"a budget must be above zero, not {budget:g}.")
    solved = np.flatnonzero(accounts.baseline.solved)
    rows = solved[spread(len(solved), SEARCH_DRAWS)]
    full = [accounts.added_spending(projector.mix({name: 1.0}), accounts.baseline)[1] for name in names]
    shares = np.array([each[solved].mean() for each in full]) / budget
    highest = np.array([futures.study.interventions[name].entry.highest_coverage for name in names])

    def effects(points: Array) -> Array:
        tiled = np.tile(rows, len(points))
        course = projector.mix(dict(zip(names, np.repeat(points, len(rows), axis=0).T, strict=True)))
        # A draw that cannot be solved is credited with nothing.
        return (
            np.nan_to_num(accounts.averted(futures.run(course, tiled), tiled)["effect"])
            .reshape(len(points), -1)
            .mean(axis=1)
        )

    def affordable(point: Array) -> Array:
        point = np.clip(point, 0, highest)
        return point / max(point @ shares, 1.0)

    grid = np.minimum(splits(len(names)) / np.maximum(shares, 1e-12), highest)
    grid = np.unique(np.vstack([np.zeros(len(names)), grid]), axis=0)
    on_grid = effects(grid)
    size = np.abs(on_grid).max() or 1.0

    def loss(point: Array) -> tuple[float, Array]:
        nudges = np.where(point + NUDGE > highest, -NUDGE, NUDGE)
        here, *nudged = -effects(np.vstack([point, point + np.diag(nudges)])) / size
        return here, (np.array(nudged) - here) / nudges

    starts = grid[np.argsort(-on_grid, kind="stable")[:STARTS]]
    settings: dict[str, Any] = {
        "bounds": [(0, each) for each in highest],
        "constraints": {"type": "ineq", "fun": lambda point: 1 - point @ shares, "jac": lambda _: -shares},
        "options": {"maxiter": MOST_ITERATIONS, "ftol": 1e-5},
    }
    polished = [affordable(minimize(loss, start, jac=True, method="SLSQP", **settings).x) for start in starts]
    candidates = np.vstack([starts[0], *polished])
    candidates[candidates < 1e-6] = 0
    found = effects(candidates)
    coverages = dict(zip(names, candidates[found.argmax()].tolist(), strict=True))
    course = projector.mix(coverages)
    gain = float(found.max() / found[0]) if found[0] else 1.0
    return Mix(budget, coverages, gain, accounts.balance(course, futures.run(course)))
