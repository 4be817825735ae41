"""Tables whose columns have names and types of their own: frames and Parquet."""

import io
from typing import Any

import numpy as np
import pandas as pd

from calibrate.tables.cells.grid import MOST_CELLS, MOST_UNPACKED_BYTES, Grid, cell_text, check_size, rectangle
from calibrate.tables.formats.workbooks import decoding


def named_grid(source: str, rows: list[list[Any]]) -> Grid:
    return Grid(source, rectangle(source, rows), np.arange(len(rows)), named=True)


def frame_grid(source: str, frame: pd.DataFrame) -> Grid:
    check_size(source, frame.size, MOST_CELLS, "cells")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index) or holds_years(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    for at in np.flatnonzero(frame.dtypes == np.float32):
        # Widened as it stands, 17.7 would be 17.700000762939453.
        frame = frame.copy(deep=False)
        frame.isetitem(at, frame.iloc[:, at].to_numpy().astype(str).astype(float))
    names = [" ".join(map(cell_text, name)) if isinstance(name, tuple) else name for name in frame.columns]
    return named_grid(source, [names, *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()])


def holds_years(index: pd.Index) -> bool:
    return bool(len(index) and index.min() >= 1900 and index.max() <= 2100)


def read_parquet(source: str, content: bytes) -> Grid:
    from pyarrow import parquet

    with decoding(source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_size(source, about.num_rows * about.num_columns, MOST_CELLS, "cells")
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(source, unpacked, MOST_UNPACKED_BYTES, "bytes unpacked")
        return frame_grid(source, file.read(use_threads=False).to_pandas(use_threads=False))
