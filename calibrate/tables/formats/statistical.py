"""The files of Stata, SPSS and R."""

import importlib.util
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.grid import MOST_CELLS, Grid, check_size
from calibrate.tables.formats.archives import member_meant
from calibrate.tables.formats.frames import frame_grid
from calibrate.tables.formats.workbooks import decoding, try_apart

if TYPE_CHECKING:
    from rdata.parser import RObject

# Before Stata 13, a file began with its version, its byte order and a 1.
STATA_START = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
SPSS_STARTS = (b"$FL2", b"$FL3")
R_START = re.compile(rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d+\r?\n)")
SPSS_TRIAL = (
    "import io, sys, pyreadstat; "
    "pyreadstat.read_sav(io.BytesIO(sys.stdin.buffer.read()), row_limit=1, output_format='dict', encoding='latin1')"
)


@contextmanager
def quietly_decoding(source: str, kind: str) -> Iterator[None]:
    with decoding(source, kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def labelled(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A coded column as its labels. A label among plain numbers, such as 999 for 'unknown', stays text, and is seen."""
    return column.astype(object).map(lambda code: labels.get(code, code)) if labels else column


def read_stata(source: str, content: bytes) -> Grid:
    with quietly_decoding(source, "a Stata file"):
        try:
            frame = pd.read_stata(io.BytesIO(content))
        except ValueError:  # as when two codes have one label
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        return frame_grid(source, frame)


def read_spss(source: str, content: bytes, encoding: str | None) -> Grid:
    if importlib.util.find_spec("pyreadstat") is None:
        raise InputError(
            "is an SPSS file, which needs an extra: pip install 'epicalibrate[spss]'. Or save it as CSV.",
            Code.UNREADABLE_FILE,
            Location(source),
        )
    import pyreadstat

    with quietly_decoding(source, "an SPSS file"):
        try_apart(content, SPSS_TRIAL)
        read = partial(pyreadstat.read_sav, encoding=encoding)
        about = read(io.BytesIO(content), metadataonly=True)[1]
        most = MOST_CELLS // max(len(about.column_names), 1)
        check_size(source, (about.number_rows or 0) * len(about.column_names), MOST_CELLS, "cells")
        frame = read(io.BytesIO(content), row_limit=0 if about.number_rows else most + 1)[0]
        labels = about.variable_value_labels
        return frame_grid(source, pd.DataFrame({name: labelled(frame[name], labels.get(name, {})) for name in frame}))


def r_numbers(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def r_dates(values: np.ndarray, _: Mapping[str, Any]) -> np.ndarray:
    return pd.to_datetime(np.floor(r_numbers(values)), unit="D").to_numpy()


def r_times(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """In the zone that they name, and otherwise in UTC."""
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return pd.to_datetime(r_numbers(values), unit="s", utc=True).tz_convert(zone).to_numpy(dtype=object)


def r_labels(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    levels = np.array([None, *attributes["levels"]], dtype=object)
    return levels[np.maximum(np.ma.filled(values, 0), 0)]


def r_series(values: np.ndarray, attributes: Mapping[str, Any]) -> pd.DataFrame:
    first, _, frequency = attributes["tsp"]
    frame = pd.DataFrame(values.to_pandas() if hasattr(values, "to_pandas") else {"value": values})
    return frame.set_axis(pd.Index(np.round(first + np.arange(len(frame)) / frequency, 6), name="time"))


def read_r(source: str, content: bytes, member: str | None) -> Grid:
    """An rds file, or a workspace. Nothing in it is run."""
    from rdata import conversion, parser

    def expanded(build: Callable[..., object], state: "RObject") -> object:
        # R stores 1:n as three numbers, whatever n is.
        check_size(source, state.value[0], MOST_CELLS, "cells")
        return build(state)

    compact: dict[bytes, Any] = {
        name: partial(expanded, build) if name.startswith(b"compact") else build
        for name, build in parser.DEFAULT_ALTREP_MAP.items()
    }
    classes: dict[str | bytes, Any] = {
        "Date": r_dates,
        "POSIXct": r_times,
        "factor": r_labels,
        "ordered": r_labels,
        "ts": r_series,
    }
    with quietly_decoding(source, "an R file"):
        found = conversion.convert(
            parser.parse_data(content, altrep_constructor_dict=compact),
            constructor_dict={**conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding="utf-8",
        )
        objects = found if isinstance(found, dict) else {"data": found}
        frames = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
        return frame_grid(source, frames[member_meant(source, member, list(frames))])
