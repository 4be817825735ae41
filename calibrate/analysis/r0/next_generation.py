"""The next-generation method (van den Driessche and Watmough 2002).

The infected compartments are linearised at the disease-free equilibrium, as x' = (F - V) x. F holds the new infections,
and V all other changes.
"""

from collections.abc import Collection

import numpy as np
import sympy

from calibrate.analysis.system.algebra import Matrices, Matrix, derivatives, entries_of, named
from calibrate.analysis.system.uninfected import OTHER_TRACE, UninfectedSystem
from calibrate.arrays import Array, Values
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Expression, Model, substitute, substitution
from calibrate.model.importation import emptied, is_importation, local_part
from calibrate.model.strata import stem
from calibrate.sparse import LARGEST_DENSE

REMNANT = 1e-20


class NextGeneration:
    """F (`new`) and V (`transfer`), with importation left out.

    Parameters that are zero switch their terms off in `importation` and `pattern`, unless they are `varied`.
    """

    def __init__(self, model: Model, varied: Collection[str] = ()) -> None:
        if not model.infected:
            raise InputError(
                "names no infected compartments, so it has no R0 or disease-free state. "
                'List them, latent ones included, at the top of the file, as in infected = ["E", "I"], '
                "or give --infected E,I.",
                Code.NO_R0,
                model.place(),
                about="infected",
            )
        self.model = model
        self.infected = infected = model.infected
        self._infected = {*infected}
        self.zeros = {
            name: sympy.S.Zero for name, value in model.parameters.items() if value == 0 and name not in varied
        }
        self.importation: list[str] = []
        new = dict.fromkeys(infected, sympy.S.Zero)
        transfer = {
            name: -self._local(f"equations.{stem(name)}", model.equations.get(name, new[name])) for name in infected
        }
        for name, flow in model.flows.items():
            if flow.origin in transfer:
                transfer[flow.origin] += flow.rate
            if flow.destination in transfer:
                rate = flow.rate if flow.origin in transfer else self._local(f"flows.{stem(name)}", flow.rate)
                if flow.new_infection:
                    new[flow.destination] += rate
                else:
                    transfer[flow.destination] -= rate
        self.flows = (list(new.values()), list(transfer.values()))
        given = {name: value for name, value in (model.disease_free or {}).items() if name not in infected}
        self.new, self.transfer = (
            Matrix(derivatives([substitute(rate, given) for rate in rates], infected), len(new), len(new))
            for rates in self.flows
        )
        self.uninfected = UninfectedSystem(model, self.new.names | self.transfer.names)
        self.large = len(infected) > LARGEST_DENSE or self.uninfected.large
        self.inputs = (self.new.names | self.transfer.names | self.uninfected.inputs) - set(model.compartments)
        self.periodic = model.period is not None and "t" in self.inputs

    def _local(self, place: str, inflow: Expression) -> Expression:
        if place not in self.importation and is_importation(substitute(inflow, self.zeros), self._infected):
            self.importation.append(place)
        return local_part(inflow, self._infected)

    def pattern(self, matrix: Matrix) -> list[tuple[int, int]]:
        """The entries of F or V that can differ from zero."""
        off = substitution(self.zeros)
        return [place for place, entry in matrix.entries.items() if emptied(off(entry), self._infected) != 0]

    def _at(self, known: Values) -> tuple[Matrices, Matrices]:
        return (
            (self.new.sparse(known), self.transfer.sparse(known))
            if self.large
            else (self.new(known), self.transfer(known))
        )

    def matrices(self, values: Values, state: Array) -> tuple[Matrices, Matrices]:
        """F and V at a state of `uninfected.compartments`."""
        return self._at({**values, **self.uninfected.traces, **named(self.uninfected.compartments, state)})

    def defined(self, values: Values, state: Array, died_out: Array) -> Array:
        """Whether F and V have one limit however the state is approached. With I^0.9, or S/N as N dies, they do not."""
        other = {name: OTHER_TRACE * (2 + index) for index, name in enumerate(self.infected)}
        known = {**values, **other, **named(self.uninfected.compartments, np.where(died_out, REMNANT, state))}
        gap = size = np.zeros(())
        with np.errstate(invalid="ignore"):
            for here, there in zip(
                map(entries_of, self.matrices(values, state)), map(entries_of, self._at(known)), strict=True
            ):
                gap = gap + np.abs(here - there).max(axis=-1, initial=0.0)
                size = size + np.abs(here).max(axis=-1, initial=0.0)
            return (gap <= 1e-7 * size + 1e-30) & np.isfinite(size) & np.isfinite(state).all(axis=-1)
