"""Where a table keeps its time, down a column or across the header, and which period each row is."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.header import is_note
from calibrate.tables.cells.headings import quantity_named
from calibrate.tables.cells.labels import is_part, parse_label
from calibrate.tables.cells.months import spelled_out
from calibrate.tables.cells.numbers import printed
from calibrate.tables.cells.selection import blocks_of, members_of
from calibrate.tables.cells.sheet import SAMPLE_CELLS, Sheet, filled_down
from calibrate.tables.cells.values import read_values
from calibrate.tables.cells.words import (
    BOOKKEEPING_WORDS,
    TOTAL,
    UNIT_WORDS,
    folded,
    is_missing,
    is_time_name,
    time_words,
    unit_named,
)
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import Options, spelled
from calibrate.tables.time.context import Context
from calibrate.tables.time.periods import read_periods, time_label

PREFIXES = {"half-year": "H", "quarter": "Q", "month": "M", "fortnight": "BiW", "week": "W"}
LONGEST_LABEL_WORDS = 4
WHOLE_YEAR = re.compile(rf"{TOTAL.pattern}|^(?:annual|annuel|anual|year)")
MOST_AMOUNTS = 20
UNIT_ORDER = ("year", *PREFIXES, "day")


@dataclass
class Timeline:
    """An entry for each cell of values, with its period."""

    rows: np.ndarray  # the sheet's row for each entry
    start: np.ndarray
    end: np.ndarray
    frequency: str | None
    time: tuple[int, ...]
    findings: list[Finding]
    across: dict[str, np.ndarray] = field(default_factory=dict)  # for each measure, the sheet's column for each entry
    # For each entry of a week 53 that its year lacks, the refusal for a value in it.
    padding: list[InputError] = field(default_factory=list)
    system: str | None = None  # the calendar of its labels

    def take(self, order: np.ndarray) -> "Timeline":
        across = {name: columns[order] for name, columns in self.across.items()}
        return replace(self, rows=self.rows[order], start=self.start[order], end=self.end[order], across=across)


def column_unit(sheet: Sheet, column: int) -> str | None:
    """Which part of a date a column holds, by its cells where they tell and otherwise by its name."""

    def unit() -> str | None:
        sample = sheet.sample(column)
        labels = [parse_label(text if not is_part(text) else f"2001 {text}") for text in sample]
        kinds = Counter("year" if label.split and label.kind == "numbered" else label.kind for label in labels if label)
        if 2 * kinds.total() >= len(sample) > 0:
            kind = kinds.most_common(1)[0][0]
            if kind in ("year", "decimal"):
                return "year"
            if kind == "semester or week":
                kind = "week" if any(label and label.numbers[-1] > 2 for label in labels) else "half-year"
            return kind if any(map(is_part, sample)) else None
        return unit_named(sheet.names[column])

    return sheet.once(("unit", column), unit)


def is_measure(sheet: Sheet, column: int) -> bool:
    """Whether a column could be what was counted, rather than a period, a code or a row number."""
    name = sheet.names[column]
    words = time_words(name)
    if (
        is_time_name(re.sub("(?i)season", "", name))
        or words & BOOKKEEPING_WORDS
        or (column == 0 and not sheet.aliases[0])
    ):
        return False
    return (
        not (
            words & UNIT_WORDS["year"]
            and column_unit(sheet, column) == "year"
            and all(map(parse_label, sheet.sample(column)))
        )
        and name != "index"
    )


def joined_labels(sheet: Sheet, columns: Sequence[int], frequency: str | None) -> tuple[np.ndarray, list[Finding]]:
    """One label for each row from a year and a quarter, month or week, or from a year, month and day."""
    if len(columns) == 1:
        return sheet.cells[:, columns[0]], []
    units = {column_unit(sheet, at) or frequency: at for at in columns}
    order = [unit for unit in UNIT_ORDER if unit in units]
    if len(order) < len(columns) or order[0] != "year" or ("day" in order[:2]) or order[2:] not in ([], ["day"]):
        raise InputError(
            f"{listed([sheet.names[at] for at in columns], quoted)} do not make up a period. "
            "Give a year column with one of months, weeks or quarters, or year, month and day, or a start and an end. "
            f"If the heading does not say which, add it, as in {spelled('frequency', 'month')}.",
            Code.BAD_PERIOD,
            Location(sheet.source),
            about="time",
        )
    parts, findings = [], []
    for unit in order:
        codes, texts = sheet.codes(units[unit])
        prefix = PREFIXES.get(unit, "") if "day" not in order else ""
        bare = [re.sub(r"(?<=\d)\.0+$", "", text) for text in texts]
        bare = [month_meant(text) for text in bare] if unit == "month" else bare
        cells = np.array([prefix + text if text.isdecimal() else text for text in bare], dtype=object)[codes]
        if unit != order[-1]:
            carried = np.where(sheet.cells[:, units[order[-1]]] != "", filled_down(cells), cells)
            if (carried != cells).any():
                message = f"Blank cells in '{sheet.names[units[unit]]}' were taken to repeat the {unit} above them."
                findings.append(Finding(Code.ASSUMED, message))
            cells = carried
        parts.append(cells)
    # A year without its other parts must not pass for a period of its own.
    labels = parts[0]
    for cells in parts[1:]:
        labels = labels + " " + np.where(cells == "", "?", cells)
    divided = np.array([bool(time_label(text)) for text in pd.unique(labels)])[pd.factorize(labels)[0]]
    if divided.any():
        # Unless it comes before the first year that has them.
        whole = np.array([is_missing(text) or bool(WHOLE_YEAR.search(folded(text))) for text in parts[1]])
        labels = np.where(whole & (parts[0] < min(parts[0][divided])) & (parts[0] != ""), parts[0], labels)
    return labels, findings


def month_meant(text: str) -> str:
    """A cell from a column of months, where any contraction that can mean only one month is that month."""
    return text if is_part(text) or not is_part(spelled_out(text)) else spelled_out(text)


def dated_rows(
    sheet: Sheet, rows: np.ndarray, texts: np.ndarray, readable: np.ndarray, time: Sequence[int], advice: str
) -> list[Finding]:
    """Check that the rows without a period are totals or notes, and say so."""
    if readable.all():
        return []
    last = rows[readable][-1] if readable.any() else len(sheet.cells)
    numeric = [at for at in range(len(sheet.names)) if at not in time and sheet.holds_numbers(at)]
    for row, text in zip(rows[~readable], texts[~readable], strict=True):
        cells = sheet.cells[row]
        others = [cell for at, cell in enumerate(cells) if at not in time and not is_missing(cell)]
        if readable.any():
            labels = [cells[at] for at in time] if any(cells[at] for at in time) else others
            if any(TOTAL.search(folded(cell)) for cell in labels) or is_note(cells):
                continue
            if row > last and len(text.split()) > LONGEST_LABEL_WORDS:
                continue
            # Words under columns of numbers, with data below them, are the header of another table.
            if not any(map(printed, others)) and (row > last or all(map(is_missing, cells[numeric]))):
                continue
        name = ", ".join(sheet.names[at] for at in time)
        problem = f"{quoted(text)} in '{name}' cannot be read as a period" if text else f"'{name}' is blank"
        raise InputError(f"{problem}. {advice}", Code.BAD_PERIOD, sheet.place(row), about=Location(column=name))
    skipped = rows[~readable]
    message = f"Skipped as totals or notes: {listed(skipped, sheet.describe)}."
    return [Finding(Code.SKIPPED, message, sheet.place(skipped[0]))]


def calendar_down(
    sheet: Sheet, rows: np.ndarray, time: Sequence[int], options: Options, as_days: bool = False
) -> Timeline:
    """With `as_days`, a date is that day and stands for no longer period."""
    time = tuple(time)
    key = time, options.frequency
    every, findings = sheet.once(("labels", *key), lambda: joined_labels(sheet, time, options.frequency))
    findings = list(findings)
    if options.count_per and (undated := undated_rows(sheet, rows, time)).any() and not undated.all():
        message = (
            f"{undated.sum():,} case(s) have no date, and were not counted: {listed(rows[undated], sheet.describe)}."
        )
        findings.append(Finding(Code.SKIPPED, message, sheet.place(rows[undated][0])))
        rows = rows[~undated]
    codes, texts = pd.factorize(every[rows])
    labels = {text: label for text in texts if (label := time_label(text))}
    if len(labels) < len(texts) and any(label.kind in ("month", "short month") for label in labels.values()):
        labels = {text: label for text in texts if (label := labels.get(text) or parse_label(spelled_out(text)))}
    known = np.array([text in labels for text in texts])
    advice = "Write it in a form such as 2021, 2021-03, 2021W09 or 2021-03-01, or remove the row."
    if not labels and any(printed(text) or is_part(text) for text in texts):
        advice = (
            "If the year has a column of its own, name both, as in --time Year,Month. If all rows are of one year, "
            "give it, as in --time 2021,Month. For plain model time, give --no-calendar (in a study, calendar = false)."
        )
    findings += dated_rows(sheet, rows, every[rows], known[codes], time, advice)
    rows, codes = rows[known[codes]], (np.cumsum(known) - 1)[codes[known[codes]]]
    first_rows = dict(zip(labels, rows[np.unique(codes, return_index=True)[1]], strict=True))
    context = Context(
        ", ".join(sheet.names[at] for at in time),
        options,
        lambda text: sheet.place(first_rows[text]),
        sheet.once(("distinct", *key), lambda: list(pd.unique(every))),
        lambda chosen: amounts_in(sheet, np.array([first_rows[text] for text in chosen]), time, options),
        sheet.once(("calendar", time), lambda: calendar_beside(sheet, every)),
        as_days or bool(options.count_per),
        sheet.once(("column", time, options, as_days), dict),
    )
    start, end, frequency = read_periods(labels, codes, blocks_of(members_of(sheet, rows, options)), context)
    padding = [context.padding[text] for text in every[rows[end <= start]]]
    return Timeline(
        rows, start, end, frequency, time, findings + context.findings, padding=padding, system=context.system
    )


def undated_rows(sheet: Sheet, rows: np.ndarray, time: Sequence[int]) -> np.ndarray:
    blank = [np.array([is_missing(text) for text in texts])[codes[rows]] for codes, texts in map(sheet.codes, time)]
    return np.any(blank, axis=0)


def amounts_in(sheet: Sheet, rows: np.ndarray, time: Sequence[int], options: Options) -> np.ndarray:
    """[row, column] of what the rows count."""
    found = [np.full(len(rows), np.nan)]
    counts = (at for at, name in enumerate(sheet.names) if quantity_named(name) in ("count", "rate"))
    for at in islice((at for at in counts if is_measure(sheet, at) and sheet.holds_numbers(at)), MOST_AMOUNTS):
        with suppress(InputError):
            found.append(read_values(sheet, "", rows, np.full(len(rows), at), options, ignored=time).values)
    return np.column_stack(found)


def calendar_beside(sheet: Sheet, labels: np.ndarray) -> str:
    """The calendar of a column such as 'Meskerem 2014', if it has the same years as these labels."""
    rows = np.arange(len(labels))[:: len(labels) // SAMPLE_CELLS + 1]
    for at in range(len(sheet.names)):
        if not sheet.holds_numbers(at):
            pairs = [(parse_label(sheet.cells[row, at]), time_label(labels[row])) for row in rows]
            alike = [
                named.system
                for named, own in pairs
                if named and own and named.system and abs(max(named.numbers) - max(own.numbers)) <= 1
            ]
            if 2 * len(alike) > len(rows):
                return alike[0]
    return ""


def plain_down(sheet: Sheet, rows: np.ndarray, time: Sequence[int], options: Options) -> Timeline:
    if len(time) > 1:
        raise InputError(
            f"plain model time takes one time column, not {len(time)}. Name one.",
            Code.BAD_VALUE,
            Location(sheet.source),
            about="time",
        )
    texts = sheet.cells[rows, time[0]]
    readable = np.array([printed(text) is not None for text in texts])
    advice = "With --no-calendar (in a study, calendar = false), every time must be a number."
    findings = dated_rows(sheet, rows, texts, readable, time, advice)
    rows = rows[readable]
    times = read_values(sheet, sheet.names[time[0]], rows, np.full(len(rows), time[0]), options, ignored=())
    return Timeline(rows, times.values, times.values, None, tuple(time), findings + times.findings)
