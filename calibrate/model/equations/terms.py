"""The terms of a rate: its brackets multiplied out and its definitions opened, as far as matching needs.

Some brackets stay whole, because each is one quantity: a share, such as (1 - p); a rate of contact, such as (b - c)
in (b - c) * S * I; a population, such as (S + I + R); and those who are left of one, such as (1 - x) in y * (1 - x).
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from typing import NamedTuple

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model.expressions import expand, names_in, parse, substitution
from calibrate.model.functions import AcrossLevels, Choose, Expression, MatMul
from calibrate.model.limits import DEEPEST_EXPANSION
from calibrate.model.model import Model
from calibrate.model.numeric import Vectorised
from calibrate.model.schema import ByLevel
from calibrate.model.sharing import holds
from calibrate.model.strata import stem

MOST_TERMS = 5000  # of all the equations together, and of any one bracket
MOST_PRODUCTS = 40 * MOST_TERMS  # formed on the way
ROUNDING = 1e-13

Product = tuple[int, tuple[Expression, ...]]  # a sign, and factors that are taken to be positive
Polynomial = dict[Expression, Expression]  # the number by which each product of symbols is multiplied


class Term(NamedTuple):
    """`sign * coefficient * state`, where only `state` depends on compartments."""

    sign: int
    coefficient: Expression
    state: Expression


class Terms:
    """Splits expressions that are written in the names of a model's file. Strata are not written out."""

    def __init__(self, model: Model) -> None:
        file = model.file
        self.compartments = {*map(stem, file.initial)}
        self.infected = {*file.infected}
        self.names = {*map(stem, model.names), *self.compartments, *file.flows, *file.strata}
        self._values = {**model.parameters, "t": 0.0}
        self._products = self._depth = 0
        self._opened_names: dict[str, None] = {}
        entries = {**file.parameters, **file.define}
        texts: dict[str, list[str]] = {}
        for key, entry in entries.items():
            texts.setdefault(stem(key), []).extend(_texts(entry.value if isinstance(entry, ByLevel) else entry))
        for name, flow in file.flows.items():
            texts[name] = _texts(flow.rate) or [f"({flow.per_capita}) * {each}" for each in flow.origins]
        sums = {name: sympy.Add(*map(self.parsed, each)) for name, each in texts.items() if each}
        outlines = _in_full({name: _without_levels(each) for name, each in sums.items()})
        self._changing = self.compartments | {name for name, each in outlines.items() if self._among(each)}
        by_level = {stem(key) for key, entry in entries.items() if key != stem(key) or getattr(entry, "by", None)}
        plain = {name: each for name, each in sums.items() if name not in by_level and name not in file.flows}
        # A parameter can be set apart from those that define it, so only a definition may be replaced by its meaning.
        self.definitions = {name: each for name, each in plain.items() if name in self._changing & file.define.keys()}
        self.in_full = substitution(_in_full(self.definitions))
        self._tied = substitution(_in_full({name: each for name, each in plain.items() if name not in self._changing}))
        self._outlined = substitution({name: each for name, each in outlines.items() if name in self._changing})
        self.above = cache(self._above)

    def parsed(self, text: str | float) -> Expression:
        return parse(text, self.names)

    def _among(self, expression: Expression) -> set[str]:
        return names_in(expression) & self.compartments

    def _changes(self, expression: Expression) -> bool:
        return not self._changing.isdisjoint(names_in(expression))

    def outline(self, expression: Expression) -> Expression:
        """In compartments, as if there were no strata. It tells what a term depends on, but not its value."""
        return self._outlined(_without_levels(expression))

    def _above(self, state: Expression) -> frozenset[str]:
        """The compartments that `state` grows with: those which are not only in a denominator."""
        return _above_the_line(self.outline(state)) & self.compartments

    def value(self, coefficient: Expression) -> float:
        """At the model's own values, or NaN if it has several."""
        tied = self._tied(coefficient)
        if holds(tied, AcrossLevels) or not names_in(tied) <= self._values.keys():
            return math.nan
        return float(Vectorised([tied]).each(self._values)[0])

    def of(self, expression: Expression, remainders: bool = True) -> list[Term]:
        """With `remainders` false, brackets such as (1 - x) are multiplied out too."""
        found = []
        for sign, factors in self._opened(expression, beside=0, remainders=remainders):
            state = sympy.Mul(*filter(self._changes, factors))
            number, state = state.as_coeff_Mul()
            found.append(Term(sign, sympy.Mul(number, *itertools.filterfalse(self._changes, factors)), state))
        return [term for term in found if term.coefficient != 0]

    @cached_property
    def pieces(self) -> dict[str, list[Expression]]:
        """The terms of each definition that has been opened."""
        return {
            name: [term.sign * term.coefficient * term.state for term in self.of(self.definitions[name])]
            for name in list(self._opened_names)
        }

    def remainders(self, state: Expression) -> set[Expression]:
        """The factors of `state` that stand for those who are left of a population."""
        factors = sympy.Mul.make_args(self.in_full(state))
        return {each for each in factors if each.is_Add and self._is_remainder(each)}

    def _opened(self, node: Expression, beside: int, remainders: bool) -> list[Product]:
        """`beside` counts the factors that multiply the node and grow with some compartment."""
        self._depth += 1
        if self._depth > DEEPEST_EXPANSION:
            raise InputError(f"brackets and definitions are nested over {DEEPEST_EXPANSION} deep.", Code.OVER_LIMIT)
        found = self._products_of(node, beside, remainders)
        self._depth -= 1
        return found

    def _products_of(self, node: Expression, beside: int, remainders: bool) -> list[Product]:
        meaning = node
        if node.is_Symbol and node.name in self.definitions:
            meaning, self._opened_names[node.name] = self.definitions[node.name], None
        if meaning.is_Add:
            if sign := self._whole(meaning, beside, remainders):
                return [(sign, (node if sign > 0 else -meaning,))]
            return self._counted(each for part in meaning.args for each in self._opened(part, beside, remainders))
        if meaning is not node:
            return self._opened(meaning, beside, remainders)
        if node.is_Mul:
            counting = [part for part in node.args if self.above(part)]
            return self._multiplied(
                [self._opened(part, beside + len(counting) - (part in counting), remainders) for part in node.args]
            )
        if isinstance(node, Choose) and self._changes(node) and not self._changes(node.args[0]):
            return self._branches(node, beside, remainders)
        return [(-1, (-node,))] if node.is_Number and node < 0 else [(1, (node,))]

    def _whole(self, bracket: Expression, beside: int, remainders: bool) -> int:
        """The sign of a bracket that stays whole, or 0 for one to multiply out. sympy writes -(1 - p) as p - 1."""
        if not self._changes(bracket):
            if sympy.S.One in bracket.args or sympy.S.NegativeOne in bracket.args:
                return 1 if sympy.S.One in bracket.args else -1
            if beside > 1 and any(map(_is_negative, bracket.args)):
                value = self.value(bracket)
                return -1 if value < 0 or (not value > 0 and bracket.could_extract_minus_sign()) else 1
            return 0
        if self._is_population(bracket) or (beside and remainders and self._is_remainder(bracket)):
            return 1
        plain = all(each.is_Symbol for each in bracket.args if self._changes(each))
        negated = beside and remainders and plain and self.above(bracket) & self.infected
        return -1 if negated and self._is_remainder(-bracket) else 0

    def _branches(self, node: Expression, beside: int, remainders: bool) -> list[Product]:
        """A switch in time may hold both gains and losses."""
        condition, chosen, otherwise = node.args
        first, second = (self._opened(branch, beside, remainders) for branch in (chosen, otherwise))
        if all(sign > 0 for sign, _ in first + second):
            return [(1, (node,))]
        return [(sign, (Choose(condition, sympy.Mul(*factors), 0),)) for sign, factors in first] + [
            (sign, (Choose(condition, 0, sympy.Mul(*factors)),)) for sign, factors in second
        ]

    def _multiplied(self, parts: list[list[Product]]) -> list[Product]:
        return self._counted(
            (math.prod(sign for sign, _ in choice), tuple(factor for _, factors in choice for factor in factors))
            for choice in itertools.product(*parts)
        )

    def _counted(self, products: Iterable[Product]) -> list[Product]:
        found = list(itertools.islice(products, MOST_TERMS + 1))
        self._products += len(found)
        check_count(len(found) if self._products <= MOST_PRODUCTS else self._products)
        return found

    def _is_population(self, bracket: Expression) -> bool:
        members = self.in_full(bracket).args
        if not all(each.is_Symbol and each.name in self.compartments for each in members):
            return False
        return len({each.name in self.infected for each in members}) == 2

    def _is_remainder(self, bracket: Expression) -> bool:
        taken = [-each for each in bracket.args if _is_negative(each)]
        whole = [each for each in bracket.args if not _is_negative(each)]
        if not (whole and any(map(self._changes, taken))):
            return False
        if any(self._changes(each) and not (each.is_Symbol and self.above(each) - self.infected) for each in whole):
            return False
        bare = any(each.is_Symbol and self._changes(each) for each in taken)
        return bare or whole == [1] or all(map(self._changes, taken))

    def polynomial(self, parts: Iterable[tuple[int, Expression]], ties: bool = True) -> Polynomial:
        """A signed sum of coefficients, multiplied out. With `ties`, in the parameters that nothing else defines."""
        found: Polynomial = {}
        for sign, coefficient in parts:
            for _, factors in self._monomials(self._tied(coefficient) if ties else coefficient):
                number, symbols = sympy.Mul(*factors).as_coeff_Mul()
                add_to(found, symbols, sign * number)
        return found

    def _monomials(self, node: Expression) -> list[Product]:
        if node.is_Add:
            return self._counted(each for part in node.args for each in self._monomials(part))
        return self._multiplied(list(map(self._monomials, node.args))) if node.is_Mul else [(1, (node,))]


