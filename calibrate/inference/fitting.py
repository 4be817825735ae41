"""Maximum likelihood by least squares, with lmfit."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibrate.display import as_html
from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.inference.descent import DIFFERENCE, Penalty, Valleys
from calibrate.inference.expectation import Expectation
from calibrate.inference.problem import Problem
from calibrate.inference.search_finish import FINE_TOLERANCE, Finish, finish
from calibrate.inference.search_starts import search
from calibrate.inference.slips import study_warnings
from calibrate.model import Array, names_in
from calibrate.study import Study
from calibrate.study.observations import COUNTS, RESIDUAL_SD

FINISHED_STARTS = 2
# A standard error of this many units of the log or logit is no more than "the data do not say".
WIDEST_ERROR = 30.0
SAME_LIKELIHOOD = 0.01
NEAR_BOUND, ON_BOUND = 3.0, 25.0  # in the log or logit
AT_EDGE = "the estimate is at the edge of its range, or the data hardly depend on it there"
NO_EFFECT = "the data do not depend on it near this value"
UNFINISHED = "the search did not reach an optimum"
ADVICE = "Give start values of about the right size in [fit], or narrower bounds."


@dataclass(frozen=True, eq=False)
class Fit:
    """`estimates` has each parameter's `value`, and its `stderr` or the `reason` that it has none.

    Unless `converged`, the values are only where the search stopped, and `warnings` says why.
    """

    study: Study
    estimates: pd.DataFrame
    log_likelihood: float
    rss: float
    starts: int
    starts_agreeing: int
    converged: bool
    warnings: list[str]
    seed: int
    seconds: float
    lmfit: Any = field(repr=False)  # the MinimizerResult, in rescaled unbounded coordinates
    point: Array = field(repr=False)

    def summary(self) -> dict[str, Any]:
        estimates = {
            name: {key: value for key, value in row.items() if key != "reason" or value}
            for name, row in self.estimates.to_dict("index").items()
        }
        keys = ("rss", "log_likelihood", "starts", "starts_agreeing", "converged", "warnings")
        return {"estimates": estimates, **{key: getattr(self, key) for key in keys}}

    def _repr_html_(self) -> str:
        return as_html(self.estimates, self.warnings)


def walk_penalty(problem: Problem) -> Penalty:
    """Priors play no part in a fit, but for a drift's and a season's: without them those could follow every point."""
    drifts = problem.study.drifts.values()
    generated = {name for name, each in problem.study.fitted.items() if each.generated} - {RESIDUAL_SD}
    held = generated | names_in(*(drift.sd for drift in drifts))
    kept = np.array([name in held and problem.study.fitted[name].proper for name in problem.names])
    return lambda points: np.where(kept, problem.coordinates.penalties(points), 0.0) if kept.any() else 0 * points


def maximise_likelihood(problem: Problem, seed: int) -> Fit:
    began, random = time.perf_counter() - compile_seconds(), np.random.default_rng([seed, 0])
    penalty = walk_penalty(problem)
    valleys = search(problem, penalty, random, np.empty((0, len(problem.names))), problem.study.file.sampler.starts)
    rivals = _rivals(problem, valleys)
    end = min((finish(problem, penalty, point) for point in rivals), key=lambda each: each.cost)
    point, values = end.point, problem.values(end.point[None])
    if not np.isfinite(np.concatenate(list(values.values()))).all():
        raise InputError(f"{problem.study.name}: the best fit found has an infinite value. {ADVICE}")
    errors, reasons = _standard_errors(problem, penalty, end)
    converged, warnings = _judge(problem, end, reasons)
    if not end.at_optimum:
        errors, reasons = np.full(len(point), np.nan), [UNFINISHED] * len(point)
    # Starts that stall on one plateau have the same cost, which is no sign that it is the lowest.
    agreeing = 1 if warnings else max(int((valleys.costs < end.cost + 10 * SAME_LIKELIHOOD).sum()), 1)
    estimates = pd.DataFrame(
        {"value": [value[0] for value in values.values()], "stderr": errors, "reason": reasons}, index=problem.names
    )
    rss = 0.0
    for each in problem.expectations(values, FINE_TOLERANCE):
        unweighted = str(each.observation.noise) == RESIDUAL_SD
        rss += float(np.sum((each.observation.values - each.mean if unweighted else each.terms()[0]) ** 2))
    return Fit(
        study=problem.study,
        estimates=estimates,
        log_likelihood=float(problem.log_likelihood(point[None], FINE_TOLERANCE)[0]),
        rss=rss,
        starts=len(valleys.costs),
        starts_agreeing=agreeing,
        converged=converged,
        warnings=[*study_warnings(problem.study, values), *warnings],
        seed=seed,
        seconds=time.perf_counter() - compile_seconds() - began,
        lmfit=end.lmfit,
        point=point,
    )


def _rivals(problem: Problem, valleys: Valleys) -> list[Array]:
    """A point of each valley that may prove the lowest. Along a level ridge, the one nearest the study's start."""
    distinct = np.flatnonzero(np.diff(valleys.costs, prepend=-np.inf) > SAME_LIKELIHOOD)
    levels = valleys.costs[distinct[:FINISHED_STARTS]]
    distances = np.linalg.norm(valleys.points - problem.coordinates.start, axis=1)
    return [
        valleys.points[np.where(np.abs(valleys.costs - level) < SAME_LIKELIHOOD / 10, distances, np.inf).argmin()]
        for level in levels[levels < levels[0] + 0.3]
    ]


