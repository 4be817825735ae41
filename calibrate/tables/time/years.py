"""Years that are not calendar years: fiscal years, seasons, and weeks filed under the year beside their own."""

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.tables.cells.labels import Label
from calibrate.tables.cells.months import ENGLISH, MONTHS, in_english
from calibrate.tables.cells.words import FISCAL_WORDS, UNIT_WORDS, folded, time_words
from calibrate.tables.findings import quoted
from calibrate.tables.options import Options, spelled
from calibrate.tables.time.context import Context
from calibrate.tables.time.spans import MONTHS_IN

PARTS_IN_YEAR = {"week": 52, "month": 12, "quarter": 4, "half-year": 2}
FEWEST_PARTS = 4  # of one year, to show its order


def stated_year(options: Options) -> tuple[int, bool] | None:
    """The month in which a year starts, and whether it is named after the calendar year in which it ends."""
    option, text = ("year_ends", options.year_ends) if options.year_ends else ("year_starts", options.year_starts)
    if text is None:
        return None
    month = int(text) if text.strip().isdecimal() else MONTHS.get(in_english(folded(text))[0], 0)
    if not 1 <= month <= 12:
        raise InputError(
            f"{spelled(option, text)} is not a month. Give one such as july.", Code.BAD_VALUE, about=option
        )
    return (month % 12 + 1, month < 12) if options.year_ends else (month, False)


