"""A study's model run for many parameter sets, and read out through expressions."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np
import sympy
from scipy.sparse import csr_array

from calibrate.analysis.system.algebra import chosen
from calibrate.arrays import Array, Values
from calibrate.autodiff import any_traced, contiguous, linear
from calibrate.engine import Curve, Solution, Solver
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.inference.density.start import Start, starting_states
from calibrate.model import Expression, Model, Vectorised, names_in
from calibrate.model.functions import Total
from calibrate.model.sharing import parts_of, replacer
from calibrate.sparse import LARGEST_DENSE
from calibrate.study import Study
from calibrate.study.reporting import Delay


@dataclass(frozen=True)
class Readout:
    """Expressions over rows. A total runs from the row's `start` to its `end`; all else is taken at its `time`."""

    expressions: Sequence[Expression]
    start: Array
    end: Array
    time: Array
    columns: Mapping[str, Array] = field(default_factory=dict)
    delay: Delay | None = None  # by which the events in a total are moved to later rows
    condition: str = ""  # by default, the one that the study is under

    @classmethod
    def at(cls, expressions: Sequence[Expression], times: Array) -> "Readout":
        """At single moments, with totals from the study's start."""
        return cls(expressions, np.zeros(len(times)), times, times)


class Outcome(NamedTuple):
    """Which parameter sets were solved under every condition, and which of those were stiff under any."""

    solved: Array
    stiff: Array

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> "Outcome":
        solved = reduce(np.logical_and, [each.solved for each in solutions])
        stiff = reduce(np.logical_or, [each.stiff for each in solutions])
        return cls(solved, stiff & solved)


