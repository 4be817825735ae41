"""How hard the solver must work for a posterior: no harder than the likelihood can tell."""

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.ode.solver import MOST_STEPS
from calibrate.inference.density.problem import Problem

TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
LARGEST_SOLVER_EFFECT = 0.005  # on the log-likelihood
STEP_LIMITS = (250, 1000, 5000)
STEP_MARGIN = 20


def sufficient_tolerance(problem: Problem, points: Array) -> float:
    """The loosest whose error the likelihood cannot feel at the better half of `points`. Precise data need more."""
    exact = problem.with_tolerance(TOLERANCES[-1] / 10).log_likelihood(points)
    near = np.isfinite(exact) & (exact >= np.median(exact))
    for tolerance in (*[1e-3] * problem.study.modest, *TOLERANCES) if near.any() else ():
        errors = problem.with_tolerance(tolerance).log_likelihood(points[near]) - exact[near]
        if np.abs(errors).max() < LARGEST_SOLVER_EFFECT:
            return tolerance
    return TOLERANCES[-1]


def sufficient_steps(problem: Problem, typical: Array) -> int:
    """A limit long after `typical` points would be done. Without one, an absurd proposal holds up its whole batch."""
    usual = np.isfinite(problem.log_likelihood(typical))
    for steps in STEP_LIMITS:
        if (np.isfinite(problem.with_step_limit(steps).log_likelihood(typical)) == usual).all():
            break
    return min(STEP_MARGIN * steps, MOST_STEPS)
