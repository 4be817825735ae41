"""Tables whose periods run across the header."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.header import is_data, is_period
from calibrate.tables.cells.labels import is_part, parse_label
from calibrate.tables.cells.months import MONTHS
from calibrate.tables.cells.selection import blocks_of, members_of
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.values import read_values
from calibrate.tables.cells.words import TOTAL, folded
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import Options
from calibrate.tables.time.context import Context
from calibrate.tables.time.kinds import FAMILIES
from calibrate.tables.time.periods import read_periods
from calibrate.tables.time.timeline import PREFIXES, Timeline, column_unit, dated_rows, month_meant

NUMBERED = re.compile(r"(?:m|month|mois|mes)?[ _]?(\d\d?)")


def split_heading(name: str) -> tuple[str, str] | None:
    """A heading as its measure and its period, if it begins or ends with a period."""
    words = name.replace("_", " ").split()
    for length in range(min(len(words), 7), 0, -1):
        for period, measure in ((words[-length:], words[:-length]), (words[:length], words[length:])):
            text = " ".join(period).strip("()")
            if is_period(text) and not (measure and is_part(text) and not is_data(text)):
                return " ".join(measure), text
    return None


def period_headings(sheet: Sheet, options: Options) -> dict[int, tuple[str, str]]:
    """The columns headed by the commonest kind of period; none unless some measure has two periods or more."""
    found = {at: split for at, names in enumerate(sheet.aliases) if names and (split := split_heading(names[0]))}
    if sum(not measure and folded(text) in MONTHS for measure, text in found.values()) > 6:
        months = ((at, month_meant(names[0])) for at, names in enumerate(sheet.aliases) if names and at not in found)
        found = dict(sorted([*found.items(), *((at, ("", text)) for at, text in months if text in MONTHS)]))
    kinds = {}
    for at, (_, text) in found.items():
        label = parse_label(text)
        kinds[at] = FAMILIES.get(label.kind, label.kind.replace("decimal", "year")) if label else "part"
    commonest = Counter(kinds.values()).most_common(1)
    found = {at: split for at, split in found.items() if kinds[at] == commonest[0][0]}
    repeats = max(Counter(measure for measure, _ in set(found.values())).values(), default=0)
    if repeats == 2 and commonest[0][0] == "part" and not any(measure for measure, _ in found.values()):
        # 'Out' and 'Set' are words too, but 'Nov' and 'Dec' follow each other.
        first, second = (parse_label(f"2001 {text}") for _, text in dict.fromkeys(found.values()))
        repeats *= bool(first and second and second.numbers[1] - first.numbers[1] in (1, -11))
    return found if repeats > 1 else numbered_headings(sheet, options)


def numbered_headings(sheet: Sheet, options: Options) -> dict[int, tuple[str, str]]:
    """Columns headed 1 to 12 are months, and those up to 52 or 53 are weeks. Any other run needs `frequency`."""
    found = {at: NUMBERED.fullmatch(folded(names[0])) for at, names in enumerate(sheet.aliases) if names}
    numbers = {at: int(match[1]) for at, match in found.items() if match}
    whole = sorted(numbers.values()) == list(range(1, len(numbers) + 1))
    unit = options.frequency or {12: "month", 52: "week", 53: "week"}.get(len(numbers) * whole)
    return {at: ("", f"{PREFIXES[unit]}{number}") for at, number in numbers.items()} if unit in PREFIXES else {}


def calendar_across(
    sheet: Sheet, rows: np.ndarray, headings: dict[int, tuple[str, str]], side: int | None, options: Options
) -> Timeline:
    """Periods across the header. A `side` column holds the years and the header their parts, or the reverse."""
    findings: list[Finding] = []
    used = (sheet.cells[rows[:, None], list(headings)] != "").any(axis=1)
    if used.any() and not used.all():
        findings.append(
            Finding(
                Code.SKIPPED,
                f"Skipped as having no values: {listed(rows[~used], sheet.describe)}.",
                sheet.place(rows[~used][0]),
            )
        )
        rows = rows[used]
    if side is None and len(rows) == 2 and repeats_as_total(sheet, rows, list(headings)):
        findings.append(Finding(Code.SKIPPED, f"Skipped as a total: {sheet.describe(rows[1])}.", sheet.place(rows[1])))
        rows = rows[:1]
    periods = list(dict.fromkeys(text for _, text in headings.values()))
    position = {text: at for at, text in enumerate(periods)}
    measures: dict[str, np.ndarray] = {}
    for at, (measure, text) in headings.items():
        columns = measures.setdefault(measure or "value", np.full(len(periods), -1))
        if columns[position[text]] >= 0:
            raise InputError(
                f"the period {quoted(text)} heads two columns. Remove or rename one.",
                Code.BAD_LAYOUT,
                Location(sheet.source),
            )
        columns[position[text]] = at
    if len(measures) == 1:
        measures = {"value": measures.popitem()[1]}
    if left := [name for at, name in enumerate(sheet.names) if at > min(headings) and at not in headings]:
        findings.append(Finding(Code.SKIPPED, f"These columns were not read as periods: {listed(left, quoted)}."))

    texts = np.array(periods, dtype=object)
    if side is None:
        cells = np.tile(texts, (len(rows), 1))
    else:
        prefix = PREFIXES.get(column_unit(sheet, side) or "", "")
        sides = np.array(
            [prefix + text if text.isdecimal() else text for text in sheet.cells[rows, side]], dtype=object
        )
        readable = np.array([bool(text and parse_label(f"{text} {periods[0]}")) for text in sides])
        findings += dated_rows(sheet, rows, sides, readable, [side], "Correct it, or remove the row.")
        rows = rows[readable]
        cells = sides[readable][:, None] + " " + texts
    across = {name: np.tile(columns, len(rows)) for name, columns in measures.items()}
    rows, cells = np.repeat(rows, len(periods)), cells.ravel()
    codes, texts = pd.factorize(cells)
    header = Location(sheet.source, "header")
    name = "the header" if side is None else f"{sheet.names[side]} and the header"
    values = next(iter(across.values()))

    def amounts(chosen: list[str]) -> np.ndarray:
        at = np.unique(codes, return_index=True)[1][pd.Index(texts).get_indexer(chosen)]
        with suppress(InputError):
            return read_values(sheet, "", rows[at], values[at], options, ignored=()).values[:, None]
        return np.empty((len(chosen), 0))

    context = Context(name, options, lambda _: header, list(texts), amounts)
    no_year = "has no year. Add it to the heading, add a column of years, or give it as in --time 2021."
    labels = {text: parse_label(text) or context.refuse(text, no_year) for text in texts}
    start, end, frequency = read_periods(labels, codes, blocks_of(members_of(sheet, rows, options)), context)
    time, padding = () if side is None else (side,), [context.padding[text] for text in cells[end <= start]]
    return Timeline(rows, start, end, frequency, time, findings + context.findings, across, padding)


def repeats_as_total(sheet: Sheet, rows: np.ndarray, periods: list[int]) -> bool:
    """Whether the second of two rows is only the total of the first."""
    first, second = sheet.cells[rows]
    return bool((first[periods] == second[periods]).all()) and any(TOTAL.search(folded(cell)) for cell in second)
