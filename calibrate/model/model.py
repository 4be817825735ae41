"""A compartment model in symbolic form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from calibrate.errors import Location
from calibrate.model.expressions import substitute
from calibrate.model.functions import Expression
from calibrate.model.schema import ModelFile

DAYS_PER_YEAR = 365.25
DAYS_PER_UNIT = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}


@dataclass(frozen=True)
class Flow:
    origin: str | None
    destination: str | None
    rate: Expression
    new_infection: bool


@dataclass(frozen=True, eq=False)
class Model:
    """What `load_model` returns: a compartment model in symbolic form.

    Attributes
    ----------
    name : str
        The name or path by which it was loaded.
    compartments, infected : tuple of str
        The names of all compartments, and of those that hold infection.
    parameters : dict of float
        The value of each parameter, except those that the file defines by others.
    time_unit : str
        "day", "week", "month" or "year".
    """

    # Every expression is written out in compartments, parameters and t, each a `sympy.Symbol` of its name.
    name: str
    file: ModelFile = field(repr=False)  # as written, with the values of `load_model` applied
    parameters: dict[str, float]  # those that others define are in `definitions` instead
    initial: dict[str, Expression] = field(repr=False)
    definitions: dict[str, Expression] = field(repr=False)
    flows: dict[str, Flow] = field(repr=False)
    equations: dict[str, Expression] = field(repr=False)
    disease_free: dict[str, Expression] | None = field(repr=False)
    outcomes: dict[str, Expression] = field(repr=False)
    period: float | None

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.initial)

    @property
    def infected(self) -> tuple[str, ...]:
        return tuple(self.file.infected)

    @property
    def time_unit(self) -> str:
        return self.file.time_unit

    @property
    def days_per_unit(self) -> float:
        return DAYS_PER_UNIT[self.time_unit]

    def place(self, key: str = "") -> Location:
        """Return the location of a key of the model's file."""
        return Location(self.name, key)

    @cached_property
    def rates(self) -> dict[str, Expression]:
        """dX/dt of each compartment."""
        terms = {name: [self.equations.get(name, sympy.S.Zero)] for name in self.compartments}
        for flow in self.flows.values():
            if flow.origin:
                terms[flow.origin].append(-flow.rate)
            if flow.destination:
                terms[flow.destination].append(flow.rate)
        return {name: sympy.Add(*parts) for name, parts in terms.items()}

    @property
    def meanings(self) -> dict[str, Expression]:
        """What each definition and flow stands for, when an expression names it."""
        return {**self.definitions, **{name: flow.rate for name, flow in self.flows.items()}}

    @property
    def names(self) -> list[str]:
        """All that an expression about this model may mention."""
        return [*self.compartments, *self.parameters, *self.definitions, *self.flows]

    def rewritten(self, meanings: Mapping[str, Expression], initial: Mapping[str, Expression] | None = None) -> "Model":
        """The model with names replaced by expressions. The starting values use `initial` instead, if it is given."""

        def each(table: Mapping[str, Expression], used: Mapping[str, Expression] = meanings) -> dict[str, Expression]:
            return {name: substitute(expression, used) for name, expression in table.items()}

        return replace(
            self,
            initial=each(self.initial, meanings if initial is None else initial),
            definitions=each(self.definitions),
            flows={name: replace(flow, rate=substitute(flow.rate, meanings)) for name, flow in self.flows.items()},
            equations=each(self.equations),
            disease_free=None if self.disease_free is None else each(self.disease_free),
            outcomes=each(self.outcomes),
        )
