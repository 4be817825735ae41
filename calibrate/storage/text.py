"""Reading the text of a file that a user gives, up to a limit on its size."""

from pathlib import Path

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.encodings import likeliest_code_page, mended_utf8, unicode_encoding


def read_bytes(path: Path, source: str, limit: int, kind: str) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).", Code.UNREADABLE_FILE, Location(source)) from None
    check_size(len(raw), source, limit, kind)
    return raw


def check_size(size: int, source: str, limit: int, kind: str) -> None:
    if size > limit:
        raise InputError(f"is larger than {limit:,} bytes, the limit for {kind}.", Code.OVER_LIMIT, Location(source))


def decoded(raw: bytes, source: str) -> str:
    try:
        encoding = unicode_encoding(raw)
        return raw.decode(encoding) if encoding else mended_utf8(raw) or raw.decode(likeliest_code_page(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            "is not text in a known encoding. Save the file as UTF-8.", Code.MALFORMED_FILE, Location(source, line=line)
        ) from None
