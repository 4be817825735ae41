"""What Hamiltonian moves need of a study: the gradient and its cost, the curvature, and the funnels."""

from collections import Counter
from functools import cached_property, partial

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.differentiation import DIFFERENCE
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.protocols import Group
from calibrate.model import names_in
from calibrate.sparse import LARGEST_DENSE
from calibrate.study.drift_and_season import Drift

# In solves.
ADJOINT_COST, WITH_DISCREPANCY, OF_LARGE_MODEL, DIRECTION_COST = 5.0, 9.0, 15.0, 1.5
PRIOR_STEP = 1e-3


def _of_drift(problem: Problem, drift: Drift, points: Array) -> tuple[Array, Array]:
    return np.zeros((len(points), len(drift.steps))), drift.step_size(problem.values(points))[:, None]


def _of_siblings(problem: Problem, members: Array, points: Array) -> tuple[Array, Array]:
    """On the scale of their own unconstrained coordinates, where the likelihood is likeliest to be near a normal."""
    moved = np.tile(points, (3, 1))
    moved[:, members] = np.repeat([-0.5, 0.0, 0.5], len(points))[:, None]
    fitted, values = [problem.study.fitted[problem.names[each]] for each in members], problem.values(moved)
    table = np.column_stack([values[each.name] for each in fitted])
    lower, upper = np.array([[each.lower, each.upper] for each in fitted]).T
    bent = np.log(np.where(np.isfinite(lower), table - lower, 1) / np.where(np.isfinite(upper), upper - table, 1))
    below, middle, above = np.split(np.where(np.isinf(lower) & np.isinf(upper), table, bent), 3)
    return middle, (above - below).mean(axis=1, keepdims=True)


class StudyGradients:
    """`typical` is a point of the posterior, at which the cost is found."""

    def __init__(self, problem: Problem, typical: Array) -> None:
        self.problem, self.typical = problem, typical

    def gradient(self, points: Array) -> tuple[Array, Array]:
        return self.problem.gradient(points)

    @cached_property
    def cost(self) -> float:
        """It is known without compiling the adjoint."""
        trial, solver = self.problem.with_tally(Counter()), self.problem.simulator.solver
        trial.log_likelihood(self.typical[None])
        if trial.solves["stiff"] or not solver.differentiable:
            return DIRECTION_COST * len(trial.names)
        if len(solver.model.compartments) > LARGEST_DENSE:
            return OF_LARGE_MODEL
        return WITH_DISCREPANCY if any(each.discrepancy for each in trial.observations) else ADJOINT_COST

    @cached_property
    def groups(self) -> list[Group]:
        problem, found = self.problem, []
        places = {name: place for place, name in enumerate(problem.names)}
        hierarchy = problem.study.hierarchy

        def places_of(names: set[str]) -> Array:
            everyone = names.union(*(hierarchy.ancestors.get(name, ()) for name in names))
            return np.array(sorted(places[name] for name in everyone & places.keys()))

        for each in hierarchy.siblings:
            members, parents = np.array([places[name] for name in each.names]), hierarchy.ancestors
            governors = places_of(set[str]().union(*(parents[name] for name in each.names)))
            found.append(Group(members, governors, partial(_of_siblings, problem, members)))
        for drift in problem.study.drifts.values():
            if len(governors := places_of({*names_in(*drift.expressions[:2])})):
                members = np.array([places[step.name] for step in drift.steps])
                found.append(Group(members, governors, partial(_of_drift, problem, drift)))
        return found

    def prior_curvature(self, point: Array) -> Array:
        above, below = self.problem.transform.prior_slopes(point + np.array([[PRIOR_STEP], [-PRIOR_STEP]]))
        return np.maximum(below - above, 0) / (2 * PRIOR_STEP)

    def curvature(self, point: Array) -> Array:
        information = self.problem.with_tally(Counter()).information(point, np.ones(len(point)), DIFFERENCE**1.5)
        return information + np.diag(self.prior_curvature(point))
