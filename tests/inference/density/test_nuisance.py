"""Closed forms against scipy's optimisers. All data are synthetic."""

import numpy as np
import pytest
from scipy import optimize

from calibrate.inference.density.nuisance import Concentrated, bounded_regression, closed_forms
from calibrate.inference.density.problem import Problem

X = np.arange(1.0, 13)
Y, Z = 4 + 3 * X + np.random.default_rng(0).normal(0, [[0.3], [1.0]], (2, 12))
BOUNDS = {"a": (0.1, 50), "b": (-5, 1.5), "s": (0.01, 20), "w": (0.01, 20), "slope": (0.5, 2)}


def two_series(first, second):
    lines = [
        f'observe.{name} = {{ column = "{name}", likelihood = "{kind}", mean = "{mean}", sd = "{sd}" }}'
        for name, (kind, mean, sd) in zip(("one", "two"), (first, second), strict=True)
    ]
    used = {"slope", *" ".join([*first[1:], *second[1:]]).replace("(", " ").replace(")", " ").split()}
    fits = [f"fit.{name} = {{ lower = {low}, upper = {high} }}" for name, (low, high) in BOUNDS.items() if name in used]
    return "\n".join(["start = 0", *lines, *fits])


@pytest.mark.parametrize(
    ("first", "second", "solved"),
    [
        (("normal", "a * y + b", "s"), ("normal", "a * y + b", "w"), "a b s w"),
        (("normal", "a * y + b", "s"), ("normal", "a * y", "2 * s"), "b s"),
        (("lognormal", "a * y", "s"), ("lognormal", "a * (y + 1)", "0.1"), "a s"),
        (("lognormal", "a * y", "s"), ("normal", "a * y", "w"), "s w"),
        (("normal", "a * y", "s * mean"), ("normal", "y + b", "w"), "b s w"),
        (("normal", "a * y", "s"), ("normal", "y ** a", "s + w"), ""),
        (("normal", "slope * y", "s"), ("normal", "y", "slope"), "s"),
    ],
)
def test_what_has_a_closed_form_is_at_its_best_within_its_bounds(line_study, first, second, solved):
    text = two_series(first, second)
    problem = Problem(line_study(text, x=X, one=Y, two=Z))
    density = Concentrated(problem, closed_forms(problem.study, problem.names))
    assert " ".join(np.array(problem.names)[density.solved]) == solved
    start = problem.transform.start[None] + 0.3
    best = density.concentrated(start)
    assert density.log_likelihood(start) == pytest.approx(problem.log_likelihood(best), rel=1e-9)
    assert (best == start)[0, ~density.solved].all()
    if solved:
        values = problem.transform.constrain(best)[0]

        def cost(own):
            values[density.solved] = own
            return -problem.log_likelihood(problem.transform.unconstrain(values[None]))[0]

        bounds = [BOUNDS[name] for name in solved.split()]
        found = optimize.minimize(cost, values[density.solved], method="Nelder-Mead", bounds=bounds, tol=1e-4)
        assert -found.fun < density.log_likelihood(start)[0] + 1e-4


def test_a_bounded_regression_is_that_of_scipy():
    rng = np.random.default_rng(0)
    for _ in range(100):
        (x, y), weights, limits = rng.normal(1, 1, (2, 6)), rng.dirichlet(np.ones(6)), np.sort(rng.normal(size=(2, 2)))
        root = np.sqrt(weights)
        known = optimize.lsq_linear(np.column_stack([x * root, root]), y * root, limits.T, method="bvls").x
        found = bounded_regression(x[None], y, weights[None], *limits)
        np.testing.assert_allclose(np.ravel(found), known, atol=1e-9)
