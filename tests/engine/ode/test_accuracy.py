import pickle

import numpy as np
import pytest
from scipy.special import gammainc

from calibrate.engine import Curve, Solver

TIMES = np.array([0.0, 0.5, 3.0, 10.0])


@pytest.fixture(scope="module")
def known(equations):
    return equations(
        {"k": 1},
        decay=(2, "-k * decay"),
        growth=(0.01, "k * growth * (1 - growth)"),
        forced=(1, "k * cos(t) * forced"),
        position=(1, "k * speed"),
        speed=(0, "-k * position"),
    )


def error_of(known, tolerance):
    rate = np.linspace(0.2, 2, 19)[:, None]
    states = known.solve({"k": rate[:, 0]}, TIMES, tolerance=tolerance).states
    exact = {
        "decay": 2 * np.exp(-rate * TIMES),
        "growth": 1 / (1 + 99 * np.exp(-rate * TIMES)),
        "forced": np.exp(rate * np.sin(TIMES)),
        "position": np.cos(rate * TIMES),
    }
    return max(np.abs(states[name] - exact[name]).max() for name in exact)


def test_the_error_against_closed_forms_falls_with_the_tolerance(known, method):
    tolerances = np.array([1e-4, 1e-6, 1e-8, 1e-10])
    errors = np.array([error_of(known, tolerance) for tolerance in tolerances])
    assert (errors < 20 * tolerances).all()
    assert (errors[1:] < errors[:-1] / 10).all()


@pytest.mark.parametrize("seed", range(5))
def test_random_flow_models_match_scipy(seed, flow_model, by_scipy, method):
    random = np.random.default_rng(seed)
    names = [f"X{index}" for index in range(random.integers(3, 7))]
    shapes = ["1", "{0}", "{0} / (1 + {0})", "(1 + sin(t / 3))", "exp(-{0})", "(0.1 + {0}) ^ 0.7", "min({0}, 0.5)"]
    flows = {"birth": " > X0: 0.05"}
    for index in range(2 * len(names)):
        origin, destination, other = random.choice(names, 3, replace=False)
        flows[f"f{index}"] = f"{origin} > {destination}: k{index} * {origin} * {random.choice(shapes).format(other)}"
    parameters = {f"k{index}": 10 ** random.uniform(-2, 0) for index in range(2 * len(names))}
    model = flow_model({name: random.uniform(0.1, 1) for name in names}, flows, parameters)
    states = Solver(model).solve({}, 4 * TIMES, tolerance=1e-9).states
    np.testing.assert_allclose(np.vstack(list(states.values())), by_scipy(model, 4 * TIMES), rtol=1e-6, atol=1e-12)


def test_period_totals_keep_their_digits_near_elimination(flow_model, method):
    model = flow_model({"I": 1e7, "R": 1e7}, {"recovery": "I > R: 0.05 * I"}, infected="I")
    times = np.arange(11) * 365.0
    total = Solver(model, [model.flows["recovery"].rate]).solve({}, times[1:]).totals[0][0]
    np.testing.assert_allclose(total, -np.diff(1e7 * np.exp(-0.05 * times)), rtol=1e-3)


def test_an_infection_comes_back_on_time_from_almost_nothing(flow_model, method):
    flows = {"infection": " > I: ifelse(t < 1000, 0.1, 0.3) * I", "recovery": "I > R: 0.2 * I"}
    solver = Solver(flow_model({"I": 1000, "R": 1e6}, flows, infected="I"))
    np.testing.assert_allclose(solver.solve({}, [2000.0]).states["I"], 1000, rtol=1e-3)


@pytest.mark.parametrize("left", [1e-30, 1e-150, 1e-300, 1e-320, 0.0])
def test_a_solve_can_go_on_from_a_state_that_is_all_but_eliminated(sirs_solver, left, method):
    solution = sirs_solver.solve({"beta": 0.05}, [100.0, 9000.0], initial=np.array([[9e5, left, 1e5]]))
    np.testing.assert_allclose(solution.states["R"][0, 0], 1e5 / np.e, rtol=1e-5)
    assert abs(solution.totals[0]).max() <= max(left, 1e-190)


def test_a_chain_of_200_compartments_gives_the_gamma_distribution(flow_model):
    flows = {f"f{index}": f"X{index} > X{index + 1}: k * X{index}" for index in range(199)}
    model = flow_model({f"X{index}": int(index == 0) for index in range(200)}, flows, {"k": 1})
    rates, times = np.array([1.0, 1.1]), np.array([170.0, 200.0, 230.0])
    last = Solver(model).solve({"k": rates}, times, kept=["X199"]).states["X199"]
    np.testing.assert_allclose(last, gammainc(199, rates[:, None] * times), rtol=1e-5)


def test_a_pickled_solver_gives_the_same_bits(sirs_solver):
    before = sirs_solver.solve({}, TIMES).totals
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sirs_solver)).solve({}, TIMES).totals, before)


def test_one_starting_state_in_integers_serves_many_parameter_sets(sirs_solver):
    values = {"beta": np.array([0.2, 0.4])}
    given = sirs_solver.solve(values, TIMES, initial=np.array([[999_990, 10, 0]]))
    np.testing.assert_array_equal(given.totals, sirs_solver.solve(values, TIMES).totals)


@pytest.mark.parametrize("times", [[], [2.0, 1.0], [1.0, 1.0], [-1.0], [1.0, np.nan], [np.inf]])
def test_times_that_do_not_rise_from_the_start_are_refused(sirs_solver, times):
    with pytest.raises(ValueError, match="times must"):
        sirs_solver.solve({}, times)


@pytest.fixture(scope="module")
def driven(equations):
    return equations({"own": 0, "shared": 0}, {"own": 2, "shared": 0}, first=(0, "own"), second=(0, "shared"))


SHARED = Curve(np.array([0.0, 2.0, 2.01]), np.array([[1.0], [500.0], [-1.0]]))


def test_curves_are_integrated_piece_by_piece_and_beyond_their_ends(driven, method):
    own = Curve(np.array([1.0, 2.5, 7.0]), np.random.default_rng(0).normal(size=(20, 3, 3)))
    states = driven.solve({}, [10.0], curves={"own": own, "shared": SHARED}).states
    begins, ends = (np.array(part)[:, None] - own.knots[:, None] for part in ([0, 2.5, 7], [2.5, 7, 10]))
    powers = np.arange(1, 4)
    areas = (own.coefficients * (ends**powers - begins**powers) / powers).sum(axis=(1, 2))
    np.testing.assert_allclose(states["first"][:, 0], areas, rtol=1e-6)
    np.testing.assert_allclose(states["second"], 2 + 5 - 7.99, rtol=1e-9)


def test_a_curve_of_another_degree_is_refused(driven):
    with pytest.raises(ValueError, match="degree 2"):
        driven.solve({}, [1.0], curves={"own": SHARED, "shared": SHARED})


def test_a_curve_has_a_value_on_each_side_of_a_knot_and_can_be_held():
    knot = np.array([2.0])
    assert (SHARED(knot), SHARED(knot, before=True), SHARED.held(2.0)(np.array([99.0]))) == (500, 1, 500)
