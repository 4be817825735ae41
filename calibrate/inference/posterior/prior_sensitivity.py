"""Local prior sensitivity: for each result, whether the data fix it or the priors do.

Put every parameter on the scale where its prior is a unit normal, and a result on the scale where its posterior is.
Their covariance is then how far the result would move, in its own standard deviations, if that prior moved by one of
its own. The squares of these add up to the share of the result's certainty that comes from the priors, exactly so in
a linear model. Giordano, Broderick and Jordan (2018) give the identity between sensitivities and covariances.

Monte Carlo error adds to every square, and over a thousand priors it would outweigh the rest. So each square is taken
as the mean product of the covariances in different blocks of the draws, whose errors are independent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse, special, stats

from calibrate.arrays import Array
from calibrate.model import names_in
from calibrate.notices import and_list
from calibrate.study import Fitted, Study
from calibrate.study.hierarchy import Hierarchy

FIXED_BY_DATA = 0.25  # the largest share of the priors
FIXED_BY_PRIORS = 0.6  # the smallest
NARROWED = 0.3  # of the prior's variance is left once the other parameters are known
CONFLICT = 3.0  # prior standard deviations between the prior's middle and the posterior's
LINKED = 0.3  # the least correlation with a partner
BLOCKS = 8
NEAREST = 30  # other parameters that are taken as known. Very many would explain any parameter by chance
MOST_SHIFTS = 10


VerdictKind = Literal["data", "both", "prior", "together", "open"]


@dataclass(frozen=True)
class Verdict:
    """`shifts` are the largest moves that priors could cause."""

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
    """Along the last axis."""
    ranks = stats.rankdata(np.nan_to_num(values, nan=np.inf), axis=-1)
    scores = special.ndtri((ranks - 0.5) / values.shape[-1])
    scores -= scores.mean(axis=-1, keepdims=True)
    spread = scores.std(axis=-1, keepdims=True)
    return scores / np.where(spread > 0, spread, 1.0)


def _prior_scores(fitted: Fitted, values: Array) -> Array:
    return np.clip(special.ndtri(fitted.share_below(values)), -8, 8)


class PriorSensitivity:
    def __init__(self, study: Study, values: Mapping[str, Array]) -> None:
        """`values` are posterior draws of the fitted parameters."""
        self.values = {name: values[name] for name in study.fitted}
        self.scores = {name: _prior_scores(each, values[name]) for name, each in study.fitted.items() if each.proper}
        given_parents = Hierarchy(list(study.fitted.values())).scores(values)
        self.scores |= {name: each.clip(-8, 8) for name, each in given_parents.items()}
        self.groups = {
            member: f"the drift of {name}"
            for name, each in study.drifts.items()
            for member in (*(step.name for step in each.steps), *names_in(each.sd))
        }
        self.fitted, self.names = study.fitted, list(study.fitted)
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._normal = _normal_scores(np.array(list(self.values.values())))
        self._priors = np.array([each - each.mean() for each in self.scores.values()]).reshape(
            -1, self._normal.shape[1]
        )
        self._sources, self._source_of = np.unique(
            [self.groups.get(name, name) for name in self.scores], return_inverse=True
        )

    def _shifts(self, scores: Array) -> tuple[Array, Array]:
        """For normal scores as [result, draw], the shifts as [result, prior or drift], and the priors' shares."""
        count = scores.shape[1]
        total, within, pairs = np.zeros((len(scores), len(self._priors))), np.zeros(()), count**2
        for block in map(slice, (edges := np.linspace(0, count, BLOCKS + 1).astype(int)), edges[1:]):
            sums = scores[:, block] @ self._priors[:, block].T
            total, within, pairs = total + sums, within + sums**2, pairs - (block.stop - block.start) ** 2
        squares, members = (total**2 - within) / max(pairs, 1), np.arange(len(self._priors))
        grouping = sparse.csr_array(
            (np.ones(len(members)), (members, self._source_of)), (len(members), len(self._sources))
        )
        alone = grouping.sum(axis=0) == 1  # a single prior's shift has a direction
        shifts = np.where(alone, total @ grouping / count, np.sqrt(np.maximum(squares @ grouping, 0)))
        return shifts, np.clip(squares.sum(axis=1), 0, 1)

    @cached_property
    def _own_shifts(self) -> tuple[Array, Array]:
        return self._shifts(self._normal)

    @cached_property
    def _correlation(self) -> Array:
        return self._normal @ self._normal.T / self._normal.shape[1]

    def _tied(self, name: str) -> bool:
        """Whether knowing the other parameters would narrow it a good deal, against both its posterior and prior."""
        if (row := self._rows.get(name)) is None:
            return False
        nearest = np.argsort(-np.abs(self._correlation[row]), kind="stable")[: NEAREST + 1]
        known = [row, *nearest[nearest != row]]
        factor = np.linalg.inv(self._correlation[np.ix_(known, known)] + 1e-9 * np.eye(len(known)))[0, 0]
        return factor > 2 and (name not in self.scores or self.scores[name].var() / factor < NARROWED)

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
        if (row := self._rows.get(name)) is None:
            scores = _normal_scores(result)
            moves, share = (each[0] for each in self._shifts(scores[None]))
        else:
            moves, share = (each[row] for each in self._own_shifts)
        largest = np.argsort(-np.abs(moves), kind="stable")[:MOST_SHIFTS]
        shifts = dict(zip(self._sources[largest].tolist(), moves[largest].tolist(), strict=True))
        if (share := float(share)) < FIXED_BY_DATA:
            return Verdict("data", share, (), shifts)
        leading = [other for other, shift in shifts.items() if shift**2 > 0.2 * share][:3] or list(shifts)[:1]
        if share > FIXED_BY_PRIORS and any(map(self._tied, leading if row is None else [name])):
            if row is None:
                links = {
                    each: np.mean(scores * self._normal[self._rows[each]]) for each in leading if each in self._rows
                }
            else:
                links = {
                    self.names[each]: self._correlation[row, each]
                    for each in np.flatnonzero(np.abs(self._correlation[row]) > LINKED)
                }
            links = {other: abs(link) for other, link in links.items() if other != name and other not in self.groups}
            partners = sorted(links, key=lambda other: -links[other])[:3]
            partners = [other for other in partners if links[other] > max(LINKED, 0.6 * links[partners[0]])]
            if partners:
                return Verdict("together", share, tuple(partners), shifts)
        kind: VerdictKind = "prior" if share > FIXED_BY_PRIORS else "both"
        return Verdict(kind, share, () if leading == [self.groups.get(name, name)] else tuple(leading), shifts)
