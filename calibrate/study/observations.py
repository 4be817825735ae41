"""An observed series: its rows, and what the model says about them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, Location, at
from calibrate.model import Expression, Vectorised, names_in, substitute
from calibrate.model.expressions import NAME
from calibrate.model.functions import Total
from calibrate.model.sharing import holds, parts_of, replacer
from calibrate.study.clock import Clock
from calibrate.study.lasting import trend_memory
from calibrate.study.likelihoods import LIKELIHOODS, Likelihood
from calibrate.study.likelihoods.base import Rule
from calibrate.study.reporting import Delay, weekday_factor
from calibrate.study.schema import DiscrepancyEntry, ObserveEntry
from calibrate.study.sources import Sources
from calibrate.tables import Finding
from calibrate.tables.findings import listed
from calibrate.tables.running import increases
from calibrate.tables.time.spans import in_usual_periods, usual_length

RESIDUAL_SD = "residual_sd"  # fitted where a normal likelihood states no sd
MONTHS = 12


@dataclass(frozen=True)
class Discrepancy:
    """A part of the error that lasts. With `by_month`, each month of the year has its own.

    A `seasonal` one is a yearly wave, whose size and timing wander.
    """

    sd: Expression
    memory: Expression
    by_month: bool
    seasonal: bool
    trend: str | None

    @property
    def accumulates(self) -> bool:
        """Whether it is a trend that never returns to the model."""
        return self.trend in ("continues", "fades")


@dataclass(frozen=True)
class Observation:
    """Only the observed rows are kept. Times are in model time."""

    name: str
    label: str
    likelihood: Likelihood
    mean: Expression
    noise: Expression  # the dispersion, sd or trials
    discrepancy: tuple[Discrepancy, ...]
    clock: Clock
    start: Array
    end: Array
    time: Array
    values: Array
    columns: dict[str, Array]
    findings: tuple[Finding, ...]
    delay: Delay | None
    condition: str = ""

    @property
    def expressions(self) -> list[Expression]:
        return [self.mean, self.noise, *(each for part in self.discrepancy for each in (part.sd, part.memory))]

    @property
    def least_squares(self) -> bool:
        """Whether the series states no sd, and so shares the one that is fitted for all such."""
        return bool(self.noise == sympy.Symbol(RESIDUAL_SD))

    @property
    def trials(self) -> Array | None:
        """Of each row of a binomial series, where the data alone give them."""
        if (
            not self.likelihood.mean_is_probability
            or names_in(self.noise) - self.columns.keys()
            or holds(self.noise, Total)
        ):
            return None
        return Vectorised([self.noise]).each(self.columns)[0] + np.zeros(len(self.values))

    @property
    def whole(self) -> bool:
        return bool((self.values == self.values.round()).all())

    @property
    def trends(self) -> bool:
        return any(part.accumulates for part in self.discrepancy)

    @property
    def summed(self) -> bool:
        """Whether a row's value grows with the length of its period."""
        return not self.likelihood.mean_is_probability and holds(self.mean, Total)

    @property
    def length(self) -> float:
        """Of its usual period."""
        return usual_length(self.end - self.start)

    @property
    def sizes(self) -> Array:
        """What to divide each row by, to compare it with a row of the usual length."""
        return in_usual_periods(self.end - self.start, self.length) if self.summed else np.ones(len(self.start))

    def months_of(self, times: Array) -> Array:
        """From 0 for January."""
        return self.clock.marks(times).astype("datetime64[M]").astype(int) % MONTHS

    @cached_property
    def months(self) -> Array:
        return self.months_of(self.time)

    @property
    def firsts(self) -> Array:
        """The first row of each period, which is every row unless there are replicates."""
        return np.unique(self.end, return_index=True)[1]

    def rows(self, chosen: Array) -> "Observation":
        arrays = {key: getattr(self, key)[chosen] for key in ("start", "end", "time", "values")}
        return replace(self, **arrays, columns={name: column[chosen] for name, column in self.columns.items()})

    def followed_by(self, edges: Array) -> "Observation":
        """With unobserved periods added between `edges`, in which data columns keep their last values."""
        count, start, end = len(edges) - 1, edges[:-1], edges[1:]
        return replace(
            self,
            start=np.append(self.start, start),
            end=np.append(self.end, end),
            time=np.append(self.time, (start + end) / 2 if self.clock.calendar else end),
            values=np.append(self.values, np.full(count, np.nan)),
            columns={name: np.pad(column, (0, count), mode="edge") for name, column in self.columns.items()},
        )


Reader = Callable[[str | float, Collection[str]], Expression]


