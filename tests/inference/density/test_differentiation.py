"""Exact derivatives against central differences, through every part of a study. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest

from calibrate import load_study
from calibrate.inference.density import differentiation
from calibrate.inference.density.problem import Problem

DAYS = np.arange(4.0, 49, 4)
DATA = pd.DataFrame({"day": DAYS, "cases": [9, 14, 31, 55, 98, 150, 210, 240, 280, 0, 260, 270]})
PRIORS = {
    "beta": "lognormal(log(0.3), 0.1)",
    "gamma": "gamma(100, 1000)",
    "N": "normal(1000, 30)",
    "k": "lognormal(log(8), 0.2)",
    "share": "beta(30, 30)",
    "when": "uniform(13, 27)",
}
NEGBIN = {"mean": "share * total(recovery) + I / 9", "likelihood": "negbin", "dispersion": "k"}
LASTING = [{"sd": "share / 2", "memory": "when"}]


def problem_of(infection="beta * S * I / N", series=NEGBIN, model=(), **tables):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": infection, "new_infection": True},
        "recovery": {"from": "I", "to": "S", "rate": "gamma * I"},
    }
    sis = {"infected": ["I"], "parameters": dict.fromkeys(PRIORS, 1), "initial": {"S": "N - I", "I": "20 * share"}}
    study = {
        "model": sis | {"flows": flows} | dict(model),
        "start": 0,
        "data": {"calendar": False},
        "observe": {"cases": {"file": DATA, "time": "day", "column": "cases", **series}},
        "fit": {name: {"prior": prior} for name, prior in PRIORS.items()},
    }
    return Problem(load_study(study | tables)).with_tolerance(1e-11)


BY_ADJOINT = {
    "plain": {},
    "functions": {"infection": "beta * min(S, 900) * I ** (0.5 + share) / N * (1 + tanh(t / when) + sqrt(I / N))"},
    "switches": {"infection": "beta * ifelse(t < when, 1, share) * (1 + (mod(t, when / 2) < 3)) * S * I / N"},
    "drift": {"drift": {"beta": {"sd": "share", "every": 10, "trend": {"sd": "k", "memory": "when"}}}},
    "equilibrium": {"initial": "equilibrium", "drift": {"beta": {"sd": "share", "every": 16}}},
    "cycle": {
        "initial": "cycle",
        "model": {"period": 30},
        "season": {"beta": {"sd": 0.2}},
        "drift": {"beta": {"sd": 1, "every": 24}},
    },
    "steady start": {
        "model": {
            "parameters": dict.fromkeys(PRIORS, 0.5) | {"N": 900, "b": {"value": 0.2, "such_that": "I / N = share"}}
        },
        "infection": "b * exp(beta * t / 50) * S * I / N",
    },
    "conditions": {
        "conditions": {"before": {}, "after": {"after": "before", "set": {"beta": "share * beta", "I": "I + k"}}},
        "series": NEGBIN | {"condition": "after"},
    },
    "events": {"events": {"drugs": {"at": ["when", 30], "move": {"I": "S"}, "share": "share"}}},
    "delay": {"series": {"mean": "total(infection)", "likelihood": "poisson", "delay": {"mean": 3, "sd": 2}}},
    "t errors": {
        "series": {"mean": "I", "likelihood": "lognormal", "sd": "share", "offset": 1, "degrees_of_freedom": 4}
    },
    "binomial": {"series": {"mean": "I / N", "likelihood": "binomial", "trials": 500}},
    "lasting counts": {"series": NEGBIN | {"discrepancy": [*LASTING, {"sd": "k", "trend": "continues"}]}},
    "lasting binomial": {
        "series": {
            "mean": "I / N",
            "likelihood": "binomial",
            "trials": 500,
            "discrepancy": [LASTING[0] | {"trend": "turns"}, LASTING[0] | {"seasonal": True}],
        }
    },
    "lasting normal": {"series": {"mean": "I", "likelihood": "normal", "sd": "9 * k", "discrepancy": LASTING}},
    "lasting t": {
        "series": {"mean": "I", "likelihood": "normal", "sd": "9 * k", "degrees_of_freedom": 5, "discrepancy": LASTING}
    },
}
STIFF = {"infection": "1e5 * (beta * S * I / N - gamma * I) * (t > when) + 0.15 * S * I / N"}


def points_of(problem, count=3):
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (len(problem.names), count))
    values = [each.quantile(own) for each, own in zip(problem.transform.fitted, shares, strict=True)]
    return problem.transform.unconstrain(np.array(values).T)


def differences(function, points, step=1e-5):
    """[point, coordinate, ...]"""
    shifts = step * np.eye(points.shape[1])
    return np.stack([(function(points + each) - function(points - each)) / (2 * step) for each in shifts], axis=1)


def assert_right(problem, within=2e-4):
    points = points_of(problem)
    (terms, slopes), (levels, gradient) = problem.slopes(points), problem.gradient(points)
    for part in range(2):
        np.testing.assert_allclose(terms[part], problem.terms(points)[part], rtol=1e-8)
        expected = differences(lambda each, part=part: problem.terms(each)[part], points)
        np.testing.assert_allclose(slopes[part], expected, rtol=within, atol=within)
    np.testing.assert_allclose(levels, problem(points), rtol=1e-8)
    np.testing.assert_allclose(gradient, differences(problem, points), rtol=within, atol=10 * within)


@pytest.fixture
def no_differences(monkeypatch):
    monkeypatch.setattr(differentiation, "DIFFERENCE", np.nan)


@pytest.mark.parametrize("name", BY_ADJOINT)
def test_sensitivities_and_the_adjoint_are_those_of_differences(name, no_differences):
    problem = problem_of(**BY_ADJOINT[name])
    assert_right(problem)
    assert not problem.solves["without_adjoint"]


def test_a_stiff_model_gets_its_gradient_from_sensitivities(no_differences):
    problem = problem_of(**STIFF)
    assert_right(problem)
    assert problem.solves["stiff"] and problem.solves["without_adjoint"]


def test_a_jump_at_a_threshold_of_a_compartment_is_differenced():
    problem = problem_of("beta * ifelse(I > 9 * when, 1 + share, 1) * S * I / N")
    assert_right(problem, 2e-3)
    assert np.abs(problem.slopes(points_of(problem))[1].residuals[:, problem.names.index("when")]).max() > 0.01


def test_a_state_that_depends_on_the_way_there_is_differenced():
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "new_infection": True},
        "recovery": {"from": "I", "rate": "gamma * I"},
    }
    series = NEGBIN | {"mean": "S", "condition": "after"}
    assert_right(
        problem_of(model={"flows": flows}, series=series, conditions={"before": {}, "after": {"after": "before"}})
    )


def test_a_gradient_does_not_depend_on_its_batch():
    problem = problem_of(**BY_ADJOINT["switches"]).with_tolerance(1e-4)
    points = points_of(problem, 20)
    alone = np.vstack([problem.gradient(point[None])[1] for point in points])
    assert np.array_equal(problem.gradient(points)[1], alone)


def test_the_adjoint_of_a_model_in_loops_and_directions_in_several_sweeps(monkeypatch, no_differences):
    monkeypatch.setattr("calibrate.engine.codegen.loops.LONGEST_UNROLLED", 0)
    monkeypatch.setattr(differentiation, "MOST_DIRECTIONS", 4)
    assert_right(problem_of(**BY_ADJOINT["switches"]))