class Simulator:
    def __init__(self, study: Study, readouts: Sequence[Readout]) -> None:
        self.study, self.readouts, model = study, readouts, study.joint_model
        parts = parts_of(*(sympy.S(each) for readout in readouts for each in readout.expressions))
        found = [part for part in parts if isinstance(part, Total)]
        totals = {total: sympy.Symbol(f"total#{index}") for index, total in enumerate(found)}
        self.totals = {symbol.name: index for index, symbol in enumerate(totals.values())}
        self.functions = [
            Vectorised([replacer(totals)(sympy.S(each)) for each in readout.expressions]) for readout in readouts
        ]
        read = {name for each in self.functions for name in each.names}
        rates = [total.args[0] for total in totals]
        jumps = model.events or any(each.after for each in study.conditions.values())
        needed = model if jumps else _without_idle_states(model, read | names_in(*rates))
        self.solver = Solver(needed, rates, study.curve_degrees)
        self.kept = [name for name in model.compartments if name in read]
        self.until = max(float(readout.end.max()) for readout in readouts)
        self.conditions = [readout.condition or study.condition for readout in readouts]
        ends = sorted(zip((float(readout.end.max()) for readout in readouts), self.conditions, strict=True))
        stops_of = {condition: [np.array([end])] for end, condition in ends}
        for readout, function, condition in zip(readouts, self.functions, self.conditions, strict=True):
            stops = stops_of[condition]
            stops += [readout.start, readout.end] if self.totals.keys() & function.names else []
            stops += [readout.time] if {*self.kept} & {*function.names} else []
            stops += [readout.delay.stops(readout.start, readout.end)] if readout.delay else []
        self.times = {condition: np.unique(np.concatenate(stops)) for condition, stops in stops_of.items()}
        self.delays, self.places = [], []
        for each, condition in zip(readouts, self.conditions, strict=True):
            times, own = self.times[condition], study.within(condition)
            at_rest = study.file.initial != "model" or bool(own.steady_start or own.earlier)
            self.delays.append(each.delay.shares(times, each.start, each.end, at_rest) if each.delay else None)
            self.places.append([np.searchsorted(times, marks) for marks in (each.start, each.end, each.time)])

    def with_step_limit(self, most_steps: int) -> Self:
        other = copy.copy(self)
        other.solver = self.solver.with_step_limit(most_steps)
        return other

    def with_readouts(self, chosen: Sequence[int]) -> Self:
        """Of some readouts alone. It solves only their conditions, with the same compiled model."""
        other = copy.copy(self)
        for name in ("readouts", "functions", "conditions", "delays", "places"):
            setattr(other, name, [getattr(self, name)[index] for index in chosen])
        other.times = {condition: times for condition, times in self.times.items() if condition in other.conditions}
        return other

    @cached_property
    def _felt(self) -> set[str]:
        """The names on which a solution depends, which leaves out those of the errors alone."""
        model, study = self.solver.model, self.study
        steps = [step.name for drift in study.drifts.values() for step in drift.steps]
        others = [*model.initial.values(), *model.conditions.values(), *study.joint_model.rates.values()]
        others += [each for event in model.events.values() for each in event.expressions]
        others += [each for drift in study.drifts.values() for each in drift.expressions]
        arrivals = [name for each in study.conditions for name in study.within(each).arrival.function.names]
        return {*self.solver.parameters, *steps, *arrivals, *names_in(*others)}

    def _solve(
        self, values: Values, curves: Mapping[str, Curve], tolerance: float
    ) -> dict[str, tuple[dict[str, Array], Solution]]:
        """Of each condition, with the parameters that follow from its start.

        Sets that a large model cannot tell apart share a solve.
        """
        felt, each_of = [each for name, each in values.items() if name in self._felt and np.ndim(each)], None
        # A drift that goes on past the data is another in every set.
        if (
            felt
            and not any_traced(felt)
            and len(self.solver.model.compartments) > LARGEST_DENSE
            and (self.until <= self.study.end or not self.study.drifts)
        ):
            _, firsts, each_of = np.unique(np.column_stack(felt), axis=0, return_index=True, return_inverse=True)
            values, curves = chosen(values, firsts), {name: curve.of(firsts) for name, curve in curves.items()}
        found, at_rest = {}, dict[str, Start]()
        for condition, times in self.times.items():
            study = self.study.within(condition)
            solved, initial = starting_states(study, self.solver, values, curves, tolerance, at_rest)
            own = {**values, **solved, **study.scope.switches}
            solution = self.solver.solve(
                own, times, initial=initial, curves=curves, kept=self.kept, tolerance=tolerance
            )
            if each_of is not None:
                solved = {name: each[each_of.ravel()] for name, each in solved.items()}
                solution = solution.of(each_of.ravel())
            found[condition] = solved, solution
        return found

    def __call__(
        self, values: Values, tolerance: float = TOLERANCE, rng: np.random.Generator | None = None
    ) -> tuple[list[list[Array]], Outcome]:
        """Each readout's expressions, in arrays that broadcast to [parameter set, row]. `rng` continues drifts."""
        curves = self.study.curves(values, self.until, rng)
        solutions, results = self._solve(values, curves, tolerance), []
        for index, (readout, function) in enumerate(zip(self.readouts, self.functions, strict=True)):
            (first, last, own), delay = self.places[index], self.delays[index]
            solved, solution = solutions[self.conditions[index]]
            inputs: dict[str, float | Array] = {}
            for name in function.names:
                if name in self.totals:
                    intervals = solution.totals[self.totals[name]]
                    inputs[name] = _summed(intervals, first, last) if delay is None else linear(delay, intervals)
                elif name in solution.states:
                    inputs[name] = _at(solution.states[name], own)
                elif name in curves:
                    # A row at the very end of a period belongs to that period, not to the next.
                    inputs[name] = curves[name](readout.time, before=True)
                elif name in solved or name in values:
                    inputs[name] = np.reshape((solved if name in solved else values)[name], (-1, 1))
                else:
                    others: Values = {**self.study.model.parameters, **readout.columns, "t": readout.time}
                    inputs[name] = others[name]
            results.append(function.each(inputs))
        return results, Outcome.of([solution for _, solution in solutions.values()])


def _without_idle_states(model: Model, wanted: set[str]) -> Model:
    """Without the continuous states, such as immunity to an illness that is not observed, that nothing wanted needs."""
    needed = {*model.compartments} - (model.equations.keys() & {*model.continuous}) | wanted | {*model.infected}
    needed |= {end for flow in model.flows.values() for end in (flow.origin, flow.destination) if end}
    more = needed
    while more := names_in(*(model.rates[name] for name in more if name in model.rates)) - needed:
        needed |= more
    if needed.issuperset(model.compartments):
        return model
    initial, equations = (
        {name: each for name, each in table.items() if name in needed} for table in (model.initial, model.equations)
    )
    return replace(model, initial=initial, equations=equations)


def _at(paths: Array, places: Array) -> Array:
    """A run of places is a slice, which copies nothing and keeps each row together in memory."""
    return paths[:, places[0] : places[-1] + 1] if (np.diff(places) == 1).all() else contiguous(paths[:, places])


def _summed(intervals: Array, first: Array, last: Array) -> Array:
    """The sums of the intervals after `first`, up to and including `last`."""
    if (last - first == 1).all():
        return _at(intervals, last)
    counts = np.maximum(last - first, 0)
    ends = np.cumsum(counts)
    places = np.arange(ends[-1]) - np.repeat(ends - last - 1, counts)
    return linear(
        csr_array((np.ones(ends[-1]), places, np.append(0, ends)), (len(last), intervals.shape[1])), intervals
    )
