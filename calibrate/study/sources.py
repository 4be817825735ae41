"""The tables that a study names, each read once."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.datasets import load_dataset
from calibrate.errors import InputError
from calibrate.model import Array
from calibrate.study.clock import Clock
from calibrate.study.schema import Source
from calibrate.tables import Table, read_table


class Sources:
    def __init__(self, default: Source, folder: Path, frame: pd.DataFrame | None, where: Mapping[str, str]) -> None:
        """`frame` stands in for the file of [data], and `where` narrows its rows further."""
        self.default = default.model_copy(update={"where": {**(default.where or {}), **where}})
        self.folder = folder
        self.frame = frame
        self._tables: dict[str, Table] = {}

    def settings(self, entry: Source) -> Source:
        """The entry's own keys over those of [data]. Of [data], another file shares only the kind of time."""
        own = entry.model_dump(include=set(Source.model_fields), exclude_none=True)
        if (entry.file, entry.dataset) in ((None, None), (self.default.file, self.default.dataset)):
            return self.default.model_copy(
                update={**own, "where": {**(self.default.where or {}), **(entry.where or {})}}
            )
        return Source(**{"calendar": self.default.calendar, **own})

    def table(self, entry: Source) -> Table:
        settings = self.settings(entry)
        key = settings.model_dump_json()
        if key not in self._tables:
            options = settings.model_dump(exclude={"file", "dataset", "period", "where"}, exclude_none=True)
            where = {column: str(text) for column, text in (settings.where or {}).items()}
            try:
                self._tables[key] = read_table(self._origin(settings), where=where, **options)
            except InputError:
                # Another file's time column may be named as that of [data] is.
                if settings.time is not None or self.default.time is None:
                    raise
                self._tables[key] = self._with_default_time(settings, where, options)
        return self._tables[key]

    def _with_default_time(self, settings: Source, where: dict[str, str], options: dict) -> Table:
        try:
            return read_table(self._origin(settings), where=where, time=self.default.time, **options)
        except InputError:
            return read_table(self._origin(settings), where=where, **options)

    def _origin(self, settings: Source) -> Path | pd.DataFrame:
        if self.frame is not None and (settings.file, settings.dataset) == (self.default.file, self.default.dataset):
            return self.frame
        if (settings.file is None) == (settings.dataset is None):
            raise InputError("needs either 'file' or 'dataset', here or in [data].")
        return self.folder / settings.file if settings.file is not None else load_dataset(str(settings.dataset))

    def marks(self, entry: Source) -> tuple[Array, Array]:
        """Where each row's period starts and ends, as dates or in the data's own numbers."""
        table, period = self.table(entry), self.settings(entry).period
        if table.frequency is not None:
            if period is not None:
                raise InputError("'period' is for data with calendar = false. Calendar periods have their true length.")
            return table.start, table.end
        length = period or (np.diff(table.end).min() if len(table.end) > 1 else 1.0)
        return table.end - length, table.end

    def periods(self, entry: Source, clock: Clock) -> tuple[Array, Array, Array]:
        """The start, end and own time of each row, in model time."""
        if (self.table(entry).frequency is not None) != clock.calendar:
            raise InputError("one table is on a calendar and another has calendar = false. Make them alike.")
        start, end = (clock.times(marks) for marks in self.marks(entry))
        if clock.calendar:
            return start, end, (start + end) / 2
        # Subtraction leaves a start a hair away from the end before it, or from zero.
        edges = np.unique(np.append(end, 0.0))
        nearest = edges[np.minimum(np.searchsorted(edges, start - 1e-9 * (end - start)), len(edges) - 1)]
        return np.where(np.abs(nearest - start) < 1e-9 * (end - start), nearest, start), end, end
