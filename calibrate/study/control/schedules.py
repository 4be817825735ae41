"""When an intervention is delivered, and what is left of it in between: as expressions of t, and as amounts."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model import TIME, Expression
from calibrate.model.functions import Choose, Floor, Positive, least
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.study.clock import Clock
from calibrate.study.plan_schema import InterventionEntry, Moment

MOST_ROUNDS = 10_000
WHOLE_MONTHS = 0.002  # an interval this near to whole months, as 365 days is, keeps to the calendar
HAIR = 1e-9  # of an interval: a round that rounding puts just before the end is at the end, and so not held


class LongRun(NamedTuple):
    """A programme once it is fully under way. Levels are shares of the full coverage."""

    mean_level: float
    lowest_level: float
    round_rate: float  # per unit time


@dataclass(frozen=True)
class Schedule:
    """Delivery is steady, or in rounds that come `every` so often or on `dates`. Nothing is delivered from `end` on.

    All is given as a share of the full coverage. A round replaces what is left of the one before.
    """

    start: float
    end: float = math.inf
    ramp: float = 0.0
    every: float | None = None
    rounds: int | None = None
    dates: tuple[float, ...] = ()
    cycles: int = 1
    cycle_gap: float = 0.0
    round_length: float = 0.0
    half_life: float | None = None
    calendar: Clock | None = None  # if `every` is a whole number of months

    @property
    def steady(self) -> bool:
        return self.every is None and not self.dates

    @property
    def stop(self) -> float:
        """When the programme is over."""
        return min(self.end, self.start + self.rounds * self.every if self.rounds and self.every else math.inf)

    def ended(self, time: float) -> "Schedule":
        return replace(self, end=min(self.end, time))

    def continued(self, until: float) -> "Schedule":
        """As if it had never stopped. Irregular rounds go on at their mean interval."""
        dates = self.dates
        if len(dates) > 1:
            gap = (dates[-1] - dates[0]) / (len(dates) - 1)
            dates += tuple(np.arange(dates[-1] + gap, until, gap)[: len(dates) * 10].tolist())
        return replace(self, end=math.inf, rounds=None, dates=dates)

    def for_ever(self, every: float) -> "Schedule":
        """The same rounds at full strength since before t = 0, stretched to come `every` so often."""
        stretch, start = every / (self.every or every), self.start % every - every
        half_life = self.half_life and self.half_life * stretch
        lengths = {"cycle_gap": self.cycle_gap * stretch, "round_length": self.round_length * stretch}
        return Schedule(start, every=every, rounds=None, cycles=self.cycles, half_life=half_life, **lengths)  # type: ignore[arg-type]

    def _rounds(self, until: float) -> tuple[Array, Array]:
        """When each is held, and when it is due.

        The solver's years are all 365.25 days, so a round can be held a day before its date. Whether it is held at
        all, and in which year it is paid for, go by the date.
        """
        limit = min(until, self.stop)
        if self.every is None:
            firsts = dues = np.array(self.dates)
        else:
            count = max(math.ceil((limit - self.start) / self.every - HAIR), 1) + bool(self.calendar)
            numbers = np.arange(min(count, self.rounds or count))
            firsts = dues = self.start + self.every * numbers
            if self.calendar:
                dues = self.calendar.months_on(self.start, round(12 * self.every / self.calendar.year) * numbers)
        times, dues = (np.add.outer(each, self.cycle_gap * np.arange(self.cycles)).ravel() for each in (firsts, dues))
        held = dues < min(until, self.end) - (HAIR if self.calendar else 0)
        return times[held], dues[held]

    def round_times(self, until: float) -> Array:
        return self._rounds(until)[0]

    @property
    def _first_step(self) -> float:
        """How far up the ramp the first delivery is: steady delivery starts from nothing, and a round cannot."""
        return self.every or (self.dates[1] - self.dates[0] if len(self.dates) > 1 else 0.0)

    def _reach(self, time: Expression) -> Expression:
        if not self.ramp:
            return sympy.S.One
        return least(sympy.S.One, (time - self.start + self._first_step) / (self.ramp + self._first_step))

    def _latest(self) -> Expression:
        """The time of the latest delivery."""
        if self.steady:
            return TIME if math.isinf(self.end) else least(TIME, sympy.Float(self.end))
        if self.every is not None:
            latest = self.start + self.every * Floor((TIME - self.start) / self.every)
        else:
            gaps = zip(self.dates, self.dates[1:], strict=False)
            latest = self.start + sympy.Add(*(Positive(TIME - later) * (later - earlier) for earlier, later in gaps))
        if self.cycles > 1:
            latest += self.cycle_gap * least(Floor((TIME - latest) / self.cycle_gap), sympy.Integer(self.cycles - 1))
        if math.isinf(self.stop):
            return latest
        last = float(self.round_times(self.stop)[-1])
        return Choose(Positive(TIME - last), last, latest)

    def since(self) -> Expression:
        """The time since the latest round. Rounding must not take it below zero, where it has no roots."""
        return TIME - self._latest() + 1e-6 * self.round_length if self.stop > self.start + HAIR else sympy.S.Zero

    @property
    def longest_gap(self) -> float:
        """Between rounds that come `every` so often."""
        return max((self.every or 0) - self.cycle_gap * (self.cycles - 1), self.cycle_gap * (self.cycles > 1))

    def level(self, persistence: Expression = 1) -> Expression:
        """The share of the full coverage that is in effect at t. `persistence` is a factor on the half-life."""
        if self.stop <= self.start + HAIR:
            return sympy.S.Zero
        latest = self._latest()
        if self.half_life is not None:
            left = sympy.exp((latest - TIME) * (math.log(2) / self.half_life / persistence))
        else:
            left = sympy.S.One if math.isinf(self.stop) else Positive(self.stop - TIME)
        return Choose(Positive(TIME - self.start), self._reach(latest) * left, 0)

    def moving(self, share: Expression) -> Expression:
        """The rate that moves `share` of a compartment in the course of each round."""
        if self.stop <= self.start + HAIR or self.steady:
            return sympy.S.Zero
        latest = self._latest()
        during = Positive(TIME - self.start) * Positive(latest + self.round_length - TIME)
        return Choose(during, hazard(share * self._reach(latest)) / self.round_length, 0)

    def _reached(self, times: Array) -> Array:
        if not self.ramp:
            return np.ones_like(times)
        return np.minimum(1.0, (times - self.start + self._first_step) / (self.ramp + self._first_step))

    def rounds_in(self, edges: Array) -> Array:
        """The rounds in each step, each counted by the share of the full coverage that it reaches."""
        times, dues = self._rounds(edges[-1])
        return np.histogram(dues + HAIR, edges, weights=self._reached(times))[0]

    def time_covered_in(self, edges: Array) -> Array:
        """How long the programme runs in each step, counted in the same way."""
        if self.stop <= self.start:
            return np.zeros(len(edges) - 1)
        spans = np.clip(edges, self.start, self.stop) - self.start
        if self.steady:
            rising = np.minimum(spans, self.ramp)
            return np.diff(spans - rising + rising**2 / (2 * self.ramp or 1.0))
        times = self.round_times(edges[-1])
        knots = np.append(times, max(edges[-1], self.start, *times[-1:])) - self.start
        return np.diff(np.interp(spans, knots, np.append(0.0, np.cumsum(np.diff(knots) * self._reached(times)))))

    def long_run(self, until: float, wanes: bool = False) -> LongRun:
        """All is zero for a programme that does not go on to `until`, unless its effect never wears off.

        `wanes` says that the lever itself makes it do so.
        """
        over = self.stop < until or (self.dates and (self.half_life is not None or wanes))
        if over or self.start >= until:
            return LongRun(0.0, 0.0, 0.0)
        if self.every is None:
            return LongRun(1.0, 1.0, 0.0)
        if self.half_life is None:
            return LongRun(1.0, 1.0, self.cycles / self.every)
        gaps = np.diff(np.append(self.cycle_gap * np.arange(self.cycles), self.every))
        left = 0.5 ** (gaps / self.half_life)
        mean = (1 - left).sum() * self.half_life / math.log(2) / self.every
        return LongRun(float(mean), float(left.min()), self.cycles / self.every)


def hazard(share: Expression) -> Expression:
    """The total rate that moves `share`. No finite rate moves everyone, so one in a million is always missed."""
    return -sympy.log(1 - least(sympy.S(share), sympy.Float(1 - 1e-6)))


def model_time(clock: Clock, moment: Moment) -> float:
    time = clock.time(moment)
    if time < 0:
        raise InputError(f"is before the model's start, {clock.label(0)}. Choose a later one.", Code.BAD_TIME)
    return time


def schedule(entry: InterventionEntry, clock: Clock, default_start: float) -> Schedule:
    lengths, moments = {}, {}
    time_of = clock.time if entry.in_place else partial(model_time, clock)
    for key in ("ramp", "every", "cycle_gap", "round_length", "half_life"):
        if getattr(entry, key) is not None:
            with at(key):
                lengths[key] = clock.length(getattr(entry, key))
                if lengths[key] < 0 or (lengths[key] == 0 and key != "ramp"):
                    raise InputError("must be longer than zero.", Code.BAD_VALUE)
    for key in ("start", "end"):
        if getattr(entry, key) is not None:
            with at(key):
                moments[key] = time_of(getattr(entry, key))
    with at("dates"):
        dates = tuple(time_of(date) for date in entry.dates or ())
    always = -clock.year - lengths.get("ramp", 0.0)  # for what is in place and has no start
    start = dates[0] if dates else moments.get("start", always if entry.in_place else default_start)
    single = entry.rounds == 1 and entry.every is None
    found = Schedule(start, moments.get("end", math.inf), rounds=entry.rounds, cycles=entry.cycles, dates=dates)
    found = replace(found, **lengths, dates=(start,) if single else dates)  # type: ignore[arg-type]
    _check(entry, found, 1 / DAYS_PER_UNIT[clock.unit])
    months = 12 * (found.every or 0) / clock.year
    monthly = clock.calendar and abs(months - round(months)) < WHOLE_MONTHS * min(months, 120)
    return replace(found, calendar=clock) if monthly else found


def _check(entry: InterventionEntry, found: Schedule, day: float) -> None:
    gaps = [found.every] if found.every else np.diff(found.dates).tolist()
    shortest = min(gaps, default=math.inf)
    steady = {
        ("rounds", "needs 'every', the time between them"): entry.rounds,
        ("cycles", "are parts of a round, so they need 'every' or 'dates'"): entry.cycles > 1,
        ("cost_per_round", "needs 'every' or 'dates'. Without rounds, use cost_per_year"): entry.cost_per_round
        is not None,
        ("half_life", "does nothing while delivery is steady. Give 'every', 'dates', rounds = 1 or 'end'"): (
            found.half_life and math.isinf(found.end) and not entry.in_place
        ),
    }
    faults = {
        ("", "'dates' takes the place of 'start', 'every' and 'rounds'. Keep one or the other"): (
            entry.dates and (entry.start, entry.every, entry.rounds) != (None,) * 3
        ),
        ("dates", "must rise. Put them in order, each once"): shortest <= 0,
        ("", "has rounds less than a day apart. For steady delivery, leave out 'every'"): shortest < day,
        ("end", "must be after the start"): found.end <= found.start,
        ("cost_per_year", "would be paid for ever after the last round. Give 'end', or use cost_per_round"): (
            found.dates and entry.cost_per_year is not None and math.isinf(found.end)
        ),
        ("ramp", "needs more than one round"): len(found.dates) == 1 and found.ramp,
        ("cycles", "run into the next round. Use fewer, or a shorter 'cycle_gap'"): (
            (found.cycles - 1) * found.cycle_gap >= shortest
        ),
    }
    for (key, problem), broken in (faults | steady if found.steady else faults).items():
        if broken:
            raise InputError(f"{problem}.", Code.CONFLICTING_KEYS, key)
    if found.every and MOST_ROUNDS < (found.stop - found.start) / found.every < math.inf:
        raise InputError(
            f"has more than {MOST_ROUNDS:,} rounds, which is the limit. Give an earlier 'end'.", Code.OVER_LIMIT
        )
