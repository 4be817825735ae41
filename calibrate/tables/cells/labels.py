"""What one period label says by itself. Whatever needs the rest of its column is left open."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from calibrate.tables.cells.months import MONTHS, in_english
from calibrate.tables.cells.words import folded
from calibrate.tables.options import WEEKDAYS

LONGEST_LABEL = 70
YEAR = r"((?:1[6-9]|2[01])\d\d)"
SMALL = r"(\d\d?)"
WEEK = r"(?:w|wk|ew|se|sem|(?:epi |iso )?week|epiweek|semaine|semana(?: epidemiologica)?)"
QUARTER = r"(?:q|t|qtr|quarter|trim|trimestre)"
FORTNIGHT = r"(?:biw|bi ?week|fortnight)"
SURVEY = r"(?:[a-z]{0,2}(?:dhs|mis)|ais|mics\d?|spa|eds|survey)"
HALF = r"(?:h|semester|semestre)"
MONTH = f"({'|'.join(sorted(MONTHS, key=len, reverse=True))})"
CLOCK = re.compile(r"(?<=\d),?[t ](\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er|ere|eme|e|o)\b|\b(?:de|del|of|du)\b"
    rf"|^(?:{'|'.join(WEEKDAYS)}|mon|tue|wed|thu|fri|sat|sun)\b"
)
TWO_YEARS = re.compile(rf"(?<![\d/.-]){YEAR} ?[/-] ?((?:\d\d)?\d\d)(?![\d/.-])")
FISCAL = re.compile(r"\bfy(?![a-z]) ?(\d\d(?!\d))?")
PART = re.compile(rf"{MONTH}\.?|(?:{WEEK}|{QUARTER}|s)[ .]?\d\d?|{HALF} ?[12]|{MONTH} ?(?:-|to) ?{MONTH}")
BETWEEN_DATES = re.compile(r" (?:-|to|au|a|al) ")


class Label(NamedTuple):
    kind: str
    numbers: tuple[int, ...]
    detail: str = ""
    system: str = ""  # the calendar that its words belong to, if they show one
    split: bool = False  # its year is the first of two, as in 2019/20
    fiscal: bool = False


def month(name: str) -> int:
    return MONTHS[name]


def label(kind: str, *numbers: str | int, detail: str = "") -> Label:
    return Label(kind, tuple(map(int, numbers)), detail)


def from_november(year: str, count: str, length: int) -> Label:
    """DHIS2 names the year from November after the calendar year in which it ends."""
    return label("months", int(year) - 1, 11 + length * (int(count) - 1), length)


def named_quarter(year: str, first: str, last: str) -> Label | None:
    """Unlike 'Q1', it is the same in any fiscal year."""
    whole = month(first) % 3 == 1 and month(last) == month(first) + 2
    return label("quarter", year, month(last) // 3, detail="named") if whole else None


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
    rf"{YEAR} {SURVEY}|{SURVEY} ?{YEAR}": lambda year, last: label("year", year or last),
    rf"{YEAR} (?:to )?{YEAR}": lambda first, last: label("months", first, 1, 12 * (int(last) - int(first) + 1)),
    rf"{YEAR} {SMALL} {SMALL}": lambda *date: label("date", *date),
    rf"{YEAR}(\d\d)(\d\d)": lambda *date: label("date", *date),
    rf"{YEAR}(\d\d)": lambda year, count: label("numbered", year, count),
    rf"{YEAR} {SMALL}": lambda year, count: label("numbered", year, count),
    rf"{SMALL} {YEAR}": lambda count, year: label("numbered", year, count),
    rf"{SMALL} {SMALL} {YEAR}": lambda *parts: label("unordered", *parts),
    **counted("month", "m"),
    rf"{YEAR}(feb|april|july|aug|sep|oct|nov)": lambda year, name: label("financial", year, month(name)),
    rf"{MONTH} ?{YEAR}": lambda name, year: label("month", year, month(name)),
    rf"{YEAR} ?{MONTH}": lambda year, name: label("month", year, month(name)),
    rf"{MONTH} ?(\d\d)": lambda name, year: label("short month", year, month(name)),
    rf"(\d\d) {MONTH}": lambda year, name: label("short month", year, month(name)),
    rf"{SMALL} ?{MONTH} ?{YEAR}": lambda day, name, year: label("date", year, month(name), day),
    rf"{SMALL} ?{MONTH} ?(\d\d)": lambda day, name, year: label("date", year, month(name), day),
    rf"{MONTH} {SMALL} {YEAR}": lambda name, day, year: label("date", year, month(name), day),
    rf"{YEAR} {MONTH} {SMALL}": lambda year, name, day: label("date", year, month(name), day),
    rf"{YEAR} {MONTH} (?:to )?{MONTH}": named_quarter,
    **counted("week", WEEK),
    **counted("quarter", QUARTER),
    **counted("half-year", HALF),
    **counted("semester or week", "s"),
    rf"{YEAR}(wed|thu|fri|sat|sun)w{SMALL}": lambda year, day, count: label("week", year, count, detail=day),
    rf"(wed|thu|fri|sat|sun)w{SMALL} {YEAR}": lambda day, count, year: label("week", year, count, detail=day),
    **counted("fortnight", FORTNIGHT),
    rf"{YEAR}novq([1-4])": lambda year, count: from_november(year, count, 3),
    rf"{YEAR}novs([12])": lambda year, count: from_november(year, count, 6),
    rf"{YEAR}(0[1-6])b": lambda year, count: label("months", year, 2 * int(count) - 1, 2),
    rf"{YEAR}aprils([12])": lambda year, count: label("months", year, 6 * int(count) - 2, 6),
    rf"{MONTH} (?:to |a )?{MONTH} {YEAR}": lambda first, last, year: label(
        "months", int(year) - (month(last) < month(first)), month(first), (month(last) - month(first)) % 12 + 1
    ),
    rf"{MONTH} {YEAR} (?:to |a )?{MONTH} {YEAR}": lambda first, year, last, last_year: label(
        "months", year, month(first), 12 * (int(last_year) - int(year)) + month(last) - month(first) + 1
    ),
    rf"(?:(?:{WEEK}|{FORTNIGHT}) ?\d\d? )?{YEAR} {SMALL} {SMALL} (?:to )?{YEAR} {SMALL} {SMALL}": (
        lambda *ends: label("range", *ends)
    ),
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
    bare, system = in_english(bare)
    bare, fiscal = FISCAL.subn(lambda found: f"20{found[1]}" if found[1] else "", bare)
    found = of_two_years(bare.strip(), bool(fiscal)) or spelled_label(bare) or of_two_dates(bare)
    return found and found._replace(system=system, fiscal=bool(fiscal))


def spelled_label(bare: str) -> Label | None:
    bare = " ".join(FILLER.sub(" ", re.sub(r"[-/.,_°]", " ", bare)).split())
    for pattern, build in PATTERNS:
        if match := pattern.fullmatch(bare):
            return build(*match.groups())
    return None


def of_two_years(bare: str, fiscal: bool) -> Label | None:
    """A label such as '2019/20' or '2019/20 Jul'. Only its column can show that '2010-11' is not a month."""
    years = TWO_YEARS.search(bare)
    if not years or not str(int(years[1]) + 1).endswith(years[2]):
        return None
    rest = bare.replace(years[0], " ").replace("season", " ").strip()
    if re.fullmatch(SURVEY, rest):
        return label("months", years[1], 1, 24)
    if bare == years[0] and len(years[2]) == 2 and not fiscal:
        return label("numbered", *years.groups())._replace(split=True)
    found = spelled_label(f"{years[1]} {rest}") if not rest[:1].isdigit() else None
    return found._replace(split=True) if found and len(found.numbers) < 3 else None


def of_two_dates(bare: str) -> Label | None:
    sides = [spelled_label(side) for side in BETWEEN_DATES.split(bare)]
    kinds = {side.kind if side else "" for side in sides}
    if len(sides) != 2 or kinds not in ({"date"}, {"unordered"}):
        return None
    return label("range", *(number for side in filter(None, sides) for number in side.numbers), detail=kinds.pop())


@lru_cache(maxsize=1 << 16)
def is_part(text: str) -> bool:
    """Whether this is a month, week or quarter without its year."""
    return len(text) <= LONGEST_LABEL and bool(PART.fullmatch(in_english(folded(text))[0]))


def time_of_day(text: str) -> tuple[float, int | None] | None:
    """The minutes since midnight, and how many its zone is ahead of UTC if it names one."""
    clock = CLOCK.search(folded(text)) if ":" in text else None
    if not clock:
        return None
    hours, minutes, *seconds = map(float, re.findall(r"[\d.]+", clock[1]))
    if clock[1].endswith("m"):
        hours = hours % 12 + 12 * clock[1].endswith("pm")
    digits = re.sub(r"\D", "", clock[2] or "").ljust(4, "0")
    ahead = (60 * int(digits[:2]) + int(digits[2:])) * (-1 if (clock[2] or "").startswith("-") else 1)
    return 60 * hours + minutes + sum(seconds) / 60, ahead if clock[2] else None
