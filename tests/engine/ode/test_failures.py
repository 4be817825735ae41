"""Stiff systems are solved, and a solve that cannot be done fails alone."""

import numpy as np
import pytest


def test_robertsons_problem_is_noticed_as_stiff_and_matches_scipy(equations, by_scipy):
    solver = equations(
        x=(1, "-0.04 * x + 1e4 * y * z"), y=(0, "0.04 * x - 1e4 * y * z - 3e7 * y ^ 2"), z=(0, "3e7 * y ^ 2")
    )
    times = np.array([0.4, 40, 4e5])
    solution = solver.solve({}, times)
    assert solution.stiff.all()
    expected = by_scipy(solver.model, times, method="LSODA")
    np.testing.assert_allclose(np.vstack(list(solution.states.values())), expected, rtol=1e-4)


def test_only_the_stiff_parameter_sets_take_the_stiff_method(equations):
    solver = equations({"k": 1}, x=(1, "-k * (x - cos(t)) - sin(t)"))
    solution = solver.solve({"k": np.array([0.1, 1e5, 1, 1e9])}, [20.0])
    assert solution.stiff.tolist() == [False, True, False, True]
    np.testing.assert_allclose(solution.states["x"], np.cos(20), rtol=1e-5)


@pytest.mark.parametrize("term", ["logistic(t - 900)", "sqrt(empty)", "logistic(1000 * (x - 5))"])
def test_a_term_without_a_finite_derivative_does_not_spoil_the_stiff_method(equations, term):
    solver = equations(x=(2, f"1e6 * (1 - x) + {term}"), empty=(0, "-empty"))
    np.testing.assert_allclose(solver.solve({}, [100.0]).states["x"], 1, rtol=1e-6)
    np.testing.assert_allclose(solver.equilibrium({}), [[1, 0]], rtol=1e-6)


FAULTS = [
    {"growth": 5.0},
    {"growth": np.nan},
    {"growth": np.inf},
    {"root": 2.0},
    {"begin": np.nan},
    {"begin": np.inf},
    {"period": 1e-9},
    {"period": 0.0},
]


@pytest.fixture(scope="module")
def fragile(equations):
    parameters = {"growth": -0.1, "root": 100, "begin": 1, "period": 3}
    return equations(parameters, x=("begin", "growth * x ^ 2 + 0.01 * sqrt(root - t) * (mod(t, period) < period / 2)"))


@pytest.mark.parametrize("fault", FAULTS, ids=str)
def test_a_failing_lane_changes_no_bit_of_its_neighbours(fragile, fault):
    random = np.random.default_rng(0)
    values = {name: value * random.uniform(0.5, 2, 20) for name, value in fragile.model.parameters.items()}
    healthy = fragile.solve(values, [1.0, 10.0])
    for name, value in fault.items():
        values[name][[3, 19]] = value
    solution = fragile.solve(values, [1.0, 10.0])
    assert healthy.solved.all()
    assert np.flatnonzero(~solution.solved).tolist() == [3, 19]
    expected = np.where(solution.solved[:, None], healthy.states["x"], np.nan)
    np.testing.assert_array_equal(solution.states["x"], expected)


def test_a_parameter_set_gives_the_same_bits_alone_as_in_a_batch(fragile, method):
    periods = np.random.default_rng(0).uniform(0.3, 5, 37)
    alone = [fragile.solve({"period": period}, [1.0, 10.0]).states["x"][0] for period in periods]
    np.testing.assert_array_equal(fragile.solve({"period": periods}, [1.0, 10.0]).states["x"], alone)


def test_an_overflow_is_a_failure_and_not_an_answer(equations):
    solution = equations({"k": 1}, x=(1, "k")).solve({"k": np.array([1e307, 1.0])}, [1e3])
    assert solution.solved.tolist() == [False, True]


def test_endless_chatter_at_a_threshold_ends_in_failure_or_the_right_answer(equations):
    solution = equations(x=(2, "-sign(x - 1)")).solve({}, [1000.0])
    assert not solution.solved[0] or abs(solution.states["x"][0, 0] - 1) < 1e-3


def test_no_parameter_sets_give_no_results(fragile):
    assert fragile.solve({"growth": np.zeros(0)}, [1.0]).states["x"].shape == (0, 1)