def add_to(polynomial: Polynomial, symbols: Expression, number: Expression) -> None:
    total = polynomial.pop(symbols, 0) + number
    if abs(total) > ROUNDING * abs(number):
        polynomial[symbols] = total


def check_count(count: int) -> None:
    if count > MOST_TERMS:
        raise InputError(
            f"with their brackets multiplied out, the rates have over {MOST_TERMS:,} terms, which is the limit.",
            Code.OVER_LIMIT,
        )


def _is_negative(term: Expression) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _texts(value: object) -> list[str]:
    return list(dict.fromkeys(_leaves(value)))


def _leaves(value: object) -> Iterator[str]:
    if isinstance(value, list):
        for each in value:
            yield from _leaves(each)
    elif isinstance(value, str):
        yield value


def _in_full(definitions: dict[str, Expression]) -> dict[str, Expression]:
    return expand(definitions, {name: name for name in definitions}, limited=False)


def _without_levels(node: Expression) -> Expression:
    if not holds(node, AcrossLevels):
        return node
    if isinstance(node, AcrossLevels):
        return sympy.Mul(*map(_without_levels, node.args if isinstance(node, MatMul) else node.args[:1]))
    return node.func(*map(_without_levels, node.args))


def _above_the_line(node: Expression) -> frozenset[str]:
    if node.is_Pow and node.exp.is_negative:
        return frozenset()
    return frozenset([node.name] if node.is_Symbol else []).union(*map(_above_the_line, node.args))
