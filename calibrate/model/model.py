"""A compartment model in symbolic form."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from calibrate.errors import Location
from calibrate.model.events import Event
from calibrate.model.expressions import substitution
from calibrate.model.functions import Expression
from calibrate.model.schema import ModelFile
from calibrate.model.strata import Strata

DAYS_PER_YEAR = 365.25
DAYS_PER_UNIT = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}


@dataclass(frozen=True)
class Flow:
    origin: str | None
    destination: str | None
    rate: Expression
    new_infection: bool


@dataclass(frozen=True)
class Inferred:
    """What was worked out for a model that lists its infected compartments, and marks no new infection."""

    flows: tuple[str, ...] = ()  # those that were made of equations
    doubts: dict[str, str] = field(default_factory=dict)  # what each flow was taken for, if it has another reading
    obstacle: str = ""  # why nothing could be worked out


@dataclass(frozen=True, eq=False)
class Model:
    """What `load_model` returns: a compartment model in symbolic form.

    Attributes
    ----------
    name : str
        The name or path by which it was loaded.
    compartments, infected : tuple of str
        The names of all compartments, and of those that hold infection. With strata, they are such as ``I[child]``.
    parameters : dict of float
        The value of each parameter, except those that the file defines by others.
    time_unit : str
        "day", "week", "month" or "year".
    """

    # Every expression is written out in compartments, parameters and t, each a `sympy.Symbol` of its name.
    name: str
    file: ModelFile = field(repr=False)  # with the values of `load_model` applied, and any flows it derived
    strata: Strata = field(repr=False)
    stages: dict[str, list[str]] = field(repr=False)  # of each compartment with an Erlang wait, whose name is their sum
    infected: tuple[str, ...] = field(repr=False)
    continuous: tuple[str, ...] = field(repr=False)
    parameters: dict[str, float]  # those that others define are in `definitions` instead
    ties: dict[str, Expression] = field(repr=False)  # what defines each parameter that a study has made free
    initial: dict[str, Expression] = field(repr=False)
    definitions: dict[str, Expression] = field(repr=False)
    flows: dict[str, Flow] = field(repr=False)
    equations: dict[str, Expression] = field(repr=False)
    conditions: dict[str, Expression] = field(repr=False)  # each is zero at the steady start, by its parameter's value
    disease_free: dict[str, Expression] | None = field(repr=False)
    outcomes: dict[str, Expression] = field(repr=False)
    period: float | None
    events: dict[str, Event] = field(default_factory=dict, repr=False)
    inferred: Inferred | None = field(default=None, repr=False)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.initial)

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

    @cached_property
    def meanings(self) -> dict[str, Expression]:
        """What each definition and flow stands for, when an expression names it."""
        return {**self.definitions, **{name: flow.rate for name, flow in self.flows.items()}}

    @property
    def names(self) -> list[str]:
        """All that an expression about this model may mention."""
        return [*self.compartments, *self.parameters, *self.definitions, *self.flows, *self.strata.tables]

    def whole(self, name: str) -> Expression | None:
        """A definition or flow, summed over its levels. None for any other name."""
        known = name in self.file.define or name in self.file.flows or name in self.meanings
        return sympy.Add(*(self.meanings.get(each, 0) for each in self.strata.members(name))) if known else None

    def rewritten(self, meanings: Mapping[str, Expression], initial: Mapping[str, Expression] | None = None) -> "Model":
        """The model with names replaced by expressions. The starting values use `initial` instead, if it is given."""
        replaced = substitution(meanings)

        def each(table: Mapping[str, Expression], by: Callable[..., Expression] = replaced) -> dict[str, Expression]:
            return {name: by(expression) for name, expression in table.items()}

        return replace(
            self,
            initial=each(self.initial, replaced if initial is None else substitution(initial)),
            definitions=each(self.definitions),
            flows={name: replace(flow, rate=replaced(flow.rate)) for name, flow in self.flows.items()},
            equations=each(self.equations),
            conditions=each(self.conditions),
            disease_free=None if self.disease_free is None else each(self.disease_free),
            outcomes=each(self.outcomes),
            events={name: event.rewritten(replaced) for name, event in self.events.items()},
        )
