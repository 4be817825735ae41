"""Weeks, whether they are numbered or dated."""

import numpy as np

from calibrate.tables.cells.labels import Label
from calibrate.tables.cells.words import time_words
from calibrate.tables.findings import listed, quoted
from calibrate.tables.options import WEEKDAYS, spelled
from calibrate.tables.time.calendars import month_start
from calibrate.tables.time.context import Context
from calibrate.tables.time.spans import DAY, DAYS_IN, Spans, frequency_of, week_containing, weekdays_of

RESTARTING = "january"  # the `week_start` of weeks that count from each 1 January
LAST_WHOLE_WEEK = 51 * 7  # days into the year


def weekday_named(name: str) -> str | None:
    words = time_words(name)
    return "sunday" if words & {"mmwr", "cdc"} else "monday" if "iso" in words else None


def first_week(new_year: np.ndarray, weekday: int) -> np.ndarray:
    """ISO, MMWR and DHIS2 agree that week 1 is the one with the year's fourth day in it."""
    return week_containing(new_year.astype("M8[D]") + 3 * DAY, weekday)


def numbered_weeks(labels: dict[str, Label], family: str, longest: int, context: Context) -> Spans:
    """`longest` is the highest number in their column. A week 53 that its year lacks has no length."""
    texts = list(labels)
    coded = labels[texts[0]].detail
    for text, label in labels.items():
        if label.detail != coded:
            context.refuse(text, f"starts on another weekday than {quoted(texts[0])}. Leave one kind out with --where.")
    day = coded or context.options.week_start or weekday_named(context.name)
    if not day:
        context.assume(f"weeks were read as ISO weeks, from Monday. Otherwise give {spelled('week_start', 'sunday')}.")
    years, counts = np.array([label.numbers for label in labels.values()]).T
    example = dict(zip(years.tolist(), texts, strict=True))
    firsts = {
        year: [month_start(context.system, year + later, 1, text, context) for later in (0, 1)]
        for year, text in example.items()
    }
    new_years = np.array([firsts[year] for year in years], dtype="M8[D]").T
    length = DAYS_IN[family] * DAY
    if day == RESTARTING:
        start = new_years[0] + (counts - 1) * length
        if (beyond := (counts < 1) | (start >= new_years[1])).any():
            context.refuse(texts[beyond.argmax()], f"is not a {family} of {years[beyond.argmax()]}. Correct it.")
        end = np.minimum(start + length, new_years[1])
        end = np.where((counts * length == 364 * DAY) & (longest <= counts), new_years[1], end)
        return start, end, frequency_of(start, end)
    weekday = next(at for at, name in enumerate(WEEKDAYS) if name.startswith(day or "monday"))
    first, next_year = first_week(new_years, weekday)
    start = first + (counts - 1) * length
    for at in np.flatnonzero((counts < 1) | (start >= next_year)):
        problem = f"is not a {family} of {years[at]} when weeks start on {WEEKDAYS[weekday].title()}. Correct it"
        if counts[at] != 53 or family != "week":
            context.refuse(texts[at], f"{problem}.")
        other = 0 if weekday else 6
        if not coded and (np.diff(first_week(new_years[:, counts == 53], other), axis=0) > 364 * DAY).all():
            advice = f"give {spelled('week_start', WEEKDAYS[other])}"
        else:
            advice = "add it to a week beside it"
            advice += "" if coded else f", or if weeks count from 1 January give {spelled('week_start', RESTARTING)}"
        context.padding[texts[at]] = context.refusal(texts[at], f"{problem}, or {advice}.")
    return start, np.minimum(start + length, next_year), family


def restarting_weeks(days: np.ndarray, column: np.ndarray, context: Context) -> Spans | None:
    """Weeks that count from each 1 January, so that a year's last is longer or shorter. None if these are not such."""
    into, next_into = ((each - each.astype("M8[Y]")).astype(int) for each in (column, column + DAY))
    if context.options.week_start != RESTARTING:
        weekly = len(column) > 3 and np.median(np.diff(column)) == 7 * DAY
        if not weekly or np.ptp(weekdays_of(column)) == 0 or ((into % 7).any() and (next_into % 7).any()):
            return None
    stub = (into > LAST_WHOLE_WEEK + 6).any() if not (into % 7).any() else (next_into == LAST_WHOLE_WEEK + 7).any()
    years = days.astype("M8[Y]")
    offset, last = (days - years).astype(int) // 7 * 7, LAST_WHOLE_WEEK + 7 * stub
    start = years.astype("M8[D]") + np.minimum(offset, last) * DAY
    end = np.where(offset >= last, (years + 1).astype("M8[D]"), start + 7 * DAY)
    context.assume("weeks count from each 1 January, so the last of a year runs to 31 December.")
    return start, end, frequency_of(start, end)


def mended_weeks(days: np.ndarray, texts: list[str], context: Context) -> np.ndarray:
    """Where most dates are on one weekday, each of the others as the date that its neighbours show it to be."""
    weekdays = weekdays_of(days)
    usual = int(np.bincount(weekdays).argmax())
    odd = np.flatnonzero(weekdays != usual)
    if not len(odd) or 3 * len(odd) > len(days):
        return days
    mended = days.copy()
    for at in odd:
        before = week_containing(days[at], usual)
        options = sorted([before, before + 7 * DAY], key=lambda day: abs(day - days[at]))
        beside = days[at - 1 : at + 2 : 2] if at else days[:0]
        if len(beside) == 2 and abs(beside[1] - beside[0]) == 14 * DAY and weekdays[at - 1] == usual:
            options.insert(0, beside.min() + 7 * DAY)
        mended[at] = next((day for day in options if day not in mended), options[-2])
    moved = listed(odd, lambda at: f"{quoted(texts[at])} as {mended[at]}")
    context.assume(f"nearly every date is a {WEEKDAYS[usual].title()}, so the rest were read as slips: {moved}.")
    return mended


def dated_weeks(days: np.ndarray, texts: list[str], unit: str, ending: bool, context: Context) -> Spans:
    options, length = context.options, DAYS_IN[unit] * DAY
    day = options.week_start or (None if options.dates_mark else weekday_named(context.name))
    weekday = WEEKDAYS.index(day) if day in WEEKDAYS else None
    if weekday is None or len(set(week_containing(days, weekday))) < len(set(days)):
        days = mended_weeks(days, texts, context)
    if weekday is None and len(set(weekdays_of(days))) > 1:
        weekday = 0
        context.assume(f"weeks were taken to start on Monday. Otherwise give {spelled('week_start', 'sunday')}.")
    if weekday is not None:
        start = week_containing(days, weekday) - (length - 7 * DAY) * ending
    else:
        start = days + (DAY - length) * ending
        if not options.dates_mark:
            edge, other = ("last", "start") if ending else ("first", "end")
            context.assume(
                f"each date was taken as the {edge} day of a {unit}. Otherwise give {spelled('dates_mark', other)}."
            )
    return start, start + length, unit
