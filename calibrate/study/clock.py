"""Model time: `t` counts from the study's start, in the model's time unit."""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Expression
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.study.plan_schema import Duration, Moment

DAY = np.timedelta64(1, "D")

Mark = np.datetime64 | float  # a date, or a number where the data are not on a calendar


def as_date(moment: Moment) -> np.datetime64:
    """A date, ISO text, or a number of years such as 2012 or 2012.5."""
    try:
        if isinstance(moment, datetime.date):
            return np.datetime64(moment.isoformat()[:10], "D")
        if isinstance(moment, str) and re.fullmatch(r"\d{4}(-\d\d){0,2}", moment):
            return np.datetime64(moment).astype("datetime64[D]")
        if isinstance(moment, int | float) and 1000 <= moment < 9999:
            year = math.floor(moment)
            first, following = (np.datetime64(f"{number}-01-01") for number in (year, year + 1))
            return first + round((moment - year) * (following - first) / DAY) * DAY
    except ValueError:
        pass
    raise InputError(
        f"'{moment}' is not a date. The data are on a calendar, so write one such as 2012-01-01.", Code.BAD_TIME
    )


def in_short(last_day: str) -> str:
    """A deadline at the end of a year, as that year."""
    return last_day.removesuffix("-12-31")


@dataclass(frozen=True)
class Clock:
    origin: Mark
    unit: str
    data_unit: str | None = None  # of the data's own numbers, if it is stated

    @property
    def calendar(self) -> bool:
        return isinstance(self.origin, np.datetime64)

    @property
    def year(self) -> float:
        return DAYS_PER_UNIT["year"] / DAYS_PER_UNIT[self.unit]

    @property
    def scale(self) -> float:
        """The model time in one of the data's own numbers."""
        return DAYS_PER_UNIT[self.data_unit or self.unit] / DAYS_PER_UNIT[self.unit]

    def times(self, marks: Mark | Array) -> Array:
        """Model times of dates, or of the data's own numbers."""
        if self.calendar:
            return (np.asarray(marks) - self.origin) / DAY / DAYS_PER_UNIT[self.unit]
        return (np.asarray(marks, dtype=float) - self.origin) * self.scale

    def marks(self, times: float | Array) -> Array:
        """The dates in which model times fall, or the data's own numbers."""
        if self.calendar:
            return self.origin + np.floor(np.asarray(times) * DAYS_PER_UNIT[self.unit] + 1e-6).astype(int) * DAY
        return (
            np.asarray(times) + self.origin
            if self.scale == 1
            else np.round(np.asarray(times) / self.scale + self.origin, 9)
        )

    def label(self, time: float) -> str:
        return str(self.marks(time)) if self.calendar else f"{self.marks(time):g}"

    def time(self, moment: Moment) -> float:
        if self.calendar:
            return float(self.times(as_date(moment)))
        if not isinstance(moment, int | float):
            raise InputError(f"'{moment}' must be a number, since the data have calendar = false.", Code.BAD_TIME)
        return float(self.times(moment))

    def deadline(self, moment: Moment) -> float:
        """As `time`, but a year by itself means the end of that year."""
        whole_year = self.calendar and isinstance(moment, float | int) and moment == int(moment)
        return self.time(moment + 1 if whole_year else moment)  # type: ignore[operator]

    def last_label(self, end: float) -> str:
        """The last day before `end`, or the time itself."""
        return self.label(end - 1e-3 * self.calendar)

    def length(self, duration: Duration) -> float:
        """A number of the model's time units, or text such as "2 months"."""
        if not isinstance(duration, str):
            return duration
        parts = re.fullmatch(r"\s*(\d+\.?\d*)\s*(day|week|month|year)s?\s*", duration)
        if not parts:
            raise InputError(
                f"'{duration}' is not a length of time. Write a number, or text such as \"2 months\".", Code.BAD_TIME
            )
        return float(parts[1]) * DAYS_PER_UNIT[parts[2]] / DAYS_PER_UNIT[self.unit]

    def months_on(self, time: float, months: Array) -> Array:
        """The times that are whole calendar months after `time`. A day that a month lacks becomes its last."""
        day = self.marks(time)
        month = day.astype("datetime64[M]")
        firsts, nexts = ((month + months + later).astype("datetime64[D]") for later in (0, 1))
        return self.times(np.minimum(firsts + (day - month), nexts - DAY)) + time - self.times(day)

    def date_function(self, *parts: Expression) -> Expression:
        """What `date(year, month, day)` stands for in a study's expressions."""
        if not self.calendar:
            raise InputError("date() needs data on a calendar. Compare t with a number instead.", Code.BAD_EXPRESSION)
        try:
            if all(part.is_Integer for part in parts):
                return sympy.Float(self.time(datetime.date(*map(int, parts))))
        except (ValueError, OverflowError):
            pass
        raise InputError(f"date{parts} is not a date. Write date(year, month, day) in whole numbers.", Code.BAD_TIME)

    def edges(self, start: float, end: float, count: int, fixed_length: bool = False) -> Array:
        """The edges of `count` periods that follow the period from `start` to `end` and are of its kind."""
        if self.calendar and not fixed_length:
            first, last = (pd.Timestamp(mark) for mark in self.marks(np.array([start, end])))
            if first.day == last.day:
                months = 12 * (last.year - first.year) + last.month - first.month
                dates = [last + pd.DateOffset(months=months * step) for step in range(count + 1)]
                return self.times(np.array(dates, dtype="datetime64[D]"))
        return end + (end - start) * np.arange(count + 1)
