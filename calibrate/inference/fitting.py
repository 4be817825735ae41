"""Maximum likelihood by least squares, with lmfit."""

import time
from dataclasses import dataclass, field
from typing import Any

import lmfit
import numpy as np
import pandas as pd

from calibrate.engine import compile_seconds
from calibrate.inference.descent import STARTS, Penalty, descend, starting_points
from calibrate.inference.problem import Problem
from calibrate.model import Array, names_in
from calibrate.study import Study
from calibrate.study.observations import RESIDUAL_SD

FINE_TOLERANCE = 1e-9
DIFFERENCE = 1e-4
FINISHED_STARTS = 2
FAILED_RESIDUAL = 1e8
# A standard error of this many units of the log or logit is no more than "the data do not say".
WIDEST_ERROR = 30.0
SAME_LIKELIHOOD = 0.01


@dataclass(frozen=True, eq=False)
class Fit:
    """`estimates` has each parameter's `value`, and its `stderr` or the `reason` that it has none."""

    study: Study
    estimates: pd.DataFrame
    log_likelihood: float
    rss: float
    starts: int
    starts_agreeing: int
    seconds: float
    lmfit: Any = field(repr=False)  # the MinimizerResult, in unbounded coordinates
    point: Array = field(repr=False)

    def summary(self) -> dict[str, Any]:
        estimates = {
            name: {key: value for key, value in row.items() if key != "reason" or value}
            for name, row in self.estimates.to_dict("index").items()
        }
        totals = {key: getattr(self, key) for key in ("rss", "log_likelihood", "starts", "starts_agreeing")}
        return {"estimates": estimates, **totals}

    def _repr_html_(self) -> str:
        return str(self.estimates.to_html())


def walk_penalty(problem: Problem) -> Penalty:
    """Priors play no part in a fit, but for a drift's: without them it could follow every point."""
    drifts = problem.study.drifts.values()
    held = {step.name for drift in drifts for step in drift.steps} | names_in(*(drift.sd for drift in drifts))
    kept = np.array([name in held and problem.study.fitted[name].proper for name in problem.names])
    return lambda points: np.where(kept, problem.coordinates.penalties(points), 0.0) if kept.any() else 0 * points


def maximise_likelihood(problem: Problem, random: np.random.Generator) -> Fit:
    began = time.perf_counter() - compile_seconds()
    penalty = walk_penalty(problem)
    valleys = descend(problem, penalty, starting_points(problem, penalty, random, STARTS))
    distinct = np.flatnonzero(np.diff(valleys.costs, prepend=-np.inf) > SAME_LIKELIHOOD)
    rivals = [index for index in distinct[:FINISHED_STARTS] if valleys.costs[index] < valleys.costs[0] + 0.3]
    _, point, result = min(
        (_finish(problem, penalty, valleys.points[index]) for index in rivals), key=lambda end: end[0]
    )
    values = problem.values(point[None])
    errors, reasons = _standard_errors(problem, penalty, point)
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
        starts_agreeing=int((valleys.costs < valleys.costs[0] + 10 * SAME_LIKELIHOOD).sum()),
        seconds=time.perf_counter() - compile_seconds() - began,
        lmfit=result,
        point=point,
    )


def _finish(problem: Problem, penalty: Penalty, start: Array) -> tuple[float, Array, Any]:
    """Run lmfit from one start, on residuals whose squares sum to -2 log-likelihood plus a constant."""

    @np.errstate(all="ignore")
    def parts(points: Array) -> tuple[Array, Array]:
        residuals, normalisers = problem.terms(points, FINE_TOLERANCE)
        return residuals, np.hstack([normalisers, penalty(points)])

    # Each further cost is made a square about a floor below it. At this depth the curvature comes out as Fisher's.
    floors = parts(start[None])[1][0] - 0.5

    def residuals(points: Array) -> Array:
        main, further = parts(points)
        with np.errstate(all="ignore"):
            rises = further - floors
            # Far below the floor, lend each cost the others' height instead.
            spread = np.sqrt(2 * np.where((rises > 0).all(axis=1, keepdims=True), rises, rises.mean(axis=1)[:, None]))
        stacked = np.hstack([main, spread])
        return np.where(np.isfinite(stacked).all(axis=1, keepdims=True), stacked, FAILED_RESIDUAL)

    def as_point(parameters: Any) -> Array:
        return np.array([parameter.value for parameter in parameters.values()])

    def jacobian(parameters: Any) -> Array:
        shifts = DIFFERENCE * np.eye(len(start))
        above, below = np.split(residuals(as_point(parameters) + np.vstack([shifts, -shifts])), 2)
        return np.where(
            (above == FAILED_RESIDUAL) | (below == FAILED_RESIDUAL), 0, (above - below) / (2 * DIFFERENCE)
        ).T

    parameters = lmfit.Parameters()
    for index, coordinate in enumerate(start):
        # lmfit refuses names such as lambda, and reads some others as its own constants.
        parameters.add(f"p{index}_{problem.names[index].encode('ascii', 'ignore').decode()}", coordinate)
    minimizer = lmfit.Minimizer(lambda parameters: residuals(as_point(parameters)[None])[0], parameters)
    with np.errstate(all="ignore"):
        result = minimizer.least_squares(jac=jacobian, max_nfev=25, ftol=1e-11, xtol=1e-10, gtol=1e-10)
    ends = np.vstack([as_point(result.params), start])
    costs = penalty(ends).sum(axis=1) - problem.log_likelihood(ends, FINE_TOLERANCE)
    return float(costs.min()), ends[costs.argmin()], result


def _standard_errors(problem: Problem, penalty: Penalty, point: Array) -> tuple[Array, list[str]]:
    size, names, coordinates = len(point), np.array(problem.names), problem.coordinates
    shifts = DIFFERENCE * np.eye(size)
    terms = np.hstack(problem.terms(point + np.vstack([shifts, -shifts]), FINE_TOLERANCE))
    with np.errstate(all="ignore"):
        slopes = (terms[:size] - terms[size:]) / (2 * DIFFERENCE)
    rows = terms.shape[1] // 2
    below, here, above = penalty(point + np.array([[-0.01], [0], [0.01]]))
    bends = np.maximum(above - 2 * here + below, 0) / 0.01**2
    unknowns = int(((bends == 0) & (names != RESIDUAL_SD)).sum())
    least_squares = RESIDUAL_SD in problem.names
    if not np.isfinite(slopes).all():
        return np.full(size, np.nan), ["the model cannot be solved right beside the estimate"] * size
    if least_squares and rows <= unknowns:
        return np.full(size, np.nan), ["there are no more observations than fitted parameters"] * size
    information = slopes @ slopes.T + np.diag(bends)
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
    reasons = []
    for index in range(size):
        partners = ", ".join(names[tangled & (np.arange(size) != index)]) or "other parameters"
        if (
            flat[index]
            and not coordinates.free[index]
            and (own[index] > 0 or abs(point[index] - coordinates.start[index]) > 10)
        ):
            reasons.append("the estimate is at the edge of its range, or the data hardly depend on it there")
        elif flat[index]:
            reasons.append("the data do not depend on it")
        else:
            reasons.append(f"the data fix it only together with {partners}" if tangled[index] else "")
    errors = np.where(tangled, np.nan, errors) * np.exp(coordinates.log_stretch(point))
    # Least squares estimates the error variance with the degrees of freedom that are left.
    return errors * (np.sqrt(rows / (rows - unknowns)) if least_squares else 1.0), reasons
