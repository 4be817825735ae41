"""A solve that is broken by events. Each stretch between two is solved by itself, and the states jump in between.

An event's time may differ between parameter sets. All are then solved over the widest stretch, and each has its rates
switched off outside its own.
"""

from collections.abc import Callable, Mapping

import numpy as np
import sympy
from scipy.sparse import csr_array

from calibrate.arrays import Array, Values
from calibrate.autodiff import any_traced, columns, contiguous, linear, plain
from calibrate.engine.ode.solution import Solution
from calibrate.model import TIME, Expression, Model, Vectorised
from calibrate.model.functions import Choose, Positive

FROM, UNTIL = "#from", "#until"
ALWAYS = {FROM: -1e300, UNTIL: 1e300}
MARGIN = 1e-6  # of a time, by which a stretch outlasts an event whose time is differentiated

Stretch = Callable[[Values, Array, float, Array], Solution]  # of values, times, a start and the states there


def gated(rate: Expression) -> Expression:
    return Choose(Positive(TIME - sympy.Symbol(FROM)) * Positive(sympy.Symbol(UNTIL) - TIME), rate, 0)


class Jump:
    """New values for some compartments, all from the values just before."""

    def __init__(self, compartments: tuple[str, ...], changes: Mapping[str, Expression]) -> None:
        self.compartments, self.changed = compartments, list(changes)
        self.function = Vectorised(list(changes.values()))

    def __call__(self, states: Array, values: Values) -> Array:
        before = {name: states[:, column] for column, name in enumerate(self.compartments)}
        after = before | dict(zip(self.changed, self.function.each({**values, **before}), strict=True))
        return columns(list(after.values()))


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
        return np.where(np.isnan(plain(times)).any(axis=1, keepdims=True), np.nan, states), times

    def _after(self, states: Array, values: Values, occurrences: Array, times: Array) -> Array:
        """Each parameter set meets its own occurrence, unless its time is infinite."""
        met = np.where(np.isfinite(plain(times)), self.event_of[occurrences], -1)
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
        order = np.argsort(plain(due), axis=1, kind="stable")[:, : np.isfinite(plain(due)).sum(axis=1).max()]
        count, now = len(states), np.full(len(states), start)
        due = np.hstack([due[np.arange(count)[:, None], order], np.full((count, 1), np.inf)])
        paths, totals = [np.zeros((count, len(times)))] * len(self.compartments), list[Array]()
        solved, stiff = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        for index in range(due.shape[1]):
            until = np.minimum(due[:, index], times[-1])
            # The solver knows that an event's time moves only if it is a switch, and not the very end of the stretch.
            margin = MARGIN * (1 + np.abs(times).max()) * any_traced([due])
            first, last = float(plain(now).min() - margin), float(plain(until).max() + margin)
            inside = np.flatnonzero((times >= plain(now).min()) & (times <= last))
            stops = np.union1d(times[inside], [last])
            part = stretch({**values, FROM: now, UNTIL: until}, stops, first, contiguous(states))
            reached, own = list(part.states.values()), np.isin(times, stops) & (times >= now[:, None])
            nearest = np.minimum(np.searchsorted(stops, times), len(stops) - 1)
            paths = [np.where(own, each[:, nearest], path) for each, path in zip(reached, paths, strict=True)]
            rows = np.minimum(np.searchsorted(times, stops), len(times) - 1)
            into = csr_array((np.ones(len(stops)), (rows, np.arange(len(stops)))), (len(times), len(stops)))
            totals = [linear(into, each) + (totals[k] if totals else 0.0) for k, each in enumerate(part.totals)]
            solved, stiff, now = solved & part.solved, stiff | part.stiff, until
            states = columns([each[:, -1] for each in reached])
            if index < order.shape[1]:
                states = self._after(states, values, order[:, index], due[:, index])
        paths, totals = ([np.where(solved[:, None], each, np.nan) for each in found] for found in (paths, totals))
        return Solution(dict(zip(self.compartments, paths, strict=True)), totals, solved, stiff & solved)
