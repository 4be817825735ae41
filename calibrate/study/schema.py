"""The keys of a study file."""

import datetime
from typing import Literal

from pydantic import Field

from calibrate.model.schema import EventEntry, Formula, OutcomesEntry
from calibrate.storage.toml import Section
from calibrate.study.likelihoods import LIKELIHOODS
from calibrate.study.plan_schema import Duration, Moment, Plan

MOST_DISCREPANCIES = 6
MOST_SERIES = 500
MOST_CONDITIONS = 200
MOST_PARTICLES = 100_000


class Source(Section):
    """Where a table is and how to read it. The keys from `sheet` on settle what a file leaves open."""

    file: str | None = None
    dataset: str | None = None
    rows: list[dict[str, str | float]] | None = Field(default=None, min_length=1, max_length=1000)
    time: str | list[str] | None = None
    where: dict[str, str | int] | None = None
    calendar: bool | None = None
    period: float | None = Field(default=None, gt=0)
    time_unit: Literal["day", "week", "month", "year"] | None = None
    sheet: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    week_start: str | None = None
    frequency: str | None = None
    dates_mark: str | None = None
    separator: str | None = None
    header_row: str | int | None = None
    missing: str | int | None = None
    member: str | None = None
    zero: str | None = None
    year_starts: str | int | None = None
    year_ends: str | int | None = None
    calendar_system: str | None = None
    time_zone: str | None = None
    count_per: str | None = None
    sum_per: str | None = None
    sum_over: str | None = None
    least_complete: str | float | None = None
    replicates: bool | None = None  # whether several rows may be of one time


class DiscrepancyEntry(Section):
    sd: Formula
    memory: Formula | None = None
    by_month: bool = False
    seasonal: bool = False
    trend: Literal["continues", "fades", "turns"] | None = None


class DelayEntry(Section):
    mean: Duration
    sd: Duration


class ObserveEntry(Source):
    column: str
    mean: str
    likelihood: Literal[tuple(LIKELIHOODS)]  # type: ignore[valid-type]
    dispersion: Formula | None = None
    sd: Formula | None = None
    trials: Formula | None = None
    offset: float | None = Field(default=None, ge=0)
    degrees_of_freedom: float | None = Field(default=None, ge=2, le=100)
    delay: DelayEntry | None = None
    weekdays: bool = False
    discrepancy: list[DiscrepancyEntry] = Field(default=[], max_length=MOST_DISCREPANCIES)
    cumulative: bool | None = None
    from_first_case: bool = False
    by: str | dict[str, str] | None = None  # the column that has the levels of each stratum
    levels: dict[str, str] = {}  # what the words of those columns mean, where they are not the model's
    label: str = ""
    condition: str = ""


class CovariateEntry(Source):
    column: str
    lag: Duration = 0.0
    standardise: bool = False
    interpolate: Literal["step", "linear"] = "step"
    extend: Literal["hold", "seasonal"] | None = None


class FitEntry(Section):
    by: str | list[str] | None = None
    prior: str | None = None
    lower: Formula | None = None
    upper: Formula | None = None
    start: Formula | None = None
    about: str = ""


class TrendEntry(Section):
    sd: Formula
    memory: Formula | None = None


class DriftEntry(Section):
    sd: Formula
    trend: TrendEntry | None = None
    every: Duration | None = None
    knots: list[Moment] | None = None
    future: Literal["drift", "hold"] = "drift"


class SeasonEntry(Section):
    harmonics: int = Field(default=1, ge=1, le=6)
    sd: float = Field(default=1.0, gt=0)


class ConditionEntry(Section):
    about: str = ""
    after: str = ""  # another condition, from whose steady state this one begins
    set: dict[str, Formula] = {}


class StudyEventEntry(EventEntry):
    at: datetime.date | Formula | list[datetime.date | Formula]  # type: ignore[assignment]
    conditions: list[str] = []  # by default, all


class SamplerEntry(Section):
    ess: int = Field(default=1000, ge=50, le=100_000)
    starts: int = Field(default=32, ge=4, le=256)
    most_starts: int | None = Field(default=None, ge=4, le=100_000)  # the budget of a search
    most_evaluations: int = Field(default=4_000_000, ge=1000)
    moves: Literal["adaptive", "mixture", "hamiltonian", "stretch", "differential"] = "adaptive"


class StochasticEntry(Section):
    step: Duration | None = None
    noise: dict[str, Formula] = Field(default={}, max_length=50)  # the sd of gamma white noise, by flow
    particles: int | None = Field(default=None, ge=2, le=MOST_PARTICLES)
    population: float | None = Field(default=None, gt=0, le=1e12)  # the people in one of the model's units


class ForecastEntry(Section):
    """What forecasts and back-tests change in the study, so as to use a lighter model."""

    model: str
    initial: Literal["model", "equilibrium", "cycle"] = "model"
    without: list[str] = Field(default=[], max_length=100)
    fit: dict[str, FitEntry] = {}


class StudyFile(Plan):
    title: str = ""
    about: str = ""
    caveats: list[str] = []
    planning_study: str | None = None  # a better one for decisions, to which the brief then sends its reader
    model: str
    parameter_set: str | None = None
    start: Moment | None = None
    initial: Literal["model", "equilibrium", "cycle"] = "model"
    process: Literal["deterministic", "stochastic"] = "deterministic"
    stochastic: StochasticEntry | None = None
    data: Source = Source()
    observe: dict[str, ObserveEntry] = Field(min_length=1, max_length=MOST_SERIES)
    covariates: dict[str, CovariateEntry] = Field(default={}, max_length=50)
    set: dict[str, Formula] = {}
    fit: dict[str, FitEntry] = {}
    drift: dict[str, DriftEntry] = {}
    season: dict[str, SeasonEntry] = {}
    conditions: dict[str, ConditionEntry] = Field(default={}, max_length=MOST_CONDITIONS)
    events: dict[str, StudyEventEntry] = {}
    derive: dict[str, str] = {}
    outcomes: OutcomesEntry = OutcomesEntry()
    sampler: SamplerEntry = SamplerEntry()
    forecast: ForecastEntry | None = None
