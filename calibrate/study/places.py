"""One study for each place of a file, as plain data that a worker can be sent."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at
from calibrate.model import Model
from calibrate.notices import Notice
from calibrate.storage.files import Document
from calibrate.study.building import study_clock
from calibrate.study.clock import Mark
from calibrate.study.schema import CovariateEntry, ObserveEntry, Source, StudyFile
from calibrate.study.series_by_level import with_series_by_level
from calibrate.study.snapshot import packed
from calibrate.study.sources import Sources
from calibrate.tables import Sheet, list_places
from calibrate.tables.places import ANY, any_matches, check_count, check_pivot, is_long, pivot_places


@dataclass(frozen=True)
class Place:
    """`periods` counts the values of its longest series. A place that cannot be run has a `reason`, and no `saved`."""

    name: str
    periods: int = 0
    end: Mark = math.nan  # of its data
    saved: Document = field(default_factory=dict, repr=False)
    reason: Notice | None = None
    faulty: bool = False  # the reason is a fault, not a lack of data
    origin: Mark = math.nan  # where its t is 0


def failure(error: Exception, place: str) -> Notice:
    """Why a place gave nothing, without its name, which stands beside this. One place must never stop the rest."""
    if not isinstance(error, InputError):
        return Notice(Code.WORKER_FAILED, f"calibrate met a fault of its own ({type(error).__name__}: {error}).")
    trail = [replace(step, file="") if step.file == place else step for step in error.trail[:1]]
    return Notice.of(error.along([*trail, *error.trail[1:]]))


def _narrowed(entry: Source, sheet: Sheet, by: str, place: str | None) -> Source:
    """The entry with the rows of one place, or of all, in the stead of any place that it names itself."""
    where = {key: text for key, text in (entry.where or {}).items() if sheet.matches(key) != sheet.matches(by)}
    return entry.model_copy(update={"where": where | ({} if place is None else {by: place}) or None})


def _rewritten(file: StudyFile, change: Callable[..., Source]) -> StudyFile:
    sections = {
        key: {name: change(each) for name, each in getattr(file, key).items()} for key in ("observe", "covariates")
    }
    return file.model_copy(update=sections)


def _long_files(file: StudyFile, sources: Sources, by: str, first: Source) -> Iterator[tuple[str, StudyFile]]:
    """Every table that has the column is narrowed, so that a place gets its own rainfall too."""
    sheet = sources.sheet(first)
    data = _narrowed(file.data, sheet, by, None)
    everywhere = _narrowed(sources.settings(first), sheet, by, None).where or {}
    names = list_places(sheet, by, where={key: str(text) for key, text in everywhere.items()})
    check_count(by, len(names))
    for name in names:

        def change(entry: Source, name: str = name) -> Source:
            own = sources.sheet(entry)
            return _narrowed(entry, own, by, name) if own.matches(by) else entry

        yield name, _rewritten(file, change).model_copy(update={"data": data})


def _pivot_files(file: StudyFile, sources: Sources, by: str, first: Source) -> Iterator[tuple[str, StudyFile]]:
    check_pivot(sources.sheet(first), by)
    table = sources.table(first)
    columns = pivot_places(table, by)
    check_count(by, len(columns))
    named = {by, *columns.values()}
    reading = [entry for entry in file.observe.values() if entry.column in named or table.find(entry.column) in named]
    if len(reading) != 1:
        raise InputError(
            f"{len(reading)} series read a column that --by {by} matches, and one must. "
            f'Write column = "{by}" in one, and another pattern in any others.',
            Code.CONFLICTING_KEYS,
            "observe",
        )
    for name, column in columns.items():

        def change(entry: ObserveEntry | CovariateEntry, name: str = name, column: str = column) -> Source:
            if entry is reading[0]:
                return entry.model_copy(update={"column": column})
            plain = ANY not in entry.column or sources.table(entry).find(entry.column)
            return entry if plain else entry.model_copy(update={"column": entry.column.replace(ANY, name)})

        yield name, _rewritten(file, change)


def _place(name: str, file: StudyFile, model: Model, sources: Sources, fewest: int) -> Place:
    seen = []
    for entry in file.observe.values():
        table = sources.table(entry)
        values = table.series(entry.column).values
        seen.append((values[np.isfinite(values)], table.end[np.isfinite(values)]))
    periods = max(len(values) for values, _ in seen)
    if periods < fewest:
        message = f"It has {periods} observed period(s), and --min-periods is {fewest}."
        return Place(name, periods, reason=Notice(Code.TOO_LITTLE_DATA, message, Location(key="--min-periods")))
    if not any(values.any() for values, _ in seen):
        message = "Every value is zero, which says nothing about transmission."
        return Place(name, periods, reason=Notice(Code.ALL_ZERO, message, Location(table.source)))
    titled = file.model_copy(update={"title": f"{name}: {file.title}" if file.title else name})
    ends = [each[-1] for _, each in seen if len(each)]
    last, origin = max(end for end in ends if type(end) is type(ends[0])), study_clock(file, model, sources).origin
    return Place(name, periods, last, packed(titled, model, sources), origin=origin)


def find_places(
    name: str, file: StudyFile, model: Model, sources: Sources, by: str, fewest: int, skip: Sequence[str]
) -> list[Place]:
    """In the order of the file."""
    with at(Location(name)):
        for entry in (*file.observe.values(), *file.covariates.values()):
            sources.sheet(entry)
        file = with_series_by_level(file, model, sources)
        long = [entry for entry in file.observe.values() if is_long(sources.sheet(entry), by)]
        first = (long or list(file.observe.values()))[0]
        places: list[Place] = []
        taken = set()
        for place, own in (_long_files if long else _pivot_files)(file, sources, by, first):
            if any_matches(skip, place):
                places.append(
                    Place(place, reason=Notice(Code.SKIPPED, "It was left out by --skip.", Location(key="--skip")))
                )
                continue
            narrowed = sources.reading(own.data)
            try:
                if long:
                    # Two spellings that lead to the same rows are one place.
                    entry = list(own.observe.values())[list(file.observe.values()).index(first)]
                    if (rows := narrowed.table(entry).rows.tobytes()) in taken:
                        continue
                    taken.add(rows)
                places.append(_place(place, own, model, narrowed, fewest))
            except InputError as error:
                places.append(Place(place, reason=Notice.of(error), faulty=True))
        if not places:
            raise InputError(
                f"finds no place in {sources.sheet(first).source}. Check the name.", Code.UNKNOWN_NAME, f"--by {by}"
            )
    return places
