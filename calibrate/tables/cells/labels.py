"""What one period label says by itself. Whatever needs the rest of its column is left open."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from calibrate.tables.cells.words import MONTHS, folded
from calibrate.tables.options import WEEKDAYS

LONGEST_LABEL = 70
YEAR = r"((?:1[6-9]|2[01])\d\d)"
SMALL = r"(\d\d?)"
WEEK = r"(?:w|wk|ew|se|sem|(?:epi |iso )?week|epiweek|semaine|semana(?: epidemiologica)?)"
QUARTER = r"(?:q|t|qtr|quarter|trim|trimestre)"
HALF = r"(?:h|semester|semestre)"
MONTH = f"({'|'.join(sorted(MONTHS, key=len, reverse=True))})"
CLOCK = re.compile(r"(?<=\d),?[t ](\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er|ere|eme|e|o)\b|\b(?:de|del|of|du)\b"
    rf"|^(?:{'|'.join(WEEKDAYS)}|mon|tue|wed|thu|fri|sat|sun)\b"
)
PART = re.compile(rf"{MONTH}\.?|(?:{WEEK}|{QUARTER}|s)[ .]?\d\d?")


class Label(NamedTuple):
    kind: str
    numbers: tuple[int, ...]
    detail: str = ""


def month(name: str) -> int:
    return MONTHS[name]


def label(kind: str, *numbers: str | int, detail: str = "") -> Label:
    return Label(kind, tuple(map(int, numbers)), detail)


def counted(kind: str, word: str) -> dict[str, Callable[..., Label]]:
    """The ways to write the nth week, month, quarter or half of a year."""
    return {
        rf"{YEAR} ?{word} ?{SMALL}": lambda year, count: label(kind, year, count),
        rf"{word} ?{SMALL} {YEAR}": lambda count, year: label(kind, year, count),
        rf"{SMALL} ?{word} ?{YEAR}": lambda count, year: label(kind, year, count),
        rf"{YEAR} {SMALL} {word}": lambda year, count: label(kind, year, count),
    }


# Matched after punctuation has become single spaces. A `months` label is a year, a first month and a length.
SPELLINGS: dict[str, Any] = {
    rf"(?:y|yr|x|year )?{YEAR}(?: \[yr\d+\])?": lambda year: label("year", year),
    rf"{YEAR} {SMALL} {SMALL}": lambda *date: label("date", *date),
    rf"{YEAR}(\d\d)(\d\d)": lambda *date: label("date", *date),
    rf"{YEAR}(\d\d)": lambda year, count: label("numbered", year, count),
    rf"{YEAR} {SMALL}": lambda year, count: label("numbered", year, count),
    rf"{SMALL} {YEAR}": lambda count, year: label("numbered", year, count),
    rf"{SMALL} {SMALL} {YEAR}": lambda *parts: label("unordered", *parts),
    **counted("month", "m"),
    rf"{YEAR}(april|july|oct|nov)": lambda year, name: label("financial", year, month(name)),
    rf"{MONTH} ?{YEAR}": lambda name, year: label("month", year, month(name)),
    rf"{YEAR} ?{MONTH}": lambda year, name: label("month", year, month(name)),
    rf"{MONTH} ?(\d\d)": lambda name, year: label("short month", year, month(name)),
    rf"(\d\d) {MONTH}": lambda year, name: label("short month", year, month(name)),
    rf"{SMALL} ?{MONTH} ?{YEAR}": lambda day, name, year: label("date", year, month(name), day),
    rf"{SMALL} ?{MONTH} ?(\d\d)": lambda day, name, year: label("date", year, month(name), day),
    rf"{MONTH} {SMALL} {YEAR}": lambda name, day, year: label("date", year, month(name), day),
    rf"{YEAR} {MONTH} {SMALL}": lambda year, name, day: label("date", year, month(name), day),
    **counted("week", WEEK),
    **counted("quarter", QUARTER),
    **counted("half-year", HALF),
    **counted("semester or week", "s"),
    rf"{YEAR}(wed|thu|sat|sun)w{SMALL}": lambda year, day, count: label("week", year, count, detail=day),
    rf"{YEAR}biw{SMALL}": lambda year, count: label("fortnight", year, count),
    rf"{YEAR}(0[1-6])b": lambda year, count: label("months", year, 2 * int(count) - 1, 2),
    rf"{YEAR}aprils([12])": lambda year, count: label("months", year, 6 * int(count) - 2, 6),
    rf"{MONTH} (?:to |a )?{MONTH} {YEAR}": lambda first, last, year: label(
        "months", int(year) - (month(last) < month(first)), month(first), (month(last) - month(first)) % 12 + 1
    ),
    rf"{MONTH} {YEAR} (?:to |a )?{MONTH} {YEAR}": lambda first, year, last, last_year: label(
        "months", year, month(first), 12 * (int(last_year) - int(year)) + month(last) - month(first) + 1
    ),
    rf"(?:{WEEK} ?\d\d? )?{YEAR} {SMALL} {SMALL} (?:to )?{YEAR} {SMALL} {SMALL}": lambda *ends: label("range", *ends),
}
PATTERNS = [(re.compile(pattern), build) for pattern, build in SPELLINGS.items()]


@lru_cache(maxsize=1 << 16)
def parse_label(text: str) -> Label | None:
    if len(text) > LONGEST_LABEL:
        return None
    bare = folded(text.rstrip("*†‡§^¹²³ ")).lstrip("'")
    if decimal := re.fullmatch(rf"{YEAR}[.,](\d+)", bare):
        return label("decimal", decimal[1], detail=decimal[2])
    clock = CLOCK.search(bare)
    bare = bare[: clock.start()] if clock else bare
    if short := re.fullmatch(rf"{SMALL}([-/.]){SMALL}\2(\d\d)", bare):
        return label("unordered", *short.group(1, 3, 4), detail=short[2])
    bare = " ".join(FILLER.sub(" ", re.sub(r"[-/.,_°]", " ", bare)).split())
    for pattern, build in PATTERNS:
        if match := pattern.fullmatch(bare):
            return build(*match.groups())
    return None


def is_part(text: str) -> bool:
    """Whether this is a month, week or quarter without its year."""
    return bool(PART.fullmatch(folded(text)))


def has_time_of_day(text: str) -> bool:
    clock = CLOCK.search(text.lower()) if ":" in text else None
    return bool(clock and not re.fullmatch(r"[0:.]+|12[0:]+ ?am", clock[1]))
