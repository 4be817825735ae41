"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from calibrate.storage.toml import Section

Formula = float | str


def as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


class StratumEntry(Section):
    about: str = ""
    levels: list[str | int] | int | None = None
    edges: list[float] | None = Field(None, min_length=1)
    compartments: list[str] = []


class ByLevel(Section):
    """A value for each level of some strata. A list is nested in the order of `by`."""

    by: str | list[str] | None = None
    value: Formula | list[Any] | None = None
    file: str | None = None

    @property
    def strata(self) -> list[str]:
        return as_list(self.by)


class ParameterEntry(ByLevel):
    such_that: str | None = None  # an equation that holds at the steady state in which the model starts
    about: str = ""
    unit: str = ""
    source: str = ""


class FlowEntry(Section):
    origin: str | list[str] | None = Field(None, alias="from")
    destination: str | None = Field(None, alias="to")
    rate: Formula | None = None
    per_capita: Formula | None = None
    along: str | None = None
    stages: int = Field(1, ge=1, le=100)
    new_infection: bool = False

    @property
    def origins(self) -> list[str]:
        return as_list(self.origin)


class ParameterSet(Section):
    about: str = ""
    strata: dict[str, StratumEntry] = {}
    parameters: dict[str, Formula | list[Any]] = {}
    initial: dict[str, Formula] = {}


class EventsEntry(Section):
    """An outcome that is per unit time, and so adds up over a period."""

    events: str


class OutcomesEntry(Section):
    """What the model's quantities mean in public-health terms. `cases` and `deaths` are per unit time."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, str | EventsEntry] = Field(init=False)

    cases: str | None = None
    deaths: str | None = None
    population: Formula | None = None
    prevalence: str | None = None

    @property
    def texts(self) -> dict[str, Formula]:
        return {name: each.events if isinstance(each, EventsEntry) else each for name, each in self if each is not None}

    @property
    def events(self) -> list[str]:
        """The further outcomes that are per unit time."""
        return [name for name, each in self if isinstance(each, EventsEntry)]


class ClassesEntry(Section):
    """Named levels of incidence, each with its upper bound in cases per 1,000 people a year."""

    about: str = ""
    source: str = ""
    below: dict[str, Annotated[float, Field(gt=0)]] = Field(default={}, max_length=20)


class LeverEntry(Section):
    """How a kind of intervention acts. Expressions may also use `coverage`, `efficacy`, `effect` and `since`."""

    about: str = ""
    source: str = ""
    like: str | None = None  # another lever, whose keys stand where this one has none
    efficacy: float | str | None = None  # these two serve an intervention that states none
    levels: str | None = None
    steady_since: float = Field(default=0.0, ge=0)  # what `since` is where delivery has no rounds
    define: dict[str, Formula] = {}
    scale: dict[str, Formula] = {}  # a factor for each parameter or flow
    set: dict[str, Formula] = {}
    move: dict[str, str] = {}  # at each round, the share `effect` of a compartment goes to another


class EventEntry(Section):
    """A change to the compartments, all at once. Every expression sees the values from just before."""

    about: str = ""
    at: Formula | list[Formula]
    set: dict[str, Formula] = {}
    move: dict[str, str] = {}
    share: Formula | None = None  # of each compartment in `move`. By default, all


class ModelFile(Section):
    format: int = Field(1, ge=1)
    title: str = ""
    about: str = ""
    source: str = ""
    time_unit: Literal["day", "week", "month", "year"] = "day"
    infected: list[str] = []
    continuous: list[str] = []  # states that are not counts of individuals, such as immunity
    period: Formula | None = None
    strata: dict[str, StratumEntry] = Field(default={}, max_length=10)
    parameters: dict[str, Formula | ParameterEntry] = {}
    initial: dict[str, Formula | ByLevel] = Field(min_length=1)
    define: dict[str, Formula | ByLevel] = {}
    flows: dict[str, FlowEntry] = {}
    equations: dict[str, Formula] = {}
    events: dict[str, EventEntry] = {}
    disease_free: dict[str, Formula] | None = None
    outcomes: OutcomesEntry = OutcomesEntry()
    incidence_classes: ClassesEntry = ClassesEntry()
    levers: dict[str, LeverEntry] = {}
    sets: dict[str, ParameterSet] = {}
