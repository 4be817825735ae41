"""The keys of a study file that say what to ask of the posterior. `calibrate project` reads a file of these alone."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from calibrate.model.schema import Formula, LeverEntry
from calibrate.storage.toml import Section

Moment = datetime.date | float | str
Duration = float | str
Uncertain = float | str  # a number or a prior


class ProjectionEntry(Section):
    until: Moment | None = None
    default_start: Moment | None = None
    threshold: float | None = Field(default=None, gt=0)
    milestones: list[Annotated[float, Field(gt=0)]] = Field(default=[], max_length=20)
    draws: int = Field(default=1000, ge=10, le=20_000)
    population: float | None = Field(default=None, ge=1)
    growth: float = Field(default=0.0, ge=-0.2, le=0.2)
    trend: Literal["continues", "stops"] = "continues"
    stochastic_draws: int = Field(default=0, ge=0, le=20_000)
    condition: str = ""


class InterventionEntry(Section):
    about: str = ""
    lever: str | None = None
    coverage: float | str  # a share, or an expression of covariates
    levels: str | list[str] | None = None
    highest_coverage: float = 1.0
    efficacy: Uncertain | None = None
    in_place: bool = False
    start: Moment | None = None
    end: Moment | None = None
    ramp: Duration | None = None
    every: Duration | None = None
    rounds: int | None = Field(default=None, ge=1, le=10_000)
    dates: list[Moment] | None = Field(default=None, min_length=1, max_length=200)
    cycles: int = Field(default=1, ge=1, le=100)
    cycle_gap: Duration = "1 month"
    round_length: Duration = "7 days"
    half_life: Duration | None = None
    cost_per_year: Uncertain | None = None
    cost_per_round: Uncertain | None = None


class ScenarioEntry(Section):
    about: str = ""
    start: Moment | None = None
    use: list[str] | dict[str, float] = []
    withdraw: list[str] = []
    set: dict[str, Formula] = {}
    cost_per_year: Uncertain | None = None


class EconomicsEntry(Section):
    currency: str = "US$"
    source: str = ""
    example: bool = False
    discount: float = Field(default=0.03, ge=0, lt=1)
    cost_per_case: Uncertain = 0.0
    years_lost_per_death: Uncertain | None = None
    disability_weight: Uncertain = 0.0
    days_ill: Uncertain = 0.0
    willingness_to_pay: float | None = Field(default=None, gt=0)
    budget: float | None = Field(default=None, gt=0)
    budget_years: int | None = Field(default=None, ge=1, le=10)


class EffortEntry(Section):
    interventions: list[str] = Field(min_length=1)
    probability: float = Field(default=0.9, gt=0, lt=1)
    below: float | None = Field(default=None, gt=0)
    by: Moment | None = None


class Plan(Section):
    format: int = Field(default=1, ge=1)
    projection: ProjectionEntry = ProjectionEntry()
    levers: dict[str, LeverEntry] = {}
    interventions: dict[str, InterventionEntry] = Field(default={}, max_length=30)
    scenarios: dict[str, ScenarioEntry] = Field(default={}, max_length=50)
    economics: EconomicsEntry | None = None
    effort: EffortEntry | None = None
