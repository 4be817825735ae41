"""Finding a table's time when the user has not named it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.labels import is_part, parse_label
from calibrate.tables.cells.numbers import printed
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.words import BOOKKEEPING_WORDS, TIME_WORDS, UNIT_WORDS, words_of
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import Options
from calibrate.tables.time.across import calendar_across, period_headings
from calibrate.tables.time.periods import time_label
from calibrate.tables.time.timeline import PREFIXES, Timeline, calendar_down, column_unit, plain_down

# Words that can stand beside "week" in the name of a time column, as "cases" cannot.
QUALIFIERS = {"epi", "iso", "mmwr", "cdc", "no", "num", "number", "name", "of", "de", "report", "reporting", "start"}
QUALIFIERS |= {"epidemiological", "epidemiologique", "epidemiologica", "calendar", "end", "ending", "id", "onset"}


def is_time_name(name: str) -> bool:
    words = words_of(name)
    return bool(words & TIME_WORDS) and words <= TIME_WORDS | QUALIFIERS


def holds_periods(sheet: Sheet, column: int) -> bool:
    """Counts can look like years or spreadsheet dates, so bare numbers need a fitting name, or to come first."""
    name, sample = sheet.names[column], sheet.sample(column)
    words = words_of(name)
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


def time_candidates(sheet: Sheet) -> list[tuple[int, ...]]:
    whole = [at for at in range(len(sheet.names)) if holds_periods(sheet, at)]
    parts: dict[str | None, int] = {}
    for at, name in enumerate(sheet.names):
        if at not in whole and (holds_parts(sheet, at) or (is_time_name(name) and sheet.holds_numbers(at))):
            parts.setdefault(column_unit(sheet, at), at)
    combined: list[tuple[int, ...]] = []
    for year in (at for at in whole if column_unit(sheet, at) == "year"):
        for units in (("month", "day"), ("week",), ("month",), ("quarter",)):
            if all(unit in parts for unit in units):
                combined.append((year, *(parts[unit] for unit in units)))
                whole.remove(year)
                break
    return [(at,) for at in whole] + combined


def find_timeline(
    sheet: Sheet, rows: np.ndarray, time: str | Sequence[str] | None, calendar: bool, options: Options
) -> Timeline:
    if isinstance(time, str):
        time = [time] if sheet.matches(time) else [name.strip() for name in time.split(",")]
    named = [sheet.column(name) for name in time or ()]
    by_name = [at for at, name in enumerate(sheet.names) if is_time_name(name)]
    if not calendar:
        if not named and len(by_name) != 1:
            raise ask_for_time(sheet, "the time column is not obvious", sheet.names)
        return plain_down(sheet, rows, named or by_name, options)

    candidates = [tuple(named)] if named else time_candidates(sheet)
    if headings := period_headings(sheet):
        candidates = [time for time in candidates if named or not set(time) & headings.keys()]
        years = [time[0] for time in candidates if len(time) == 1 and column_unit(sheet, time[0]) == "year"]
        if years and all(is_part(text) and not measure for measure, text in headings.values()):
            return calendar_across(sheet, rows, headings, years[0], options)
        bare = not any(measure for measure, _ in headings.values())
        parts = [at for at in named or range(min(headings)) if holds_parts(sheet, at)]
        if len(parts) == 1 and len(named) < 2 and all(text.isdecimal() for _, text in headings.values()):
            return calendar_across(sheet, rows, headings, parts[0], options)
        if not named and (not candidates or (bare and not any(time[0] in by_name for time in candidates))):
            return calendar_across(sheet, rows, headings, None, options)
    if not candidates and not by_name:
        raise ask_for_time(sheet, "no column of periods was found", sheet.names)
    return agreed_timeline(sheet, rows, candidates or [(by_name[0],)], options)


def agreed_timeline(sheet: Sheet, rows: np.ndarray, candidates: list[tuple[int, ...]], options: Options) -> Timeline:
    """The finest of the candidates. Several that are equally fine must give the same periods."""
    if len(candidates) == 1:
        return calendar_down(sheet, rows, candidates[0], options)
    sizes = [len(pd.DataFrame({at: sheet.codes(at)[0][rows] for at in time}).drop_duplicates()) for time in candidates]
    timelines, errors = [], []
    for time, size in zip(candidates, sizes, strict=True):
        # Total and note rows add a few labels to one column and not to another.
        if size >= 0.7 * max(sizes):
            try:
                timelines.append(calendar_down(sheet, rows, time, options))
            except InputError as error:
                errors.append(error)
    if not timelines:
        raise errors[0]
    names = [",".join(sheet.names[at] for at in timeline.time) for timeline in timelines]
    first = timelines[0]
    if not all(
        np.array_equal(first.start, other.start) and np.array_equal(first.end, other.end) for other in timelines
    ):
        raise ask_for_time(sheet, "several columns could be the time, and they disagree", names)
    if errors:
        first.findings.append(
            Finding(Code.ASSUMED, f"The periods were taken from '{names[0]}'. Otherwise give --time.")
        )
    return first


def ask_for_time(sheet: Sheet, problem: str, choices: list[str]) -> InputError:
    return InputError(
        f'{problem}. Name it with --time (in a study, time = "..."), from {listed(choices, quoted)}.',
        Code.AMBIGUOUS_TABLE,
        Location(sheet.source),
        about="time",
    )


def is_measure(sheet: Sheet, column: int) -> bool:
    """Whether a column could be what was counted, rather than a period, a code or a row number."""
    name = sheet.names[column]
    words = words_of(name)
    if is_time_name(name) or words & BOOKKEEPING_WORDS or (column == 0 and not sheet.aliases[0]):
        return False
    return not (words & UNIT_WORDS["year"] and holds_periods(sheet, column)) and name != "index"
