"""Finding the header among titles and notes, and naming the columns."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.grid import Grid
from calibrate.tables.cells.labels import is_part, parse_label
from calibrate.tables.cells.months import MONTHS
from calibrate.tables.cells.numbers import printed
from calibrate.tables.cells.words import NOTE, TOTAL, folded, is_missing, is_time_name
from calibrate.tables.options import spelled

ROWS_SEARCHED = 200
MOST_HEADER_ROWS = 3


@dataclass(frozen=True)
class Header:
    top: int
    bottom: int
    parts: list[list[str]]  # for each column, its names from the top row down


def is_period(text: str) -> bool:
    return parse_label(text) is not None or is_part(text)


def is_data(text: str) -> bool:
    return bool(text) and (printed(text) is not None or parse_label(text) is not None or folded(text) in MONTHS)


def is_tags(row: np.ndarray) -> bool:
    tags = [cell for cell in row if cell]
    return len(tags) > 1 and all(cell.startswith("#") and not is_missing(cell) for cell in tags)


def is_note(row: np.ndarray) -> bool:
    first = next(filter(None, row), "")
    return bool(NOTE.match(folded(first))) and not is_missing(first)


def find_header(grid: Grid, header_row: str | None) -> Header:
    if not (grid.cells != "").any():
        raise InputError("is empty. Check that it is the right file.", Code.TOO_LITTLE_DATA, Location(grid.source))
    if header_row is not None:
        top, bottom = rows_given(grid, header_row)
    elif grid.named:
        top = bottom = 0
    else:
        top = bottom = last_header_row(grid)
        while top > 0 and bottom - top + 1 < MOST_HEADER_ROWS and heads_groups(grid, top - 1):
            top -= 1
    rows = [spread(grid, at, bottom) for at in range(top, bottom)] + [list(grid.cells[bottom])]
    parts = [list(dict.fromkeys(" ".join(name.split()) for name in names if name)) for names in zip(*rows, strict=True)]
    return Header(top, bottom, parts)


def rows_given(grid: Grid, header_row: str) -> tuple[int, int]:
    numbers = [part.strip() for part in header_row.split("-")]
    lines = {str(line): at for at, line in enumerate(grid.lines[: 100 * ROWS_SEARCHED])}
    if len(numbers) > 2 or not all(number in lines for number in numbers):
        raise InputError(
            f"{spelled('header_row', header_row)} is not a {grid.row_word} of the file. "
            "Give its number, or a range such as 5-6.",
            Code.BAD_VALUE,
            Location(grid.source),
            about="header_row",
        )
    return min(lines[number] for number in numbers), max(lines[number] for number in numbers)


def last_header_row(grid: Grid) -> int:
    """The row of periods, or else the last row of names above the first row of data."""
    filled = grid.cells != ""
    names: int | None = None
    # A line list may be one column of dates.
    one_column = filled.any(axis=0).sum() == 1 and parse_label(grid.cells[filled][-1])
    rows = np.flatnonzero(filled.sum(axis=1) > (0 if one_column else 1))[:ROWS_SEARCHED]
    for position, at in enumerate(rows):
        row = grid.cells[at]
        if is_tags(row) and names is not None:
            continue
        data = np.array([is_data(cell) for cell in row])
        if periods_across(row, None if names is None else grid.cells[names]):
            below = grid.cells[at + 1] if at + 1 < len(grid.cells) else row[:0]
            return int(at) + is_subheading(below, row)
        covered = names is not None and filled[names][filled[at]].all()
        if not data.any() or (not covered and heads_time(row, grid.cells[rows[position + 1 : position + 4]])):
            names = int(at)
            continue
        # "Updated, 2024-05-01" is a line of the title, and so is any row that the names above do not cover.
        labelled = filled[at].sum() == 2 and not data[filled[at]][0] and not is_missing(row[filled[at]][0])
        if labelled or (is_note(row) and not data[filled[at]][0] and position + 1 < len(rows) and names is None):
            continue
        if names is not None and 2 * filled[max(names - 1, 0) : names + 1].any(axis=0).sum() >= filled[at].sum():
            return names
        if data[filled[at]].all():
            break
    if names is not None:
        return names
    raise InputError(
        f"no header was found above rows of periods and values. Add a row of column names, or point "
        f"to it, as in {spelled('header_row', '3')}."
        + (f" If the columns are not told apart, give {spelled('separator', 'tab')}." if grid.separator else ""),
        Code.BAD_LAYOUT,
        Location(grid.source),
        about="header_row",
    )


def heads_time(row: np.ndarray, below: np.ndarray) -> bool:
    """Whether a row names a column of time, so that its other cells are headings, even if they are '50+' or 'Out'."""
    if not len(below) or is_note(row):
        return False
    for cell, column in zip(row, below.T, strict=True):
        if is_missing(cell) or is_data(cell) or is_period(cell) or TOTAL.search(folded(cell)):
            continue
        if is_data(column[0]) and is_time_name(cell):
            return True
        if len(column) > 1 and all(is_period(each) and not printed(each) for each in column):
            return True
    return False


def periods_across(row: np.ndarray, above: np.ndarray | None) -> bool:
    """Whether a row heads columns with periods. Under names of their own, such cells are data."""
    at = [column for column, cell in enumerate(row) if cell and is_period(cell)]
    if len(set(row[at])) < 2 or any(printed(cell) for cell in np.delete(row, at) if cell):
        return False
    if not any(is_data(cell) for cell in row[at]) and len(at) < 4:
        return False
    return above is None or not all(above[at]) or len(set(above[at])) < len(at)


def is_subheading(row: np.ndarray, periods: np.ndarray) -> bool:
    """Whether the row under a row of periods goes on naming them, with months or with measures."""
    first = next(column for column, cell in enumerate(periods) if cell and is_period(cell))
    cells = [cell for cell in row[first:] if not is_missing(cell)]
    return len(cells) > 1 and not is_tags(row) and not any(printed(cell) for cell in cells)


def heads_groups(grid: Grid, at: int) -> bool:
    """Whether a row is the upper part of the header below it, rather than a title."""
    upper, lower = grid.cells[at], grid.cells[at + 1]
    left = int(np.argmax((grid.cells[at : at + ROWS_SEARCHED] != "").any(axis=0)))
    upper, lower = upper[left:], lower[left:]
    if not any(upper[1:]) or is_note(upper) or any(printed(cell) and not is_period(cell) for cell in upper if cell):
        return False
    if all(upper == lower) or (upper[0] and len(set(filter(None, upper))) == 1):
        return False
    repeats = any(count > 1 for row in (upper, lower) for name, count in Counter(row).items() if name)
    completes = any(above and not below for above, below in zip(upper, lower, strict=True))
    merged = any(first[0] == at and first[1] > left for first, _ in grid.merged)
    return not upper[0] or repeats or completes or merged


def spread(grid: Grid, at: int, bottom: int) -> list[str]:
    """An upper row of the header, with each name repeated over the columns that it heads."""
    row = list(grid.cells[at])
    merges = [(first[1], last[1]) for first, last in grid.merged if first[0] == at and first[1] < last[1] < len(row)]
    for first, last in merges:
        row[first : last + 1] = [row[first]] * (last + 1 - first)
    if not merges:
        named_below = (grid.cells[at + 1 : bottom + 1] != "").any(axis=0)
        for column in range(1, len(row)):
            if not row[column] and named_below[column - 1] and named_below[column]:
                row[column] = row[column - 1]
    return row
