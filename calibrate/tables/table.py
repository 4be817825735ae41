"""The selected rows of a file, one for each period, and the series in their columns."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.tables import line_lists
from calibrate.tables.cells.headings import is_age, quantity_named
from calibrate.tables.cells.selection import blocks_of, members_of, separating_advice, summed_columns
from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.cells.values import Values, read_values
from calibrate.tables.cells.words import WHOLE_WORDS, folded, words_of
from calibrate.tables.checks import absent_periods, check_series, check_sum
from calibrate.tables.findings import Finding, listed, located, quoted
from calibrate.tables.gathering import absent_counts, counted, gather, one_each, overlaps
from calibrate.tables.options import EVERY_ROW, Options, spelled
from calibrate.tables.running import is_running
from calibrate.tables.sums import Parts, add_up
from calibrate.tables.time.spans import period_name
from calibrate.tables.time.timeline import Timeline, is_measure
from calibrate.tables.zeros import absent_zeros, covered_periods, filled_zeros

MOST_COLUMNS_SUMMED = 60
COUNTED = "cases"  # the one column of a line list that has been counted
MEASURED = ("population", "rain", "temperature", "humidity")  # of a place, and not reported by it


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a table. NaN is unobserved in `values`, and no interval in `low` and `high`."""

    name: str
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    findings: tuple[Finding, ...]
    complete: np.ndarray | None = None  # the share of each sum that is there


