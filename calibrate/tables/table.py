"""The selected rows of a file, one for each period, and the series in their columns."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.tables.cells.selection import separating_advice
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.values import Values, read_values
from calibrate.tables.cells.words import WHOLE_WORDS, folded, words_of
from calibrate.tables.checks import absent_periods, check_series, check_sum
from calibrate.tables.findings import Finding, listed, located, quoted
from calibrate.tables.options import Options
from calibrate.tables.time.detection import is_measure
from calibrate.tables.time.periods import period_name
from calibrate.tables.time.timeline import Timeline

MOST_COLUMNS_SUMMED = 60


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a table. NaN is unobserved in `values`, and no interval in `low` and `high`."""

    name: str
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    findings: tuple[Finding, ...]


class Table:
    """Rows sorted by period. Each runs from `start` to just before `end`; without a calendar, both are its time."""

    def __init__(
        self, sheet: Sheet, timeline: Timeline, options: Options, filtered: set[int], findings: list[Finding]
    ) -> None:
        self.sheet, self._options, self._filtered = sheet, options, filtered
        self._timeline = timeline = timeline.take(np.argsort(timeline.start, kind="stable"))
        self._headed = {int(at) for columns in timeline.across.values() for at in np.unique(columns)}
        self._plain = {
            name: at for at, name in enumerate(sheet.names) if at not in self._headed and name not in timeline.across
        }
        self.source = sheet.source
        self.columns = (*self._plain, *timeline.across)
        self.time = tuple(sheet.names[at] for at in timeline.time)
        self.rows = timeline.rows
        self.frequency = timeline.frequency
        self.start, self.end = timeline.start, timeline.end
        self._refuse_repeats()
        gaps = absent_periods(self.start, self.end, self._period) if self.frequency else []
        self.findings = located([*sheet.findings, *findings, *timeline.findings, *gaps, *self._sums()], self.source)

    def find(self, name: str) -> str | None:
        """The column that a name means, forgiving letter case and stray spaces; None unless there is just one."""
        if name in self.columns:
            return name
        found = [measure for measure in self._timeline.across if folded(measure) == folded(name)]
        found = found or [self.sheet.names[at] for at in self.sheet.matches(name) if at not in self._headed]
        return found[0] if len(found) == 1 else None

    def value_column(self) -> str:
        """The one column of values, or the one called 'value'."""
        choices = self.measures(numeric=True) or self.measures(numeric=False)
        called_value = [name for name in choices if folded(name) == "value"]
        if len(choices) == 1 or len(called_value) == 1:
            return (called_value or choices)[0]
        if not choices:
            raise InputError(
                f"has no values among {listed(self.columns, quoted)}. Name it with --value.",
                Code.TOO_LITTLE_DATA,
                Location(self.source),
                about="value",
            )
        raise InputError(
            'has several columns of values. Name one with --value (in a study, column = "..."). '
            + suggest("", choices),
            Code.AMBIGUOUS_TABLE,
            Location(self.source),
            about="value",
        )

    def series(self, column: str | None = None) -> Series:
        """The numbers of a column, by default the obvious one, with what looks wrong in them."""
        name = self.value_column() if column is None else self.find(column)
        if name is None:
            if len(self.sheet.matches(str(column))) > 1 and not self._headed:
                self.sheet.column(str(column))
            raise InputError(
                f"has no column '{column}'. {suggest(str(column), self.columns)}",
                Code.UNKNOWN_NAME,
                Location(self.source),
                about=Location(column=str(column)),
            )
        read = self._read(name)
        checks = check_series(name, read.values, self.start, self.frequency, self._period)
        return Series(name, read.values, read.low, read.high, located([*read.findings, *checks], self.source, name))

    def _period(self, at: int) -> str:
        return period_name(self.start[at], self.frequency)

    def _read(self, name: str) -> Values:
        rows, across = self._timeline.rows, self._timeline.across
        columns = across[name] if name in across else np.full(len(rows), self._plain[name])
        ignored = self._timeline.time if self.frequency else ()
        return read_values(self.sheet, name, rows, columns, self._options, ignored=ignored)

    def measures(self, *, numeric: bool) -> list[str]:
        """The columns that could be what was counted."""
        taken = self._filtered.union(self._timeline.time)
        # A note that spills past the header leaves a nameless column with nothing in it for any period.
        nameless = (at for at, names in enumerate(self.sheet.aliases) if not names)
        taken.update(at for at in nameless if not any(self.sheet.cells[self._timeline.rows, at]))
        return list(self._timeline.across) or [
            name
            for name, at in self._plain.items()
            if at not in taken and is_measure(self.sheet, at) and (not numeric or self.sheet.holds_numbers(at))
        ]

    def _refuse_repeats(self) -> None:
        clashes = np.flatnonzero((self.start[1:] == self.start[:-1]) | (self.start[1:] < self.end[:-1]))
        if not len(clashes):
            return
        at, sheet = clashes[0], self.sheet
        rows = self._timeline.rows[(self.start == self.start[at]) | (self.start == self.start[at + 1])]
        problem = "is repeated" if self.start[at] == self.start[at + 1] else f"overlaps {self._period(at + 1)}"
        raise InputError(
            f"{self._period(at)} {problem}, on {sheet.row_word}s {listed(sheet.lines[rows])}. "
            + separating_advice(sheet, rows, self._headed.union(self._timeline.time)),
            Code.REPEATED_PERIOD,
            Location(self.source),
            about=Location(line=int(sheet.lines[rows[0]])),
        )

    def _sums(self) -> list[Finding]:
        if len(self.columns) > MOST_COLUMNS_SUMMED or not any(words_of(name) & WHOLE_WORDS for name in self.columns):
            return []
        names = self.measures(numeric=True)
        columns = {}
        for name in names if len(names) > 2 else ():
            # A column that nobody asked for must not stop the reading.
            with suppress(InputError):
                columns[name] = self._read(name).values
        wholes = [name for name in columns if words_of(name) & WHOLE_WORDS]
        return [finding for whole in wholes for finding in check_sum(whole, columns, self._period)]
