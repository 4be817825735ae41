"""The scope of a study's expressions: the names that they may use, and what those stand for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import sympy

from calibrate.model import Expression, Model, parse, substitute
from calibrate.model.expressions import expand
from calibrate.model.functions import FUNCTIONS, Total
from calibrate.study.clock import Clock

BASE = "#base"  # marks a parameter's own value, inside the rule that replaces it


@dataclass(frozen=True)
class Scope:
    """Reads a study's expressions, and applies the rules by which it replaces the model's parameters."""

    model: Model  # with every parameter free, even those that the file defines by others
    clock: Clock
    names: frozenset[str]
    rules: dict[str, Expression] = field(default_factory=dict)
    controls: dict[str, Expression] = field(default_factory=dict)  # the levers, which act on top of all else

    def read(
        self,
        text: str | float,
        more: Collection[str] = (),
        totals: bool = False,
        meanings: Mapping[str, Expression] | None = None,
    ) -> Expression:
        functions = {**FUNCTIONS, "date": (3, self.clock.date_function), **({"total": (1, Total)} if totals else {})}
        parsed = parse(text, sorted({*self.names, *more}), functions)
        return substitute(parsed, {**self.model.meanings, **(meanings or {})})

    def meanings(self, changes: Mapping[str, Expression] | None = None) -> dict[str, Expression]:
        """What each replaced name stands for. In one of `changes`, its own name means what it was before."""
        rules = dict(self.rules)
        for name, change in (*(changes or {}).items(), *self.controls.items()):
            rules[name] = substitute(change, {name: rules.get(name, sympy.Symbol(name + BASE))})
        plain = {name + BASE: sympy.Symbol(name) for name in rules}
        expanded = expand(rules, {name: f"set.{name}" for name in rules})
        return {name: substitute(expression, plain) for name, expression in expanded.items()}