def named_in(entry: ObserveEntry) -> list[str]:
    """The words of the expressions that may use a column."""
    return NAME.findall(" ".join(str(text) for text in (entry.mean, entry.sd, entry.trials, entry.dispersion)))


def first_row(entry: ObserveEntry, sources: Sources) -> int:
    """With `from_first_case`, the row before the first that has a case."""
    if not entry.from_first_case:
        return 0
    return max(int(np.argmax(sources.table(entry).series(entry.column).values > 0)) - 1, 0)


def observe(
    name: str,
    entry: ObserveEntry,
    sources: Sources,
    clock: Clock,
    read: Reader,
    taken: Collection[str],
    confusable: Collection[str],
) -> Observation:
    """`read` parses an expression with some more names. `taken` are the names that mean something already.

    Of those, the `confusable` could as well be meant as a column, and are refused where the table has one.
    """
    table = sources.table(entry)
    series = table.series(entry.column)
    start, end, time = sources.periods(entry, clock)
    spellings = {"_".join(column.split()): column for column in table.columns}
    offered = {key: column for key, column in spellings.items() if NAME.fullmatch(key) and key not in {*taken, "t"}}
    for key in named_in(entry):
        if key in confusable and spellings.get(key, series.name) not in (series.name, *table.time):
            raise InputError(
                f"'{key}' is both a column of {table.source} and a name in the model or study. Rename one.",
                Code.BAD_NAME,
            )
    bounds = {"low": series.low, "high": series.high} if np.isfinite(series.low).any() else {}
    available = [*offered, *(key for key in bounds if key not in taken)]
    likelihood = LIKELIHOODS[entry.likelihood](entry.offset or 0.0, entry.degrees_of_freedom)
    with at("mean"):
        mean = _columns_outside_totals(read(entry.mean, available), available)
    with at("delay"):
        delay = Delay.of(entry.delay, mean, clock) if entry.delay else None
    with at("weekdays"):
        mean *= weekday_factor(name, clock, end - start) if entry.weekdays else 1
    noise = _noise(entry, likelihood, mean, read, available)
    with at("discrepancy"):
        discrepancy = tuple(_discrepancy(part, read, clock) for part in entry.discrepancy)
    used = sorted(names_in(mean, noise) & {*available})
    columns = {key: table.series(offered[key]).values if key in offered else bounds[key] for key in used}
    # The study may have settled whether it is a running total.
    settled = entry.cumulative is not None or not holds(mean, Total)
    findings = [
        *table.findings,
        *(each for each in series.findings if not (settled and each.code is Code.RUNNING_TOTAL)),
    ]
    seen = np.isfinite(series.values)
    if early := int(seen[: (first := first_row(entry, sources))].sum()):
        message = f"The first {early:,} zero(s) of '{series.name}' were left out, as being before the outbreak."
        findings.append(Finding(Code.SKIPPED, message, Location(table.source, column=series.name)))
    seen[:first] = False
    for key, column in columns.items():
        if (blank := seen & np.isnan(column)).any():
            when = clock.label(start[blank][0])
            message = f"{blank.sum()} row(s) of '{series.name}' were left out as '{key}' is blank, first at {when}."
            findings.append(
                Finding(Code.SKIPPED, message, Location(table.source, column=offered.get(key, series.name)))
            )
            seen &= ~blank
    observation = Observation(
        name=name,
        label=entry.label or ", ".join(filter(None, [series.name, entry.condition])),
        likelihood=likelihood,
        mean=mean,
        noise=noise,
        discrepancy=discrepancy,
        clock=clock,
        start=start,
        end=end,
        time=time,
        values=series.values,
        columns=columns,
        findings=tuple(findings),
        delay=delay,
        condition=entry.condition,
    ).rows(seen)
    place = Location(table.source, column=series.name)
    if entry.cumulative and sources.settings(entry).replicates:
        raise InputError("a running total cannot have replicates. Make each a series.", Code.CONFLICTING_KEYS)
    if entry.cumulative and seen.any():
        observation = _differenced(observation, place)
    with at(place):
        _check_rows(observation)
    return observation


