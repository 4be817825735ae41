"""Choosing rows by the text in their columns."""

import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.tables.cells.grid import cell_text
from calibrate.tables.cells.sheet import Sheet, positions
from calibrate.tables.cells.words import casual, folded
from calibrate.tables.findings import Finding, listed, quoted
from calibrate.tables.options import EVERY_ROW, Options, spelled

FOOTNOTE = re.compile(r"(?<=[a-z)])(?:\d\d?(?:,\d\d?)*| ?[*†‡§^]+)$")
ALL_PARTS = re.compile(
    r"(?:grand |sub-? ?)?totals?|(?:total|all|both)(?: (?:ages?|sexes|age groups|groups))?|tous|todos"
)


class Index(NamedTuple):
    """Of the distinct texts of a column."""

    casually: dict[str, list[int]]
    loosely: dict[str, list[int]]  # also without accents or a footnote mark, as 'Botswana2' has
    rows: list[np.ndarray]


def select_rows(sheet: Sheet, where: Mapping[str, str], exactly: bool = False) -> tuple[np.ndarray, list[Finding]]:
    conditions: list[tuple[int, list[int]]] = []
    findings = []
    for name, value in where.items():
        column, wanted = sheet.column(name), cell_text(value)
        codes, texts = sheet.codes(column)
        index = sheet.once(("index", column), partial(indexed, codes, texts))
        found = index.casually.get(casual(wanted), [])
        alike = [at for at in index.loosely.get(folded(wanted), []) if at not in found]
        if exactly and (same := [at for at in found if texts[at] == wanted]):
            found, alike = same, [*alike, *(at for at in found if at not in same)]
        place = f"{quoted(wanted)} in '{sheet.names[column]}'"
        if found and alike:
            message = f"Rows with {listed(texts[alike], quoted)} were not taken for {place}."
            findings.append(Finding(Code.SKIPPED, message))
        elif len({casual(text) for text in texts[alike]}) == 1:
            found = alike
            findings.append(Finding(Code.ASSUMED, f"{place} was taken to mean {quoted(texts[found[0]])}."))
        elif not found:
            choices = texts[alike or np.unique(codes[rows_meeting(sheet, conditions)])]
            raise InputError(
                f"no row has {place}. {suggest(wanted, filter(None, choices if len(choices) else texts))}",
                Code.UNKNOWN_NAME,
                Location(sheet.source),
                about="where",
            )
        conditions.append((column, found))
    rows = rows_meeting(sheet, conditions)
    if not len(rows):
        stated = " and ".join(f"{key}={text}" for key, text in where.items())
        raise InputError(
            f"no row has all of {stated}. Change or drop one of them.",
            Code.TOO_LITTLE_DATA,
            Location(sheet.source),
            about="where",
        )
    return rows, findings


def indexed(codes: np.ndarray, texts: np.ndarray) -> Index:
    loosely = positions((text, FOOTNOTE.sub("", text)) for text in map(folded, texts))
    return Index(positions([casual(text)] for text in texts), loosely, blocks_of(codes))


def rows_meeting(sheet: Sheet, conditions: list[tuple[int, list[int]]]) -> np.ndarray:
    """Begins with the narrowest condition, so that reading every place of a file takes linear time."""
    if not conditions:
        return np.arange(len(sheet.cells))
    each = ([sheet.known["index", column].rows[at] for at in found] for column, found in conditions)
    rows = np.sort(np.concatenate(min(each, key=lambda parts: sum(map(len, parts)))))
    for column, found in conditions if len(conditions) > 1 else ():
        rows = rows[np.isin(sheet.codes(column)[0][rows], found)]
    return rows


def separating_advice(sheet: Sheet, rows: np.ndarray, ignored: set[int], options: Options) -> str:
    """What to do about rows that share a period: the `where` that tells them apart, if there is one."""
    differing = {
        at: texts
        for at in range(len(sheet.names))
        if at not in ignored and len(texts := list(dict.fromkeys(filter(None, sheet.cells[rows, at])))) > 1
    }
    labels = [at for at in differing if not sheet.holds_numbers(at)]
    if not labels and options.sum_over:
        return "Remove the repeats, or if another column tells them apart, name it too in --sum-over or --where."
    if not labels:
        return (
            "If another column tells them apart, name it in --time or --where. "
            f"Otherwise remove the repeats, or add them up with {spelled('sum_over', EVERY_ROW)}."
        )
    best = max(labels, key=lambda at: len(differing[at]))
    name, texts = sheet.names[best], differing[best]
    return (
        f"They differ in '{name}' ({listed(texts, quoted)}). "
        f'Choose one, as in --where "{name}={texts[0]}" (in a study, where = {{ "{name}" = "{texts[0]}" }}), '
        f"or add them up with {spelled('sum_over', ','.join(filter(None, [options.sum_over, name])))}."
    )


def summed_columns(sheet: Sheet, options: Options) -> list[int]:
    """The columns in which the rows that are to be added up differ."""
    names = options.sum_over
    if names is None or (names == EVERY_ROW and not sheet.matches(names)):
        return []
    return [sheet.column(name.strip()) for name in ([names] if sheet.matches(names) else names.split(","))]


def members_of(sheet: Sheet, rows: np.ndarray, options: Options) -> np.ndarray:
    """For each row, the number of the part of a sum that it belongs to, such as its clinic."""
    members = np.zeros(len(rows), dtype=int)
    for column in summed_columns(sheet, options):
        codes, texts = sheet.codes(column)
        members = pd.factorize(members * len(texts) + codes[rows])[0]
    return members


def blocks_of(members: np.ndarray) -> list[np.ndarray]:
    """The positions of each number, in their order."""
    return np.split(np.argsort(members, kind="stable"), np.cumsum(np.bincount(members))[:-1])


def without_totals(sheet: Sheet, rows: np.ndarray, options: Options) -> tuple[np.ndarray, list[Finding]]:
    """The rows to add up, where those of 'All ages' and the like would count each case twice."""
    findings = []
    for column in summed_columns(sheet, options):
        codes, texts = sheet.codes(column)
        own = np.unique(codes[rows])
        totals = [at for at in own if ALL_PARTS.fullmatch(folded(texts[at]))] if len(own) > 1 else []
        parts = [text for text in texts[np.setdiff1d(own, totals)] if text]
        rows = rows[~np.isin(codes[rows], totals)] if parts else rows
        message = f"Rows were added up over '{sheet.names[column]}': {listed(parts, quoted)}."
        message += f" Those of {listed(texts[totals], quoted)} were left out as totals." * bool(totals and parts)
        findings.append(Finding(Code.ASSUMED, message))
    return rows, findings
