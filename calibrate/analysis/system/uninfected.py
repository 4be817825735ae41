"""A model with no infection in it: how the uninfected compartments change, and where they come to rest."""

import copy
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

import numpy as np
import sympy

from calibrate.analysis.system.algebra import Matrices, Matrix, chosen, derivatives, named, one_for_each, with_entries
from calibrate.analysis.system.steady_state import settle
from calibrate.arrays import Array, Values
from calibrate.model import Expression, Model, Vectorised, names_in, substitute
from calibrate.model.graph import joined, populations
from calibrate.model.importation import emptied
from calibrate.model.sharing import is_undefined, parts_of
from calibrate.sparse import LARGEST_DENSE, SparseMatrices

# Infected compartments hold this in place of zero, so that 0/0 and max(0, I) take their limits from above.
TRACE = 1e-60
OTHER_TRACE = 1e-45
DIED_OUT = 1e-11


class UninfectedSystem:
    """The uninfected compartments that `wanted` names, with all that they depend on. Importation is left out."""

    def __init__(self, model: Model, wanted: Iterable[str]) -> None:
        infected = set(model.infected)
        self.given = {name: value for name, value in (model.disease_free or {}).items() if name not in infected}
        self.traces = dict.fromkeys(model.infected, TRACE)
        rates = {
            name: model.equations.get(name, sympy.S.Zero)
            for name in model.compartments
            if name not in infected and name not in self.given
        }
        for flow in model.flows.values():
            for end, sign in ((flow.origin, -1), (flow.destination, 1)):
                if end in rates and infected.isdisjoint((flow.origin, flow.destination)):
                    rates[end] += sign * flow.rate
        rates = {name: _without_infection(rate, infected) for name, rate in rates.items()}
        needed = set(wanted) & rates.keys()
        more = set(needed)
        while more := {
            used for used in names_in(*(rates[name] for name in more)) if used in rates and used not in needed
        }:
            needed |= more
        # Naming one compartment of a population in [disease_free] says that its others start empty.
        stated = {name for group in populations(model) if not self.given.keys().isdisjoint(group) for name in group}
        stated -= model.equations.keys()
        self._starts = {name: sympy.S(0 if name in stated else model.initial[name]) for name in needed}
        self._hold({name: substitute(rate, self.given) for name, rate in rates.items() if name in needed})

    def _hold(self, rates: Mapping[str, Expression]) -> None:
        self._rates, self.compartments, self.expressions = rates, list(rates), list(rates.values())
        self.large = len(rates) > LARGEST_DENSE
        self.rates = Vectorised(self.expressions)
        self.jacobian = Matrix(derivatives(self.expressions, self.compartments), len(rates), len(rates))
        self.linear = self.jacobian.names.isdisjoint(rates) and not any(
            names_in(*call.args) & rates.keys() for call in parts_of(*self.expressions) if call.is_Function
        )
        self.start = Vectorised([self._starts[name] for name in rates])
        self.inputs = {*self.rates.names, *self.start.names} - rates.keys() - self.traces.keys()
        # Compartments that act on each other, with the names that they use. A large system is kept whole.
        used = {} if self.large else {name: names_in(rate, self._starts[name]) for name, rate in rates.items()}
        links = [(name, other) for name in used for other in used[name] & used.keys()]
        self._groups = [(group, set().union(*map(used.__getitem__, group))) for group in joined(list(used), links)]
        self._parts: dict[frozenset[str], Self] = {}

    def _part(self, names: frozenset[str]) -> Self:
        if names not in self._parts:
            part = copy.copy(self)
            part._hold({name: rate for name, rate in self._rates.items() if name in names})
            self._parts[names] = part
        return self._parts[names]

    def apart(self, inputs: Collection[str]) -> list[Self]:
        """The compartments that have to do with `inputs`, and the others, as two systems. Or else this one."""
        inside = frozenset(name for group, used in self._groups if not used.isdisjoint(inputs) for name in group)
        others = frozenset(self.compartments) - inside
        return [self._part(inside), self._part(others)] if inside and others else [self]

    def together(self, parts: list[Self], states: list[Array]) -> Array:
        """The states of this system, along a last axis, from those of its `parts`."""
        if len(parts) == 1:
            return states[0]
        whole = np.empty((*np.broadcast_shapes(*(each.shape[:-1] for each in states)), len(self.compartments)))
        for part, each in zip(parts, states, strict=True):
            whole[..., np.isin(self.compartments, part.compartments)] = each
        return whole

    def own(self, values: Values) -> Values:
        """The values that matter here, so that draws which differ in nothing else are solved once."""
        return {**self.traces, **{name: values[name] for name in self.inputs}}

    def field(self, values: Values, states: Array) -> tuple[Array, Matrices]:
        known = {**values, **named(self.compartments, states)}
        jacobian = one_for_each(self.jacobian.fitting(known), states)
        return np.broadcast_to(cleaned(self.rates(known)), states.shape), jacobian

    def steady(self, values: Values) -> tuple[Array, Array]:
        """The steady state of each draw, or one row if all share it, and which compartments died out on the way."""
        own = self.own(values)
        # What all draws share, as they often do the people beside fitted mosquitoes, is solved once.
        parts = self.apart([name for name, each in own.items() if np.size(each) > 1])
        state = self.together(parts, [part._settled(own) for part in parts])
        return without_remnants(state, np.atleast_2d(self.start(own)))

    def _settled(self, values: Values) -> Array:
        own = self.own(values)
        # Straight lines need no short steps, each of which costs a large model a factorisation.
        steps: dict[str, Any] = (
            {"first_step": 1e9, "most_steps": 8, "tolerance": 1e-13} if self.linear and self.large else {}
        )
        start = np.atleast_2d(self.start(own))
        return settle(lambda states, draws: self.field(chosen(own, draws), states), start, **steps)


def _without_infection(rate: Expression, infected: set[str]) -> Expression:
    """Even a trace of infection would move a closed population, given the unlimited time that settling allows."""
    terms = sympy.Add.make_args(rate)
    limits = [emptied(term, infected) for term in terms]
    return sympy.Add(*(term if is_undefined(limit) else limit for term, limit in zip(terms, limits, strict=True)))


def without_remnants(state: Array, start: Array) -> tuple[Array, Array]:
    """`state` with exact zeros in the compartments that have died out since `start`, and which those are."""
    size = np.abs(start)
    remnant = np.abs(state) < DIED_OUT * np.where(size > 0, size, 1e-2 * size.max(axis=-1, keepdims=True, initial=0))
    return np.where(remnant, 0.0, state), remnant & (size > 0)


def cleaned(matrix: Matrices) -> Matrices:
    """`matrix` without the traces that stood in for zero."""
    if isinstance(matrix, SparseMatrices):
        return with_entries(matrix, cleaned(matrix.values))
    return np.where(np.abs(matrix) < OTHER_TRACE, 0.0, matrix)
