"""Telling a table with a row for each case from one with counts."""

from collections.abc import Collection

import numpy as np

from calibrate.tables.cells.headings import PERSON, SEX, is_age, is_person_number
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
    serial = [at for at in others if _numbers_rows(sheet, at)]
    numeric = [
        sheet.names[at] for at in others if at not in serial and is_measure(sheet, at) and sheet.holds_numbers(at)
    ]
    numeric, numbered = [name for name in numeric if not words_of(name) & SEX], bool(serial)
    personal = any(is_age(sheet.names[at]) or words_of(sheet.names[at]) & SEX for at in others)
    if all(map(is_age, numeric)):
        return personal or len(sheet.names) == 1 or any(is_person_number(sheet.names[at]) for at in serial)
    return numbered and personal and not any(words_of(name) & COUNT_WORDS for name in numeric)


def _numbers_rows(sheet: Sheet, column: int) -> bool:
    texts = sheet.codes(column)[1]
    if len(texts) <= 0.9 * len(sheet.cells):
        return False
    counting = words_of(sheet.names[column]) <= PERSON and all(text.isdecimal() and len(text) < 9 for text in texts)
    return is_person_number(sheet.names[column]) or (counting and set(np.diff(texts.astype(int))) == {1})
