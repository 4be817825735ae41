"""The raw cells of a file, whatever held them, and the limits on their size."""

import datetime
import math
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.findings import Finding

MOST_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 1_000_000_000
MOST_CELLS = 50_000_000
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))


class Stored(str):
    """A number that its file stored as a number, so that its point is a decimal point for certain."""

    __slots__ = ()


@dataclass
class Grid:
    source: str
    cells: np.ndarray  # trimmed text, rows by columns
    lines: np.ndarray  # the number that the user sees beside each row
    row_word: str = "row"
    named: bool = False  # the container itself says that the first row holds the names
    separator: str | None = None
    lengths: np.ndarray | None = None  # how many cells each line of a text file had
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    periods: tuple[str, ...] = ()  # those that an export says it was asked for, with or without a row


def check_size(source: str, size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(
            f"is over the limit of {most:,} {unit}. Export only the rows and columns you need.",
            Code.OVER_LIMIT,
            Location(source),
        )


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.translate(INVISIBLE).strip()
    if value is None:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        if math.isnan(value):
            return ""
        return str(int(value)) if abs(float(value)) < 1e15 and value == int(value) else Stored(value)
    if isinstance(value, datetime.datetime):
        text = value.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
        return text + "Z" * ("T" in text and value.tzname() == "UTC")
    return str(value)


def rectangle(source: str, rows: list[list[Any]]) -> np.ndarray:
    """Rows of any length and type as a rectangle of text."""
    width = max(map(len, rows), default=0)
    check_size(source, width * len(rows), MOST_CELLS, "cells")
    padded = chain.from_iterable(row + [""] * (width - len(row)) for row in rows)
    return np.fromiter(map(cell_text, padded), dtype=object, count=width * len(rows)).reshape(len(rows), width)
