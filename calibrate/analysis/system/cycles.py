"""Cycles of a large forced model, by the compiled engine. Matrix exponentials would cost the cube of its size."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import sympy

from calibrate.analysis.system.uninfected import UninfectedSystem
from calibrate.arrays import Array, Values
from calibrate.engine import Solver
from calibrate.engine.ode.periodic import cycle
from calibrate.model import TIME, Expression, Model, names_in, substitution

BEGINNING = "#beginning"  # of the period, which may differ between parameter sets
TOLERANCE = 1e-6


class PeriodicSolver:
    """Some equations that repeat with a model's period. Among the values, `t` is when the period begins."""

    def __init__(self, model: Model, rates: Mapping[str, Expression], infected: Collection[str] = ()) -> None:
        later = substitution({TIME.name: TIME + sympy.Symbol(BEGINNING)})
        bare = replace(
            model,
            infected=tuple(infected),
            initial=dict.fromkeys(rates, sympy.S.Zero),
            flows={},
            events={},
            equations={name: later(rate) for name, rate in rates.items()},
        )
        self.solver, self.period = Solver(bare), float(model.period or 0)

    def after(self, values: Values, states: Array, times: Array) -> Array:
        """[parameter set, time, state]"""
        found = self.solver.solve({**values, BEGINNING: values["t"]}, times, initial=states, tolerance=TOLERANCE)
        return np.stack(list(found.states.values()), axis=-1)

    def repeating(self, values: Values, near: Array) -> Array:
        """The state that comes back after a period, for each row of `near`."""
        return cycle(self.solver, {**values, BEGINNING: values["t"]}, {}, self.period, near, TOLERANCE)

    def course(self, values: Values, near: Array, times: Array) -> Array:
        return self.after(values, self.repeating(values, near[None]), times)[0]


class UninfectedCycle:
    """Compartments that no forcing reaches stay at their steady values, and only the `moving` ones are solved."""

    def __init__(self, model: Model, system: UninfectedSystem) -> None:
        rates = dict(zip(system.compartments, system.expressions, strict=True))
        users: dict[str, list[str]] = {}
        for name, rate in rates.items():
            for used in names_in(rate):
                users.setdefault(used, []).append(name)
        moving: set[str] = set()
        waiting = [TIME.name]
        while waiting:
            reached = {*users.get(waiting.pop(), ())} - moving
            moving |= reached
            waiting += reached
        self.system, self.moving = system, {name: rate for name, rate in rates.items() if name in moving}
        self.periodic = PeriodicSolver(model, self.moving) if moving else None

    def start(self, values: Values, count: int) -> tuple[dict[str, float | Array], Array]:
        """The values with the steady compartments among them, and the moving ones as the period begins."""
        system = self.system
        steady = np.broadcast_to(system.steady(values)[0], (count, len(system.compartments)))
        known = {**values, **system.traces, **dict(zip(system.compartments, steady.T, strict=True))}
        if not self.periodic:
            return known, np.zeros((count, 0))
        # Rates as they stand at one moment may have no steady state, or an empty one.
        columns, initial = (
            np.isin(system.compartments, list(self.moving)),
            np.atleast_2d(system.start(system.own(values))),
        )
        near = np.where(steady > 0, steady, initial)[:, columns]
        return known, self.periodic.repeating(known, np.ascontiguousarray(near))

    def course(self, values: Values, times: Array) -> Array:
        """[time, compartment], for one parameter set."""
        known, states = self.start(values, 1)
        if self.periodic:
            known |= zip(self.moving, self.periodic.after(known, states, times)[0].T, strict=True)
        return np.column_stack([known[name] + 0 * times for name in self.system.compartments])
