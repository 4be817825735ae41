"""A study cut into the problems that a search takes one at a time, each with its nuisance parameters solved."""

from collections.abc import Mapping, Sequence

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.nuisance import Concentrated, Role, closed_forms
from calibrate.inference.density.parts import Part
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.protocols import LeastSquares
from calibrate.inference.estimates.likelihood import precise, smoothed
from calibrate.inference.optimise.mle import Subproblem

COARSE = ((1e-4, 1000), (1e-5, 5000))  # tolerances and step limits
STEP_MARGIN = 4
LARGEST_COARSE_EFFECT = 0.1  # on the log-likelihood


def subproblems(problem: Problem, parts: Sequence[Part]) -> list[Subproblem]:
    study = problem.study
    roles = closed_forms(study, {name for name, held in zip(study.fitted, smoothed(study), strict=True) if not held})
    return [
        _subproblem(problem.with_series(part.series), [roles[each] for each in part.series], part.coordinates)
        for part in parts
    ]


def _subproblem(problem: Problem, roles: Sequence[Mapping[Role, str]], coordinates: Array) -> Subproblem:
    def density(problem: Problem) -> LeastSquares:
        return Concentrated(problem, roles) if any(roles) else problem

    def coarse(points: Array) -> LeastSquares:
        """Lanes wait for the slowest of their group, so one absurd point without a limit holds up many."""
        usual = density(problem).log_likelihood(points)
        for tolerance, steps in COARSE:
            loose = problem.with_tolerance(max(tolerance, problem.tolerance))
            found = density(loose.with_step_limit(steps // STEP_MARGIN)).log_likelihood(points)
            if np.isclose(found, usual, rtol=0, atol=LARGEST_COARSE_EFFECT).all():
                return density(loose.with_step_limit(steps))
        return density(problem)

    solved = {name for own in roles for name in own.values()}
    searched = np.array([index for index in coordinates if problem.names[index] not in solved], dtype=int)
    return Subproblem(density(problem), precise(problem), coordinates, searched, coarse)
