"""Workbooks: xlsx, xls and ods."""

import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.tables.cells.grid import MOST_CELLS, MOST_UNPACKED_BYTES, Grid, check_size, rectangle
from calibrate.tables.cells.header import find_header
from calibrate.tables.cells.words import casual
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import spelled

ZIP_START = b"PK\x03\x04"
XLS_START = b"\xd0\xcf\x11\xe0"
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""")
CHUNK_BYTES = 1 << 22
TRIAL = "import io, sys, python_calamine as c; c.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))"
TRIAL_SECONDS = 120


@contextmanager
def decoding(source: str, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into one message."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a compiled decoder is not an Exception
        raise InputError(
            f"cannot be read as {kind} ({quoted(str(error))}). It may be damaged, "
            "protected by a password or another kind of file. Export it again.",
            Code.MALFORMED_FILE,
            Location(source),
        ) from None


def read_workbook(source: str, content: bytes, sheet: str | None) -> Grid:
    with decoding(source, "a workbook"):
        if content.startswith(ZIP_START):
            check_archive(source, content)
        else:
            try_apart(content, TRIAL)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None:
            return read_sheet(source, book, sheet_meant(source, sheet, book.sheet_names))
        grids = {
            entry.name: read_sheet(source, book, entry.name)
            for entry in book.sheets_metadata
            if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible
        }
    filled = [name for name, grid in grids.items() if grid.cells.size]
    if not filled:
        raise InputError("has no visible sheet with anything in it.", Code.TOO_LITTLE_DATA, Location(source))
    tables = [name for name in filled if holds_table(grids[name])] or filled
    if len(tables) > 1:
        raise InputError(
            f"has several sheets ({listed(tables, quoted)}). Choose one with {spelled('sheet', tables[0])}.",
            Code.AMBIGUOUS_TABLE,
            Location(source),
            about="sheet",
        )
    grid = grids[tables[0]]
    if others := [name for name in filled if name != tables[0]]:
        message = f"Sheet '{tables[0]}' was read; no table was found in {listed(others, quoted)}."
        grid.findings.append(Finding(Code.SKIPPED, message))
    return grid


def holds_table(grid: Grid) -> bool:
    with suppress(InputError):
        find_header(grid, None)
        return True
    return False


def sheet_meant(source: str, sheet: str, names: list[str]) -> str:
    alike = [name for name in names if casual(name) == casual(sheet)]
    if alike:
        return sheet if sheet in alike else alike[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"has no sheet '{sheet}'. {suggest(sheet, names)}", Code.UNKNOWN_NAME, Location(source), about="sheet"
    )


def read_sheet(source: str, book: CalamineWorkbook, name: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    check_size(source, (last_row + 1) * (last_column + 1), MOST_CELLS, "cells")
    cells = rectangle(source, sheet.to_python(skip_empty_area=False) if sheet.end else [])
    place = f"{source}, sheet '{name}'" if len(book.sheet_names) > 1 else source
    return Grid(place, cells, np.arange(len(cells)) + 1, merged=sheet.merged_cell_ranges or [])


def check_archive(source: str, content: bytes) -> None:
    """Refuse what would not fit in memory before decoding it: one far cell makes the decoder fill the whole range."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(source, sum(part.file_size for part in archive.infolist()), MOST_UNPACKED_BYTES, "bytes unpacked")
        for part in archive.infolist():
            height, width, tail = 0, 0, b""
            with archive.open(part) as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    if found := FILLED_CELL.findall(tail + chunk):
                        height = max(height, *(int(row) for _, row in found))
                        width = max(width, *map(column_number, {letters for letters, _ in found}))
                        check_size(source, height * width, MOST_CELLS, "cells")
                    tail = chunk[-200:]


def try_apart(content: bytes, trial: str) -> None:
    """Open a file in another process first: a damaged size in it can abort the process that decodes it."""
    command = [sys.executable, "-P", "-c", trial]
    if subprocess.run(command, input=content, capture_output=True, timeout=TRIAL_SECONDS).returncode:
        raise ValueError("not a sound file")


def column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[:-8:-1]))
