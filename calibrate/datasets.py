"""The data sets that come with the package."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, suggest

PACKAGED = Path(__file__).parent / "bundled_datasets"
FOLDER = PACKAGED if PACKAGED.is_dir() else Path(__file__).parent.parent / "datasets"


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads((FOLDER / "catalogue.toml").read_text(encoding="utf-8"))


def bundled_datasets() -> dict[str, str]:
    return {name: entry["title"] for name, entry in _catalogue().items()}


def load_dataset(name: str) -> pd.DataFrame:
    """Read a data set that comes with calibrate.

    Parameters
    ----------
    name : str
        "boarding-school", "ghana-control", "ghana-thesis" or "ghana-who".

    Returns
    -------
    pandas.DataFrame
        The table. Its `attrs` hold its `title`, its `source` and its `caveats`.

    Examples
    --------
    >>> len(calibrate.load_dataset("boarding-school"))
    14
    """
    if name not in _catalogue():
        raise InputError(
            f"'{name}' is not a bundled data set. {suggest(name, _catalogue())}", Code.UNKNOWN_NAME, about="dataset"
        )
    frame = pd.read_csv(FOLDER / f"{name}.csv")
    frame.attrs = {"name": name, **_catalogue()[name]}
    return frame
