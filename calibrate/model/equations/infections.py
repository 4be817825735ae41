"""Which gains of an infected compartment are new infections, in the sense of van den Driessche and Watmough (2002).

A gain is one if the infected cause it and it comes from the uninfected. Where the equations do not show where it comes
from, they cannot settle the matter, so the usual reading is taken and the doubt is kept.
"""

from enum import Enum

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model.equations.matching import Movement
from calibrate.model.equations.terms import Terms
from calibrate.model.expressions import names_in
from calibrate.model.functions import AcrossLevels
from calibrate.model.importation import local_part, vanishes
from calibrate.model.printing import written
from calibrate.model.sharing import holds


class Kind(Enum):
    """Whether a term is a new infection and, if that is in doubt, what it was taken for."""

    INFECTION = (True, "")
    TRANSFER = (False, "")
    CONTACT = (True, "infection by contact")
    BIRTH = (True, "infection at birth")
    SHEDDING = (False, "shedding")
    GROWTH = (False, "immigration or growth")

    def __init__(self, new_infection: bool, doubt: str) -> None:
        self.new_infection, self.doubt = new_infection, doubt


class Classifier:
    """`movements` are all the model's. `counts` are the uninfected compartments that hold individuals."""

    def __init__(self, movements: list[Movement], terms: Terms, counts: set[str]) -> None:
        self.terms, self.counts = terms, counts
        # The uninfected that a kind of term takes from, and the births that they are short of.
        self.depleted = {
            terms.in_full(each.state) for each in movements if each.origin in counts & terms.above(each.state)
        }
        self.diverted = {
            (terms.in_full(each.state), symbols)
            for each in movements
            if each.origin is None and each.destination in counts and terms.above(each.state) & terms.infected
            for symbols, number in terms.polynomial([(1, each.coefficient)]).items()
            if number < 0
        }
        plain = [(each, self._plain(each)) for each in movements if not self._among_remainder(each)]
        self.reservoirs = {each.destination for each, kind in plain if kind is Kind.SHEDDING}
        self.has_susceptibles = any(kind is Kind.INFECTION for _, kind in plain)

    def kind(self, movement: Movement) -> Kind:
        kind = self._plain(movement)
        if kind is Kind.TRANSFER or not self._among_remainder(movement):
            return kind
        # (1 - x) is the susceptibles in a model that has no equation for them. Elsewhere it may be a limit to growth.
        outside = self.terms.in_full(movement.state) / sympy.Mul(*self.terms.remainders(movement.state))
        if movement.destination in self.reservoirs and self.terms.above(outside) == {movement.destination}:
            return Kind.GROWTH
        return Kind.CONTACT if self.has_susceptibles else Kind.INFECTION

    def check_losses(self, movements: list[Movement]) -> None:
        """In b*N*I - b*V*I the second term is a part of infection, and to take it for a loss would change R0."""
        rates: dict[str | None, set[frozenset[str]]] = {}
        for each in movements:
            if self.kind(each).new_infection and (names := names_in(each.coefficient)):
                rates.setdefault(each.destination, set()).add(frozenset(names))
        for origin, destination, coefficient, state in movements:
            by_contact = origin and destination is None and self.terms.above(state) & self.counts
            if by_contact and any(names <= names_in(coefficient) for names in rates.get(origin, ())):
                raise InputError(
                    f"{origin} loses {written(coefficient * state)}, which may be a part of its infection. If so, "
                    "write the infection as one product, as in beta*(N - I - R)*I.",
                    Code.NO_R0,
                )

    def check_net_rates(self, movements: list[Movement]) -> None:
        """In (b - g)*I*(1 - I/K) the g may be recovery, and nothing that is typed can tell."""
        for each in filter(self._among_remainder, movements):
            brackets = [part for part in sympy.Mul.make_args(each.coefficient) if part.is_Add]
            nets = [
                part
                for part in brackets
                if all(term.as_coeff_Mul()[1].is_Symbol for term in part.args)
                and any(term.could_extract_minus_sign() for term in part.args)
            ]
            if nets and self.kind(each).new_infection:
                raise InputError(
                    f"{each.destination} grows at the net rate {written(nets[0])}, which does not say how much is "
                    "infection. Write infection and recovery as separate terms, or give the difference a name.",
                    Code.NO_R0,
                )

    def _among_remainder(self, movement: Movement) -> bool:
        return movement.origin is None and bool(self.terms.remainders(movement.state))

    def _plain(self, movement: Movement) -> Kind:
        origin, destination, coefficient, state = movement
        terms, infected = self.terms, self.terms.infected
        if destination not in infected or origin in infected:
            return Kind.TRANSFER
        outline, above = terms.outline(state), terms.above(state)
        if not above & infected or local_part(outline, infected) == 0:
            return Kind.TRANSFER  # importation
        if origin is not None:
            return Kind.INFECTION if origin in above or terms.remainders(state) else Kind.BIRTH
        if not vanishes(outline, infected):
            return Kind.TRANSFER
        if above & self.counts:
            return Kind.INFECTION if terms.in_full(state) in self.depleted else Kind.CONTACT
        if any((terms.in_full(state), each) in self.diverted for each in terms.polynomial([(1, coefficient)])):
            return Kind.BIRTH
        if above & infected != {destination}:
            return Kind.SHEDDING
        return Kind.TRANSFER if holds(terms.in_full(state), AcrossLevels) else Kind.GROWTH  # ageing or travel
