"""Profile likelihoods: what the data alone say about each parameter, with all others free to make up for it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.display import as_html
from calibrate.errors import InputError
from calibrate.inference.descent import costs_at, slopes
from calibrate.inference.estimation import DEFAULT_SEED, fit
from calibrate.inference.evidence import listed
from calibrate.inference.fitting import AT_EDGE, Fit, walk_penalty
from calibrate.inference.problem import Problem
from calibrate.inference.quantities import derived_quantities
from calibrate.inference.ridges import follow_ridges
from calibrate.model import Array
from calibrate.progress import Progress, silent
from calibrate.study import StudyLike
from calibrate.threads import one_thread

LIMIT = 1.92  # the fall in log-likelihood at the ends of a 95% interval
FAR_ENOUGH = 4.0
REACH = 7.0  # without a prior, in unbounded coordinates: a factor of a thousand
AIMED_CHANGE = 0.35  # of the root of twice the fall, from one point to the next
# The data have not fixed a parameter whose interval holds this share of its prior, with an open end or with none.
OPEN_SHARE, LOOSE_SHARE = 0.5, 0.9


@dataclass(frozen=True, eq=False)
class Profiles:
    """`points` has a row for each point tried. Its `fall` in log-likelihood is NaN where the model failed."""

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

    def _verdict(self, name: str, rows: pd.DataFrame, low: float, high: float) -> tuple[str, str]:
        fitted, inside = self.fit.study.fitted[name], rows[rows["fall"] <= LIMIT]
        ends = np.where(np.isnan([low, high]), [fitted.lower, fitted.upper], [low, high])
        is_open = bool(np.isnan(low + high))
        wide = np.ptp(fitted.share_below(ends)) > (OPEN_SHARE if is_open else LOOSE_SHARE) if fitted.proper else is_open
        if not wide:
            return "data", "fixed by the data"
        tied = inside[inside["fall_alone"] > inside["fall"] + 3 * FAR_ENOUGH]
        if len(tied) and (partners := tied.loc[tied["fall_alone"].idxmax(), "partners"]):
            return "together", f"fixed by the data only together with {listed(partners)}"
        bounds = {(True, False): "bound it only from above", (False, True): "bound it only from below"}
        rest = {(True, True): "do not bound it", (False, False): "bound it only loosely"}
        how = (bounds | rest)[bool(np.isnan(low)), bool(np.isnan(high))]
        return "prior", f"{'left to the prior' if fitted.proper else 'left open'}: the data {how}"

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each parameter and for R0: the estimate, its 95% interval and a verdict."""
        found: dict[str, list[Any]] = {}
        solved = self.points.dropna(subset="fall")
        for name, rows in solved.groupby("parameter", sort=False):
            low, high = self._interval(rows)
            found[name] = [self.fit.estimates.loc[name, "value"], low, high, *self._verdict(name, rows, low, high)]
        inside = solved[solved["fall"] <= LIMIT]
        if "R0" in inside and "R0" not in found and inside["R0"].notna().any():
            # R0 is fixed unless it swings along the profile of a parameter that is not.
            swings = inside.groupby("parameter")["R0"].agg(lambda values: values.max() - values.min())
            loose = [name for name in swings.index if found[name][3] != "data" and swings[name] > 0.5 * swings.max()]
            partners = [name for name in loose if name not in self.fit.study.model.parameters] or loose
            tied = any(found[name][3] == "together" for name in loose)
            verdict = ("together", f"fixed by the data only together with {listed(partners)}")
            verdict = verdict if tied else ("prior", f"left to the prior of {listed(loose)}")
            extent = [inside["R0"].min(), inside["R0"].max()]
            found["R0"] = [
                inside.loc[inside["fall"].idxmin(), "R0"],
                *extent,
                *(verdict if loose else ("data", "fixed by the data")),
            ]
        return pd.DataFrame.from_dict(found, orient="index", columns=["estimate", "low", "high", "kind", "verdict"])

    @property
    def warnings(self) -> list[str]:
        failed = self.points[self.points["fall"].isna()].groupby("parameter").size()
        found = [f"The model failed at {count} point(s) of the profile of {name}." for name, count in failed.items()]
        return [*self.fit.warnings, *found]

    def _repr_html_(self) -> str:
        return as_html(self.table, self.warnings)


def _ranges(problem: Problem, estimate: Array) -> Array:
    """How far each coordinate is followed down and up: over its prior, and some way from the estimate."""
    coordinates = problem.coordinates
    tails = [each.quantile([0.002, 0.998]) if each.proper else [np.nan] * 2 for each in coordinates.fitted]
    ends = np.sort(coordinates.unbounded(np.array(tails).T), axis=0)
    reach = np.where(coordinates.free, np.sinh(REACH) * (1 + np.abs(estimate)), REACH)
    ends = np.where(np.isnan(ends), estimate + np.outer([-1, 1], reach), ends)
    return np.array([np.minimum(ends[0], estimate - 1), np.maximum(ends[1], estimate + 1)])


@one_thread
def profile(study: StudyLike, *, seed: int = DEFAULT_SEED, progress: Progress = silent) -> Profiles:
    """Follow the profile likelihood of each parameter in [fit], outwards from the best fit in both directions."""
    progress("Compiling and fitting", None)
    best = fit(study, seed=seed)
    problem, size = Problem(best.study), len(best.point)
    penalty, names = walk_penalty(problem), np.array(problem.names)
    own = np.array([not each.generated for each in best.study.fitted.values()])
    if not own.any():
        raise InputError(f"{best.study.name}: has nothing to profile. Name at least one parameter in [fit].")
    # An estimate pressed against its bound is infinitely far out, where nothing can move it.
    estimate = np.where(
        problem.coordinates.both & (best.estimates["reason"] == AT_EDGE).to_numpy(),
        np.clip(best.point, -7, 7),
        best.point,
    )
    firmness = np.sqrt(np.diag(slopes(problem, penalty, estimate[None])[1][0]))
    progress("Profiling", None)
    stepped, strides = np.flatnonzero(own), np.minimum(0.5 / (firmness + 1e-9), 0.3)
    ridges = follow_ridges(
        problem,
        penalty,
        estimate,
        stepped,
        ends=_ranges(problem, estimate),
        first_strides=strides,
        fall=FAR_ENOUGH,
        aimed_change=AIMED_CHANGE,
    )
    which, places = np.append(stepped, ridges.stepped), np.vstack([*[best.point] * len(stepped), ridges.points])
    costs = costs_at(problem, penalty, places)
    costs_alone = costs_at(problem, penalty, np.where(np.arange(size) == which[:, None], places, estimate))
    lowest, values = costs.min(), problem.values(places)
    pulls = np.abs(places - estimate) * firmness * own * (np.arange(size) != which[:, None])
    frame = pd.DataFrame(
        {
            "parameter": names[which],
            "value": problem.coordinates.natural(places)[np.arange(len(which)), which],
            "fall": np.where(np.isfinite(costs), costs - lowest, np.nan),
            "fall_alone": costs_alone - lowest,
            "partners": [
                [str(names[each]) for each in np.argsort(-pull)[:3] if pull[each] > max(3, 0.3 * pull.max())]
                for pull in pulls
            ],
            **{name: each for name, each in derived_quantities(best.study, values).items() if name == "R0"},
        }
    )
    return Profiles(best, frame.iloc[np.lexsort([frame["value"], which])].reset_index(drop=True))
