"""What a fit of a study maximises, and the standard errors at a maximum of it."""

from dataclasses import replace

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.parts import independent_parts
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.protocols import Penalty
from calibrate.inference.estimates.marginal import marginal_penalty
from calibrate.inference.optimise.standard_errors import Obstacle, StandardErrors, penalty_curvature, standard_errors
from calibrate.inference.optimise.surface import Surface
from calibrate.model import names_in
from calibrate.study import Study
from calibrate.study.observations import RESIDUAL_SD

FINE_TOLERANCE, MODEST_TOLERANCE = 1e-9, 1e-7


def precise(problem: Problem) -> Problem:
    return problem.with_tolerance(MODEST_TOLERANCE if problem.study.modest else FINE_TOLERANCE)


def smoothed(study: Study) -> Array:
    """Priors play no part in a fit, but for a drift's and a season's: without them those could follow every point."""
    generated = {name for name, each in study.fitted.items() if each.generated} - {RESIDUAL_SD}
    held = generated | names_in(*(drift.sd for drift in study.drifts.values()))
    return np.array([name in held and each.proper for name, each in study.fitted.items()])


def smoothing_penalty(problem: Problem) -> Penalty:
    kept, marginal = smoothed(problem.study), marginal_penalty(problem)
    if not kept.any():
        return np.zeros_like
    return lambda points: np.where(kept, problem.transform.penalties(points), 0.0) + marginal(points)


def errors_at(problem: Problem, point: Array, at_optimum: bool, held: Array | bool = False) -> StandardErrors:
    """`held` marks the parameters that were not fitted."""
    if not at_optimum:
        return StandardErrors.none(problem.names, Obstacle.UNFINISHED)
    penalty = smoothing_penalty(problem)
    units = Surface(problem, penalty).units(point)
    parts = [part.coordinates for part in independent_parts(problem.study)]
    errors = standard_errors(problem, penalty, point, units, held, parts)
    if RESIDUAL_SD not in problem.names or Obstacle.UNSOLVABLE in errors.obstacles:
        return errors
    # Least squares estimates the error variance with the degrees of freedom that are left.
    rows = sum(len(each.values) for each in problem.observations)
    free = (penalty_curvature(penalty, point, units) == 0) & np.logical_not(held)
    unknowns = int((free & (np.array(problem.names) != RESIDUAL_SD)).sum())
    if rows <= unknowns:
        return StandardErrors.none(problem.names, Obstacle.TOO_FEW_ROWS)
    return replace(errors, values=errors.values * np.sqrt(rows / (rows - unknowns)))
