"""Finding a table's time when the user has not named it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product, repeat

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.labels import is_part, parse_label
from calibrate.tables.cells.numbers import printed
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.words import (
    BOOKKEEPING_WORDS,
    PLURALS,
    TIME_WORDS,
    edge_named,
    is_time_name,
    time_words,
    unit_named,
    words_of,
)
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import Options
from calibrate.tables.time.across import calendar_across, period_headings
from calibrate.tables.time.ends import between, paired
from calibrate.tables.time.periods import time_label
from calibrate.tables.time.spans import MIXED
from calibrate.tables.time.timeline import PREFIXES, Timeline, calendar_down, column_unit, plain_down

ROW_NUMBER = "row"
AGREEING = 0.8  # the share of rows in which two columns of time must tell the same


def holds_periods(sheet: Sheet, column: int) -> bool:
    """Counts can look like years or spreadsheet dates, so bare numbers need a fitting name, or to come first."""
    name, sample = sheet.names[column], sheet.sample(column)
    words = time_words(name)
    if words & BOOKKEEPING_WORDS and not is_time_name(name):
        return False
    read = time_label if is_time_name(name) else parse_label
    periods = [text for text in sample if read(text)]
    if not periods or 2 * len(periods) < sum(any(map(str.isdigit, text)) for text in sample):
        return False
    leading = column == 0 and not any(map(is_time_name, sheet.names))
    return leading or bool(words & TIME_WORDS) or not all(map(printed, periods))


def holds_parts(sheet: Sheet, column: int) -> bool:
    """Whether a column holds months, weeks or quarters without their year."""
    sample = sheet.sample(column)
    named = is_time_name(sheet.names[column]) and column_unit(sheet, column) in PREFIXES
    return 2 * sum(is_part(text) or (named and text.isdecimal() and len(text) < 3) for text in sample) > len(sample)


def divides(sheet: Sheet, year: int, part: int) -> bool:
    """A column of numbers headed 'Months' may only count those that reported."""
    if not (words_of(sheet.names[part]) & PLURALS.keys() and sheet.holds_numbers(part)):
        return True
    years, parts = sheet.codes(year), sheet.codes(part)
    return len(set(zip(years[0], parts[0], strict=True))) >= 2 * len(years[1]) and len(parts[1]) > 2


def time_candidates(sheet: Sheet) -> list[tuple[int, ...]]:
    whole = [at for at in range(len(sheet.names)) if holds_periods(sheet, at)]
    parts: dict[str | None, int] = {}
    for at, name in enumerate(sheet.names):
        if at not in whole and (holds_parts(sheet, at) or (is_time_name(name) and sheet.holds_numbers(at))):
            parts.setdefault(column_unit(sheet, at), at)
    combined: list[tuple[int, ...]] = []
    for year in (at for at in whole if column_unit(sheet, at) == "year"):
        for units in (("month", "day"), ("week",), ("fortnight",), ("month",), ("quarter",), ("half-year",)):
            if all(unit in parts and divides(sheet, year, parts[unit]) for unit in units):
                combined.append((year, *(parts[unit] for unit in units)))
                whole.remove(year)
                break
    return [(at,) for at in whole] + combined


def time_names(sheet: Sheet, time: str | Sequence[str] | None) -> list[str]:
    if isinstance(time, str):
        return [time] if sheet.matches(time) else [name.strip() for name in time.split(",")]
    return list(time or ())


def with_stated_time(sheet: Sheet, time: str | Sequence[str] | None) -> Sheet:
    """For a table that lacks it, `time` may be a period for all its rows, or 'row' to number them."""
    for name in time_names(sheet, time):
        if not sheet.matches(name) and (name == ROW_NUMBER or parse_label(name)):
            count = len(sheet.cells)
            cells = map(str, range(1, count + 1)) if name == ROW_NUMBER else repeat(name, count)
            sheet = sheet.once(("with", name), partial(sheet.with_column, name, cells))
    return sheet


def find_timeline(
    sheet: Sheet, rows: np.ndarray, time: str | Sequence[str] | None, calendar: bool, options: Options
) -> Timeline:
    named = [sheet.column(name) for name in time_names(sheet, time)]
    by_name = sheet.once("timely", lambda: [at for at, name in enumerate(sheet.names) if is_time_name(name)])
    if not calendar:
        if not named and len(by_name) != 1:
            raise ask_for_time(sheet, "the time column is not obvious", sheet.names, timeless=not by_name)
        return plain_down(sheet, rows, named or by_name, options)

    found = sheet.once("candidates", lambda: time_candidates(sheet))
    if headings := sheet.once(("headings", options.frequency), lambda: period_headings(sheet, options)):
        candidates = [tuple(named)] if named else [time for time in found if not set(time) & headings.keys()]
        years = [time[0] for time in candidates if len(time) == 1 and column_unit(sheet, time[0]) == "year"]
        if years and not any(measure or parse_label(text) for measure, text in headings.values()):
            return calendar_across(sheet, rows, headings, years[0], options)
        # Rows that have whole periods of their own need none from the headings.
        whole = any(time[0] in by_name or len(time) > 1 for time in candidates if not holds_parts(sheet, time[0]))
        parts = [at for at in named or range(min(headings)) if holds_parts(sheet, at)]
        labels = [parse_label(text) for _, text in headings.values()]
        if len(parts) == 1 and not whole and all(each and (each.kind == "year" or each.split) for each in labels):
            return calendar_across(sheet, rows, headings, parts[0], options)
        bare = not any(measure for measure, _ in headings.values())
        if not named and (not candidates or (bare and not whole and all(labels))):
            return calendar_across(sheet, rows, headings, None, options)
        found = [time for time in found if not set(time) & headings.keys()]
    if not (named or found or by_name):
        raise ask_for_time(sheet, "no column of periods was found", sheet.names, timeless=True)
    return timeline_down(sheet, rows, tuple(named), found or [(at,) for at in by_name[:1]], options)


def timeline_down(
    sheet: Sheet, rows: np.ndarray, named: tuple[int, ...], found: list[tuple[int, ...]], options: Options
) -> Timeline:
    """The other columns of time have a say even if one is named: they may give its ends, or its weekday."""
    single = [time[0] for time in found if len(time) == 1]
    if len(named) == 2 and set(named) <= set(single) and len({column_unit(sheet, at) for at in named}) == 1:
        first, last = sorted(named, key=lambda at: edge_named(sheet.names[at]) == "end")
        return between(sheet, rows, (first, last), options)
    pair = None
    if len(single) > 1 and len(named) < 2 and not (options.frequency or options.dates_mark or options.count_per):
        pair = paired(sheet, rows, single, next(iter(named), None), options)
    if pair and named:
        return between(sheet, rows, pair, options)
    shown = None if options.week_start or len(found) < 2 else weekday_shown(sheet, found, named, options)
    options = replace(options, week_start=shown[0]) if shown else options
    candidates = [named] if named else [time for time in found if not (pair and time[0] in pair and len(time) == 1)]
    readers = {time: partial(calendar_down, sheet, rows, time, options) for time in candidates}
    readers |= {pair: partial(between, sheet, rows, pair, options)} if pair else {}
    timeline = agreed_timeline(sheet, rows, readers)
    timeline.findings += [shown[1]] if shown and timeline.frequency == "week" else []
    return timeline


def weekday_shown(
    sheet: Sheet, found: list[tuple[int, ...]], named: tuple[int, ...], options: Options
) -> tuple[str, Finding] | None:
    """The day on which weeks start, where the table both numbers and dates them."""

    def read(time: tuple[int, ...], day: str) -> pd.Series | None:
        with suppress(InputError):
            every = np.arange(len(sheet.cells))
            timeline = calendar_down(sheet, every, time, replace(options, week_start=day, frequency=None), as_days=True)
            return pd.Series(timeline.start, timeline.rows, name=timeline.frequency)
        return None

    def shown() -> tuple[str, Finding] | None:
        weekly = [time for time in found if "week" in (unit_named(sheet.names[time[-1]]), column_unit(sheet, time[-1]))]
        weekly += [time for time in found if time not in weekly and "w" in "".join(sheet.sample(time[0])[:1]).lower()]
        dates = {time: read(time, "monday") for time in found if weekly and len(time) == 1}
        dated = {time: days for time, days in dates.items() if days is not None and days.name == "day"}
        for numbered, (time, days), day in product(weekly, dated.items(), ("monday", "sunday")):
            weeks = None if numbered in dated or (named and named not in (numbered, time)) else read(numbered, day)
            into = (days - weeks).dropna().dt.days if weeks is not None and weeks.name == "week" else None
            if into is not None and max((into == 0).mean(), (into == 6).mean()) >= AGREEING:
                message = f"Weeks start on {day.title()}, as '{sheet.names[time[0]]}' shows beside their numbers."
                return day, Finding(Code.ASSUMED, message)
        return None

    return sheet.once(("weekday", named, options), shown)


def agreed_timeline(
    sheet: Sheet, rows: np.ndarray, readers: Mapping[tuple[int, ...], Callable[[], Timeline]]
) -> Timeline:
    """The finest of the candidates. Several that are equally fine must agree, or one must state its days."""
    if len(readers) == 1:
        return next(iter(readers.values()))()
    sizes = [len(set(zip(*(sheet.codes(at)[0][rows] for at in time), strict=True))) for time in readers]
    timelines, errors = [], []
    for read, size in zip(readers.values(), sizes, strict=True):
        # Total and note rows add a few labels to one column and not to another.
        if size >= 0.7 * max(sizes):
            try:
                timelines.append(read())
            except InputError as error:
                errors.append(error)
    if not timelines:
        raise errors[0]
    names = {id(each): ",".join(sheet.names[at] for at in each.time) for each in timelines}
    first = timelines[0]
    agree = all(np.array_equal(first.start, each.start) and np.array_equal(first.end, each.end) for each in timelines)
    if not agree:
        stating = [each for each in timelines if each.frequency == MIXED or edge_named(sheet.names[each.time[0]])]
        if len(stating) != 1 or not all(overlap(stating[0], each) for each in timelines):
            raise ask_for_time(sheet, "several columns could be the time, and they disagree", list(names.values()))
        first = stating[0]
    if errors or not agree:
        message = f"The periods were taken from '{names[id(first)]}'. Otherwise give --time."
        first.findings.append(Finding(Code.ASSUMED, message))
    return first


def overlap(one: Timeline, other: Timeline) -> bool:
    same_rows = np.array_equal(one.rows, other.rows)
    return same_rows and bool(np.mean((one.start < other.end) & (other.start < one.end)) >= AGREEING)


def ask_for_time(sheet: Sheet, problem: str, choices: list[str], timeless: bool = False) -> InputError:
    advice = f'Name it with --time (in a study, time = "..."), from {listed(choices, quoted)}.'
    if timeless:
        advice += " If the table has none, give its year, as in --time 2021, "
        advice += f"or number its rows with --no-calendar --time {ROW_NUMBER}."
    return InputError(
        f"{problem}. {advice}",
        Code.AMBIGUOUS_TABLE,
        Location(sheet.source),
        about="time",
    )
