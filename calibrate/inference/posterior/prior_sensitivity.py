"""Local prior sensitivity: for each result, whether the data fix it or the priors do.

Put every parameter on the scale where its prior is a unit normal, and a result on the scale where its posterior is.
Their covariance is then how far the result would move, in its own standard deviations, if that prior moved by one of
its own. The squares of these add up to the share of the result's certainty that comes from the priors, exactly so in
a linear model. Giordano, Broderick and Jordan (2018) give the identity between sensitivities and covariances.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special, stats

from calibrate.arrays import Array
from calibrate.model import names_in
from calibrate.notices import and_list
from calibrate.study import Fitted, Study

FIXED_BY_DATA = 0.25  # the largest share of the priors
FIXED_BY_PRIORS = 0.6  # the smallest
NARROWED = 0.3  # of the prior's variance is left once the other parameters are known
CONFLICT = 3.0  # prior standard deviations between the prior's middle and the posterior's


VerdictKind = Literal["data", "both", "prior", "together", "open"]


@dataclass(frozen=True)
class Verdict:
    """`shifts` are the moves that each prior could cause."""

    kind: VerdictKind
    prior_share: float
    partners: tuple[str, ...]
    shifts: dict[str, float]

    def __str__(self) -> str:
        names = and_list(self.partners)
        if self.kind == "together":
            return f"fixed by the data only together with {names}"
        priors = f"the prior{'s' * (len(self.partners) > 1)} of {names}" if names else "its prior"
        phrases = {"both": f"fixed partly by the data and partly by {priors}", "prior": f"fixed by {priors}"}
        return {"data": "fixed by the data", "open": "left open for want of a prior", **phrases}[self.kind]


def _normal_scores(values: Array) -> Array:
    scores = special.ndtri((stats.rankdata(np.nan_to_num(values, nan=np.inf)) - 0.5) / len(values))
    return (scores - scores.mean()) / (scores.std() or 1.0)


def _prior_scores(fitted: Fitted, values: Array) -> Array:
    return np.clip(special.ndtri(fitted.share_below(values)), -8, 8)


class PriorSensitivity:
    def __init__(self, study: Study, values: Mapping[str, Array]) -> None:
        """`values` are posterior draws of the fitted parameters."""
        self.values = {name: values[name] for name in study.fitted}
        self.scores = {name: _prior_scores(each, values[name]) for name, each in study.fitted.items() if each.proper}
        self.groups = {
            member: f"the drift of {name}"
            for name, each in study.drifts.items()
            for member in (*(step.name for step in each.steps), *names_in(each.sd))
        }
        self.fitted, self.names = study.fitted, list(study.fitted)
        correlation = np.atleast_2d(np.corrcoef([_normal_scores(each) for each in self.values.values()]))
        self.correlation = np.nan_to_num(correlation)
        inflation = np.diag(np.linalg.inv(self.correlation + 1e-9 * np.eye(len(self.names))))
        # A parameter is tied when knowing the others would narrow it a good deal, against both its posterior and prior.
        self.tied = {
            name: factor > 2 and (name not in self.scores or self.scores[name].var() / factor < NARROWED)
            for name, factor in zip(self.names, inflation, strict=True)
        }

    @property
    def conflicts(self) -> list[str]:
        """The parameters that the data push far into a tail of their prior, or up against a bound."""
        found = []
        for name, scores in self.scores.items():
            fitted, middle = self.fitted[name], np.median(self.values[name])
            # The end of a flat prior is as likely as its middle, and a small rate lies there by right.
            fall = np.diff(fitted.log_shape(np.array([middle, fitted.quantile(0.5)])))[0]
            pressed = (
                min(abs(middle - bound) for bound in (fitted.lower or -np.inf, fitted.upper))
                < 2 * self.values[name].std()
            )
            if abs(np.median(scores)) > CONFLICT and (fall > CONFLICT or pressed):
                found.append(name)
        return found

    def verdict(self, result: Array, name: str = "") -> Verdict:
        """Of a `result` that has a value for each draw. `name` matters where it is a fitted parameter."""
        scores = _normal_scores(result)
        shifts: dict[str, float] = {}
        for other, prior_scores in self.scores.items():
            shift, group = float(np.mean(scores * prior_scores)), self.groups.get(other, other)
            shifts[group] = float(np.hypot(shift, shifts[group])) if group in shifts else shift
        share = min(sum(shift**2 for shift in shifts.values()), 1.0)
        shifts = dict(sorted(shifts.items(), key=lambda item: -abs(item[1])))
        if share < FIXED_BY_DATA:
            return Verdict("data", share, (), shifts)
        leading = [other for other, shift in shifts.items() if shift**2 > 0.2 * share][:3] or list(shifts)[:1]
        tied = self.tied[name] if name in self.tied else any(self.tied.get(other) for other in leading)
        if tied and share > FIXED_BY_PRIORS:
            links = {
                other: abs(np.mean(scores * _normal_scores(values)))
                for other, values in self.values.items()
                if other != name and other not in self.groups and (name in self.tied or other in leading)
            }
            partners = sorted(links, key=lambda other: -links[other])[:3]
            partners = [other for other in partners if links[other] > max(0.3, 0.6 * links[partners[0]])]
            if partners:
                return Verdict("together", share, tuple(partners), shifts)
        kind: VerdictKind = "prior" if share > FIXED_BY_PRIORS else "both"
        return Verdict(kind, share, () if leading == [self.groups.get(name, name)] else tuple(leading), shifts)
