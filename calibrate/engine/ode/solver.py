"""Solves a model for many parameter sets at once."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.autodiff import any_traced, plain, stacked
from calibrate.engine.codegen import cache
from calibrate.engine.codegen.generate import for_duals
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.codegen.switches import JUST_AFTER, jumps_unseen
from calibrate.engine.codegen.system import System
from calibrate.engine.curves import Curve
from calibrate.engine.ode import adjoint, driver, stability
from calibrate.engine.ode.events import ALWAYS, Events, gated
from calibrate.engine.ode.sensitivities import differentiable, undifferentiable
from calibrate.engine.ode.solution import Solution
from calibrate.engine.ode.sparsity import Sparsity
from calibrate.implicit import implicit_root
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
INPUTS = "{0}[:, ::1], i8[::1], {0}[:, ::1], f8[::1], i8[:, ::1], {0}[:, ::1], f8[::1]"
COURSE = INPUTS + ", f8[::1], i8[::1], i8[::1], f8, f8, f8, {0}[:, :, ::1]"
INTEGRATE = f"void({COURSE}, b1[::1])"
PULL_BACK = f"void({COURSE.format('f8')}, f8[:, ::1], f8[:, ::1])"
SETTLE = f"void({INPUTS.format('f8')}, f8, f8[:, ::1], b1[::1])"
NEUTRAL = 1e-9  # of the largest eigenvalue. That of a conserved total is zero, give or take rounding
USUAL_ROW = 16
LARGEST_SPECTRUM = 150  # states. Beyond it, eigenvalues would cost far more than the steady state


def untraced(values: Values, curves: Mapping[str, Curve]) -> tuple[Values, Mapping[str, Curve]]:
    bare = {name: Curve(each.knots, plain(each.coefficients)) for name, each in curves.items()}
    return {name: plain(each) for name, each in values.items()}, bare


def is_traced(values: Values, curves: Mapping[str, Curve], states: Array) -> bool:
    return any_traced((states, *values.values(), *(each.coefficients for each in curves.values())))


class Solver(System):
    def __init__(
        self, model: Model, totals: Sequence[Expression] = (), curve_degrees: Mapping[str, int] | None = None
    ) -> None:
        """`totals` are integrated beside the states. Names in `curve_degrees` are curves, given when solving."""
        slopes, self.events = [*model.rates.values(), *totals], Events(model) if model.events else None
        if self.events and self.events.times.names:
            model, slopes = replace(model, parameters=model.parameters | ALWAYS), list(map(gated, slopes))
        super().__init__(model, model.compartments, slopes, curve_degrees)
        self.totals = list(totals)
        self.most_steps = MOST_STEPS  # before a solve counts as failed, besides a few for each stop
        self.infected = np.array([*np.isin(model.compartments, model.infected), *[False] * len(totals)], float)
        self.initial = Vectorised(list(model.initial.values()))

    def with_step_limit(self, most_steps: int) -> Self:
        """A solver of the same system that gives up after `most_steps`."""
        other = copy.copy(self)
        other.most_steps = most_steps
        return other

    @cached_property
    def _loaded_routines(self) -> dict[tuple[bool, type], Array]:
        return {}

    def routines(self, implicit: bool, kind: type = float) -> Array:
        """As the driver takes them, for memory of this kind."""
        if (implicit, kind) not in self._loaded_routines:
            generator, written = self.generator, for_duals if kind is complex else str
            module = cache.load(written(generator.rates_source))
            tangent = cache.load(written(generator.tangent_source)).tangent.address if implicit else 0
            addresses = [module.enter.address, module.rates.address, tangent, generator.row_count, 0]
            self._loaded_routines[implicit, kind] = np.array(addresses, dtype=np.int64)
        return self._loaded_routines[implicit, kind]

    @cached_property
    def _adjoint_routines(self) -> Array:
        generator, module = self.generator, cache.load(self.generator.adjoint_source)
        own = module.adjoint.address, module.leave.address, generator.row_count, generator.limit_cotangent
        return np.append(self.routines(False)[:2], own)

    @cached_property
    def differentiable(self) -> bool:
        """If not, the derivatives of its solutions are NaN, since they would lack the effect of a jump."""
        return not jumps_unseen(self.generator.frozen, self.generator.moving)

    @cached_property
    def _dearness(self) -> float:
        """A Jacobian takes at least as many evaluations as its fullest row has entries."""
        return max(max(map(len, self.generator.pattern)) / USUAL_ROW, 1.0)

    @cached_property
    def _sparsities(self) -> dict[int, Sparsity]:
        return {}

    def _implicit(self, size: int, kind: type = float) -> tuple[Array, Array, Sparsity]:
        """The memory and routines for implicit steps on the first `size` states."""
        sparsity = self._sparsities.get(size) or self._sparsities.setdefault(
            size, Sparsity(self.generator.pattern[:size])
        )
        routines = np.append(self.routines(True, kind)[:-1], sparsity.packed.ctypes.data)
        return self._memory(len(sparsity.rows), kind), routines, sparsity

    def starting_states(self, values: Values) -> Array:
        """The model's [initial], as [parameter set, compartment]. Values are numbers, or arrays of one length."""
        return self.initial({**self.model.parameters, **values}).reshape(-1, len(self.model.compartments))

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
        if initial.shape[1] <= LARGEST_DENSE or len(initial) <= LANES or is_traced(values, curves, initial):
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

        def course(stiff: bool, states: Array, own: Array) -> tuple[Any, ...]:
            steps = self.most_steps / (self._dearness if stiff else 1) + STEPS_PER_STOP * len(stops)
            return states, self.infected, sources, own, shared, stops, slots, columns, tolerance, steps, self._dearness

        def by_method(stiff: bool, states: Array, own: Array) -> tuple[Array, Array]:
            results = np.empty((len(columns), len(states), len(times)), states.dtype)
            solved = np.empty(len(states), dtype=bool)
            self._integrate(stiff, *course(stiff, states, own), results, solved)
            return results, solved

        def integrate(states: Array, own: Array, stiff: Array | None = None) -> tuple[Array, Array, Array]:
            """Sets that are known to be `stiff` fail the explicit method at once."""
            results, solved = by_method(
                False, states if stiff is None else np.where(stiff[:, None], np.nan, states), own
            )
            retried = ~solved
            if retried.any():
                retried &= np.isfinite(states).all(axis=1)
                if retried.any():
                    results[:, retried], solved[retried] = by_method(True, states[retried], own[retried])
                results[:, ~solved] = np.nan
            return results, solved, retried & solved

        def pull_back(states: Array, own: Array, by_result: Array) -> list[Array]:
            routines, generator = self._adjoint_routines, self.generator
            memory = self._memory(
                generator.limit_cotangent + 1 + len(generator.adjoint_constants) - generator.row_count
            )
            memory[generator.limit_cotangent + 1 :].T[:] = generator.adjoint_constants
            found = [np.empty(states.shape), np.zeros(own.shape)]
            cache.compiled(adjoint.pull_back, PULL_BACK)(
                memory, routines, *course(False, states, own), by_result, *found
            )
            return found

        def solve(initial: Array, chosen: Array | slice) -> Solution:
            own = all_own[chosen]
            results, solved, stiff = integrate(plain(initial), plain(own))
            if any_traced((initial, own)) and self.differentiable:
                results = differentiable(results, initial, own, stiff, lambda *duals: integrate(*duals)[0], pull_back)
            elif any_traced((initial, own)):
                results = undifferentiable(results, initial, own)
            paths = [results[column] for column in range(len(columns))]
            return Solution(dict(zip(names, paths, strict=False)), paths[len(names) :], solved, stiff)

        return solve

    def _integrate(self, stiff: bool, states: Array, *arguments: Array | float) -> None:
        kind = complex if np.iscomplexobj(states) else float
        routines = self.routines(False, kind)
        memory, routines = self._implicit(len(self.infected), kind)[:2] if stiff else (self._memory(0, kind), routines)
        kernel = driver.integrate_stiff if stiff else driver.integrate_explicit
        cache.compiled(kernel, INTEGRATE.format(cache.numba_type(states)))(memory, routines, states, *arguments)

    @cached_property
    def _held_rates(self) -> Vectorised:
        return Vectorised(list(self._held.model.rates.values()))

    def _at_rest(self, rest: Array, origin: Array, values: Values, curves: Mapping[str, Curve], time: float) -> Array:
        """A steady state, with its derivatives if any are being taken."""
        if not is_traced(values, curves, origin):
            return rest
        held = self._held_values(values, curves, time, slice(None))

        def rates(states: Array) -> Array:
            named = {name: states[:, column] for column, name in enumerate(self.model.compartments)}
            return stacked(self._held_rates.each({**held, **named}), (len(rest),)).T

        return implicit_root(rates, rest, origin)

    def equilibrium(self, values: Values, *, start: float = 0.0, curves: Mapping[str, Curve] | None = None) -> Array:
        """The stable steady state that [initial] leads to with rates held as at `start`; NaN where there is none."""
        values, curves = {**self.model.parameters, **values}, curves or {}
        origin = self._for_each_set(self.starting_states(values), values, curves)
        rest = self._equilibrium(plain(origin).copy(), *untraced(values, curves), start)
        return self._at_rest(rest, origin, values, curves, start)

    def _equilibrium(self, states: Array, values: Values, curves: Mapping[str, Curve], start: float) -> Array:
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
        origin = self._for_each_set(states, values, curves)
        states, moving = plain(origin).copy(), np.ones(len(origin), dtype=bool)
        for span in SETTLING_SPANS:
            held = self._held_values(*untraced(values, curves), 0.0, moving)
            run = self._held.solve(held, np.array([span / 2, span]), initial=states[moving], tolerance=tolerance)
            halfway, last = np.array(list(run.states.values())).T
            sizes = np.abs(last) + TRACE * np.abs(last).max(axis=1, keepdims=True)
            states[moving] = last
            moving[moving] = (np.abs(last - halfway) > max(SETTLED, SETTLED_RATE * span) * sizes).any(axis=1)
            if not moving.any():
                break
        return self._at_rest(np.where(moving[:, None], np.nan, states), origin, values, curves, 0.0)

    def _held_values(self, values: Values, curves: Mapping[str, Curve], time: float, chosen: Array | slice) -> Values:
        held: dict[str, Any] = {name: curves[name](np.array([time]))[..., 0] for name in self.curve_degrees}
        held = {**values, **held, HELD_TIME: time + JUST_AFTER * max(abs(time), 1)}
        return {name: value[chosen] if np.size(value) > 1 else value for name, value in held.items()}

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
        doubted, uninfected = solved.copy(), ~states[:, self.infected[:size] > 0].any(axis=1)
        if size <= stability.LARGEST_TESTED:
            cache.compiled(stability.clearly_stable, stability.SIGNATURE)(jacobians, NEUTRAL, doubted)
            doubted = solved & (~doubted | uninfected)
        eigenvalues, zero, unsure = np.linalg.eigvals(jacobians[doubted]), np.zeros(count), np.zeros(count, dtype=bool)
        zero[doubted] = NEUTRAL * np.abs(eigenvalues).max(axis=1)
        solved[doubted] = eigenvalues.real.max(axis=1) <= zero[doubted]
        states[~solved] = np.nan
        unsure[doubted] = (solved & uninfected)[doubted] & (np.abs(eigenvalues).min(axis=1) <= zero[doubted])
        if unsure.any():
            # Nothing pulls the state back in these directions. Unless they are conserved, the steps' errors remain.
            directions, singular_values, _ = np.linalg.svd(jacobians[unsure])
            moved = np.abs((states - initial)[unsure, None] @ directions)[:, 0] * (
                singular_values <= zero[unsure, None]
            )
            unsure[unsure] = moved.max(axis=1) > 1e-7 * np.abs(initial[unsure]).max(axis=1)
        return states, unsure
