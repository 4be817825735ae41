"""The options that settle what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from calibrate.codes import Code
from calibrate.errors import InputError, suggest

Option = str | int | float | None

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "week_start": WEEKDAYS,
    "frequency": ("day", "week", "month", "quarter", "half-year", "year"),
    "dates_mark": ("start", "end"),
}
SYNONYMS = {
    "date_order": {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"},
    "decimal": {".": "point", ",": "comma"},
    "week_start": {"iso": "monday", "mmwr": "sunday", "cdc": "sunday"},
    "frequency": {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter", "yearly": "year"},
}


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
        settled[name] = text
    return Options(**settled)
