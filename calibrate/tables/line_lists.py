"""Telling a table with a row for each case from one with counts."""

from collections.abc import Collection

from calibrate.tables.cells.headings import SEX, is_age, is_person_number
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.words import words_of
from calibrate.tables.options import spelled
from calibrate.tables.time.detection import holds_periods
from calibrate.tables.time.timeline import is_measure

COUNT_WORDS = {"cases", "casos", "count", "total", "value", "n", "deaths", "admissions", "incidence", "population"}
ADVICE = (
    f"The table looks like a line list, with a row for each case. To count them, give {spelled('count_per', 'week')}, "
    "or day or month."
)


def is_line_list(sheet: Sheet, filtered: Collection[int]) -> bool:
    """It has no numbers but people's ages, or else it numbers its people and counts nothing."""
    return sheet.once(("line list", *sorted(filtered)), lambda: _lists_people(sheet, filtered))


def _lists_people(sheet: Sheet, filtered: Collection[int]) -> bool:
    others = [at for at in range(len(sheet.names)) if at not in filtered and not holds_periods(sheet, at)]
    numeric = [sheet.names[at] for at in others if is_measure(sheet, at) and sheet.holds_numbers(at)]
    numbered = any(
        is_person_number(sheet.names[at]) and len(sheet.codes(at)[1]) > 0.9 * len(sheet.cells) for at in others
    )
    personal = any(is_age(sheet.names[at]) or words_of(sheet.names[at]) & SEX for at in others)
    if all(map(is_age, numeric)):
        return personal or numbered or len(sheet.names) == 1
    return numbered and personal and not any(words_of(name) & COUNT_WORDS for name in numeric)
