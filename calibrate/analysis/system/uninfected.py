"""A model with no infection in it: how the uninfected compartments change, and where they come to rest."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy

from calibrate.analysis.system.algebra import Matrices, Matrix, chosen, derivatives, named, one_for_each, with_entries
from calibrate.analysis.system.steady_state import settle
from calibrate.arrays import Array, Values
from calibrate.model import Expression, Model, Vectorised, names_in, substitute
from calibrate.model.graph import populations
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
        self.compartments = [name for name in rates if name in needed]
        self.expressions = [substitute(rates[name], self.given) for name in self.compartments]
        self.large = len(needed) > LARGEST_DENSE
        self.rates = Vectorised(self.expressions)
        self.jacobian = Matrix(derivatives(self.expressions, self.compartments), len(needed), len(needed))
        self.linear = self.jacobian.names.isdisjoint(needed) and not any(
            names_in(*call.args) & needed for call in parts_of(*self.expressions) if call.is_Function
        )
        # Naming one compartment of a population in [disease_free] says that its others start empty.
        stated = {name for group in populations(model) if not self.given.keys().isdisjoint(group) for name in group}
        stated -= model.equations.keys()
        self.start = Vectorised([0 if name in stated else model.initial[name] for name in self.compartments])
        self.inputs = {*self.rates.names, *self.start.names} - needed - infected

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
        start = np.atleast_2d(self.start(own))
        # Straight lines need no short steps, each of which costs a large model a factorisation.
        steps: dict[str, Any] = (
            {"first_step": 1e9, "most_steps": 8, "tolerance": 1e-13} if self.linear and self.large else {}
        )
        state = settle(lambda states, draws: self.field(chosen(own, draws), states), start, **steps)
        return without_remnants(state, start)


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