class Table:
    """Periods in order. Each runs from `start` to just before `end`; without a calendar, both are its time."""

    def __init__(
        self,
        sheet: Sheet,
        timeline: Timeline,
        options: Options,
        filtered: set[int],
        findings: list[Finding],
        replicates: bool = False,
    ) -> None:
        self._replicates = replicates
        self.sheet, self._options, self._filtered = sheet, options, filtered | {*summed_columns(sheet, options)}
        padded = (timeline.end <= timeline.start) & (timeline.frequency is not None)
        if padded.all():
            raise timeline.padding[0]
        self._padding = timeline.take(np.flatnonzero(padded))
        kept = np.flatnonzero(~padded)
        self._timeline = timeline = timeline.take(kept[np.argsort(timeline.start[kept], kind="stable")])
        self._members = members_of(sheet, timeline.rows, options)
        self._headed = {int(at) for columns in timeline.across.values() for at in np.unique(columns)}
        self._plain = {
            name: at for at, name in enumerate(sheet.names) if at not in self._headed and name not in timeline.across
        }
        self.source = sheet.source
        self.columns = (COUNTED,) if options.count_per else (*self._plain, *timeline.across)
        self.time = tuple(sheet.names[at] for at in timeline.time)
        self.rows = timeline.rows
        self._refuse_repeats()
        filled = options.count_per or "absent" in options.zeros
        covered = covered_periods(sheet, timeline, options) if filled else None
        self._gathering = gathering = (
            one_each(timeline) if replicates else gather(self.source, timeline, covered, options)
        )
        self.frequency, self.start, self.end = gathering.frequency, gathering.start, gathering.end
        gaps = absent_periods(self.start, self.end, gathering.name) if self.frequency else []
        self.findings = located([*sheet.findings, *findings, *timeline.findings, *gaps, *self._sums()], self.source)

    def find(self, name: str) -> str | None:
        """The column that a name means, forgiving letter case and stray spaces; None unless there is just one."""
        if self._options.count_per:
            return COUNTED if folded(name) == COUNTED else None
        if name in self._plain or name in self._timeline.across:
            return name
        found = [measure for measure in self._timeline.across if folded(measure) == folded(name)]
        found = found or [self.sheet.names[at] for at in self.sheet.matches(name) if at not in self._headed]
        return found[0] if len(found) == 1 else None

    def value_column(self) -> str:
        """The one column of values besides population and weather, or the one called 'value'."""
        choices = self.measures(numeric=True) or self.measures(numeric=False)
        if not (self._options.count_per or self._timeline.across) and line_lists.is_line_list(
            self.sheet, self._filtered
        ):
            raise InputError(
                f"has no column of counts. {line_lists.ADVICE} Otherwise name the column with --value.",
                Code.AMBIGUOUS_TABLE,
                Location(self.source),
                about="count_per",
            )
        choices = [name for name in choices if quantity_named(name) not in MEASURED] or choices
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

    def series(self, column: str | None = None, zeros: bool = True) -> Series:
        """The numbers of a column, by default the obvious one, with what looks wrong in them.

        Without `zeros`, that reading option does not apply to it.
        """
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
        measured = not zeros or quantity_named(name) in MEASURED
        series = self._gathered(name, replace(self._options, zero=None) if measured else self._options)
        # The checks compare each period with its neighbours, which replicates are not.
        checks = (
            [] if self._replicates else check_series(name, series.values, self.start, self.end, self._gathering.name)
        )
        return replace(series, findings=located([*series.findings, *checks], self.source, name))

    def _gathered(self, name: str, options: Options) -> Series:
        gathering, timeline = self._gathering, self._timeline
        values, low, high = np.full((3, len(self.start)), np.nan)
        if options.count_per:
            values, findings = counted(gathering, timeline, options)
            return Series(name, values, low, high, tuple(findings))
        read, complete = self._read(name, timeline, options), None
        findings = [*read.findings, *self._padding_findings(name), *self._about_heading(name)]
        if options.gathers:
            self._refuse_running(name, read.values)
            parts = Parts(self._members, self._member, np.unique(timeline.start, return_inverse=True)[1])
            with at(Location(self.source)):
                values, complete, more = add_up(name, read.values, parts, gathering, options)
            findings += more
        else:
            values[gathering.slots], low[gathering.slots], high[gathering.slots] = read.values, read.low, read.high
        rowless, seen = gathering.summed(np.ones(len(self.rows))) == 0, np.flatnonzero(np.isfinite(values))
        if "absent" in options.zeros:
            values[rowless & np.isnan(values) & (not options.gathers)] = 0
            findings += filled_zeros(name, rowless, gathering.name)
        elif quantity_named(name) == "population" and rowless.any() and len(seen):
            # Without it, a study would leave out the very rows that were filled in.
            values[rowless] = np.interp(np.flatnonzero(rowless), seen, values[seen])
        elif quantity_named(name) == "count" and not self._replicates:
            # A sum hides the small counts of its parts.
            parted = options.gathers and options.sum_over != EVERY_ROW
            counts, absent = (read.values, self._absent_parts) if parted else (values, self._unlisted)
            findings += absent_zeros(name, counts, absent, read.unobserved)
        return Series(name, values, low, high, tuple(findings), complete)

    @cached_property
    def _unlisted(self) -> int:
        """How many periods have no row."""
        if self.sheet.periods and not self._options.sum_per:
            return len(covered_periods(self.sheet, self._timeline, self._options)[0]) - len(self.start)
        return int(absent_counts(self.start, self.end).sum()) if self.frequency else 0

    @property
    def _absent_parts(self) -> int:
        """How many more rows the sums would have if all were complete."""
        whole = (self._members.max() + 1) * (len(self.start) + self._unlisted)
        return max(round(whole / self._gathering.shares.mean()) - len(self.rows), 0)

    def _entry_period(self, at: int) -> str:
        return period_name(self._timeline.start[at], self._timeline.end[at], self._timeline.frequency)

    def _member(self, member: int) -> str:
        cells = self.sheet.cells[self.rows[np.argmax(self._members == member)]]
        return quoted(", ".join(cells[summed_columns(self.sheet, self._options)]))

    def _read(self, name: str, entries: Timeline, options: Options) -> Values:
        rows, across = entries.rows, entries.across
        columns = across[name] if name in across else np.full(len(rows), self._plain[name])
        return read_values(self.sheet, name, rows, columns, options, ignored=entries.time if entries.frequency else ())

    def _padding_findings(self, name: str) -> list[Finding]:
        """A week 53 that its year lacks may pad a table, so long as no case is lost with it."""
        if not len(self._padding.rows) or quantity_named(name) in MEASURED:
            return []
        values = self._read(name, self._padding, self._options).values
        if (filled := np.nan_to_num(values) != 0).any():
            raise self._padding.padding[filled.argmax()]
        rows = listed(self._padding.rows, self.sheet.describe)
        return [Finding(Code.SKIPPED, f"Skipped as an empty week 53 in a year that has none: {rows}.")]

    def _about_heading(self, name: str) -> list[Finding]:
        if self._timeline.across and name in self._plain:
            return [Finding(Code.ASSUMED, f"'{name}' is under no period, so each period of a row has the same value.")]
        if is_age(name) and line_lists.is_line_list(self.sheet, self._filtered):
            return [Finding(Code.ASSUMED, f"'{name}' holds ages, not counts. {line_lists.ADVICE}")]
        return []

    def _refuse_running(self, name: str, values: np.ndarray) -> None:
        own = np.isfinite(values) & (self._members == self._members[-1])
        start, end = self._timeline.start[own], self._timeline.end[own]
        if self._options.sum_per and quantity_named(name) == "count" and is_running(name, values[own], start, end):
            raise InputError(
                f"'{name}' looks like a running total, so adding its periods would count each case many times. "
                f"Leave out {spelled('sum_per', self._options.sum_per)}.",
                Code.CONFLICTING_KEYS,
                Location(self.source),
                about="sum_per",
            )

    def measures(self, *, numeric: bool) -> list[str]:
        """The columns that could be what was counted."""
        if self._options.count_per:
            return [COUNTED]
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
        """Each part of a sum must have one row for a period, and unless periods are added all must share them."""
        timeline, sheet, options = self._timeline, self.sheet, self._options
        repeatable = options.count_per or options.sum_over == EVERY_ROW or self._replicates
        groups = [] if repeatable else blocks_of(self._members)
        if self._replicates or (options.gathers and not (options.sum_per or options.count_per)):
            firsts = np.unique(np.column_stack([timeline.start, timeline.end]).astype(float), axis=0, return_index=True)
            groups.append(firsts[1])
        for entries in groups:
            start, end = timeline.start[entries], timeline.end[entries]
            for clash in overlaps(start, end)[:1]:
                rows = timeline.rows[entries[np.isin(start, start[clash : clash + 2])]]
                first, second = (self._entry_period(each) for each in entries[clash : clash + 2])
                lines = f"on {sheet.row_word}s {listed(sheet.lines[rows])}"
                if first == second:
                    advice = separating_advice(sheet, rows, self._headed.union(timeline.time), options)
                    problem = f"is repeated, {lines}. {advice}"
                else:
                    problem = f"overlaps {second}, {lines}. Correct one, or leave one kind of period out with --where."
                raise InputError(
                    f"{first} {problem}",
                    Code.REPEATED_PERIOD,
                    Location(self.source),
                    about=Location(line=int(sheet.lines[rows[0]])),
                )

    def _sums(self) -> list[Finding]:
        if self._options.gathers or len(self.columns) > MOST_COLUMNS_SUMMED:
            return []
        if not any(words_of(name) & WHOLE_WORDS for name in self.columns):
            return []
        names = self.measures(numeric=True)
        columns = {}
        for name in names if len(names) > 2 else ():
            # A column that nobody asked for must not stop the reading.
            with suppress(InputError):
                columns[name] = self._read(name, self._timeline, self._options).values
        wholes = [name for name in columns if words_of(name) & WHOLE_WORDS]
        return [finding for whole in wholes for finding in check_sum(whole, columns, self._entry_period)]
