"""Solves a model for many parameter sets at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.engine import cache
from calibrate.engine.curves import Curve
from calibrate.engine.system import System
from calibrate.model import Array, Expression, Model, Vectorised

TOLERANCE = 1e-6
MOST_STEPS = 100_000
STEPS_PER_STOP = 50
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
        self.total_count = len(totals)
        self.infected = np.array([name in model.infected for name in model.compartments] + [False] * len(totals), float)
        self.initial = Vectorised(list(model.initial.values()))

    @cached_property
    def explicit_routines(self) -> Array:
        module = cache.load(self.generator.rates_source)
        return np.array([module.enter.address, module.rates.address, 0, self.generator.row_count], dtype=np.int64)

    @cached_property
    def implicit_routines(self) -> Array:
        routines = self.explicit_routines.copy()
        routines[2] = cache.load(self.generator.tangent_source).tangent.address
        return routines

    def starting_states(self, values: Mapping[str, Any]) -> Array:
        """The model's [initial], as [parameter set, compartment]. Values are numbers, or arrays of one length."""
        return np.atleast_2d(self.initial({**self.model.parameters, **values}))

    def solve(
        self,
        values: Mapping[str, Any],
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
        initial = np.ascontiguousarray(self.starting_states(values) if initial is None else initial)
        stops, slots = self._stops(start, times, curves)
        compartments = self.model.compartments
        names = compartments if kept is None else kept
        columns = np.array([*map(compartments.index, names), *range(len(compartments), len(self.infected))], np.int64)
        sources, own, shared = self._inputs(values, curves, stops, len(initial))
        budget = MOST_STEPS + STEPS_PER_STOP * len(stops)

        def integrate(stiff: bool, chosen: Any) -> tuple[Array, Array]:
            states = initial[chosen]
            results, solved = np.empty((len(columns), len(states), len(times))), np.empty(len(states), dtype=bool)
            routines = self.implicit_routines if stiff else self.explicit_routines
            cache.compiled("calibrate.engine.driver", "integrate_stiff" if stiff else "integrate_explicit", INTEGRATE)(
                *(
                    self._memory(stiff * len(self.infected) ** 2),
                    routines,
                    states,
                    self.infected,
                    sources,
                    own[chosen],
                    shared,
                ),
                *(stops, slots, columns, tolerance, budget, results, solved),
            )
            return results, solved

        results, solved = integrate(False, slice(None))
        retried = ~solved
        if retried.any():
            retried &= np.isfinite(initial).all(axis=1)
            if retried.any():
                results[:, retried], solved[retried] = integrate(True, retried)
            results[:, ~solved] = np.nan
        return Solution(dict(zip(names, results, strict=False)), list(results[len(names) :]), solved, retried & solved)

    def equilibrium(
        self, values: Mapping[str, Any], *, start: float = 0.0, curves: Mapping[str, Curve] | None = None
    ) -> Array:
        """The stable steady state that [initial] leads to with rates held as at `start`; NaN where there is none."""
        values = {**self.model.parameters, **values}
        states = self.starting_states(values)
        count, size = states.shape
        infected = self.infected[:size] > 0
        if infected.any():
            # With no infection to begin with, even an unstable disease-free state would hold.
            empty = ~states[:, infected].any(axis=1)
            states[np.ix_(empty, infected)] = 1e-6 * np.abs(states[empty]).max(axis=1, keepdims=True)
        jacobians, solved = np.empty((count, size, size)), np.empty(count, dtype=bool)
        inputs = self._inputs(values, curves or {}, np.array([start]), count)
        cache.compiled("calibrate.engine.driver", "settle", SETTLE)(
            self._memory(size**2), self.implicit_routines, states, self.infected, *inputs, start, jacobians, solved
        )
        eigenvalues = np.linalg.eigvals(jacobians)
        # A conserved total has an eigenvalue of zero, give or take rounding.
        solved &= eigenvalues.real.max(axis=1) <= 1e-9 * np.abs(eigenvalues).max(axis=1)
        states[~solved] = np.nan
        return states
