"""The scope of a study's expressions: the names that they may use, and what those stand for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import sympy

from calibrate.errors import at
from calibrate.model import Expression, Model, parse, substitute, substitution
from calibrate.model.expressions import expand
from calibrate.model.functions import FUNCTIONS, Total
from calibrate.model.schema import Formula
from calibrate.model.strata import Strata, Table, stem
from calibrate.study.clock import Clock

BASE = "#base"  # marks a parameter's own value, inside the rule that replaces it


def switch(condition: str) -> str:
    return f"#in {condition}"


@dataclass(frozen=True)
class Scope:
    """Reads a study's expressions, and applies the rules by which it replaces the model's parameters."""

    model: Model  # with every parameter free, even those that the file defines by others
    clock: Clock
    names: frozenset[str]
    strata: Strata  # the model's, with the study's own names that are by level
    rules: dict[str, Expression] = field(default_factory=dict)
    controls: dict[str, Expression] = field(default_factory=dict)  # the levers, which act on top of all else
    switches: dict[str, float] = field(default_factory=dict)  # 1 for the condition in force, and 0 for the others

    def within(self, condition: str | None) -> "Scope":
        """Under one of the study's conditions. With None, the switches stay in the expressions."""
        chosen = {name: float(name == switch(condition)) for name in self.switches} if condition else {}
        return replace(self, switches=chosen)

    def parsed(self, text: Formula, more: Collection[str] = (), totals: bool = False) -> Expression:
        functions = {**FUNCTIONS, "date": (3, self.clock.date_function), **({"total": (1, Total)} if totals else {})}
        return parse(text, self.names.union(more), functions)

    def in_full(self, expression: Expression) -> Expression:
        """With the model's definitions and flows written out."""
        return substitute(expression, self.model.meanings)

    def by_level(self, text: Formula, more: Collection[str] = (), totals: bool = False) -> Table:
        table = self.strata.evaluated(self.parsed(text, more, totals))
        return Table(table.axes, {levels: self.in_full(each) for levels, each in table.entries.items()})

    def read(self, text: Formula, more: Collection[str] = (), totals: bool = False) -> Expression:
        """An expression that has one value."""
        return self.strata.one(self.by_level(text, more, totals))

    def assignments(self, section: str, texts: Mapping[str, Formula]) -> dict[str, Expression]:
        """A value for each flat name. A key with levels takes the place of one without, at those levels."""
        found: dict[str, Expression] = {}
        for key in sorted(texts, key=lambda key: key != stem(key)):
            with at(f"{section}.{key}"):
                found |= self.strata.assigned(key, self.by_level(texts[key]))
        return found

    def meanings(self, changes: Mapping[str, Expression] | None = None) -> dict[str, Expression]:
        """What each replaced name stands for. In one of `changes`, its own name means what it was before."""
        rules = self.rules | {name: sympy.Integer(on) for name, on in self.switches.items()}
        for name, change in (*(changes or {}).items(), *self.controls.items()):
            rules[name] = substitute(change, {name: rules.get(name, sympy.Symbol(name + BASE))})
        plain = substitution({name + BASE: sympy.Symbol(name) for name in rules})
        expanded = expand(rules, {name: f"set.{stem(name)}" for name in rules}, limited=not self.strata.by_name)
        return {name: plain(expression) for name, expression in expanded.items()}
