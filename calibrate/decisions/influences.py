"""Which uncertain inputs move a result most, by Spearman's rank correlation over the draws."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from calibrate.arrays import Array
from calibrate.decisions.cost_effectiveness import CostEffectiveness
from calibrate.projection.projection import Projection
from calibrate.study.control.scenarios import BASELINE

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


def influences_on(scenario: str, projection: Projection, value: CostEffectiveness | None) -> pd.DataFrame:
    """Of the fitted parameters, R0, efficacies and prices, on a scenario's cases averted and net cost."""
    runner, results = projection.runner, {}
    rows = np.flatnonzero(projection.by_scenario[scenario].solved & projection.by_scenario[BASELINE].solved)
    if value and scenario in value.balances:
        rows, results = value.rows, {"net_cost": value.balances[scenario]["net_cost"]}
    inputs = {name: runner.values[name] for name, each in projection.study.fitted.items() if not each.generated}
    inputs |= {"R0": projection.Rc[BASELINE], **runner.assumed}
    results = {"cases_averted": projection.averted(scenario)[rows, -1], **results}
    return influences({name: each[rows] for name, each in inputs.items()}, results) if len(rows) else pd.DataFrame()
