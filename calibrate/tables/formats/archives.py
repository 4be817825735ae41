"""Compressed files and zip archives. They are unpacked in memory, and never past the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.tables.cells.grid import MOST_UNPACKED_BYTES, Grid, check_size
from calibrate.tables.cells.words import casual
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.formats.workbooks import CHUNK_BYTES, ZIP_START, decoding, holds_table
from calibrate.tables.options import spelled

OPENERS: dict[bytes, Callable[..., IO[bytes] | io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "content.xml"}
BESIDE_DATA = re.compile(
    r"(?i)(^|/)(\.|__MACOSX/|(read_?me|licen[cs]e|metadata)[^/]*$)|\.(pdf|docx?|html?|png|jpe?g|md)$"
)
MOST_TRIED = 20


def is_compressed(content: bytes) -> bool:
    return content.startswith(tuple(OPENERS))


def is_archive(content: bytes) -> bool:
    """A workbook is a zip file too. One that cannot be opened is left for its reader to refuse."""
    if content.startswith(ZIP_START):
        with suppress(Exception), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return WORKBOOK_PARTS.isdisjoint(archive.namelist())
    return False


def within_limit(source: str, stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(CHUNK_BYTES):
            check_size(source, unpacked.tell() + len(chunk), MOST_UNPACKED_BYTES, "bytes unpacked")
            unpacked.write(chunk)
    return unpacked.getvalue()


def decompressed(source: str, content: bytes) -> bytes:
    opener = next(opener for start, opener in OPENERS.items() if content.startswith(start))
    with decoding(source, "a compressed file"):
        return within_limit(source, opener(io.BytesIO(content)))


def member_meant(source: str, member: str | None, names: Sequence[str]) -> str:
    """Of the tables in an archive or in R's workspace."""
    if not names:
        raise InputError("holds no table. Check that it is the right file.", Code.TOO_LITTLE_DATA, Location(source))
    if member is None and len(names) > 1:
        raise InputError(
            f"holds several tables ({listed(names, quoted)}). Choose one with {spelled('member', names[0])}.",
            Code.AMBIGUOUS_TABLE,
            Location(source),
            about="member",
        )
    alike = [name for name in names if member is None or casual(member) in map(casual, (name, name.split("/")[-1]))]
    if member not in names and len(alike) != 1:
        problem = f"holds no '{member}'. {suggest(str(member), names)}"
        raise InputError(problem, Code.UNKNOWN_NAME, Location(source), about="member")
    return str(member) if member in names else alike[0]


def read_archive(source: str, content: bytes, member: str | None, read: Callable[[str, bytes], Grid]) -> Grid:
    """`read` takes the name and the bytes of one of its files."""
    with decoding(source, "a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(source, sum(part.file_size for part in archive.infolist()), MOST_UNPACKED_BYTES, "bytes unpacked")
        every = [part.filename for part in archive.infolist() if not part.is_dir()]
        names = [name for name in every if member is not None or not BESIDE_DATA.search(name)] or every

        def grid_of(name: str) -> Grid:
            return read(f"{source}, file {quoted(name)}", within_limit(source, archive.open(name)))

        def may_be_table(name: str) -> bool:
            try:
                return holds_table(grid_of(name))
            except InputError as error:
                return error.code not in (Code.MALFORMED_FILE, Code.TOO_LITTLE_DATA)

        if member is None and 1 < len(names) <= MOST_TRIED:
            names = list(filter(may_be_table, names)) or names
        chosen = member_meant(source, member, names)
        grid = grid_of(chosen)
    if member is None and (others := [name for name in every if name != chosen and "__MACOSX" not in name]):
        grid.findings.append(Finding(Code.SKIPPED, f"{quoted(chosen)} was read, and not {listed(others, quoted)}."))
    return grid
