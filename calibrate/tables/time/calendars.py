"""Days of the Ethiopian and Nepali calendars, as Gregorian ones."""

import datetime
from collections.abc import Iterable

from calibrate.tables.cells.labels import Label
from calibrate.tables.cells.months import in_english
from calibrate.tables.cells.words import folded
from calibrate.tables.findings import quoted
from calibrate.tables.options import spelled
from calibrate.tables.time.context import Context

GREGORIAN = "gregorian"
YEARS = {"ethiopian": range(1900, 2091), "nepali": range(1975, 2101)}  # that their libraries have right
NEPALI_PRESENT = range(2055, 2101)


def gregorian_day(system: str, year: int, month: int, day: int) -> datetime.date | None:
    """None if the calendar has no such day."""
    try:
        if system == GREGORIAN:
            return datetime.date(year, month, day)
        if year not in YEARS[system]:
            return None
        if system == "nepali":
            import nepali_datetime

            return nepali_datetime.date(int(year), int(month), int(day)).to_datetime_date()
    except ValueError:
        return None
    from kenat.conversions import toGC
    from kenat.exceptions import KenatError

    try:
        return toGC(int(year), int(month), int(day))
    except KenatError:
        return None


def month_start(system: str, year: int, month: int, text: str, context: Context) -> datetime.date:
    """A month past the twelfth is in a later year. Ethiopia's short thirteenth is so a part of its twelfth."""
    year, month = year + (month - 1) // 12, (month - 1) % 12 + 1
    return gregorian_day(system, year, month, 1) or context.refuse(
        text, f"is outside the years that are known of the {system.title()} calendar. Correct it."
    )


def calendar_of(labels: dict[str, Label], whole_column: Iterable[Label], context: Context) -> str:
    text, column = next(iter(labels)), list(whole_column)
    if stated := context.options.calendar_system:
        if other := next((each for each in labels if labels[each].system not in ("", stated)), None):
            wrong = spelled("calendar_system", stated)
            context.refuse(other, f"is in the {labels[other].system.title()} calendar. Leave out {wrong}.")
        return stated
    headed = in_english(folded(context.name))[1]
    if shown := next((label.system for label in column if label.system), context.system or headed):
        context.assume(f"periods such as {quoted(text)} were read in the {shown.title()} calendar.")
        return shown
    if all(max(label.numbers) in NEPALI_PRESENT for label in column):
        context.refuse(
            text,
            "is far in the future, unless it is in the Nepali calendar. "
            f"Give {spelled('calendar_system', 'nepali')}, or else gregorian.",
            "calendar_system",
        )
    return GREGORIAN
