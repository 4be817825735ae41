"""Which uncertain inputs move a result most."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from calibrate.model import Array

TAIL = 0.2
CLEAR_OF_CHANCE = 4.0  # standard errors of a rank correlation


def influences(inputs: Mapping[str, Array], results: Mapping[str, Array]) -> pd.DataFrame:
    """A row for each input that clearly moves a result, strongest first.

    `strength` is its largest rank correlation with one. The other columns are medians over the fifth of the draws in
    which the input is lowest, and the fifth in which it is highest.
    """
    ranks, rows = [rankdata(each) for each in results.values() if np.ptp(each) > 0], {}
    for name, values in inputs.items():
        if not (ranks and np.ptp(values) > 0):
            continue
        strength = np.abs(np.corrcoef(rankdata(values), ranks)[0, 1:]).max()
        if strength > CLEAR_OF_CHANCE / np.sqrt(len(values)):
            order, size = np.argsort(values), max(int(TAIL * len(values)), 1)
            rows[name] = {"strength": strength} | {
                f"{key}_{side}": float(np.median(each[tail]))
                for key, each in {"value": values, **results}.items()
                for side, tail in (("low", order[:size]), ("high", order[-size:]))
            }
    strongest = sorted(rows, key=lambda name: -rows[name]["strength"])
    return pd.DataFrame([rows[name] for name in strongest], pd.Index(strongest, name="input"))
