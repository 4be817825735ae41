"""`calibrate data`: a file's series, as it is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from calibrate.storage.files import SUMMARY, csv_text
from calibrate.storage.folders import check_room
from calibrate.storage.saving import ResultFiles
from calibrate.tables import Finding, data_summary, read_table, series_frame
from calibrate.tables.options import Option

SERIES_TABLE = "series.csv"


class SeriesAsRead(NamedTuple):
    text: str  # CSV
    findings: tuple[Finding, ...]


def show_series(
    file: Path,
    out: Path | None,
    *,
    value: str | None,
    time: str | None,
    where: Mapping[str, str],
    calendar: bool,
    options: Mapping[str, Option],
) -> SeriesAsRead:
    """With `out`, the series and its summary are also written there."""
    if out is not None:
        check_room(out, [SERIES_TABLE], [file])
    table = read_table(file, time=time, where=where, calendar=calendar, **options)
    series = table.series(value)
    summary, frame = data_summary(table, series), series_frame(table, series)
    findings = frame.attrs.pop("findings")
    for name in frame.select_dtypes("float"):
        if (frame[name].fillna(0) % 1 == 0).all() and frame[name].abs().max() < 2**53:
            frame[name] = frame[name].astype("Int64")
    text = csv_text(frame)
    if out is not None:
        ResultFiles({SERIES_TABLE: text, SUMMARY: {"data": summary}}, [file]).write(out)
    return SeriesAsRead(text, findings)
