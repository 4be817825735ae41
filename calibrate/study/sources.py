"""The tables that a study names, each read once."""

import copy
import hashlib
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.datasets import load_dataset
from calibrate.errors import InputError
from calibrate.storage.files import Document, file_digest
from calibrate.study.clock import Clock
from calibrate.study.schema import CovariateEntry, ObserveEntry, Source
from calibrate.tables import READING_OPTIONS, Finding, Sheet, Table, checked_options, load_sheet, read_table


def digest(source: Path | pd.DataFrame | Mapping[str, object]) -> str:
    """SHA-256 of a file's bytes, of a frame as CSV, or of a dictionary as JSON."""
    if isinstance(source, Path):
        return file_digest(source)
    text = source.to_csv(lineterminator="\n") if isinstance(source, pd.DataFrame) else json.dumps(source, default=str)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _named(entry: Source) -> tuple[str | None, ...]:
    """Which table it reads."""
    return entry.file, entry.dataset, json.dumps(entry.rows) if entry.rows else None


class Periods(NamedTuple):
    """Of each row, in model time. `time` is where all but a total is taken."""

    start: Array
    end: Array
    time: Array


class Sources:
    def __init__(self, default: Source, folder: Path, digests: Document) -> None:
        """`digests` are those of the study and the model. Each data file's joins them when it is read."""
        self.default, self.folder = default, folder
        self.digests = {"data": {}, **digests}
        self.paths: set[Path] = set()  # of the data files that were read, which no result may replace
        self.frame: pd.DataFrame | None = None
        self.frames: dict[str, pd.DataFrame] = {}  # that stand for files, by the names that the study gives them
        self.remarks: tuple[Finding, ...] = ()  # on how the study was made from another kind of file
        self._sheets: dict[tuple, Sheet] = {}
        self._tables: dict[str, Table] = {}

    def changed(self, frame: pd.DataFrame | None, where: Mapping[str, str]) -> "Sources":
        """`frame` stands in for the file of [data], and `where` narrows its rows further."""
        other = self.reading(self.default.model_copy(update={"where": {**(self.default.where or {}), **where}}))
        other.digests = {**self.digests, **({"where": other.default.where} if where else {})}
        if frame is not None:
            other.frame, other._sheets, other.digests["data"] = frame, {}, {}
        return other

    def reading(self, default: Source) -> "Sources":
        """The same files, not read again, under another [data]."""
        other = copy.copy(self)
        other.default, other._tables = default, dict(self._tables)
        return other

    def settings(self, entry: Source) -> Source:
        """The entry's own keys over those of [data]. Of [data], another file shares only the kind of time."""
        own = entry.model_dump(include=set(Source.model_fields), exclude_none=True)
        if _named(entry) not in (_named(Source()), _named(self.default)):
            return Source(**{"calendar": self.default.calendar, "time_unit": self.default.time_unit, **own})
        # A period in which no case was reported still had its rain.
        shared = {"zero": None, "replicates": None} if isinstance(entry, CovariateEntry) else {}
        return self.default.model_copy(
            update={**shared, **own, "where": {**(self.default.where or {}), **(entry.where or {})}}
        )

    def sheet(self, entry: Source) -> Sheet:
        """The whole file that an entry reads."""
        settings = self.settings(entry)
        options = checked_options(settings.model_dump(include=set(READING_OPTIONS))).of_file()
        key = (*_named(settings), options)
        if key not in self._sheets:
            origin = self._origin(settings)
            self._sheets[key] = load_sheet(origin, options)
            name = "the data frame" if origin is self.frame else settings.file or settings.dataset
            self.digests["data"] |= {name: digest(origin)} if name else {}  # rows are a part of the study
            self.paths.update([origin.absolute()] if isinstance(origin, Path) else [])
        return self._sheets[key]

    def table(self, entry: Source) -> Table:
        settings = self.settings(entry)
        key = settings.model_dump_json()
        if key not in self._tables:
            options = settings.model_dump(
                include={"time", "calendar", "replicates", *READING_OPTIONS}, exclude_none=True
            )
            where = {column: str(text) for column, text in (settings.where or {}).items()}
            read = partial(read_table, self.sheet(entry), where=where, **options)
            try:
                self._tables[key] = read()
            except InputError as fault:
                if fault.code is Code.REPEATED_PERIOD and not settings.replicates and isinstance(entry, ObserveEntry):
                    problem = f"{fault.problem} If the rows are separate observations, write replicates = true."
                    raise InputError(problem, fault.code, about=fault.about).along(fault.trail) from None
                # Another file's time column may be named as that of [data] is.
                if settings.time is not None or self.default.time is None:
                    raise
                try:
                    self._tables[key] = read(time=self.default.time)
                except InputError:
                    raise fault from None
        return self._tables[key]

    def _origin(self, settings: Source) -> Path | pd.DataFrame:
        if self.frame is not None and _named(settings) == _named(self.default):
            return self.frame
        if _named(settings).count(None) != 2:
            raise InputError("needs either 'file' or 'dataset' or 'rows', here or in [data].", Code.MISSING_KEY)
        if settings.rows:
            return pd.DataFrame(settings.rows)
        if settings.file in self.frames:
            return self.frames[settings.file]
        return self.folder / settings.file if settings.file is not None else load_dataset(str(settings.dataset))

    def marks(self, entry: Source) -> tuple[Array, Array]:
        """Where each row's period starts and ends, as dates or in the data's own numbers."""
        table, period = self.table(entry), self.settings(entry).period
        if table.frequency is not None:
            if period is not None:
                raise InputError(
                    "'period' is for data with calendar = false. Calendar periods have their true length.",
                    Code.CONFLICTING_KEYS,
                )
            return table.start, table.end
        gaps = np.diff(np.unique(table.end))
        length = period or (gaps.min() if len(gaps) else 1.0)
        return table.end - length, table.end

    def periods(self, entry: Source, clock: Clock) -> Periods:
        if (self.table(entry).frequency is not None) != clock.calendar:
            raise InputError(
                "one table is on a calendar and another has calendar = false. Make them alike.", Code.MISMATCHED_DATA
            )
        start, end = (clock.times(marks) for marks in self.marks(entry))
        if clock.calendar:
            return Periods(start, end, (start + end) / 2)
        # Subtraction leaves a start a hair away from the end before it, or from zero.
        edges = np.unique(np.append(end, 0.0))
        nearest = edges[np.minimum(np.searchsorted(edges, start - 1e-9 * (end - start)), len(edges) - 1)]
        return Periods(np.where(np.abs(nearest - start) < 1e-9 * (end - start), nearest, start), end, end)
