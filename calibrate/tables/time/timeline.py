"""Where a table keeps its time, down a column or across the header, and which period each row is."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.header import is_note
from calibrate.tables.cells.labels import is_part, parse_label
from calibrate.tables.cells.numbers import printed
from calibrate.tables.cells.sheet import Sheet, filled_down
from calibrate.tables.cells.values import read_values
from calibrate.tables.cells.words import TOTAL, folded, is_missing, unit_named
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import Options
from calibrate.tables.time.dates import Context
from calibrate.tables.time.periods import read_periods, time_label

PREFIXES = {"quarter": "Q", "month": "M", "week": "W"}
LONGEST_LABEL_WORDS = 4
UNIT_ORDER = ("year", "quarter", "month", "week", "day")


@dataclass
class Timeline:
    rows: np.ndarray  # the sheet's row for each period
    start: np.ndarray
    end: np.ndarray
    frequency: str | None
    time: tuple[int, ...]
    findings: list[Finding]
    across: dict[str, np.ndarray] = field(default_factory=dict)  # for each measure, the sheet's column for each period

    def take(self, order: np.ndarray) -> "Timeline":
        across = {name: columns[order] for name, columns in self.across.items()}
        start, end = self.start[order], self.end[order]
        return Timeline(self.rows[order], start, end, self.frequency, self.time, self.findings, across)


def column_unit(sheet: Sheet, column: int) -> str | None:
    """Which part of a date a column holds, by its cells where they tell and otherwise by its name."""
    sample = sheet.sample(column)
    labels = [parse_label(text if not is_part(text) else f"2001 {text}") for text in sample]
    kinds = Counter(label.kind for label in labels if label)
    if 2 * kinds.total() >= len(sample) > 0:
        kind = kinds.most_common(1)[0][0]
        if kind in ("year", "decimal"):
            return "year"
        return {"semester or week": "week"}.get(kind, kind) if any(map(is_part, sample)) else None
    return unit_named(sheet.names[column])


def joined_labels(sheet: Sheet, columns: Sequence[int], findings: list[Finding]) -> np.ndarray:
    """One label for each row from a year and a quarter, month or week, or from a year, month and day."""
    if len(columns) == 1:
        return sheet.cells[:, columns[0]]
    units = {column_unit(sheet, at): at for at in columns}
    order = [unit for unit in UNIT_ORDER if unit in units]
    if len(order) < len(columns) or order[0] != "year" or ("day" in order[:2]) or order[2:] not in ([], ["day"]):
        raise InputError(
            f"{listed([sheet.names[at] for at in columns], quoted)} do not make up a period. "
            "Give a year column with one headed month, week or quarter, or year, month and day.",
            Code.BAD_PERIOD,
            Location(sheet.source),
            about="time",
        )
    parts = []
    for unit in order:
        codes, texts = sheet.codes(units[unit])
        prefix = PREFIXES.get(unit, "") if "day" not in order else ""
        bare = [re.sub(r"(?<=\d)\.0+$", "", text) for text in texts]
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
    return labels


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


def calendar_down(sheet: Sheet, rows: np.ndarray, time: Sequence[int], options: Options) -> Timeline:
    findings: list[Finding] = []
    every = joined_labels(sheet, time, findings)
    column = sheet.codes(time[0])[1] if len(time) == 1 else pd.unique(every)
    codes, texts = pd.factorize(every[rows])
    labels = {text: label for text in texts if (label := time_label(text))}
    known = np.array([text in labels for text in texts])
    advice = "Write it in a form such as 2021, 2021-03, 2021W09 or 2021-03-01, or remove the row."
    if not labels and any(printed(text) or is_part(text) for text in texts):
        advice = (
            "If the year has a column of its own, name both, as in --time Year,Month. "
            "For plain model time, give --no-calendar (in a study, calendar = false)."
        )
    findings += dated_rows(sheet, rows, every[rows], known[codes], time, advice)
    name = ", ".join(sheet.names[at] for at in time)
    context = Context(name, options, lambda text: sheet.place(int(np.argmax(every == text))), list(column))
    start, end, frequency = read_periods(labels, context)
    at = (np.cumsum(known) - 1)[codes[known[codes]]]
    return Timeline(rows[known[codes]], start[at], end[at], frequency, tuple(time), findings + context.findings)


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
