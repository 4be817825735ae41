"""The options that settle what a file leaves open."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields

from calibrate.codes import Code
from calibrate.errors import InputError, suggest

Option = str | int | float | None

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
UNITS = ("day", "week", "fortnight", "month", "quarter", "half-year", "year")
ADJECTIVES = {f"{unit}ly".replace("dayly", "daily"): unit for unit in UNITS}
EVERY_ROW = "rows"
USUAL_LEAST_COMPLETE = 0.9
CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "week_start": (*WEEKDAYS, "january"),
    "frequency": (*UNITS, "mixed"),
    "dates_mark": ("start", "end"),
    "calendar_system": ("gregorian", "ethiopian", "nepali"),
    "count_per": UNITS,
    "sum_per": UNITS,
}
SYNONYMS = {
    "date_order": {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"},
    "decimal": {".": "point", ",": "comma"},
    "week_start": {"iso": "monday", "mmwr": "sunday", "cdc": "sunday"},
    **dict.fromkeys(("frequency", "count_per", "sum_per"), ADJECTIVES),
}
EXCLUSIVE = (("year_starts", "year_ends"), ("count_per", "sum_per"), ("count_per", "sum_over"))


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    week_start: str | None = None
    frequency: str | None = None
    dates_mark: str | None = None
    separator: str | None = None
    header_row: str | None = None
    missing: str | None = None
    member: str | None = None
    zero: str | None = None
    year_starts: str | None = None
    year_ends: str | None = None
    calendar_system: str | None = None
    time_zone: str | None = None
    count_per: str | None = None
    sum_per: str | None = None
    sum_over: str | None = None
    least_complete: str | None = None

    def of_file(self) -> "Options":
        """Only those that bear on finding the cells."""
        keys = ("sheet", "member", "encoding", "separator", "header_row")
        return Options(**{key: getattr(self, key) for key in keys})

    @property
    def zeros(self) -> set[str]:
        """What stands for zero: 'absent', 'blank', or a mark."""
        return {mark.strip().lower() for mark in (self.zero or "").split(",")} - {""}

    @property
    def gathers(self) -> bool:
        return bool(self.count_per or self.sum_per or self.sum_over)


READING_OPTIONS = tuple(field.name for field in fields(Options))


def spelled(option: str, value: str) -> str:
    """An option as it is written on the command line and in a study."""
    typed = f'"{value}"' if set(value) & set(" <>|;&*#") else value
    return f'--{option.replace("_", "-")} {typed} (in a study, {option} = "{value}")'


def checked_options(given: Mapping[str, Option]) -> Options:
    settled = {}
    for name, value in given.items():
        if name not in READING_OPTIONS:
            raise InputError(
                f"'{name}' is not a reading option. {suggest(name, READING_OPTIONS)}", Code.UNKNOWN_NAME, about=name
            )
        if value is None:
            continue
        text = str(value)
        if name in CHOICES:
            text = text.strip().lower()
            text = SYNONYMS.get(name, {}).get(text, text)
            if text not in CHOICES[name]:
                raise InputError(
                    f"{spelled(name, str(value))} is not known. Choose from {', '.join(CHOICES[name])}.",
                    Code.BAD_VALUE,
                    about=name,
                )
        if name == "least_complete" and not re.fullmatch(r"0?\.\d+|0|1(\.0+)?", text.strip()):
            raise InputError(f"{spelled(name, text)} must be a share from 0 to 1.", Code.BAD_VALUE, about=name)
        settled[name] = text
    for one, other in EXCLUSIVE:
        if one in settled and other in settled:
            raise InputError(
                f"{spelled(one, settled[one])} cannot go with {spelled(other, settled[other])}. Leave one out.",
                Code.CONFLICTING_KEYS,
                about=other,
            )
    return Options(**settled)
