"""From a file's bytes, or a frame, to a grid. The content decides the format, since extensions often mislead."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.files import Document
from calibrate.tables.cells.grid import (
    MOST_BYTES,
    MOST_CELLS,
    MOST_UNPACKED_BYTES,
    Grid,
    cell_text,
    check_size,
    rectangle,
)
from calibrate.tables.formats.text import decode, read_text
from calibrate.tables.formats.workbooks import XLS_START, ZIP_START, decoding, read_workbook
from calibrate.tables.options import Options, spelled

JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')


def file_content(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(
                "is not a file. Give the path of the table itself.", Code.UNREADABLE_FILE, Location(str(path))
            )
        check_size(str(path), path.stat().st_size, MOST_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}). Check the path.", Code.UNREADABLE_FILE, Location(str(path))
        ) from None


def read_grid(source: str, content: bytes, options: Options) -> Grid:
    if content.startswith((ZIP_START, XLS_START)):
        return read_workbook(source, content, options.sheet)
    if options.sheet is not None:
        raise InputError(
            f"is not a workbook. Leave out {spelled('sheet', options.sheet)}.",
            Code.BAD_VALUE,
            Location(source),
            about="sheet",
        )
    if content.startswith(b"PAR1"):
        return read_parquet(source, content)
    if JSON_START.match(content[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        return read_json(source, content, options)
    return read_text(source, content, options)


def named_grid(source: str, rows: list[list[Any]]) -> Grid:
    return Grid(source, rectangle(source, rows), np.arange(len(rows)), named=True)


def frame_grid(source: str, frame: pd.DataFrame) -> Grid:
    check_size(source, frame.size, MOST_CELLS, "cells")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index) or holds_years(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(cell_text, name)) if isinstance(name, tuple) else name for name in frame.columns]
    return named_grid(source, [names, *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()])


def holds_years(index: pd.Index) -> bool:
    return bool(len(index) and index.min() >= 1900 and index.max() <= 2100)


def read_parquet(source: str, content: bytes) -> Grid:
    from pyarrow import parquet

    with decoding(source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_size(source, about.num_rows * about.num_columns, MOST_CELLS, "cells")
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(source, unpacked, MOST_UNPACKED_BYTES, "bytes unpacked")
        return frame_grid(source, file.read(use_threads=False).to_pandas(use_threads=False))


def read_json(source: str, content: bytes, options: Options) -> Grid:
    text, findings = decode(source, content, options.encoding)
    try:
        rows = analytics_rows(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(
            f"is not valid JSON ({error.msg}). Export it again.",
            Code.MALFORMED_FILE,
            Location(source, line=error.lineno),
        ) from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError(
            "is not a DHIS2 analytics response, with 'headers' and one cell for each in every one "
            "of its 'rows'. Export it from the analytics API, or as CSV.",
            Code.MALFORMED_FILE,
            Location(source),
        ) from None
    grid = named_grid(source, rows)
    grid.findings += findings
    grid.separator = ","  # the API writes numbers as an English CSV file does
    return grid


def analytics_rows(response: Document) -> list[list[object]]:
    """The rows under their header. A dimension such as `ou` gains a column `ou name` where the response has names."""
    names = [header["name"] for header in response["headers"]]
    rows = response["rows"]
    if any(len(row) != len(names) for row in rows):
        raise ValueError
    items = (response.get("metaData") or {}).get("items") or {}
    titles = {code: item.get("name") for code, item in items.items()}
    coded = [
        at for at, name in enumerate(names) if name not in ("pe", "value") and any(row[at] in titles for row in rows)
    ]
    header = names + [f"{names[at]} name" for at in coded]
    return [header, *(row + [titles.get(row[at]) for at in coded] for row in rows)]
