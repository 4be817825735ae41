"""A study's model run for many parameter sets, and read out through expressions."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.engine import Curve, Solution, Solver
from calibrate.engine.ode.periodic import cycle
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.model import Expression, Vectorised
from calibrate.model.functions import Total
from calibrate.study import Study
from calibrate.study.drift_and_season import drift_symbol


@dataclass(frozen=True)
class Readout:
    """Expressions over rows. A total runs from the row's `start` to its `end`; all else is taken at its `time`."""

    expressions: Sequence[Expression]
    start: Array
    end: Array
    time: Array
    columns: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def at(cls, expressions: Sequence[Expression], times: Array) -> "Readout":
        """At single moments, with totals from the study's start."""
        return cls(expressions, np.zeros(len(times)), times, times)


class Simulator:
    def __init__(self, study: Study, readouts: Sequence[Readout]) -> None:
        self.study, self.readouts, model = study, readouts, study.model
        found = {total for readout in readouts for each in readout.expressions for total in sympy.S(each).atoms(Total)}
        totals = {total: sympy.Symbol(f"total#{index}") for index, total in enumerate(sympy.ordered(found))}
        self.totals = {symbol.name: index for index, symbol in enumerate(totals.values())}
        self.solver = Solver(model, [total.args[0] for total in totals], study.curve_degrees)
        self.functions = [
            Vectorised([sympy.S(each).xreplace(totals) for each in readout.expressions]) for readout in readouts
        ]
        self.kept = [name for name in model.compartments if any(name in each.names for each in self.functions)]
        self.until = max(float(readout.end.max()) for readout in readouts)
        stops = [np.array([self.until])]
        for readout, function in zip(readouts, self.functions, strict=True):
            stops += [readout.start, readout.end] if self.totals.keys() & function.names else []
            stops += [readout.time] if {*self.kept} & {*function.names} else []
        self.times = np.unique(np.concatenate(stops))
        self.places = [
            [np.searchsorted(self.times, times) for times in (readout.start, readout.end, readout.time)]
            for readout in readouts
        ]

    def with_step_limit(self, most_steps: int) -> Self:
        other = copy.copy(self)
        other.solver = self.solver.with_step_limit(most_steps)
        return other

    def starting_states(self, values: Values, curves: Mapping[str, Curve], tolerance: float) -> Array:
        # The start is as the parameters stand at t = 0, so drift plays no part in a cycle.
        values = {**values, "t": 0.0}
        values |= {name: curve(np.zeros(1))[..., 0] for name, curve in curves.items()}
        kind, period = self.study.file.initial, self.study.model.period
        if kind == "model":
            return self.solver.starting_states(values)
        if kind == "equilibrium" or period is None:
            return self.solver.equilibrium(values, curves=curves)
        states = self.solver.starting_states(values)
        if self.study.model.infected and not (states @ self.solver.infected[: states.shape[1]]).all():
            states = self.solver.equilibrium(values, curves=curves)  # which seeds the infection
        held = {name: curves[name].held(0.0) for name in map(drift_symbol, self.study.drifts)}
        return cycle(self.solver, values, {**curves, **held}, period, states, tolerance)

    def __call__(
        self, values: Values, tolerance: float = TOLERANCE, rng: np.random.Generator | None = None
    ) -> tuple[list[list[Array]], Solution]:
        """Each readout's expressions, in arrays that broadcast to [parameter set, row]. `rng` continues drifts."""
        curves = self.study.curves(values, self.until, rng)
        initial = self.starting_states(values, curves, tolerance)
        solution = self.solver.solve(
            values, self.times, initial=initial, curves=curves, kept=self.kept, tolerance=tolerance
        )
        results = []
        for readout, function, (first, last, own) in zip(self.readouts, self.functions, self.places, strict=True):
            inputs: dict[str, float | Array] = {}
            for name in function.names:
                if name in self.totals:
                    inputs[name] = _summed(solution.totals[self.totals[name]], first, last)
                elif name in solution.states:
                    inputs[name] = solution.states[name][:, own]
                elif name in curves:
                    # A row at the very end of a period belongs to that period, not to the next.
                    inputs[name] = curves[name](readout.time, before=True)
                elif name in values:
                    inputs[name] = np.reshape(values[name], (-1, 1))
                else:
                    others: Values = {**self.study.model.parameters, **readout.columns, "t": readout.time}
                    inputs[name] = others[name]
            results.append(function.each(inputs))
        return results, solution


def _summed(intervals: Array, first: Array, last: Array) -> Array:
    """The sums of the intervals after `first`, up to and including `last`."""
    if (last - first == 1).all():
        return intervals[:, last]
    padded = np.pad(intervals, ((0, 0), (0, 1)))
    return np.add.reduceat(padded, np.column_stack([first, last]).ravel() + 1, axis=1)[:, ::2] * (last > first)
