"""Profile likelihoods as intervals, and as a verdict on the practical identifiability of each parameter."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.inference.estimates import Fit
from calibrate.inference.optimise.profiles import FAR_ENOUGH
from calibrate.inference.posterior.prior_sensitivity import VerdictKind
from calibrate.notices import Notice, WithNotices, and_list
from calibrate.runtime.notebook import as_html

LIMIT = 1.92  # the fall in log-likelihood at the ends of a 95% interval
# The data have not fixed a parameter whose interval holds this share of its prior, with an open end or with none.
OPEN_SHARE, LOOSE_SHARE = 0.5, 0.9


class _Row(NamedTuple):
    estimate: float
    low: float
    high: float
    kind: VerdictKind
    verdict: str


@dataclass(frozen=True, eq=False)
class Profiles(WithNotices):
    """What `profile` returns: profile likelihoods, and what they say of identifiability.

    Attributes
    ----------
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        A row for each parameter and for R0: its `estimate`, the `low` and `high` ends of its 95% interval, and a
        `verdict`. An end is NaN where the data leave it open. `kind` is "data" for a parameter that is identified,
        "together" for one that is identified only with others, and otherwise "prior".
    points : pandas.DataFrame
        A row for each point tried: the `parameter`, its `value`, and the `fall` in log-likelihood from the best fit,
        which is NaN where the model failed.
    fit : Fit
        The best fit, from which the profiles set out.
    """

    fit: Fit = field(repr=False)
    points: pd.DataFrame = field(repr=False)

    def _interval(self, rows: pd.DataFrame) -> list[float]:
        """NaN at an end that the data leave open."""
        inside, ends = np.flatnonzero(rows["fall"] <= LIMIT), []
        root, values = np.sqrt(rows["fall"].to_numpy()), rows["value"].to_numpy()
        for last, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)) if len(inside) else ():
            crossed = 0 <= beyond < len(rows)
            ends.append(np.interp(LIMIT**0.5, root[[last, beyond]], values[[last, beyond]]) if crossed else np.nan)
        return ends or [np.nan, np.nan]

    def _verdict(self, name: str, rows: pd.DataFrame, low: float, high: float) -> tuple[VerdictKind, str]:
        fitted, inside = self.fit.study.fitted[name], rows[rows["fall"] <= LIMIT]
        ends = np.where(np.isnan([low, high]), [fitted.lower, fitted.upper], [low, high])
        is_open = bool(np.isnan(low + high))
        wide = np.ptp(fitted.share_below(ends)) > (OPEN_SHARE if is_open else LOOSE_SHARE) if fitted.proper else is_open
        if not wide:
            return "data", "fixed by the data"
        tied = inside[inside["fall_alone"] > inside["fall"] + 3 * FAR_ENOUGH]
        if len(tied) and (partners := tied.loc[tied["fall_alone"].idxmax(), "partners"]):
            return "together", f"fixed by the data only together with {and_list(partners)}"
        bounds = {(True, False): "bound it only from above", (False, True): "bound it only from below"}
        rest = {(True, True): "do not bound it", (False, False): "bound it only loosely"}
        how = (bounds | rest)[bool(np.isnan(low)), bool(np.isnan(high))]
        return "prior", f"{'left to the prior' if fitted.proper else 'left open'}: the data {how}"

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each parameter and for R0: the estimate, its 95% interval and a verdict."""
        found: dict[str, _Row] = {}
        solved = self.points.dropna(subset="fall")
        for name, rows in solved.groupby("parameter", sort=False):
            low, high = self._interval(rows)
            found[name] = _Row(self.fit.estimates.loc[name, "value"], low, high, *self._verdict(name, rows, low, high))
        inside = solved[solved["fall"] <= LIMIT]
        if "R0" in inside and "R0" not in found and inside["R0"].notna().any():
            # R0 is fixed unless it swings along the profile of a parameter that is not.
            swings = inside.groupby("parameter")["R0"].agg(lambda values: values.max() - values.min())
            loose = [name for name in swings.index if found[name].kind != "data" and swings[name] > 0.5 * swings.max()]
            partners = [name for name in loose if name not in self.fit.study.model.parameters] or loose
            numbers = inside.loc[inside["fall"].idxmin(), "R0"], inside["R0"].min(), inside["R0"].max()
            if any(found[name].kind == "together" for name in loose):
                found["R0"] = _Row(*numbers, "together", f"fixed by the data only together with {and_list(partners)}")
            elif loose:
                found["R0"] = _Row(*numbers, "prior", f"left to the prior of {and_list(loose)}")
            else:
                found["R0"] = _Row(*numbers, "data", "fixed by the data")
        return pd.DataFrame(list(found.values()), list(found), ["estimate", "low", "high", "kind", "verdict"])

    @property
    def notices(self) -> list[Notice]:
        """The warnings of the fit and of the profiles, with their codes."""
        failed = self.points[self.points["fall"].isna()].groupby("parameter").size()
        return self.fit.notices + [
            Notice(
                Code.FAILED_SOLVES,
                f"The model failed at {count} point(s) of the profile of {name}.",
                self.fit.study.place(f"fit.{name}"),
            )
            for name, count in failed.items()
        ]

    def _repr_html_(self) -> str:
        return as_html(self.table, self.warnings)
