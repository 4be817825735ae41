"""Reading the cells of one column as numbers, with the decimal mark settled from the whole file."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.numbers import marked_numbers, number, printed
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.words import folded, is_missing
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import Options, spelled


@dataclass
class Values:
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    findings: list[Finding]
    unobserved: list[str]  # the marks that were read so


def read_values(
    sheet: Sheet, name: str, rows: np.ndarray, columns: np.ndarray, options: Options, *, ignored: Collection[int]
) -> Values:
    """The cells at `rows` and `columns`, where column -1 is no cell. `ignored` columns say nothing about decimals."""
    cells = np.where(columns < 0, "", sheet.cells[rows, columns])
    findings: list[Finding] = []

    def refusal(at: int, problem: str, code: Code = Code.BAD_NUMBER, option: str = "") -> InputError:
        column = sheet.names[columns[at]]
        about = Location(key=option, column=column)
        return InputError(f"{quoted(cells[at])} in '{column}' {problem}", code, sheet.place(rows[at]), about=about)

    own = [int(at) for at in np.unique(columns) if at >= 0]
    decimal = options.decimal or proven_mark(sheet, name, cells, own, ignored)
    if decimal is None:
        at, text = next((at, text) for at, cell in enumerate(cells) for text, _ in marked_numbers([cell]))
        choices = " or ".join(f"{spelled('decimal', mark)} for {number(text, mark):g}" for mark in ("point", "comma"))
        if not is_english(sheet, cells):
            raise refusal(
                at,
                f"may have a decimal mark or a thousands separator. Give {choices}.",
                Code.AMBIGUOUS_TABLE,
                "decimal",
            )
        decimal = "point"
        message = (
            f"In '{name}', {quoted(text)} was read as {number(text, decimal):g}, with a point as the decimal mark."
        )
        findings.append(Finding(Code.ASSUMED, f"{message} Otherwise give {spelled('decimal', 'comma')}."))

    declared = {folded(mark) for mark in (options.missing or "").split(",")}
    numbers = np.full((3, len(cells)), np.nan)
    zeros = {"" if mark == "blank" else folded(mark) for mark in options.zeros - {"absent"}}
    marked, unobserved, zeroed = [], {}, {}
    for at, cell in enumerate(cells):
        if zeros and folded(cell) in zeros:
            numbers[0, at], zeroed[cell] = 0, True
            continue
        parts = None if options.missing and folded(cell) in declared else printed(cell)
        if parts is None:
            if not is_missing(cell) and folded(cell) not in declared:
                raise refusal(
                    at,
                    f"is not a number. Correct it, or if it means that nothing was observed, "
                    f"give {spelled('missing', quoted(cell)[1:-1])}.",
                )
            unobserved[cell] = True
            continue
        for which, text in enumerate(parts.numbers):
            value = number(text, decimal)
            if value is None:
                raise refusal(at, f"is not a finite number with a decimal {decimal}. Correct it.")
            numbers[which, at] = value
        if parts.marks:
            marked.append(at)
    if marked:
        places = listed(marked, lambda at: f"{quoted(cells[at])} ({sheet.row_word} {sheet.lines[rows[at]]})")
        findings.append(
            Finding(
                Code.MARKS,
                f"In '{name}', the marks after these numbers were dropped: {places}.",
                sheet.place(rows[marked[0]]),
            )
        )
    if marks := [mark for mark in unobserved if mark]:
        findings.append(
            Finding(Code.ASSUMED, f"In '{name}', {listed(marks, quoted)} was read as unobserved, not as zero.")
        )
    if zeroed:
        said = listed([quoted(mark) if mark else "a blank" for mark in zeroed])
        findings.append(Finding(Code.ASSUMED, f"In '{name}', {said} was read as zero, as asked."))
    return Values(numbers[0], numbers[1], numbers[2], findings, [folded(mark) for mark in unobserved])


def proven_mark(sheet: Sheet, name: str, cells: np.ndarray, own: list[int], ignored: Collection[int]) -> str | None:
    """The decimal mark that the cells prove, or else their columns, or else the other columns of numbers."""
    readings = {tuple(marks): text for text, marks in marked_numbers(cells)}
    if ("point",) in readings and ("comma",) in readings:
        raise InputError(
            f"in '{name}', {quoted(readings['point',])} has a point as its decimal mark, "
            f"but {quoted(readings['comma',])} has a comma. Write the whole column one way.",
            Code.BAD_NUMBER,
            Location(sheet.source),
            about=Location(column=name),
        )
    if not readings:
        return "point"
    if proven := [marks[0] for marks in readings if len(marks) == 1]:
        return proven[0]
    witnesses = sheet.witnesses(own)
    if not witnesses:
        others = (at for at in range(len(sheet.names)) if at not in ignored and sheet.holds_numbers(at))
        witnesses = sheet.once(("marks", tuple(ignored)), lambda: sheet.witnesses(others))
        if "point" in witnesses and looks_grouped_by_points(cells):
            return None
    return next(iter(witnesses)) if len(witnesses) == 1 else None


def looks_grouped_by_points(cells: np.ndarray) -> bool:
    """987 beside 1.204 suggests counts with thousands, whatever the rest of the file does."""
    numbers = [parts.numbers[0] for parts in map(printed, cells) if parts]
    whole = [float(text) for text in numbers if text.isdecimal()]
    return 0 < max(whole, default=0) < 1000 and any("." in text for text in numbers)


def is_english(sheet: Sheet, cells: np.ndarray) -> bool:
    """Programs that write decimal commas do not also separate cells with commas."""
    return sheet.separator == "," and not looks_grouped_by_points(cells)
