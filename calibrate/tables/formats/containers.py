"""From a file's bytes to a grid. The content decides the format, since extensions often mislead."""

from dataclasses import replace
from pathlib import Path

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.grid import (
    MOST_BYTES,
    Grid,
    check_size,
)
from calibrate.tables.formats.archives import decompressed, is_archive, is_compressed, read_archive
from calibrate.tables.formats.frames import read_parquet
from calibrate.tables.formats.records import JSON_START, read_json
from calibrate.tables.formats.statistical import R_START, SPSS_STARTS, STATA_START, read_r, read_spss, read_stata
from calibrate.tables.formats.text import read_text
from calibrate.tables.formats.workbooks import XLS_START, ZIP_START, read_workbook
from calibrate.tables.options import Options, spelled

MOST_NESTED = 3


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


def read_grid(source: str, content: bytes, options: Options, depth: int = 0) -> Grid:
    """`depth` counts the archives that the content was taken out of."""
    if is_compressed(content) or is_archive(content):
        check_size(source, depth + 1, MOST_NESTED, "archives inside each other")
        if is_compressed(content):
            return read_grid(source, decompressed(source, content), options, depth + 1)
        inner = replace(options, member=None)
        return read_archive(source, content, options.member, lambda name, own: read_grid(name, own, inner, depth + 1))
    workbook, r_file = content.startswith((ZIP_START, XLS_START)), R_START.match(content)
    json = JSON_START.match(content[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
    for option, kind, fits in (("sheet", "a workbook", workbook), ("member", "an archive", r_file or json)):
        if (given := getattr(options, option)) is not None and not fits:
            problem = f"is not {kind}. Leave out {spelled(option, given)}."
            raise InputError(problem, Code.BAD_VALUE, Location(source), about=option)
    if workbook:
        return read_workbook(source, content, options.sheet)
    if r_file:
        return read_r(source, content, options.member)
    if content.startswith(b"PAR1"):
        return read_parquet(source, content)
    if STATA_START.match(content):
        return read_stata(source, content)
    if content.startswith(SPSS_STARTS):
        return read_spss(source, content, options.encoding)
    if json:
        return read_json(source, content, options)
    return read_text(source, content, options)
