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
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.codegen.switches import JUST_AFTER
from calibrate.engine.codegen.system import System
from calibrate.engine.curves import Curve
from calibrate.engine.ode import driver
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
INPUTS = "f8[:, ::1], i8[::1], f8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1], f8[::1]"
INTEGRATE = f"void({INPUTS}, f8[::1], i8[::1], i8[::1], f8, f8, f8, f8[:, :, ::1], b1[::1])"
SETTLE = f"void({INPUTS}, f8, f8[:, ::1], b1[::1])"
USUAL_ROW = 16
LARGEST_SPECTRUM = 150  # states. Beyond it, eigenvalues would cost far more than the steady state


@dataclass(frozen=True)
class Solution:
    """Arrays are [parameter set, time]. A parameter set that is not `solved` is NaN throughout."""

    states: dict[str, Array]
    totals: list[Array]  # each over the interval that ends at the time; the first interval begins at the start
    solved: Array
    stiff: Array

    @classmethod
    def joined(cls, parts: Sequence["Solution"], parameter_sets: Array) -> "Solution":
        """`parameter_sets` says which each of their rows is of."""
        states = {name: np.vstack([each.states[name] for each in parts]) for name in parts[0].states}
        totals = [np.vstack(each) for each in zip(*(each.totals for each in parts), strict=True)]
        solved, stiff = (np.concatenate([getattr(each, key) for each in parts]) for key in ("solved", "stiff"))
        return cls(states, totals, solved, stiff).of(np.argsort(parameter_sets))

    def of(self, parameter_sets: Array) -> "Solution":
        states = {name: each[parameter_sets] for name, each in self.states.items()}
        totals = [each[parameter_sets] for each in self.totals]
        return Solution(states, totals, self.solved[parameter_sets], self.stiff[parameter_sets])


class Solver(System):
    def __init__(
        self, model: Model, totals: Sequence[Expression] = (), curve_degrees: Mapping[str, int] | None = None
    ) -> None:
        """`totals` are integrated beside the states. Names in `curve_degrees` are curves, given when solving."""
        super().__init__(model, model.compartments, [*model.rates.values(), *totals], curve_degrees)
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

        `values` replace the model's parameters. `initial` is [parameter set, compartment].
        """
        values, curves, times = {**self.model.parameters, **values}, curves or {}, np.asarray(times, dtype=float)
        initial = self._for_each_set(self.starting_states(values) if initial is None else initial, values, curves)
        solve = self.prepared(values, times, len(initial), start, curves, kept, tolerance)
        if initial.shape[1] <= LARGEST_DENSE or len(initial) <= LANES:
            return solve(initial, slice(None))
        # A group of lanes takes as many steps as its fastest member needs, so like is put with like.
        now = {name: curves[name](np.array([start]))[..., 0] for name in self.curve_degrees} | {TIME.name: start}
        rates = self._diagonal(values | now | dict(zip(self.model.compartments, initial.T, strict=True)))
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