def _judge(problem: Problem, end: Finish, reasons: list[str]) -> tuple[bool, list[str]]:
    """Whether the search converged, and what the user must be told."""
    if not np.isfinite(end.cost):
        return False, [f"The model cannot be solved accurately at the best fit found. {ADVICE}"]
    if not end.at_optimum:
        return False, [f"The search stopped where the likelihood still rises, so this is not the best fit. {ADVICE}"]
    own = [index for index, each in enumerate(problem.coordinates.fitted) if not each.generated]
    flat = [problem.names[index] for index in own if reasons[index] == NO_EFFECT]
    if not flat:
        return True, []
    return len(flat) < len(own), [
        f"The likelihood is flat in {', '.join(flat)} where the search ended: either the data say nothing there, "
        f"or this is a plateau and a better fit lies elsewhere. {ADVICE}"
    ]


@np.errstate(all="ignore")
def _information(series: Expectation) -> Array:
    """Fisher's information in one series, from its expectation at a point, then a step above and below on each axis."""

    def slopes(values: Array) -> Array:
        above, below = np.split(values[1:], 2)
        return (above - below) / (2 * DIFFERENCE)

    likelihood = series.observation.likelihood
    if likelihood not in COUNTS:
        by_term = slopes(np.hstack(series.terms()))
        return by_term @ by_term.T
    # The slopes of deviance residuals give the information only where counts are large.
    noises = np.broadcast_to(series.noise, series.mean.shape)
    mean, noise, by_mean = series.mean[0], noises[0], slopes(series.mean)
    variance = {"poisson": mean, "negbin": mean + mean**2 / noise, "binomial": mean * (1 - mean) / noise}[likelihood]
    scaled = by_mean / np.sqrt(np.where(variance > 0, variance, np.inf))
    if likelihood != "negbin":
        return scaled @ scaled.T
    # The dispersion's expected information has no closed form, so take the observed. It is orthogonal to the mean's.
    nearby = replace(series, mean=np.tile(mean, (3, 1)), noise=noise * np.exp([[-0.01], [0.0], [0.01]]))
    below, here, above = nearby.log_likelihood()
    by_noise = slopes(np.log(noises))
    observed = by_noise * (2 * here - above - below) / 0.01**2 @ by_noise.T
    return scaled @ scaled.T + observed * (np.diag(observed) >= 0).all()


def _at_bound(problem: Problem, point: Array) -> Array:
    """Which values are near a bound and fit as well on it. In a wide range, a plateau can be near one too."""
    coordinates = problem.coordinates
    outward = np.where(coordinates.both, np.sign(point), -1.0)
    near = ~coordinates.free & (outward * point > NEAR_BOUND)
    further = np.diag(near * outward * np.maximum(ON_BOUND - np.abs(point), 0))
    levels = problem.log_likelihood(np.vstack([point, point + further]), FINE_TOLERANCE)
    return near & (levels[1:] > levels[0] - 10 * SAME_LIKELIHOOD)


def _standard_errors(problem: Problem, penalty: Penalty, end: Finish) -> tuple[Array, list[str]]:
    point, units, names, coordinates = end.point, end.units, np.array(problem.names), problem.coordinates
    size, shifts = len(point), DIFFERENCE * np.diag(units)
    around = problem.values(point + np.vstack([np.zeros(size), shifts, -shifts]))
    information = np.sum([_information(each) for each in problem.expectations(around, FINE_TOLERANCE)], axis=0)
    rows = sum(len(each.values) for each in problem.observations)
    below, here, above = penalty(point + np.outer([-0.01, 0, 0.01], units))
    bends = np.maximum(above - 2 * here + below, 0) / 0.01**2
    unknowns = int(((bends == 0) & (names != RESIDUAL_SD)).sum())
    least_squares = RESIDUAL_SD in problem.names
    if not np.isfinite(information).all():
        return np.full(size, np.nan), ["the model cannot be solved right beside the estimate"] * size
    if least_squares and rows <= unknowns:
        return np.full(size, np.nan), ["there are no more observations than fitted parameters"] * size
    information += np.diag(bends)
    own = np.sqrt(np.diag(information))
    # A bound that the estimate presses on is not a free direction; nor is a parameter that changes nothing.
    flat = own * np.where(coordinates.free, 1e6, WIDEST_ERROR) < 1
    inside = np.flatnonzero(~flat)
    strengths, axes = np.linalg.eigh((information[np.ix_(inside, inside)] / own[inside]).T / own[inside])
    errors = np.full(size, np.nan)
    errors[inside] = np.sqrt((axes**2 / np.maximum(strengths, 1e-16)).sum(axis=1)) / own[inside]
    tangled = np.zeros(size, dtype=bool)
    tangled[inside] = (axes[:, strengths < 1e-10] ** 2).sum(axis=1) > 1e-4
    tangled |= ~coordinates.free & (errors > WIDEST_ERROR)
    at_bound = _at_bound(problem, point)
    reasons = []
    for index in range(size):
        partners = ", ".join(names[tangled & (np.arange(size) != index)]) or "other parameters"
        if flat[index]:
            reasons.append(AT_EDGE if at_bound[index] else NO_EFFECT)
        else:
            reasons.append(f"the data fix it only together with {partners}" if tangled[index] else "")
    errors = np.where(tangled, np.nan, errors) * units * np.exp(coordinates.log_stretch(point))
    # Least squares estimates the error variance with the degrees of freedom that are left.
    return errors * (np.sqrt(rows / (rows - unknowns)) if least_squares else 1.0), reasons
