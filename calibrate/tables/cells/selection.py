"""Choosing rows by the text in their columns."""

import re
from collections.abc import Mapping

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.tables.cells.grid import cell_text
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.words import casual, folded
from calibrate.tables.findings import Finding, listed, quoted

FOOTNOTE = re.compile(r"(?<=[a-z)])(?:\d\d?(?:,\d\d?)*| ?[*†‡§^]+)$")


def select_rows(sheet: Sheet, where: Mapping[str, str], exactly: bool = False) -> tuple[np.ndarray, list[Finding]]:
    chosen = np.ones(len(sheet.cells), dtype=bool)
    findings = []
    for name, value in where.items():
        column, wanted = sheet.column(name), cell_text(value)
        codes, texts = sheet.codes(column)
        plain = casual(wanted)
        found = [at for at, text in enumerate(map(casual, texts)) if text == plain]
        alike = [at for at in loose_matches(texts, wanted) if casual(texts[at]) != plain]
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
            choices = texts[alike or np.unique(codes[chosen])]
            raise InputError(
                f"no row has {place}. {suggest(wanted, filter(None, choices))}",
                Code.UNKNOWN_NAME,
                Location(sheet.source),
                about="where",
            )
        chosen &= np.isin(codes, found)
        if not chosen.any():
            conditions = " and ".join(f"{key}={text}" for key, text in where.items())
            raise InputError(
                f"no row has all of {conditions}. Change or drop one of them.",
                Code.TOO_LITTLE_DATA,
                Location(sheet.source),
                about="where",
            )
    return np.flatnonzero(chosen), findings


def loose_matches(texts: np.ndarray, wanted: str) -> list[int]:
    """Texts that differ from the wanted one only by accents or a footnote mark, as 'Botswana2' does."""
    plain = folded(wanted)
    return [at for at, text in enumerate(map(folded, texts)) if plain in (text, FOOTNOTE.sub("", text))]


def separating_advice(sheet: Sheet, rows: np.ndarray, ignored: set[int]) -> str:
    """What to do about rows that share a period: the `where` that tells them apart, if there is one."""
    differing = {
        at: texts
        for at in range(len(sheet.names))
        if at not in ignored and len(texts := list(dict.fromkeys(filter(None, sheet.cells[rows, at])))) > 1
    }
    labels = [at for at in differing if not sheet.holds_numbers(at)]
    if not labels:
        return (
            "Remove or add up the repeated rows, or if another column tells them apart, name it in --time or --where."
        )
    best = max(labels, key=lambda at: len(differing[at]))
    name, texts = sheet.names[best], differing[best]
    return (
        f"They differ in '{name}' ({listed(texts, quoted)}). "
        f'Choose one, as in --where "{name}={texts[0]}" (in a study, where = {{ "{name}" = "{texts[0]}" }}).'
    )
