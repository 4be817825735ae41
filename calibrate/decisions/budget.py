"""The mix of coverages that buys the most health for a budget.

A grid of splits gives the starts for scipy's sequential quadratic programming (SLSQP; Kraft 1988).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from calibrate.arrays import Array, spread
from calibrate.codes import Code
from calibrate.decisions.costs import Accounts, Bill, described
from calibrate.decisions.spending import over_cycles
from calibrate.errors import InputError
from calibrate.storage.files import Document

SEARCH_DRAWS = 64
MOST_GRID_POINTS = 60
STARTS = 2
NUDGE = 1e-3  # of coverage, for slopes: well above the solver's error
MOST_ITERATIONS = 12
MOST_TRIMS = 3


@dataclass(frozen=True)
class Mix:
    """What `Decisions.best_mix` returns. `summary()` gives its costs and gains.

    Attributes
    ----------
    budget : float
        The budget that was given.
    coverages : dict of float
        The coverage of each intervention, as a share.
    gain_over_grid : float
        Its mean effect, over that of the best split of the budget on a coarse grid.
    """

    budget: float
    coverages: dict[str, float]
    gain_over_grid: float
    balance: dict[str, Array] = field(repr=False)
    bill: Bill = field(repr=False)

    def summary(self) -> Document:
        """Return the coverages, with the mean and quantiles of their costs and gains."""
        found = {"budget": self.budget, "coverages": self.coverages, "gain_over_grid": self.gain_over_grid}
        return found | described(self.balance, self.bill)


def splits(parts: int) -> Array:
    """The finest even grid of ways to share out a whole, within MOST_GRID_POINTS."""
    slices = max((n for n in range(1, 21) if math.comb(n + parts - 1, n) <= MOST_GRID_POINTS), default=1)
    picks = itertools.combinations_with_replacement(range(parts), slices)
    return np.unique([np.bincount(pick, minlength=parts) / slices for pick in picks], axis=0)


def best_mix(accounts: Accounts, budget: float, names: Sequence[str]) -> Mix:
    """`budget` bounds the mean added spending a year, in every cycle of the mix's rounds."""
    runner, scenario_model = accounts.runner, accounts.runner.scenario_model
    if not 0 < budget < math.inf:
        raise InputError(f"a budget must be above zero, not {budget:g}.", Code.BAD_VALUE, about="budget")
    own = accounts.own_cycles(scenario_model.mix(dict.fromkeys(names, 1.0)))
    # Leaving out the rounds that come most often lets the others spread their cost over more years.
    shortest = [0] if accounts.prices.entry.budget_years or not own else sorted({*own.values()})
    mixes = []
    for least in shortest:
        chosen = [name for name in names if own.get(name, least) >= least]
        cycle = accounts.cycle(scenario_model.mix(dict.fromkeys(chosen, 1.0)))
        point, gain = _search(accounts, budget, chosen, cycle)
        for _ in range(MOST_TRIMS):  # the search prices the baseline's people, and control may keep more alive
            coverages = dict.fromkeys(names, 0.0) | dict(zip(chosen, point.tolist(), strict=True))
            trajectories = runner.run(course := scenario_model.mix(coverages))
            bill = accounts.bill(course, trajectories, cycle=cycle)
            if bill.within(budget):
                break
            point = point * budget / np.nanmean(bill.per_year)
        mixes.append(Mix(budget, coverages, gain, accounts.balance(bill, trajectories), bill))
    return max(mixes, key=lambda each: np.nan_to_num(each.balance["effect"]).mean())


def _search(accounts: Accounts, budget: float, names: Sequence[str], cycle: int) -> tuple[Array, float]:
    """The best coverages, and their gain over the grid. Returns can rise near elimination, so a grid comes first."""
    runner, scenario_model = accounts.runner, accounts.runner.scenario_model
    solved = np.flatnonzero(accounts.baseline.solved)
    rows = solved[spread(len(solved), runner.affordable(SEARCH_DRAWS))]
    full = [
        accounts.bill(scenario_model.mix({name: 1.0}), accounts.baseline).by_year[solved].mean(axis=0) for name in names
    ]
    # [cycle, intervention]: the share of the budget that full coverage takes. Most cycles repeat one another.
    shares = np.unique((over_cycles(np.array(full), cycle).T / budget).round(12), axis=0)
    highest = np.array([runner.study.interventions[name].entry.highest_coverage for name in names])
    # What is not delivered within the projection costs nothing, but it is not bought either.
    schedules = scenario_model.mix({}).schedules
    highest = highest * [schedules[name].start < scenario_model.horizon.edges[-1] for name in names]

    def effects(points: Array) -> Array:
        tiled = np.tile(rows, len(points))
        course = scenario_model.mix(dict(zip(names, np.repeat(points, len(rows), axis=0).T, strict=True)))
        # A draw that cannot be solved is credited with nothing.
        return (
            np.nan_to_num(accounts.averted(runner.run(course, tiled), tiled)["effect"])
            .reshape(len(points), -1)
            .mean(axis=1)
        )

    def affordable(point: Array) -> Array:
        point = np.clip(point, 0, highest)
        return point / max((shares @ point).max(), 1.0)

    grid = splits(len(names)) / np.maximum(shares.max(axis=0), 1e-12)
    grid = np.minimum(grid / np.maximum((grid @ shares.T).max(axis=1, keepdims=True), 1e-12), highest)
    grid = np.unique(np.vstack([np.zeros(len(names)), grid]), axis=0)
    on_grid = effects(grid)
    size = np.abs(on_grid).max() or 1.0

    def loss(point: Array) -> tuple[float, Array]:
        nudges = np.where(point + NUDGE > highest, -NUDGE, NUDGE)
        here, *nudged = -effects(np.vstack([point, point + np.diag(nudges)])) / size
        return here, (np.array(nudged) - here) / nudges

    starts = grid[np.argsort(-on_grid, kind="stable")[:STARTS]]
    settings: Document = {
        "bounds": [(0, each) for each in highest],
        "constraints": {"type": "ineq", "fun": lambda point: 1 - shares @ point, "jac": lambda _: -shares},
        "options": {"maxiter": MOST_ITERATIONS, "ftol": 1e-5},
    }
    polished = [affordable(minimize(loss, start, jac=True, method="SLSQP", **settings).x) for start in starts]
    candidates = np.vstack([starts[0], *polished])
    candidates[candidates < 1e-6] = 0
    found = effects(candidates)
    return candidates[found.argmax()], float(found.max() / found[0]) if found[0] else 1.0