def _noise(
    entry: ObserveEntry, likelihood: Likelihood, mean: Expression, read: Reader, columns: Collection[str]
) -> Expression:
    wanted = likelihood.noise_key
    for key in ("dispersion", "sd", "trials", "offset", "degrees_of_freedom"):
        if getattr(entry, key) is not None and key not in {wanted, *likelihood.further_keys}:
            raise InputError(
                f"'{key}' has no meaning for a {entry.likelihood} likelihood. Remove one or the other.",
                Code.CONFLICTING_KEYS,
            )
    if not wanted:
        return sympy.S.Zero
    if getattr(entry, wanted) is not None:
        with at(wanted):
            noise = _columns_outside_totals(read(getattr(entry, wanted), [*columns, "mean"]), columns)
        return substitute(noise, {"mean": mean})
    if likelihood.fits_noise and not (entry.discrepancy or entry.degrees_of_freedom):
        return sympy.Symbol(RESIDUAL_SD)
    raise InputError(
        f"a {entry.likelihood} likelihood needs '{wanted}': a number, a column or a name in [fit].", Code.MISSING_KEY
    )


def _discrepancy(part: DiscrepancyEntry, read: Reader, clock: Clock) -> Discrepancy:
    if part.by_month and not clock.calendar:
        raise InputError("by_month needs data on a calendar.", Code.CONFLICTING_KEYS)
    if part.by_month + part.seasonal + bool(part.trend) > 1:
        raise InputError(
            "a part can have only one of by_month, seasonal and trend. Make it two parts.", Code.CONFLICTING_KEYS
        )
    memory = trend_memory(part.trend, None if part.memory is None else read(part.memory, ()), clock.year)
    return Discrepancy(read(part.sd, ()), memory, part.by_month, part.seasonal, part.trend)


def _columns_outside_totals(expression: Expression, columns: Collection[str]) -> Expression:
    """A column is constant over its row's period, so as a factor it can leave the integral."""
    moved = {}
    for total in (part for part in parts_of(expression) if isinstance(part, Total)):
        if holds(total.args[0], Total):
            raise InputError("total() cannot hold another total(). Remove one.", Code.BAD_EXPRESSION)
        outside, inside = sympy.sift(
            sympy.Mul.make_args(total.args[0]), lambda factor: names_in(factor) <= {*columns}, binary=True
        )
        if stuck := names_in(*inside) & {*columns}:
            raise InputError(
                f"the column '{min(stuck)}' is inside total(). Move it out, or list it in [covariates].",
                Code.BAD_EXPRESSION,
            )
        moved[total] = sympy.Mul(*outside) * Total(sympy.Mul(*inside))
    return replacer(moved)(expression)


def _differenced(running: Observation, place: Location) -> Observation:
    """A running total as its increases. Fitted as it stands, each case would count again in every later row."""
    clock = running.clock
    if not holds(running.mean, Total):
        raise InputError(
            "cumulative = true fits the increase between rows, so 'mean' must use total().", Code.CONFLICTING_KEYS
        )
    found = increases(running.values, clock.marks(running.start), clock.marks(running.end))
    corrected = listed(running.start[found.corrected], clock.label)
    if not found.plausible:
        raise InputError(
            f"falls too often to be a running total: see {corrected}. Correct it, or remove cumulative = true.",
            Code.IMPOSSIBLE_DATA,
            place,
        )
    notes = [f"'{running.label}' is a running total, and its increases were fitted."]
    if len(found.restarts):
        notes.append(f"It starts again from nothing at {listed(running.start[found.restarts], clock.label)}.")
    if len(found.corrected):
        notes.append(
            f"Where it falls, it was taken to have been corrected: its value at {corrected} was left out, and the "
            "increase across was fitted as one longer period."
        )
    rest = running.rows(found.rows)
    start = np.where(found.after < 0, rest.start, running.end[found.after])
    return replace(
        rest,
        start=start,
        time=(start + rest.end) / 2 if clock.calendar else rest.end,
        values=found.values,
        findings=(*running.findings, Finding(Code.ASSUMED, " ".join(notes), place)),
    )


def _check_rows(observation: Observation) -> None:
    values, clock = observation.values, observation.clock
    if not len(values):
        raise InputError("has no observed value. Check 'column' and 'where'.", Code.TOO_LITTLE_DATA)
    rules = observation.likelihood.rules(values)
    if observation.trials is not None:
        rules.append(Rule(values > observation.trials, "is more than its trials"))
    earliest = observation.start if any(holds(part, Total) for part in observation.expressions) else observation.time
    reach = f"reaches back to {clock.label(earliest.min())}, before the study's start at {clock.label(0)}"
    rules.append(Rule(earliest < 0, f"{reach}. Set an earlier 'start'"))
    for broken, problem in rules:
        if broken.any():
            row = int(np.argmax(broken))
            when = clock.label((observation.start if clock.calendar else observation.time)[row])
            raise InputError(f"the value {values[row]:.10g} at {when} {problem}.", Code.IMPOSSIBLE_DATA)
