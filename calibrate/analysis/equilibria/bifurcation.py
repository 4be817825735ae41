"""Branches of equilibria as one parameter changes, followed round folds by pseudo-arclength continuation.

The method is Keller's (1977). A bifurcation is backward if a branch reaches back to where infection cannot invade.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from calibrate.analysis.equilibria.endemic import is_steady, steady_states
from calibrate.analysis.equilibria.stability import spectrum
from calibrate.analysis.r0.next_generation import NextGeneration
from calibrate.analysis.r0.reproduction import Reproduction, growth_rates
from calibrate.analysis.system.algebra import solver, with_entries
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.parameters import ceiling
from calibrate.arrays import Array, spread
from calibrate.codes import Code
from calibrate.errors import InputError

SEED_VALUES = 5
SEED_STARTS = 32
LONGEST_STEP = 0.04
SHORTEST_STEP = 1e-6
FOLD_STEP = 3e-4
MOST_STEPS = 600
FADED = 1e-5
GRID_POINTS = 161
TESTED_POINTS = 9


@dataclass(frozen=True)
class Bifurcation:
    """`points` has a row for each steady state: branch (0 is disease-free), value, R0, infection and stable.

    `states` holds their compartments. `backward` says that infection can persist where the disease-free state is
    stable, and `critical` is then the row of the endemic state that lies deepest in that region.
    """

    parameter: str
    logarithmic: bool
    points: pd.DataFrame
    states: pd.DataFrame
    backward: bool
    critical: pd.Series | None


def bifurcation(
    dynamics: Dynamics,
    parameter: str,
    threshold: float = np.nan,
    between: tuple[float, float] | None = None,
    known: Array | None = None,
) -> Bifurcation:
    """The diagram from one end of `between` to the other; by default well past both the value and `threshold`.

    A large model follows only the branches through the states that are `known` at its own value, or else at each end.
    """
    value = dynamics.values[parameter]
    marks = [mark for mark in (value, threshold) if np.isfinite(mark)]
    if between is None:
        reach = min(3 * max(map(abs, marks)) or 1.0, max(value, ceiling(dynamics.model, parameter)))
        between = (min(marks) / 10, reach) if min(marks) > 0 else (-reach if min(marks) < 0 else 0.0, reach)
    if not -np.inf < between[0] < between[1] < np.inf:
        raise InputError(
            f"the range of '{parameter}' is {between[0]:g} to {between[1]:g}. Give the lower end first.",
            Code.BAD_VALUE,
            about="between",
        )
    continuation = _Continuation(dynamics, parameter, between)
    # A slight backward bend shows only just beside the threshold.
    near = [float(continuation.place(mark)) for mark in (value, 0.98 * threshold, 1.02 * threshold)]
    places = [place for place in np.append(near, np.linspace(0, 1, SEED_VALUES)) if 0 <= place <= 1]
    branches = continuation.branches(places, known if between[0] <= value <= between[1] else None)
    grid = continuation.value(np.linspace(0, 1, GRID_POINTS // continuation.coarseness))
    grid = np.sort(np.append(grid, [mark for mark in marks[1:] if between[0] < mark < between[1]]))
    values = np.concatenate([grid, *(continuation.value(branch[:, -1]) for branch in branches)])
    states = np.vstack([np.full((len(grid), len(dynamics.names)), np.nan), *(branch[:, :-1] for branch in branches)])
    growth, numbers = _threshold_quantities(dynamics, {parameter: values})
    endemic = slice(len(grid), None)
    stable = _stable(dynamics, states[endemic], parameter, values[endemic])
    points = pd.DataFrame(
        {
            "branch": np.repeat(np.arange(len(branches) + 1), [len(grid), *map(len, branches)]),
            "value": values,
            "R0": numbers,
            "infection": np.nan_to_num(dynamics.infection(states)),
            "stable": np.append(growth[: len(grid)] < 0, stable),
        }
    )
    hidden = (points.branch > 0) & (growth < -1e-7 * np.nanmax(np.abs(np.append(growth, 0.0))))
    critical = points.loc[np.where(hidden, growth, np.inf).argmin()] if hidden.any() else None
    exists = (points.branch > 0) | np.isfinite(growth)
    compartments = pd.DataFrame(states, columns=dynamics.names)[exists]
    return Bifurcation(parameter, continuation.logarithmic, points[exists], compartments, bool(hidden.any()), critical)


def _stable(dynamics: Dynamics, states: Array, parameter: str, values: Array) -> Array:
    """A large model is tested at a few points of the branches, and by bisection where those differ."""
    if not dynamics.large:
        return np.asarray((spectrum(dynamics, states, {parameter: values}).real < 0).all(axis=1))

    @cache
    def stable(index: int) -> bool:
        return bool((spectrum(dynamics, states[index], {parameter: values[index]}).real < 0).all())

    found = np.zeros(len(states), dtype=bool)
    stretches = list(pairwise(spread(len(states), TESTED_POINTS).tolist() * (1 + (len(states) == 1))))
    while stretches:
        first, last = stretches.pop()
        if stable(first) != stable(last) and last > first + 1:
            stretches += [(first, (first + last) // 2), ((first + last) // 2, last)]
        else:
            found[first:last], found[last] = stable(first), stable(last)
    return found


def _threshold_quantities(dynamics: Dynamics, values: dict[str, Array]) -> tuple[Array, Array]:
    """The disease-free growth rate and R0, in a population with the same conserved totals as the branches."""
    (missing,) = (np.full(len(column), np.nan) for column in values.values())
    model, time = dynamics.with_infected_returned(), dynamics.values["t"]
    if not model.infected:
        return missing, missing
    ngm = NextGeneration(model, varied=values)
    marked = any(flow.new_infection for flow in model.flows.values())
    numbers = Reproduction(model).numbers(values, time) if marked else missing
    return missing if ngm.importation else growth_rates(ngm, values, time), numbers


class _Continuation:
    """A point is a state followed by the parameter's place in its range, from 0 to 1."""

    def __init__(self, dynamics: Dynamics, parameter: str, between: tuple[float, float]) -> None:
        self.coarseness = 3 if dynamics.large else 1
        self.dynamics, self.parameter = dynamics, parameter
        self.logarithmic = between[0] > 0 and between[1] > 20 * between[0]
        self.low, self.high = (float(np.log(end)) if self.logarithmic else end for end in between)
        self.units = np.ones(len(dynamics.names) + 1)

    def value(self, place: Array) -> Array:
        position = self.low + place * (self.high - self.low)
        return np.exp(position) if self.logarithmic else position

    def place(self, value: float) -> float:
        if self.logarithmic:
            value = np.log(value) if value > 0 else np.nan
        return (value - self.low) / (self.high - self.low)

    def at(self, place: Array) -> dict[str, Array]:
        return {self.parameter: self.value(place)}

    def branches(self, places: list[Array], known: Array | None) -> list[Array]:
        seeds = []
        if self.dynamics.large:
            seeds = [
                np.append(state, self.place(self.dynamics.values[self.parameter]))
                for state in ([] if known is None else known)
            ]
            places = [] if seeds else [np.zeros(()), np.ones(())]
        seeds += [
            np.append(state, place)
            for place in places
            for state in steady_states(self.dynamics, self.at(place), starts=SEED_STARTS)
        ]
        if seeds:
            largest = np.max(seeds, axis=0)[:-1]
            # All the states of a large model together weigh about as much as those of a small one.
            for group in self.dynamics.populations if self.dynamics.large else ():
                largest[group] = np.sqrt(len(largest) / 3) * (largest[group] + largest[group].mean())
            self.units[:-1] = np.where(largest > 0, largest, self.dynamics.scale)
        found: list[Array] = []
        with np.errstate(all="ignore"):
            for seed in seeds:
                if not any(self._passes(branch, seed) for branch in found):
                    tangent = np.append(np.zeros(len(seed) - 1), 1.0)
                    found.append(np.array([*self._walk(seed, -tangent)[::-1], seed, *self._walk(seed, tangent)]))
        return found

    def _passes(self, branch: Array, point: Array) -> bool:
        offsets = (branch - point) / self.units
        chords = np.diff(offsets, axis=0, append=offsets[-1:])
        along = -(offsets * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
        return bool(np.linalg.norm(offsets + np.clip(along, 0, 1)[:, None] * chords, axis=1).min() < LONGEST_STEP / 10)

    def _linearised(self, point: Array, tangent: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The residual at a point, and a solver of its Jacobian bordered by `tangent`, in `units`."""
        state, place, dynamics = point[:-1], point[-1], self.dynamics
        here, beside = (dynamics.pinned(state, self.at(each)) for each in (place, place + 1e-7))
        slopes, column = dynamics.pinned_jacobian(state, self.at(place)), (beside - here) / 1e-7
        if dynamics.large:
            return here, solver(
                with_entries(slopes, slopes.values * self.units[slopes.columns]).bordered(column, tangent)
            )
        return here, solver(np.vstack([np.column_stack([slopes, column]) * self.units, tangent]))

    def _corrected(self, point: Array, tangent: Array) -> tuple[Array, Array] | None:
        """The point of the branch across from `point`, and the branch's direction there."""
        for _ in range(6):
            residual, solve = self._linearised(point, tangent)
            move = -solve(np.append(residual, 0.0))
            point = point + move * self.units
            if np.abs(move).max() < (1e-5 if self.dynamics.large else 1e-8):
                direction = solve(np.append(0 * residual, 1.0))
                return point, direction / np.linalg.norm(direction)
        return None

    def _walk(self, point: Array, tangent: Array) -> list[Array]:
        dynamics, path, step = self.dynamics, [], LONGEST_STEP / 4
        first = self._corrected(point, tangent)
        if first is None:
            return []
        seed, tangent = point, first[1]
        for _ in range(MOST_STEPS):
            if step < SHORTEST_STEP:
                break
            landed = self._corrected(point + step * tangent * self.units, tangent)
            if landed is None or not self._acceptable(point, tangent, *landed, step):
                step /= 2.5
                continue
            point, tangent = landed
            point[:-1] = np.where(point[:-1] < 1e-14 * self.units[:-1], 0.0, point[:-1])
            if not is_steady(dynamics, point[:-1], self.at(point[-1]), tolerance=1e-6):
                break
            path.append(point)
            step = min(step * 1.6, LONGEST_STEP * self.coarseness)
            # Imported infection runs along just above zero, where a branch that ends plunges into it.
            faded = (
                dynamics.infection(point[:-1] / self.units[:-1]) < FADED and dynamics.infection(tangent[:-1]) < -0.01
            )
            closed = len(path) > 20 and np.linalg.norm((point - seed) / self.units) < step / 2
            if faded or closed or np.abs(point / self.units).max() > 10:
                break
        return path

    def _acceptable(self, point: Array, tangent: Array, new: Array, turned: Array, step: float) -> bool:
        inside = (new / self.units > -1e-10).all() and new[-1] < 1 + 1e-10
        # A sudden fall in infection is a jump to the disease-free branch.
        continuous = self.dynamics.infection(new[:-1]) >= 0.2 * self.dynamics.infection(point[:-1])
        folded = tangent[-1] * turned[-1] < 0 and step > FOLD_STEP
        return bool(inside and continuous and turned @ tangent > 0.97 and not folded)
