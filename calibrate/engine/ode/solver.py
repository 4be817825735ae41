"""Solves a model for many parameter sets at once."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.engine.codegen import cache
from calibrate.engine.codegen.switches import JUST_AFTER
from calibrate.engine.codegen.system import System
from calibrate.engine.curves import Curve
from calibrate.engine.ode import driver
from calibrate.model import TIME, Expression, Model, Vectorised

TOLERANCE = 1e-6
ACROSS_JUMPS = 0.1  # of the tolerance, since a step across a jump understates its own error
MOST_STEPS = 100_000
STEPS_PER_STOP = 50
SEED_SHARE = 1e-9  # small enough to leave the size of a closed population as it was
LONG_RUN_DAYS = 100 * 365.0
HELD_TIME = "#held"
INPUTS = "f8[:, ::1], i8[::1], f8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1], f8[::1]"
INTEGRATE = f"void({INPUTS}, f8[::1], i8[::1], i8[::1], f8, f8, f8[:, :, ::1], b1[::1])"
SETTLE = f"void({INPUTS}, f8, f8[:, :, ::1], b1[::1])"


@dataclass(frozen=True)
class Solution:
    """Arrays are [parameter set, time]. A parameter set that is not `solved` is NaN throughout."""

    states: dict[str, Array]
    totals: list[Array]  # each over the interval that ends at the time; the first interval begins at the start
    solved: Array
    stiff: Array


class Solver(System):
    def __init__(
        self, model: Model, totals: Sequence[Expression] = (), curve_degrees: Mapping[str, int] | None = None
    ) -> None:
        """`totals` are integrated beside the states. Names in `curve_degrees` are curves, given when solving."""
        super().__init__(model, model.compartments, [*model.rates.values(), *totals], curve_degrees)
        self.most_steps = MOST_STEPS  # before a solve counts as failed, besides a few for each stop
        self.infected = np.array([name in model.infected for name in model.compartments] + [False] * len(totals), float)
        self.initial = Vectorised(list(model.initial.values()))

    def with_step_limit(self, most_steps: int) -> Self:
        """A solver of the same system that gives up after `most_steps`."""
        other = copy.copy(self)
        other.most_steps = most_steps
        return other

    @cached_property
    def explicit_routines(self) -> Array:
        module = cache.load(self.generator.rates_source)
        return np.array([module.enter.address, module.rates.address, 0, self.generator.row_count], dtype=np.int64)

    @cached_property
    def implicit_routines(self) -> Array:
        routines = self.explicit_routines.copy()
        routines[2] = cache.load(self.generator.tangent_source).tangent.address
        return routines

    def starting_states(self, values: Values) -> Array:
        """The model's [initial], as [parameter set, compartment]. Values are numbers, or arrays of one length."""
        return np.atleast_2d(self.initial({**self.model.parameters, **values}))

    def solve(
        self,
        values: Values,
        times: Array,
        *,
        start: float = 0.0,
        initial: Array | None = None,
        curves: Mapping[str, Curve] | None = None,
        kept: Sequence[str] | None = None,
        tolerance: float = TOLERANCE,
    ) -> Solution:
        """The `kept` compartments (default: all) and the totals at `times`, which rise and begin at `start` or later.

        `values` replace the model's parameters. `initial` is [parameter set, compartment].
        """
        values, curves, times = {**self.model.parameters, **values}, curves or {}, np.asarray(times, dtype=float)
        initial = self._for_each_set(self.starting_states(values) if initial is None else initial, values, curves)
        return self.prepared(values, times, len(initial), start, curves, kept, tolerance)(initial, slice(None))

    def prepared(
        self,
        values: Values,
        times: Array,
        count: int,
        start: float,
        curves: Mapping[str, Curve],
        kept: Sequence[str] | None,
        tolerance: float,
    ) -> Callable[[Array, Array | slice], Solution]:
        """`solve` for repeated use: a function of starting states, and of which of the `count` sets they belong to."""
        stops, slots = self._stops(start, times, curves)
        compartments = self.model.compartments
        names = compartments if kept is None else kept
        columns = np.array([*map(compartments.index, names), *range(len(compartments), len(self.infected))], np.int64)
        sources, all_own, shared = self._inputs({**self.model.parameters, **values}, curves, stops, count)
        budget = self.most_steps + STEPS_PER_STOP * len(stops)
        tolerance *= ACROSS_JUMPS if self.generator.switches.hidden else 1

        def integrate(stiff: bool, states: Array, own: Array) -> tuple[Array, Array]:
            results, solved = np.empty((len(columns), len(states), len(times))), np.empty(len(states), dtype=bool)
            inputs = states, self.infected, sources, own, shared
            self._integrate(stiff, *inputs, stops, slots, columns, tolerance, budget, results, solved)
            return results, solved

        def solve(initial: Array, chosen: Array | slice) -> Solution:
            own = all_own[chosen]
            results, solved = integrate(False, initial, own)
            retried = ~solved
            if retried.any():
                retried &= np.isfinite(initial).all(axis=1)
                if retried.any():
                    results[:, retried], solved[retried] = integrate(True, initial[retried], own[retried])
                results[:, ~solved] = np.nan
            states = dict(zip(names, results, strict=False))
            return Solution(states, list(results[len(names) :]), solved, retried & solved)

        return solve

    def _integrate(self, stiff: bool, *arguments: Array | float) -> None:
        routines = self.implicit_routines if stiff else self.explicit_routines
        integrate = cache.compiled(driver.integrate_stiff if stiff else driver.integrate_explicit, INTEGRATE)
        integrate(self._memory(stiff * len(self.infected) ** 2), routines, *arguments)

    def equilibrium(self, values: Values, *, start: float = 0.0, curves: Mapping[str, Curve] | None = None) -> Array:
        """The stable steady state that [initial] leads to with rates held as at `start`; NaN where there is none."""
        values, curves = {**self.model.parameters, **values}, curves or {}
        states = self._for_each_set(self.starting_states(values), values, curves)
        infected = self.infected[: states.shape[1]] > 0
        if infected.any():
            # With no infection to begin with, even an unstable disease-free state would hold.
            empty = ~states[:, infected].any(axis=1)
            states[np.ix_(empty, infected)] = SEED_SHARE * np.abs(states[empty]).max(axis=1, keepdims=True)
        sources, own, shared = self._inputs(values, curves, np.array([start]), len(states))
        settled, unsure = self._settle(states, sources, own, shared, start)
        if unsure.any():
            held: dict[str, Any] = {name: curves[name](np.array([start]))[..., 0] for name in self.curve_degrees}
            held = values | held | {HELD_TIME: start + JUST_AFTER * max(abs(start), 1)}
            held = {name: np.asarray(value)[unsure] if np.size(value) > 1 else value for name, value in held.items()}
            run = self._held.solve(held, np.array([LONG_RUN_DAYS / self.model.days_per_unit]), initial=states[unsure])
            settled[unsure], _ = self._settle(np.hstack(list(run.states.values())), sources, own[unsure], shared, start)
        return settled

    @cached_property
    def _held(self) -> "Solver":
        return Solver(self.model.rewritten({TIME.name: sympy.Symbol(HELD_TIME)}))

    def _settle(self, initial: Array, sources: Array, own: Array, shared: Array, start: float) -> tuple[Array, Array]:
        """Stable steady states by rough steps, and which of them depend on the way there, as a final size does."""
        states, (count, size) = initial.copy(), initial.shape
        jacobians, solved = np.empty((count, size, size)), np.empty(count, dtype=bool)
        cache.compiled(driver.settle, SETTLE)(
            *(self._memory(size**2), self.implicit_routines, states, self.infected),
            *(sources, own, shared, start, jacobians, solved),
        )
        eigenvalues = np.linalg.eigvals(jacobians)
        # A conserved total has an eigenvalue of zero, give or take rounding.
        zero = 1e-9 * np.abs(eigenvalues).max(axis=1)
        solved &= eigenvalues.real.max(axis=1) <= zero
        states[~solved] = np.nan
        unsure = solved & (np.abs(eigenvalues).min(axis=1) <= zero) & (states @ self.infected[:size] == 0)
        if unsure.any():
            # Nothing pulls the state back in these directions. Unless they are conserved, the steps' errors remain.
            directions, singular_values, _ = np.linalg.svd(jacobians[unsure])
            moved = np.abs((states - initial)[unsure, None] @ directions)[:, 0] * (
                singular_values <= zero[unsure, None]
            )
            unsure[unsure] = moved.max(axis=1) > 1e-7 * np.abs(initial[unsure]).max(axis=1)
        return states, unsure
