"""Flows from equations: what one compartment gains is matched with what another loses.

Terms are grouped by the part that depends on compartments, and their coefficients are then compared. A gain always
keeps its own coefficient, and what is not matched of a loss leaves the model, so no dX/dt can change.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import sympy

from calibrate.model.equations.terms import ROUNDING, Polynomial, Term, Terms, add_to
from calibrate.model.expressions import names_in
from calibrate.model.functions import Expression

MOST_DONORS = 20  # compartments that lose one kind of term, and with which each gain of that kind is compared
MOST_ROUNDS = 8  # each finds one more level of shares within shares, as in p * (1 - q) * r


class Movement(NamedTuple):
    """One term of a flow."""

    origin: str | None
    destination: str | None
    coefficient: Expression
    state: Expression


Equations = Mapping[str, list[Term]]


def movements(equations: Equations, terms: Terms, kinds: Mapping[str, Hashable]) -> list[Movement]:
    """Only compartments of one of the `kinds` are joined."""
    groups: dict[tuple[Expression, Hashable], dict[str, list[Term]]] = {}
    for name, own in equations.items():
        for term in own:
            groups.setdefault((terms.in_full(term.state), kinds[name]), {}).setdefault(name, []).append(term)
    mortality = terms.polynomial(
        (1, term.coefficient)
        for name in equations.keys() - terms.infected
        for term in equations[name]
        if term.sign < 0 and term.state == sympy.Symbol(name)
    ).keys() - {sympy.S.One}
    return [each for group in groups.values() for each in _Group(group, terms, mortality).movements()]


def with_remainders_opened(equations: Equations, terms: Terms) -> Equations:
    """A bracket such as (1 - x) stays whole if two equations share its term, or if it may stand for susceptibles.

    It does not stand for them in S * (r - beta * I), in logistic growth that the uninfected have too, or in progression
    k * E * (1 - I) from a compartment that loses k * E.
    """
    holders: dict[Expression, set[str]] = {}
    opened: dict[Term, list[Term]] = {}
    known: dict[Term, str] = {}  # terms that are understood without any such bracket, as the other end would have them
    logistic: set[Expression] = set()
    for name, own in equations.items():
        for term in own:
            holders.setdefault(terms.in_full(term.state), set()).add(name)
            if brackets := terms.remainders(term.state):
                parts = terms.of(term.coefficient * term.state, remainders=False)
                opened[term] = [part._replace(sign=part.sign * term.sign) for part in parts]
                logistic |= brackets if name not in terms.infected and term.sign > 0 else set()
            for part in opened.get(term, [term]):
                above = terms.above(part.state)
                contact = name not in terms.infected and len(above) > 1
                progression = name in terms.infected and part == term and part.sign < 0 and names_in(part.coefficient)
                if name in above and (contact or progression):
                    known[part._replace(sign=-part.sign)] = name

    def opens(name: str, term: Term) -> bool:
        if term not in opened or len(holders[terms.in_full(term.state)]) > 1:
            return False
        if name not in terms.infected or term.sign < 0:
            return True
        return bool(
            logistic & terms.remainders(term.state) or any(known.get(part, name) != name for part in opened[term])
        )

    return {
        name: [part for term in own for part in (opened[term] if opens(name, term) else [term])]
        for name, own in equations.items()
    }


class _Group:
    """The terms that depend on compartments in one way. `mortality` has the rates at which the uninfected leave."""

    def __init__(self, group: Equations, terms: Terms, mortality: set[Expression]) -> None:
        self.terms = terms
        self.state = state = next(iter(group.values()))[0].state
        self.factors = terms.above(state)
        self.mortality = mortality if len(self.factors) == 1 and self.factors <= terms.infected else set()
        self.gains: list[tuple[str, Expression]] = []
        self.losses: dict[str, list[Expression]] = {}
        for name, own in group.items():
            for term in self._netted(name, own):
                if term.sign > 0:
                    self.gains.append((name, term.coefficient))
                else:
                    self.losses.setdefault(name, []).append(term.coefficient)
        # A tally of cases repeats a term that an infected compartment has a better claim to.
        self.gains.sort(key=lambda gain: gain[0] not in terms.infected)
        self.unclaimed = {name: terms.polynomial((1, each) for each in own) for name, own in self.losses.items()}
        self.origins: dict[int, str] = {}

    def _netted(self, name: str, own: list[Term]) -> list[Term]:
        """A compartment's terms, or their sum if those that are negative only make the others less."""
        if len({term.sign for term in own}) == 1:
            return own
        if name in self.factors and not self.terms.remainders(self.state):
            gained, lost = (names_in(*(term.coefficient for term in own if term.sign == sign)) for sign in (1, -1))
            if len(self.factors) == 1 or gained.isdisjoint(lost):  # unlike b*S*I - p*b*S*I
                return own
        net = _sum(self.terms.polynomial(((term.sign, term.coefficient) for term in own), ties=False))
        sign = -1 if self.terms.value(net) < 0 or (name in self.factors - self.terms.infected) else 1
        return [] if net == 0 else [Term(sign, factored([*sympy.Add.make_args(sign * net)]), self.state)]

    def movements(self) -> Iterator[Movement]:
        donors = sorted(self.losses, key=lambda name: (name not in self.factors, name in self.terms.infected))
        donors = donors[:MOST_DONORS]
        within = [name for name in donors if name in self.factors]
        for candidates in (within, [name for name in donors if name not in self.factors]):
            self._match_parts(candidates)
        self._match_shares(within)
        taken: dict[str | None, list[Expression]] = {}
        for index, (name, coefficient) in enumerate(self.gains):
            origin = self.origins.get(index)
            taken.setdefault(origin, []).append(coefficient)
            yield Movement(origin, name, coefficient, self.state)
        for name, own in self.losses.items():
            if name in taken:
                parts = [*((1, each) for each in own), *((-1, each) for each in taken[name])]
                own = [_tidied(self.terms.polynomial(parts, ties=False))]
                if self.terms.value(own[0]) < -ROUNDING * self.terms.value(sympy.Add(*taken[name])):
                    yield Movement(None, name, -own.pop(), self.state)
            yield from (Movement(name, None, each, self.state) for each in own if each != 0)

    def _match_parts(self, donors: list[str]) -> None:
        """Gains that are written in a loss: gamma in (gamma + mu), or (1 - p) * f in f, which then leaves p * f."""
        if not donors:
            return
        waiting = {
            index: self.terms.polynomial([(1, coefficient)])
            for index, (_, coefficient) in enumerate(self.gains)
            if index not in self.origins
        }
        for turn in range(MOST_ROUNDS + 1):
            holders: dict[Expression, list[str]] = {}
            for name in donors:
                for symbols in self.unclaimed[name]:
                    holders.setdefault(symbols, []).append(name)
            count = len(waiting)
            for index, gain in list(waiting.items()):
                for name in dict.fromkeys(name for symbols in gain for name in holders.get(symbols, ())):
                    if name != self.gains[index][0] and self._fits(gain, self.unclaimed[name], exactly=not turn):
                        for symbols, number in waiting.pop(index).items():
                            add_to(self.unclaimed[name], symbols, -number)
                        self.origins[index] = name
                        break
            if turn and len(waiting) == count:
                break

    def _fits(self, gain: Polynomial, loss: Polynomial, exactly: bool) -> bool:
        if exactly:
            alike = all(abs(loss.get(key, 0) - number) <= ROUNDING * abs(number) for key, number in gain.items())
            return alike and (len(gain) == 1 or self.mortality.isdisjoint(gain))
        # A share of the death rate is births that balance the deaths, and moves nobody.
        if not self.mortality.isdisjoint(gain):
            return False
        held = [key for key, number in gain.items() if 0 < number <= loss.get(key, 0) * (1 + ROUNDING)]
        if not held or len(held) == len(gain):
            return bool(held)
        return not self.terms.value(_sum(gain)) > self.terms.value(_sum(loss)) * (1 + ROUNDING)

    def _match_shares(self, donors: list[str]) -> None:
        """Gains such as p * gamma, where the loss is gamma and the value of p is no more than is left of it."""
        for index, (destination, coefficient) in enumerate(self.gains):
            factors = {*sympy.Mul.make_args(coefficient)} | ({sympy.S.One} if len(self.factors) > 1 else set())
            losses = (
                (name, symbols)
                for name in donors
                if name != destination and index not in self.origins
                for symbols in self.unclaimed[name]
                if symbols not in self.mortality and factors.issuperset(sympy.Mul.make_args(symbols))
            )
            for name, symbols in losses:
                share = self.terms.value(coefficient / symbols)
                if 0 <= share <= float(self.unclaimed[name][symbols]) * (1 + ROUNDING):
                    add_to(self.unclaimed[name], symbols, sympy.Float(-share))
                    self.origins[index] = name
                    break


def _sum(polynomial: Polynomial) -> Expression:
    return sympy.Add(*(number * symbols for symbols, number in polynomial.items()))


def _tidied(polynomial: Polynomial) -> Expression:
    return factored([number * symbols for symbols, number in polynomial.items()])


def factored(products: list[Expression]) -> Expression:
    """Their sum, with the factors that all of them have put outside a bracket."""
    if len(products) < 2:
        return sympy.Add(*products)
    factors = [sympy.Mul.make_args(each) for each in products]
    common = {each for each in factors[0] if not each.is_Number}.intersection(*factors)
    rest = sympy.Add(*(sympy.Mul(*(factor for factor in each if factor not in common)) for each in factors))
    return sympy.Mul(*common, rest)
