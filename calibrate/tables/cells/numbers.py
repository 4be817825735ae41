"""Numbers as they are printed: grouped, with either decimal mark, with footnote marks and intervals."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from calibrate.tables.cells.grid import Stored
from calibrate.tables.cells.words import PUNCTUATION

LONGEST_CELL = 120
DIGITS = r"[-+]?(?:\d+(?:[ '.,]\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d{1,3})?"
MARKS = r"(?: ?(?:[*†‡§¶^+$£#%¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉ]|\[\w{1,2}\]|\([a-zA-Z]\)))*"
INTERVAL_NAME = r"(?:(?:\d\d ?% ?)?(?i:ci|ui|ic|cri|c\.i\.)(?: ?\d\d ?%)? ?[:=,]? ?)?"
INTERVAL = rf" ?[\[(] ?{INTERVAL_NAME}({DIGITS})%? ?(?:-|to|à|a|;|, ) ?({DIGITS})%? ?[\])]"
CELL = re.compile(rf"({DIGITS})({MARKS})(?:{INTERVAL})?({MARKS})")


def notation(decimal: str, grouping: str) -> re.Pattern[str]:
    # Groups of two before the last three are the South Asian lakh and crore.
    whole = rf"\d*|(?!0)\d{{1,3}}(?:[ '{grouping}]\d{{3}})+|(?!0)\d{{1,2}}(?:{grouping}\d\d)+{grouping}\d{{3}}"
    return re.compile(rf"[-+]?(?:{whole})(?:{decimal}\d*)?(?:[eE][-+]?\d+)?")


NOTATIONS = {"point": notation(r"\.", ","), "comma": notation(",", r"\.")}
CLEANING = {"point": str.maketrans("", "", " ',"), "comma": str.maketrans(",", ".", " '.")}


class Printed(NamedTuple):
    numbers: tuple[str, ...]  # the value, then the ends of its interval if it has one
    marks: str


def printed(text: str) -> Printed | None:
    """The parts of a cell that holds a number; None for any other cell."""
    if len(text) > LONGEST_CELL:
        return None
    if text.isdecimal() or isinstance(text, Stored):
        return Printed((text,), "")
    # A leading apostrophe or ="…" is how a spreadsheet keeps a number as text.
    bare = " ".join(text.translate(PUNCTUATION).split()).removeprefix("'")
    match = CELL.fullmatch(bare[2:-1] if bare.startswith('="') and bare.endswith('"') else bare)
    if not match:
        return None
    numbers = tuple(number for number in match.group(1, 3, 4) if number)
    if not all(any(pattern.fullmatch(number) for pattern in NOTATIONS.values()) for number in numbers):
        return None
    return Printed(numbers, (match[2] + match[5]).strip())


def number(text: str, decimal: str) -> float | None:
    """One of the numbers that `printed` found; None if it cannot be written so with this decimal mark."""
    if text.isdecimal() or isinstance(text, Stored):
        value = float(text)
    elif NOTATIONS[decimal].fullmatch(text):
        value = float(text.translate(CLEANING[decimal]))
    else:
        return None
    return value if math.isfinite(value) else None


def marked_numbers(cells: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """Each printed number that has a point or a comma, with the decimal marks under which it can be read."""
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored) and (parts := printed(cell)):
            for text in parts.numbers:
                if "." in text or "," in text:
                    yield text, [mark for mark, pattern in NOTATIONS.items() if pattern.fullmatch(text)]


def decimal_witnesses(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark that some cell proves, the first such number."""
    found: dict[str, str] = {}
    for text, marks in marked_numbers(cells):
        if len(marks) == 1:
            found.setdefault(marks[0], text)
    return found
