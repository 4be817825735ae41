"""Periods without a row, which in an export from DHIS2 are mostly zeros."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.tables.cells.sheet import Sheet, lay_out
from calibrate.tables.checks import Namer
from calibrate.tables.findings import Finding, listed
from calibrate.tables.formats.frames import frame_grid
from calibrate.tables.gathering import Edges, distinct, overlaps, without_gaps
from calibrate.tables.options import Options, spelled
from calibrate.tables.time.detection import find_timeline
from calibrate.tables.time.timeline import Timeline

SMALL_COUNT = 3


def covered_periods(sheet: Sheet, timeline: Timeline, options: Options) -> Edges:
    """Those that the export lists, or else all from the first period of any row of the file to the last."""

    def of_file() -> Edges | None:
        whole, time = sheet, [sheet.names[at] for at in timeline.time]
        if sheet.periods:
            whole, time = lay_out(frame_grid(sheet.source, pd.DataFrame({"pe": sheet.periods})), None), ["pe"]
        own = replace(options, calendar_system=timeline.system)
        with suppress(InputError):
            found = find_timeline(whole, np.arange(len(whole.cells)), time, timeline.frequency is not None, own)
            real = (found.end > found.start) | (found.frequency is None)
            return distinct((found.start[real], found.end[real]))
        return None

    own = distinct((timeline.start, timeline.end))
    whole = None if timeline.across else sheet.once(("covered", timeline.time, options), of_file)
    # Other places may report by other periods.
    if whole is None or len(overlaps(*distinct(own, whole))):
        return without_gaps(sheet.source, *own)
    return distinct(own, whole) if sheet.periods else without_gaps(sheet.source, *distinct(own, whole))


def filled_zeros(column: str, rowless: np.ndarray, name: Namer) -> list[Finding]:
    if not rowless.any():
        return []
    message = f"'{column}' was read as zero where it has no row, as asked: {listed(np.flatnonzero(rowless), name)}."
    if last := int(np.argmin(rowless[::-1])):
        message += f" That includes the last {last:,}. If those are yet to be reported, export without them."
    return [Finding(Code.ASSUMED, message)]


def absent_zeros(column: str, values: np.ndarray, absent: int, marks: Sequence[str]) -> list[Finding]:
    """Counts that are so small that some would be zero, though none is, and periods with nothing in them."""
    seen = values[np.isfinite(values)]
    forms = ["absent"] * bool(absent) + [mark or "blank" for mark in marks if mark in ("", "-", "--", ".")]
    if not (forms and len(seen)) or seen.min() < 1 or (seen % 1).any():
        return []
    if np.sum(seen <= SMALL_COUNT) < min(2, len(seen)) or (seen.min() > 1 and np.median(seen) > 2 * SMALL_COUNT):
        return []
    empty = absent + len(values) - len(seen)
    message = (
        f"'{column}' has small counts but no zero, and {empty:,} period(s) without a value. DHIS2 analytics leaves out "
        f"reported zeros by default, and so do many reports. If these are zeros, the mean is "
        f"{seen.sum() / (len(seen) + empty):.2g} and not {seen.mean():.2g}, and any fit is too high: give "
        f"{spelled('zero', ','.join(forms))}."
    )
    return [Finding(Code.ABSENT_ZEROS, message)]