def stray_weeks(years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """For rows in order, +1 where a week 1 is under the old year, and -1 where a week 52 or 53 is under the new."""
    changes = np.flatnonzero(np.diff(years * 100 + weeks, prepend=0))
    year, week, shifts = years[changes], weeks[changes], np.zeros(len(changes), dtype=int)
    for at in np.flatnonzero((week[:-1] >= 52) & (week[1:] == 1) & (year[:-1] == year[1:])):
        if at and (year[at - 1], week[at - 1] > 50) == (year[at] - 1, True):
            shifts[at] = -1
        elif at + 2 == len(year) or (year[at + 2], week[at + 2] < 3) == (year[at] + 1, True):
            shifts[at + 1] = 1
        elif not at:
            shifts[at] = -1
    return np.repeat(shifts, np.diff(changes, append=len(years)))


def turn_shown(years: np.ndarray, counts: np.ndarray, parts: int) -> range | None:
    """The numbers with which a year may begin, if its rows run past the end of a calendar year; otherwise None."""
    each = {year: np.array(list(dict.fromkeys(counts[years == year]))) for year in np.unique(years)}
    steps = np.concatenate([np.diff(own) % parts for own in each.values()])
    if np.sum(steps == parts - 1) > np.sum(steps == 1):
        each, steps = {year: own[::-1] for year, own in each.items()}, -steps % parts
    falls = {year: np.flatnonzero(np.diff(own) < 0) for year, own in each.items()}
    turning = [year for year, fall in falls.items() if len(fall)]
    if not any(len(each[year]) >= min(FEWEST_PARTS, parts + 1) for year in turning) or np.mean(steps <= 1) < 0.7:
        return None
    last, first = max(each[year][-1] for year in turning), min(each[year][0] for year in turning)
    if last >= first or any(len(fall) > 1 for fall in falls.values()):
        return None
    # Between those two, a part is late in an earlier year and early in a later one.
    first = min([first, *(own[0] for year, own in each.items() if year > turning[-1] and own[0] > last)])
    return range(last + 1, first + 1)


def in_calendar_years(
    labels: dict[str, Label], codes: np.ndarray, blocks: list[np.ndarray], context: Context
) -> tuple[dict[str, Label], np.ndarray]:
    """The labels with fiscal years and quarters as their months, and how many years to add in each row.

    `codes` are the rows' labels, in the file's order. Each of the `blocks` of rows is one series.
    """
    stated, shifts = stated_year(context.options), np.zeros(len(codes), dtype=int)
    texts, kinds = list(labels), np.array([label.kind for label in labels.values()])
    years, counts = np.array([(*label.numbers, 0)[:2] for label in labels.values()]).T[:, codes]
    words = time_words(context.name)
    turns = {}
    for kind in PARTS_IN_YEAR.keys() & set(kinds):
        own = [block[kinds[codes[block]] == kind] for block in blocks]
        split = labels[texts[codes[np.concatenate(own)[0]]]].split
        for rows in own if kind == "week" and not split else ():
            shifts[rows] = stray_weeks(years[rows], counts[rows]) if len(rows) else 0
        rows = max(own, key=len)
        turns[kind] = turn_shown(years[rows] + shifts[rows], counts[rows], PARTS_IN_YEAR[kind])

    labels = dict(labels)
    for kind in {"year", *turns} & set(kinds):
        rows, turn = np.flatnonzero(kinds[codes] == kind), turns.get(kind)
        text = texts[codes[rows[0]]]
        split = labels[text].split
        headed = words & FISCAL_WORDS and (kind not in ("month", "week") or words & UNIT_WORDS["year"])
        if not (stated or turn or split or labels[text].fiscal or headed):
            continue
        if kind == "year" and not (stated or split or labels[text].fiscal):
            # Their order and lengths are right either way.
            context.assume(
                f"fiscal years were placed as calendar years. Give their first month, as in "
                f"{spelled('year_starts', 'july')}, or if they are named after their end, their last in --year-ends."
            )
            continue
        if not (stated or (split and turn)):
            ask_for_year(text, kind, turn, split, context)
        month, ending = stated or (0, False)
        if month == 1 and not (split and kind == "year"):
            continue
        earlier = ending and not split
        if kind == "year" or (kind in ("quarter", "half-year") and not (turn or labels[text].detail)):
            for each in (each for each in texts if labels[each].kind == kind):
                year, count = (*labels[each].numbers, 1)[:2]
                length = 24 if month == 1 else MONTHS_IN[kind]
                if 1 <= count <= 12 // MONTHS_IN[kind]:
                    labels[each] = Label("months", (year - earlier, month + (count - 1) * length, length))
            continue
        first = (
            turn[-1] if turn and not (stated and kind == "month") else round((month - 1) * PARTS_IN_YEAR[kind] / 12) + 1
        )
        if turn and first not in turn:
            context.refuse(text, f"is in a year whose rows start with month {turn[-1]}. Give that as its start.")
        shifts[rows] = (counts[rows] < first).astype(int) - earlier
        context.assume(f"each year runs from {kind} {first}, and its lower {kind}s are of the next calendar year.")
        turns.pop(kind)
    if "week" in turns and (moved := np.flatnonzero(shifts * (kinds[codes] == "week"))).size:
        at = moved[0]
        context.assume(
            f"{quoted(texts[codes[at]])} was read as a week of {years[at] + shifts[at]}, by the rows beside it."
        )
    return labels, shifts


def ask_for_year(text: str, kind: str, turn: range | None, split: bool, context: Context) -> None:
    first = round((turn[-1] - 1) * 12 / PARTS_IN_YEAR[kind]) % 12 if turn else 6
    # A number is the same month in every calendar.
    names = ENGLISH[:12] if context.system == "gregorian" else [str(month) for month in range(1, 13)]
    starts, ends = spelled("year_starts", names[first]), spelled("year_ends", names[first - 1])
    if split:
        problem = f"is of a year that spans two calendar years. Give the month in which it starts, as in {starts}."
    else:
        why = f"its rows start with {kind} {turn[-1]}" if turn else "it is called fiscal"
        problem = (
            f"is of a year that seems to span two calendar years, since {why}. If it is named after the first, give "
            f"the month in which it starts, as in {starts}. If after the second, give its last, as in {ends}. "
            f"For calendar years, give --year-starts {names[0]}."
        )
    context.refuse(text, problem, "year_starts")
