"""Which encoding a text file has, when nothing but its bytes can tell."""

import codecs
import io
import re
from contextlib import suppress
from itertools import islice

# UTF-32 comes first because its mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)] + ["mac_roman"]
SAMPLE_BYTES = 200_000
SAMPLE_LINES = 120


def unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"
    return None


def mended_utf8(content: bytes) -> str | None:
    """Text that is mostly UTF-8, as when rows from an older program were pasted in; None for any other."""
    text = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(stray.findall(text)) > len(re.findall("[\u00a0-\u017f\u2010-\u202f]", text)):
        return None
    return stray.sub(lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)


def likeliest_code_page(content: bytes) -> str:
    sample = b"\n".join(islice((line for line in io.BytesIO(content) if not line.isascii()), SAMPLE_LINES))[
        :SAMPLE_BYTES
    ]
    # A detector has too little to go on in a table with a few accents, and those are nearly always Western.
    if not re.search(rb"[\xc0-\xff]{3}|[\xa1-\xff]{4}|[A-Za-z][\x80-\x90\x98-\x9f][a-z]", sample):
        with suppress(UnicodeDecodeError):
            content.decode("cp1252")
            return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
