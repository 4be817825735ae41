"""The places in a file: the names in one column of a long table, or the columns of a pivot that match a pattern."""

import re
from collections.abc import Iterable, Mapping, Sequence

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.runtime.progress import Progress, silent
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.options import Option, checked_options
from calibrate.tables.reading import Source, list_places, load_sheet, read_table
from calibrate.tables.table import Series, Table

ANY = "*"
MOST_PLACES = 20_000


def check_count(by: str, count: int) -> None:
    if count > MOST_PLACES:
        raise InputError(
            f"gives {count:,} places, and the limit is {MOST_PLACES:,}. Keep some with --where, or split the file.",
            Code.OVER_LIMIT,
            f"--by {by}",
        )


def matched(pattern: str, text: str) -> str | None:
    """What the one `*` of a pattern stands for in `text`, whatever the letter case; None if it does not match."""
    before, star, after = map(re.escape, pattern.partition(ANY))
    found = re.fullmatch(f"{before}({'.*' if star else ''}){after}", text, re.IGNORECASE | re.DOTALL)
    return found[1] if found else None


def any_matches(patterns: Iterable[str], text: str) -> bool:
    return any(matched(pattern, text) is not None for pattern in patterns)


def is_long(sheet: Sheet, by: str) -> bool:
    """Whether `by` names the column of places, and not the columns of a pivot."""
    found = sheet.matches(by)
    # The top line of a header in two rows is a short name of all the columns under it.
    return bool(found) and (len(found) == 1 or not any(map(sheet.holds_numbers, found)))


def check_pivot(sheet: Sheet, by: str) -> None:
    if by.count(ANY) > 1:
        raise InputError(
            f"has more than one {ANY}. Write one, where the place's name stands.", Code.BAD_VALUE, f"--by {by}"
        )
    if sum(_place_of(by, name) is not None for name in sheet.names) < (1 if ANY in by else 2) and by != ANY:
        raise InputError(
            f"'{by}' is neither a column of places nor a part of the names of several columns. "
            + suggest(by, sheet.names),
            Code.UNKNOWN_NAME,
            Location(sheet.source),
            about="--by",
        )


def _place_of(by: str, column: str) -> str | None:
    if ANY in by:
        return matched(by, column)
    parts = re.split(re.escape(by), column, maxsplit=1, flags=re.IGNORECASE) if by else []
    return " ".join(part.strip() for part in parts) if len(parts) == 2 else None


def pivot_places(table: Table, by: str) -> dict[str, str]:
    """Each place's column. `by` has a `*` for the place's name, or is the text that the columns share."""
    found: dict[str, str] = {}
    columns = table.measures(numeric=True) if by == ANY else [name for name in table.columns if name not in table.time]
    for column in columns:
        if (name := _place_of(by, column)) is not None:
            name = name.strip().strip("-:_,").strip()
            while not name or name in found:
                name = f"{name} ({column})".strip()
            found[name] = column
    return found


def place_series(
    source: Source,
    by: str,
    value: str | None,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    calendar: bool = True,
    progress: Progress = silent,
    **options: Option,
) -> list[tuple[Table, Series]]:
    """Of each place that can be read. If none can, the first one's fault is raised."""
    sheet = load_sheet(source, checked_options(options))
    where, found, faults = dict(where or {}), {}, []
    if is_long(sheet, by):
        pivot, wanted = None, dict.fromkeys(list_places(sheet, by, where=where), value)
    else:
        check_pivot(sheet, by)
        pivot = read_table(sheet, time=time, where=where, calendar=calendar, **options)
        wanted = dict(pivot_places(pivot, by))
    check_count(by, len(wanted))
    for done, (name, column) in enumerate(wanted.items()):
        progress("Reading the places", done / len(wanted))
        try:
            table = pivot or read_table(sheet, time=time, where=where | {by: name}, calendar=calendar, **options)
            found[table.rows.tobytes(), column] = table, table.series(column)
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise next(
            iter(faults),
            InputError(
                f"--by {by} finds no place. Check the name.", Code.UNKNOWN_NAME, Location(sheet.source), about="--by"
            ),
        )
    return list(found.values())
