"""A grid as named columns: without titles, tags and blank rows, and with a place on every row."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.tables.cells.grid import Grid
from calibrate.tables.cells.header import Header, find_header, is_data, is_note, is_tags
from calibrate.tables.cells.numbers import decimal_witnesses, printed
from calibrate.tables.cells.words import casual, folded, is_missing
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import spelled

SAMPLE_CELLS = 60

Result = TypeVar("Result")


@dataclass
class Sheet:
    source: str
    cells: np.ndarray
    lines: np.ndarray
    row_word: str
    separator: str | None
    names: list[str]
    aliases: list[list[str]]  # for each column, the shorter names that may mean it
    findings: list[Finding]
    periods: tuple[str, ...] = ()  # those that an export says it was asked for
    known: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """What holds for the whole file is kept, because the file is read again for each of its places."""
        if key not in self.known:
            self.known[key] = compute()
        return self.known[key]

    def codes(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """A column as its distinct texts in file order (second), and each row's position among them (first)."""
        return self.once(("codes", column), lambda: pd.factorize(self.cells[:, column]))

    def sample(self, column: int) -> list[str]:
        """Distinct cells from all along a column, without the missing ones."""
        texts = self.codes(column)[1]
        return [text for text in texts[:: len(texts) // SAMPLE_CELLS + 1] if not is_missing(text)]

    def holds_numbers(self, column: int) -> bool:
        def mostly() -> bool:
            sample = self.sample(column)
            return bool(sample) and 2 * sum(printed(text) is not None for text in sample) >= len(sample)

        return self.once(("numbers", column), mostly)

    def witnesses(self, columns: Iterable[int]) -> dict[str, str]:
        """The decimal marks that these columns prove, each with a number that shows it."""
        found: dict[str, str] = {}
        for column in columns:
            found = self.once(("marks", column), partial(decimal_witnesses, self.codes(column)[1])) | found
        return found

    def matches(self, name: str) -> list[int]:
        """The columns that a name may mean, by the strictest comparison that finds any."""

        def indexed() -> list[tuple[Callable[[str], str], dict[str, list[int]]]]:
            return [
                (simplified, positions(map(simplified, known) for known in names))
                for names in ([[full] for full in self.names], self.aliases)
                for simplified in (str, casual, folded)
            ]

        found = (index.get(simplified(name)) for simplified, index in self.once("names", indexed))
        return list(next(filter(None, found), []))

    def with_column(self, name: str, cells: Iterable[str]) -> "Sheet":
        every = np.column_stack([self.cells, np.fromiter(cells, dtype=object)])
        return replace(self, cells=every, names=[*self.names, name], aliases=[*self.aliases, []], known={})

    def column(self, name: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            choices = listed([f"'{self.names[at]}'" for at in found])
            raise InputError(
                f"'{name}' could mean several columns. Choose from {choices}.",
                Code.AMBIGUOUS_TABLE,
                Location(self.source),
                about=Location(column=name),
            )
        if not found:
            raise InputError(
                f"has no column '{name}'. {suggest(name, self.names)}",
                Code.UNKNOWN_NAME,
                Location(self.source),
                about=Location(column=name),
            )
        return found[0]

    def place(self, row: int) -> Location:
        return Location(self.source, line=int(self.lines[row]), line_word=self.row_word)

    def describe(self, row: int) -> str:
        return describe_row(self.row_word, self.lines[row], self.cells[row])


def positions(spellings: Iterable[Iterable[str]]) -> dict[str, list[int]]:
    """For each spelling, the positions that have it among theirs."""
    found: dict[str, list[int]] = {}
    for at, own in enumerate(spellings):
        for spelling in set(own):
            found.setdefault(spelling, []).append(at)
    return found


def describe_row(word: str, line: int, cells: np.ndarray) -> str:
    return f"{word} {line} ({quoted(next(filter(None, cells), ''))})"


def lay_out(grid: Grid, header_row: str | None) -> Sheet:
    header = find_header(grid, header_row)
    filled = grid.cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    body = rows[rows > header.bottom]
    repeats = np.zeros(len(body), dtype=bool)
    cells = grid.cells[body]
    for at in range(header.top, header.bottom + 1):
        if not any(map(printed, filter(None, grid.cells[at]))) or filled[at].sum() > 2:
            repeats |= (cells == grid.cells[at]).all(axis=1)
    repeats[:1] |= any(map(is_tags, cells[:1]))
    findings = list(grid.findings)
    for what, skipped in (
        ("above the header", rows[rows < header.top]),
        ("as tags or a repeated header", body[repeats]),
    ):
        if len(skipped):
            places = listed(skipped, lambda at: describe_row(grid.row_word, grid.lines[at], grid.cells[at]))
            findings.append(
                Finding(Code.SKIPPED, f"Skipped {what}: {places}.", Location(line=int(grid.lines[skipped[0]])))
            )
    body = body[~repeats]
    if not len(body):
        raise InputError(
            "has no rows of data under its header. Check that the export is complete.",
            Code.TOO_LITTLE_DATA,
            Location(grid.source),
        )
    check_lengths(grid, header, body)

    kept = [at for at, used in enumerate(filled[body].any(axis=0)) if used or header.parts[at]]
    full = [" ".join(header.parts[at]) for at in kept]
    counts = Counter(full)
    names = [
        f"column {at + 1}" if not name else name if counts[name] == 1 else f"{name} (column {at + 1})"
        for at, name in zip(kept, full, strict=True)
    ]
    aliases = [[name, *header.parts[at]] if name else [] for at, name in zip(kept, full, strict=True)]
    cells = grid.cells[body[:, None], kept]
    lines = grid.lines[body]
    sheet = Sheet(grid.source, cells, lines, grid.row_word, grid.separator, names, aliases, findings, grid.periods)
    fill_places(sheet)
    return sheet


def check_lengths(grid: Grid, header: Header, body: np.ndarray) -> None:
    """A line with a cell too many has its values under the wrong names, as when 1,234 is not quoted."""
    if grid.lengths is None:
        return
    width = grid.lengths[header.top : header.bottom + 1].max()
    named = max((at + 1 for at, names in enumerate(header.parts) if names), default=width)
    if grid.separator == "," and named < width and 0 < sum(map(str.isdecimal, grid.cells[body, named])) < len(body):
        width = named  # the header's own spare comma hides the extra cell
    lengths = grid.lengths[body]
    uneven = (grid.cells[body, width:] != "").any(axis=1)
    # A spare separator at the end of every line is harmless; on a few lines it shows that cells have moved.
    uneven |= (lengths > max(width, np.median(lengths))) & (grid.cells[body, width - 1] != "")
    if grid.separator == " ":
        uneven |= lengths < width
    for at in body[uneven]:
        row = grid.cells[at]
        if sum(map(is_data, row)) > 1 and not is_note(row):
            raise InputError(
                f"has {grid.lengths[at]} cells, but the header has {width}. "
                f"Put quotation marks around any value that contains {quoted(str(grid.separator))}, "
                f"or give the right separator, as in {spelled('separator', 'semicolon')}.",
                Code.BAD_LAYOUT,
                Location(grid.source, line=int(grid.lines[at])),
                about="separator",
            )


def filled_down(cells: np.ndarray) -> np.ndarray:
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


def fill_places(sheet: Sheet) -> None:
    """Carry a name that is written only on the first row of its block down the block."""
    blank = sheet.cells == ""
    new_block = np.zeros(len(blank), dtype=bool)
    numeric = [at for at in range(len(sheet.names)) if sheet.holds_numbers(at)]
    for at in range(max(numeric, default=0)):
        sample = sheet.sample(at)
        if not sample or 2 * sum(map(is_data, sample)) >= len(sample):
            continue
        cells, empty = sheet.cells[:, at], blank[:, at]
        named_once = not (~empty[1:] & (cells[1:] == cells[:-1])).any()
        unnamed_values = ~blank[: np.argmax(~empty), numeric]
        if named_once and empty.mean() >= 1 / 4 and not unnamed_values.any():
            # A name never carries past the start of a block in a column to its left.
            source = np.maximum.accumulate(np.where(~empty | new_block, np.arange(len(cells)), 0))
            if (cells[source] != cells).any():
                sheet.cells[:, at] = cells = cells[source]
                sheet.known.clear()
                message = f"Blank cells in '{sheet.names[at]}' were taken to repeat the name above them."
                sheet.findings.append(Finding(Code.ASSUMED, message))
        new_block[1:] |= cells[1:] != cells[:-1]
