"""A solve that is broken by events. Each stretch between two is solved by itself, and the states jump in between.

An event's time may differ between parameter sets. All are then solved over the widest stretch, and each has its rates
switched off outside its own.
"""

from collections.abc import Callable, Mapping

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.engine.ode.solution import Solution
from calibrate.model import TIME, Expression, Model, Vectorised
from calibrate.model.functions import Choose, Positive

FROM, UNTIL = "#from", "#until"
ALWAYS = {FROM: -1e300, UNTIL: 1e300}

Stretch = Callable[[Values, Array, float, Array], Solution]  # of values, times, a start and the states there


def gated(rate: Expression) -> Expression:
    return Choose(Positive(TIME - sympy.Symbol(FROM)) * Positive(sympy.Symbol(UNTIL) - TIME), rate, 0)


class Jump:
    """New values for some compartments, all from the values just before."""

    def __init__(self, compartments: tuple[str, ...], changes: Mapping[str, Expression]) -> None:
        self.compartments, self.columns = compartments, [compartments.index(name) for name in changes]
        self.function = Vectorised(list(changes.values()))

    def __call__(self, states: Array, values: Values) -> Array:
        known = {**values, **dict(zip(self.compartments, states.T, strict=True))}
        changed = self.function({name: known[name] for name in (self.compartments[0], *self.function.names)})
        after = np.array(np.broadcast_to(states, (len(changed), states.shape[1])))
        after[:, self.columns] = changed
        return after


class Events:
    """At an event's own time, the states are those after it. Events at one time happen in the order of the file."""

    def __init__(self, model: Model) -> None:
        events = list(model.events.values())
        self.compartments = model.compartments
        self.times = Vectorised([time for event in events for time in event.times])
        self.event_of = np.repeat(np.arange(len(events)), [len(event.times) for event in events])
        self.jumps = [Jump(model.compartments, event.changes) for event in events]
        self.names = {name for each in (self.times, *(jump.function for jump in self.jumps)) for name in each.names}

    def _for_each_set(self, states: Array, values: Values) -> tuple[Array, Array]:
        """The states, which are NaN where an event has no time, and the times as [parameter set, occurrence]."""
        shapes = [np.shape(values[name]) for name in self.names & values.keys()]
        (count,) = np.broadcast_shapes((len(states),), *shapes)
        times = np.broadcast_to(self.times.rows(values).T, (count, len(self.event_of)))
        return np.where(np.isnan(times).any(axis=1, keepdims=True), np.nan, states), times

    def _after(self, states: Array, values: Values, occurrences: Array, times: Array) -> Array:
        """Each parameter set meets its own occurrence, unless its time is infinite."""
        met = np.where(np.isfinite(times), self.event_of[occurrences], -1)
        for event in np.unique(met[met >= 0]):
            states = np.where((met == event)[:, None], self.jumps[event](states, {**values, TIME.name: times}), states)
        return states

    def begun(self, states: Array, values: Values) -> Array:
        """The states after the events at t = 0."""
        states, times = self._for_each_set(states, values)
        for occurrence in np.flatnonzero((times == 0).any(axis=0)):
            due = np.where(times[:, occurrence] == 0, 0.0, np.inf)
            states = self._after(states, values, np.full(len(due), occurrence), due)
        return states

    def solve(self, stretch: Stretch, values: Values, times: Array, start: float, states: Array) -> Solution:
        """With the events after `start`. `stretch` must keep every compartment."""
        states, due = self._for_each_set(states, values)
        due = np.where((due > start) & (due <= times[-1]), due, np.inf)
        order = np.argsort(due, axis=1, kind="stable")[:, : np.isfinite(due).sum(axis=1).max()]
        due = np.column_stack([np.take_along_axis(due, order, axis=1), np.full(len(due), np.inf)])
        paths, now = np.empty((len(self.compartments), len(states), len(times))), np.full(len(states), start)
        solved, stiff, totals = np.ones(len(states), dtype=bool), np.zeros(len(states), dtype=bool), None
        for index, ends in enumerate(due.T):
            until = np.minimum(ends, times[-1])
            inside = np.flatnonzero((times >= now.min()) & (times <= until.max()))
            stops = np.union1d(times[inside], [until.max()])
            part = stretch({**values, FROM: now, UNTIL: until}, stops, float(now.min()), np.ascontiguousarray(states))
            reached = np.array(list(part.states.values()))
            paths[..., inside] = np.where(
                times[inside] >= now[:, None], reached[..., : len(inside)], paths[..., inside]
            )
            totals = totals or [np.zeros(paths.shape[1:]) for _ in part.totals]
            for total, own in zip(totals, part.totals, strict=True):
                total[:, np.searchsorted(times, stops)] += own
            solved, stiff, states, now = solved & part.solved, stiff | part.stiff, reached[..., -1].T, until
            if index < order.shape[1]:
                states = self._after(states, values, order[:, index], ends)
        for each in (*paths, *(totals or ())):
            each[~solved] = np.nan
        return Solution(dict(zip(self.compartments, paths, strict=True)), totals or [], solved, stiff & solved)
