"""The sd of a long drift by its marginal likelihood, as a mixed model has it.

At the joint maximum of the sd and the steps, the sd grows until the drift follows every row. Laplace's approximation to
the integral over the steps adds half the log determinant of their information to the cost, which stops that (Tierney
and Kadane 1986). The information is taken from a rough fit, so the term depends on the sd alone.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.gradients import StudyGradients
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.protocols import Penalty
from calibrate.inference.mcmc.geometry import fit_geometry
from calibrate.inference.optimise.levenberg_marquardt import levenberg_marquardt
from calibrate.inference.optimise.surface import Surface
from calibrate.model import names_in
from calibrate.study import Study
from calibrate.study.drift_and_season import Drift

LONG_DRIFT = 30  # steps
ROUGH_ITERATIONS = (15, 8)  # with the sd held, and then with it free


class _Term(NamedTuple):
    drift: Drift
    coordinate: int
    information: Array  # of each combination of the steps, if their sd were 1


_found = WeakKeyDictionary[Study, list[_Term]]()


@np.errstate(all="ignore")
def _costs(problem: Problem, terms: Sequence[_Term], points: Array) -> Array:
    costs = np.zeros(points.shape)
    for drift, coordinate, information in terms:
        sizes = drift.step_size({problem.names[coordinate]: problem.transform.constrain(points)[:, coordinate]})
        costs[:, coordinate] += 0.5 * np.log1p(np.outer(sizes**2, information)).sum(axis=1)
    return costs


def _with_priors(problem: Problem, terms: Sequence[_Term], points: Array) -> Array:
    return problem.transform.penalties(points) + _costs(problem, terms, points)


@np.errstate(all="ignore")
def _terms(study: Study) -> list[_Term]:
    names, long = list(study.fitted), dict[int, tuple[Drift, int]]()
    for drift in study.drifts.values():
        if len(drift.steps) >= LONG_DRIFT and len(governors := names_in(*drift.expressions)) == 1:
            long |= {
                names.index(drift.steps[0].name): (drift, names.index(each)) for each in governors if each in names
            }
    if not long or study.stochastic or study.hierarchy.siblings:
        return []
    problem, terms = Problem(study), list[_Term]()
    point, moving = problem.transform.start, ~np.isin(np.arange(len(names)), [each for _, each in long.values()])
    for iterations in ROUGH_ITERATIONS:
        surface = Surface(problem, partial(_with_priors, problem, terms))
        reached = levenberg_marquardt(surface, point[None], moving[None], rival=None, iterations=iterations)
        if not np.isfinite(reached.costs[0]):
            break
        point, moving, terms = reached.points[0], np.ones(len(names), dtype=bool), []
        for each in fit_geometry(StudyGradients(problem, point), point, point[None], np.ones(len(names))).recentrings:
            if (first := int(each.group.members[0])) in long:
                terms.append(
                    _Term(
                        long[first][0],
                        long[first][1],
                        each.information / each.group.placement(point[None])[1].item() ** 2,
                    )
                )
    return terms


def marginal_penalty(problem: Problem) -> Penalty:
    """Zero, but for the sd of a long drift that one fitted quantity sets. It is found once for each study."""
    if (study := problem.study) not in _found:
        _found[study] = _terms(study)
    return partial(_costs, problem, _found[study])
