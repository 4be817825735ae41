"""Solves a model for many parameter sets at once."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.engine.codegen import cache
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.codegen.switches import JUST_AFTER
from calibrate.engine.codegen.system import System
from calibrate.engine.curves import Curve
from calibrate.engine.ode import driver
from calibrate.engine.ode.events import ALWAYS, Events, gated
from calibrate.engine.ode.solution import Solution
from calibrate.engine.ode.sparsity import Sparsity
from calibrate.model import TIME, Expression, Model, Vectorised
from calibrate.model.derivatives import partial_derivative
from calibrate.runtime.threads import in_threads
from calibrate.sparse import LARGEST_DENSE, SparseMatrices

TOLERANCE = 1e-6
ACROSS_JUMPS = 0.1  # of the tolerance, since a step across a jump understates its own error
MOST_STEPS = 100_000
STEPS_PER_STOP = 50
SEED_SHARE = 1e-9  # small enough to leave the size of a closed population as it was
LONG_RUN_DAYS = 100 * 365.0
HELD_TIME = "#held"
SETTLING_SPANS = (1e3, 1e5, 1e7, 1e9)  # not the longest at once, since rounding adds up in a conserved total
SETTLED, SETTLED_RATE, TRACE = 1e-7, 1e-12, 1e-5  # shares of a state; the last is of the largest one
INPUTS = "f8[:, ::1], i8[::1], f8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1], f8[::1]"
INTEGRATE = f"void({INPUTS}, f8[::1], i8[::1], i8[::1], f8, f8, f8, f8[:, :, ::1], b1[::1])"
SETTLE = f"void({INPUTS}, f8, f8[:, ::1], b1[::1])"
USUAL_ROW = 16
LARGEST_SPECTRUM = 150  # states. Beyond it, eigenvalues would cost far more than the steady state


class Solver(System):
    def __init__(
        self, model: Model, totals: Sequence[Expression] = (), curve_degrees: Mapping[str, int] | None = None
    ) -> None:
        """`totals` are integrated beside the states. Names in `curve_degrees` are curves, given when solving."""
        slopes, self.events = [*model.rates.values(), *totals], Events(model) if model.events else None
        if self.events and self.events.times.names:
            model, slopes = replace(model, parameters=model.parameters | ALWAYS), list(map(gated, slopes))
        super().__init__(model, model.compartments, slopes, curve_degrees)
        self.most_steps = MOST_STEPS  # before a solve counts as failed, besides a few for each stop
        self.infected = np.array([*np.isin(model.compartments, model.infected), *[False] * len(totals)], float)
        self.initial = Vectorised(list(model.initial.values()))

    def with_step_limit(self, most_steps: int) -> Self:
        """A solver of the same system that gives up after `most_steps`."""
        other = copy.copy(self)
        other.most_steps = most_steps
        return other

    @cached_property
    def explicit_routines(self) -> Array:
        module = cache.load(self.generator.rates_source)
        return np.array([module.enter.address, module.rates.address, 0, self.generator.row_count, 0], dtype=np.int64)

    @cached_property
    def implicit_routines(self) -> Array:
        routines = self.explicit_routines.copy()
        routines[2] = cache.load(self.generator.tangent_source).tangent.address
        return routines

    @cached_property
    def _dearness(self) -> float:
        """A Jacobian takes at least as many evaluations as its fullest row has entries."""
        return max(max(map(len, self.generator.pattern)) / USUAL_ROW, 1.0)

    @cached_property
    def _sparsities(self) -> dict[int, Sparsity]:
        return {}

    def _implicit(self, size: int) -> tuple[Array, Array, Sparsity]:
        """The memory and routines for implicit steps on the first `size` states."""
        sparsity = self._sparsities.get(size) or self._sparsities.setdefault(
            size, Sparsity(self.generator.pattern[:size])
        )
        routines = np.append(self.implicit_routines[:-1], sparsity.packed.ctypes.data)
        return self._memory(len(sparsity.rows)), routines, sparsity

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

        `values` replace the model's parameters. `initial` is [parameter set, compartment], after any event at
        `start`.
        """
        values, curves, times = {**self.model.parameters, **values}, curves or {}, np.asarray(times, dtype=float)
        initial = self.begun(self.starting_states(values), values) if initial is None else initial
        initial = self._for_each_set(initial, values, curves)
        if not self.events:
            return self._unbroken(values, times, start, initial, curves=curves, kept=kept, tolerance=tolerance)
        stretch = partial(self._unbroken, curves=curves, kept=None, tolerance=tolerance)
        found = self.events.solve(stretch, values, times, start, initial)
        return found if kept is None else replace(found, states={name: found.states[name] for name in kept})

    def begun(self, states: Array, values: Values) -> Array:
        """The states after any event at t = 0."""
        return self.events.begun(states, {**self.model.parameters, **values}) if self.events else states

    def _unbroken(
        self,
        values: Values,
        times: Array,
        start: float,
        initial: Array,
        *,
        curves: Mapping[str, Curve],
        kept: Sequence[str] | None,
        tolerance: float,
    ) -> Solution:
        solve = self.prepared(values, times, len(initial), start, curves, kept, tolerance)
        if initial.shape[1] <= LARGEST_DENSE or len(initial) <= LANES:
            return solve(initial, slice(None))
        # A group of lanes takes as many steps as its fastest member needs, so like is put with like.
        now = {name: curves[name](np.array([start]))[..., 0] for name in self.curve_degrees} | {TIME.name: start}
        rates = self._diagonal({**values, **now} | dict(zip(self.model.compartments, initial.T, strict=True)))
        order = np.argsort(np.abs(rates).max(axis=-1), kind="stable")
        parts = np.split(order, range(4 * LANES, len(order), 4 * LANES))[::-1]
        return Solution.joined(in_threads(lambda part: solve(initial[part], part), parts), np.concatenate(parts))

    @cached_property
    def _diagonal(self) -> Vectorised:
        return Vectorised([partial_derivative(rate, sympy.Symbol(name)) for name, rate in self.model.rates.items()])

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
        places = {name: place for place, name in enumerate(compartments)}
        columns = np.array([*map(places.get, names), *range(len(compartments), len(self.infected))], np.int64)
        sources, all_own, shared = self._inputs({**self.model.parameters, **values}, curves, stops, count)
        tolerance *= ACROSS_JUMPS if self.generator.switches.hidden else 1
        # Errors are summed over the states, which would hold each of very many to far less than was asked.
        tolerance *= max(len(self.infected) / LARGEST_DENSE, 1.0) ** 0.5

        def integrate(stiff: bool, states: Array, own: Array) -> tuple[Array, Array]:
            results, solved = np.empty((len(columns), len(states), len(times))), np.empty(len(states), dtype=bool)
            inputs = states, self.infected, sources, own, shared
            steps = self.most_steps / (self._dearness if stiff else 1) + STEPS_PER_STOP * len(stops)
            self._integrate(stiff, *inputs, stops, slots, columns, tolerance, steps, self._dearness, results, solved)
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
        routines = self.explicit_routines
        memory, routines = self._implicit(len(self.infected))[:2] if stiff else (self._memory(0), routines)
        integrate = cache.compiled(driver.integrate_stiff if stiff else driver.integrate_explicit, INTEGRATE)
        integrate(memory, routines, *arguments)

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
            held = self._held_values(values, curves, start, unsure)
            run = self._held.solve(held, np.array([LONG_RUN_DAYS / self.model.days_per_unit]), initial=states[unsure])
            settled[unsure], _ = self._settle(np.hstack(list(run.states.values())), sources, own[unsure], shared, start)
        return settled

    def settled(self, values: Values, states: Array, curves: Mapping[str, Curve], tolerance: float) -> Array:
        """Where `states` come to rest with rates held as at t = 0; NaN if they do not.

        Unlike `equilibrium`, this follows the true path and seeds no infection, so an unstable state can be the end.
        """
        values = {**self.model.parameters, **values}
        states = self._for_each_set(states, values, curves)
        moving = np.ones(len(states), dtype=bool)
        for span in SETTLING_SPANS:
            held = self._held_values(values, curves, 0.0, moving)
            run = self._held.solve(held, np.array([span / 2, span]), initial=states[moving], tolerance=tolerance)
            halfway, last = np.array(list(run.states.values())).T
            sizes = np.abs(last) + TRACE * np.abs(last).max(axis=1, keepdims=True)
            states[moving] = last
            moving[moving] = (np.abs(last - halfway) > max(SETTLED, SETTLED_RATE * span) * sizes).any(axis=1)
            if not moving.any():
                break
        return np.where(moving[:, None], np.nan, states)

    def _held_values(self, values: Values, curves: Mapping[str, Curve], time: float, chosen: Array) -> Values:
        held: dict[str, Any] = {name: curves[name](np.array([time]))[..., 0] for name in self.curve_degrees}
        held = {**values, **held, HELD_TIME: time + JUST_AFTER * max(abs(time), 1)}
        return {name: np.asarray(value)[chosen] if np.size(value) > 1 else value for name, value in held.items()}

    @cached_property
    def _held(self) -> "Solver":
        return Solver(replace(self.model, events={}).rewritten({TIME.name: sympy.Symbol(HELD_TIME)}))

    def _settle(self, initial: Array, sources: Array, own: Array, shared: Array, start: float) -> tuple[Array, Array]:
        """Stable steady states by rough steps, and which of them depend on the way there, as a final size does."""
        states, (count, size) = initial.copy(), initial.shape
        memory, routines, sparsity = self._implicit(size)
        entries, solved = np.empty((count, len(sparsity.rows))), np.empty(count, dtype=bool)
        cache.compiled(driver.settle, SETTLE)(
            memory, routines, states, self.infected, sources, own, shared, start, entries, solved
        )
        if size > LARGEST_SPECTRUM:
            states[~solved] = np.nan
            return states, solved & (states @ self.infected[:size] == 0)
        jacobians = SparseMatrices(size, sparsity.rows, sparsity.columns, entries).dense()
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
