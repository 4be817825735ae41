"""The levels of each stratum, and the values that a model file lists for them or reads from a table."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.model.expressions import check_name
from calibrate.model.schema import ByLevel, Formula, ModelFile, StratumEntry
from calibrate.model.strata import Levels, Strata, Stratum
from calibrate.tables.cells.grid import Grid
from calibrate.tables.cells.numbers import decimal_witnesses, number, printed
from calibrate.tables.formats.containers import file_content, read_grid
from calibrate.tables.options import checked_options

MOST_LEVELS = 5000
SECTIONS = ("parameters", "initial", "define")  # whose entries may be by level
LEVEL = re.compile(r"[^\s\[\],:=#/]([^\[\],:=#/\n]*[^\s\[\],:=#/])?")


def strata_of(file: ModelFile) -> Strata:
    found = {}
    for name, entry in file.strata.items():
        with at(f"strata.{name}"):
            check_name(name)
            found[name] = _stratum(name, entry)
    return Strata(found)


def _stratum(name: str, entry: StratumEntry) -> Stratum:
    edges, levels = entry.edges, entry.levels
    if edges and any(upper <= lower for lower, upper in pairwise(edges)):
        raise InputError("must rise. Give the lower edge of each level, in order.", Code.BAD_VALUE, "edges")
    if levels is None and edges:
        levels = [*(f"{lower:g}-{upper:g}" for lower, upper in pairwise(edges)), f"{edges[-1]:g}+"]
    count = levels if isinstance(levels, int) else len(levels or ())
    if count < 1:
        raise InputError("needs 'levels', as a list of names or a number, or else 'edges'.", Code.MISSING_KEY)
    if count > MOST_LEVELS:
        raise InputError(f"has {count:,} levels, and the limit is {MOST_LEVELS:,}.", Code.OVER_LIMIT)
    names = tuple(map(str, levels if isinstance(levels, list) else range(1, count + 1)))
    if odd := [each for each in names if not LEVEL.fullmatch(each)]:
        raise InputError(
            f"'{odd[0]}' cannot name a level. Leave out [ ] , : = # / and spaces at its ends.", Code.BAD_NAME, "levels"
        )
    if len({*names}) < count:
        raise InputError("names a level twice. List each once.", Code.BAD_VALUE, "levels")
    if edges and len(edges) != count:
        raise InputError(f"has {len(edges)} edges for {count} levels. Give where each level begins.", Code.BAD_VALUE)
    return Stratum(name, names, tuple(edges) if edges else None)


def listed_values(values: object, strata: Sequence[Stratum], place: Levels = ()) -> Iterator[tuple[Levels, Formula]]:
    """The entries of lists that are nested as `strata` are."""
    where = "".join(f"[{stratum.levels[level]}]" for stratum, level in zip(strata, place, strict=False))
    if len(place) == len(strata):
        if isinstance(values, bool) or not isinstance(values, str | int | float):
            raise InputError(
                f"value{where} should be a number or an expression. For a list, name its strata in 'by'.",
                Code.BAD_VALUE,
            )
        yield place, values
        return
    stratum = strata[len(place)]
    if not isinstance(values, list) or len(values) != len(stratum.levels):
        has = f"has {len(values)} entries" if isinstance(values, list) else "is not a list"
        raise InputError(
            f"value{where} {has}, and {stratum.name} has {len(stratum.levels)} levels. Give one for each.",
            Code.BAD_VALUE,
        )
    for level, each in enumerate(values):
        yield from listed_values(each, strata, (*place, level))


def names_tables(file: ModelFile) -> bool:
    return any(getattr(entry, "file", None) for section in SECTIONS for entry in getattr(file, section).values())


def with_tables_read(file: ModelFile, folder: Path) -> ModelFile:
    """The file with the numbers of each table that it names, so that it can be stored and sent by itself."""
    sections = {}
    for section in SECTIONS:
        sections[section] = entries = dict(getattr(file, section))
        for name, entry in entries.items():
            if isinstance(entry, ByLevel) and entry.file is not None:
                with at(f"{section}.{name}"):
                    if entry.value is not None or not entry.by:
                        raise InputError("with 'file', give 'by' and no 'value'.", Code.CONFLICTING_KEYS)
                    strata = strata_of(file)
                    axes = strata.axes(entry.strata)
                    strata.every(axes)
                    grid = read_grid(entry.file, file_content(folder / entry.file), checked_options({}))
                    values = _read(grid, name, [strata[axis] for axis in axes])
                entries[name] = entry.model_copy(update={"value": values.tolist(), "file": None})
    return file.model_copy(update=sections)


def _read(grid: Grid, name: str, strata: Sequence[Stratum]) -> Array:
    """Labels are matched by name. Only a table of bare numbers is taken in the order of the levels."""
    filled = grid.cells != ""
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    cells, shape = grid.cells[np.ix_(rows, columns)], tuple(len(each.levels) for each in strata)
    value = _number_reader(grid)

    def place(row: int) -> Location:
        return Location(grid.source, line=int(grid.lines[rows[row]]), line_word=grid.row_word)

    def positions(labels: Array, stratum: Stratum, first_row: int, step: int) -> list[int]:
        found = []
        for index, label in enumerate(labels):
            with at(place(first_row + step * index)):
                found.append(stratum.position(label))
        return found

    headings = [cell.casefold() for cell in cells[0]] if len(cells) else []
    if all(stratum.name.casefold() in headings for stratum in strata) and len({*strata}) == len(strata):
        labels = [headings.index(stratum.name.casefold()) for stratum in strata]
        others = [index for index in range(len(headings)) if index not in labels]
        others = [index for index in others if len(others) == 1 or headings[index] == name.casefold()]
        if len(others) != 1:
            hint = suggest(name, cells[0])
            raise InputError(f"needs one column headed '{name}'. {hint}", Code.BAD_LAYOUT, Location(grid.source))
        keys = zip(
            *(positions(cells[1:, at_], each, 1, 1) for at_, each in zip(labels, strata, strict=True)), strict=True
        )
        entries = [(key, row, others[0]) for row, key in enumerate(keys, start=1)]
    elif len(strata) == 1 and cells.shape[1] in (1, 2) and len(cells) - shape[0] in (0, 1):
        top = len(cells) - shape[0]
        if top and printed(cells[0, -1]):
            raise _misshapen(grid, cells, strata)
        order = positions(cells[top:, 0], strata[0], top, 1) if cells.shape[1] == 2 else range(shape[0])
        entries = [((level,), row, -1) for row, level in enumerate(order, start=top)]
    elif len(strata) == 2 and {*np.subtract(cells.shape, shape)} <= {0, 1}:
        top, left = np.subtract(cells.shape, shape)
        down = positions(cells[top:, 0], strata[0], top, 1) if left else range(shape[0])
        across = positions(cells[0, left:], strata[1], 0, 0) if top else range(shape[1])
        if not left and strata[0] == strata[1]:
            down = across
        entries = [((i, j), row, column) for row, i in enumerate(down, top) for column, j in enumerate(across, left)]
    else:
        raise _misshapen(grid, cells, strata)
    found = np.full(shape, np.nan)
    for key, row, column in entries:
        with at(place(row)):
            if not np.isnan(found[key]):
                raise InputError(f"gives a second value for {_named(key, strata)}. Keep one.", Code.BAD_LAYOUT)
            found[key] = value(cells[row, column])
    for key in np.argwhere(np.isnan(found))[:1]:
        raise InputError(f"has no value for {_named(key, strata)}. Add it.", Code.BAD_LAYOUT, Location(grid.source))
    return found


def _named(levels: Sequence[int], strata: Sequence[Stratum]) -> str:
    return ", ".join(stratum.levels[level] for stratum, level in zip(strata, levels, strict=True))


def _misshapen(grid: Grid, cells: Array, strata: Sequence[Stratum]) -> InputError:
    wanted = " by ".join(f"{len(each.levels)} levels of {each.name}" for each in strata)
    return InputError(
        f"has {len(cells)} rows and {cells.shape[1]} columns, which does not fit {wanted}. Give a row for each level, "
        "and for a second stratum a column for each; or else a column headed by each stratum, and one of values.",
        Code.BAD_LAYOUT,
        Location(grid.source),
    )


def _number_reader(grid: Grid) -> Callable[[str], float]:
    marks = decimal_witnesses(grid.cells.ravel())

    def value(cell: str) -> float:
        parts = printed(cell)
        texts = parts.numbers if parts and len(parts.numbers) == 1 and not parts.marks else ()
        doubtful = grid.separator == ";" or ("," in cell and grid.separator != ",")
        readings = {number(text, mark) for text in texts for mark in marks or ("point", "comma")[: 1 + doubtful]}
        readings.discard(None)
        if len(readings) > 1:
            raise InputError(
                f"'{cell}' can be read in two ways. Write plain numbers, with a decimal point.", Code.BAD_NUMBER
            )
        if (found := next(iter(readings), None)) is None:
            raise InputError(f"'{cell[:60]}' is not a number. Give one, or 0 where there is none.", Code.BAD_NUMBER)
        return found

    return value
