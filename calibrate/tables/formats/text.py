"""Delimited text: its encoding, its separator and its quoting."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.encodings import likeliest_code_page, mended_utf8, unicode_encoding
from calibrate.tables.cells.grid import MOST_CELLS, Grid, check_size, rectangle
from calibrate.tables.cells.header import is_data
from calibrate.tables.findings import Finding
from calibrate.tables.options import Options, spelled

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
SAMPLE_SIZE = 200_000
SAMPLE_ROWS = 120


def read_text(source: str, content: bytes, options: Options) -> Grid:
    text, findings = decode(source, content, options.encoding)
    if "\0" in text or re.match(r"\s*(<[!?a-zA-Z][^>,;]*>\s*<|<\?xml|%PDF)", text):
        raise InputError(
            "is not a table in a known format. Save it as CSV or xlsx.", Code.MALFORMED_FILE, Location(source)
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = options.separator or (declared[1] if declared else likeliest_separator(text[:SAMPLE_SIZE]))
    separator = (SEPARATORS | {"\\t": "\t"}).get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\n\r':
        raise InputError(
            f"{spelled('separator', separator)} must be one character, 'tab' or 'space'.",
            Code.BAD_VALUE,
            Location(source),
            about="separator",
        )
    check_size(source, text.count(separator) + text.count("\n"), MOST_CELLS, "cells")

    rows: list[list[str]] = []
    lines = [1]
    try:
        for last_line, row in records(text, separator):
            if last_line > lines[-1] and rows and swallows_rows(row, separator, len(rows[-1])):
                raise csv.Error
            rows.append(row)
            lines.append(last_line + 1)
    except csv.Error:
        raise InputError(
            'a quotation mark (") is not closed. Close or remove it.',
            Code.MALFORMED_FILE,
            Location(source, line=int(lines[-1])),
        ) from None
    lengths = np.fromiter(map(len, rows), dtype=int)
    cells = rectangle(source, rows)
    return Grid(source, cells, np.array(lines[:-1]), "line", separator=separator, lengths=lengths, findings=findings)


def decode(source: str, content: bytes, encoding: str | None) -> tuple[str, list[Finding]]:
    findings = []
    encoding = encoding or unicode_encoding(content)
    if encoding is None and (text := mended_utf8(content)):
        return text, [Finding(Code.ASSUMED, "The file is UTF-8 except for a few letters, which were read as cp1252.")]
    if encoding is None:
        encoding = likeliest_code_page(content)
        advice = f"If names look wrong, give the right one, as in {spelled('encoding', 'cp1250')}."
        findings.append(Finding(Code.ASSUMED, f"The file is not UTF-8, and was read as {encoding}. {advice}"))
    try:
        return content.decode(encoding).lstrip("\ufeff").rstrip("\0"), findings
    except (LookupError, ValueError):
        raise InputError(
            f"cannot be read as {encoding} text. Save it as UTF-8 CSV or xlsx, "
            f"or name its encoding, as in {spelled('encoding', 'cp1252')}.",
            Code.MALFORMED_FILE,
            Location(source),
            about="encoding",
        ) from None


def records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the number of the line on which it ends."""
    lines = io.StringIO(text)
    trimmed = (line.strip().replace("\t", " ") + "\n" for line in lines) if separator == " " else lines
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader)


def likeliest_separator(sample: str) -> str:
    """The separator that leaves the most cells as clean numbers and periods."""

    def merit(separator: str) -> int:
        total = 0
        with suppress(csv.Error):
            for _, row in islice(records(sample, separator), SAMPLE_ROWS):
                if len(row) > 1:
                    clean = sum(is_data(cell.strip()) for cell in row[:SAMPLE_ROWS])
                    total += 1 + 2 * clean - 2 * sum(";" in cell or "\t" in cell or "|" in cell for cell in row)
        return total

    # Spaces also group thousands and part words, so they separate cells only where nothing else does.
    merits = {separator: merit(separator) for separator in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    return " " if merits[best] <= min(sample.count("\n"), SAMPLE_ROWS) / 2 < merit(" ") else best


def swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a quoted cell that spans lines holds what should have been rows of the table."""
    inner = (line.split(separator) for cell in row for line in cell.split("\n")[1:])
    return any(len(cells) >= max(width, 2) and any(is_data(cell.strip('" ')) for cell in cells) for cells in inner)
