"""The keys of a model file."""

from typing import Annotated, Literal

from pydantic import Field

from calibrate.storage.toml import Section

Formula = float | str


class ParameterEntry(Section):
    value: Formula
    about: str = ""
    unit: str = ""
    source: str = ""


class FlowEntry(Section):
    origin: str | None = Field(None, alias="from")
    destination: str | None = Field(None, alias="to")
    rate: Formula
    new_infection: bool = False


class ParameterSet(Section):
    about: str = ""
    parameters: dict[str, Formula] = {}
    initial: dict[str, Formula] = {}


class OutcomesEntry(Section):
    """What the model's quantities mean in public-health terms. `cases` and `deaths` are per unit time."""

    cases: str | None = None
    deaths: str | None = None
    population: Formula | None = None
    prevalence: str | None = None


class ClassesEntry(Section):
    """Named levels of incidence, each with its upper bound in cases per 1,000 people a year."""

    about: str = ""
    source: str = ""
    below: dict[str, Annotated[float, Field(gt=0)]] = Field(default={}, max_length=20)


class LeverEntry(Section):
    """How a kind of intervention acts. Expressions may also use `coverage`, `efficacy` and `effect`, their product."""

    about: str = ""
    source: str = ""
    scale: dict[str, Formula] = {}  # a factor for each parameter or flow
    set: dict[str, Formula] = {}
    move: dict[str, str] = {}  # at each round, the share `effect` of a compartment goes to another


class ModelFile(Section):
    format: int = Field(1, ge=1)
    title: str = ""
    about: str = ""
    source: str = ""
    time_unit: Literal["day", "week", "month", "year"] = "day"
    infected: list[str] = []
    period: Formula | None = None
    parameters: dict[str, Formula | ParameterEntry] = {}
    initial: dict[str, Formula] = Field(min_length=1)
    define: dict[str, Formula] = {}
    flows: dict[str, FlowEntry] = {}
    equations: dict[str, Formula] = {}
    disease_free: dict[str, Formula] | None = None
    outcomes: OutcomesEntry = OutcomesEntry()
    incidence_classes: ClassesEntry = ClassesEntry()
    levers: dict[str, LeverEntry] = {}
    sets: dict[str, ParameterSet] = {}
