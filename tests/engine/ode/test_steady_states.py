import numpy as np
import pytest
from scipy.special import lambertw

from calibrate.engine import Curve, Solver, compiled
from calibrate.engine.ode import stability
from calibrate.engine.ode.periodic import cycle
from calibrate.model import load_model

R0 = np.array([0.2, 0.9, 0.999, 1.001, 1.01, 1.1, 2, 15, 200])
LIFETIME = 70 * 365


def assert_no_drift(solver, values, states, drift=1e-6):
    later = solver.solve(values, [20 * 365.0], initial=states, tolerance=1e-9).states
    np.testing.assert_allclose(np.hstack(list(later.values())), states, rtol=drift, atol=1e-6)


@pytest.mark.parametrize("seeds", [0, 1e-3, 10, 9e5])
@pytest.mark.parametrize(("omega", "mu"), [(0.01, 0), (0.01, 1 / LIFETIME), (0, 1 / LIFETIME)])
def test_an_equilibrium_matches_its_closed_form_and_does_not_drift(sirs_solver, omega, mu, seeds):
    values = {"beta": R0 * (0.1 + mu), "omega": omega, "mu": mu, "seeds": seeds}
    states = sirs_solver.equilibrium(values)
    susceptible = 1e6 / np.maximum(R0, 1)
    infected = (1e6 - susceptible) / (1 + 0.1 / (omega + mu))
    np.testing.assert_allclose(states[:, :2], np.column_stack([susceptible, infected]), rtol=1e-6)
    assert_no_drift(sirs_solver, values, states)


def test_an_epidemic_without_renewal_settles_at_its_final_size(sirs_solver):
    ratios = np.array([1.2, 2, 4])
    states = sirs_solver.equilibrium({"beta": 0.1 * ratios, "omega": 0})
    escaped = -lambertw(-ratios * (1 - 1e-5) * np.exp(-ratios)).real / ratios
    np.testing.assert_allclose(states[:, 0], 1e6 * escaped, rtol=1e-4)


def test_malaria_settles_on_both_sides_of_its_threshold():
    solver, values = Solver(load_model("ghana-speitr")), {"a": np.linspace(0.3, 3, 40)}
    states = solver.equilibrium(values)
    infected = states[:, solver.model.compartments.index("I")]
    assert infected[0] == 0 < infected[-1]
    assert (np.diff(infected) >= 0).all()
    assert_no_drift(solver, values, states)


def test_a_bistable_model_settles_in_the_basin_where_it_starts(equations):
    solver = equations({"begin": 0}, x=("begin", "(x - 1) * (x - 2) * (3 - x)"))
    states = solver.equilibrium({"begin": np.array([0.1, 1.5, 1.99, 2.01, 2.5, 30])})
    np.testing.assert_allclose(states[:, 0], [1, 1, 1, 3, 3, 3], rtol=1e-7)


def test_a_backward_bifurcation_settles_where_the_trajectory_goes(flow_model):
    flows = {
        "infection": "S > E: 0.3 * S * I",
        "onset": "E > I: 0.1 * E",
        "recovery": "I > S: 0.1 * I + 0.4 * I / (1 + 30 * I)",
    }
    solver = Solver(flow_model({"S": "1 - seeds", "E": "seeds", "I": 0}, flows, {"seeds": 0}, "E I"))
    values = {"seeds": np.geomspace(0.02, 0.4, 200)}
    reached = solver.solve(values, [1e4]).states["I"][:, 0]
    assert reached.min() < 1e-9 < 0.1 < reached.max()
    np.testing.assert_allclose(solver.equilibrium(values)[:, 2], reached, atol=1e-5)


def test_a_limit_cycle_has_no_equilibrium(equations):
    solver = equations({"b": 1}, x=(1.2, "1 - (b + 1) * x + x ^ 2 * y"), y=(1, "b * x - x ^ 2 * y"))
    states = solver.equilibrium({"b": np.array([1.5, 2.05, 3, np.nan])})
    np.testing.assert_allclose(states, [[1, 1.5], *[[np.nan, np.nan]] * 3], rtol=1e-7)


def test_endless_growth_has_no_equilibrium(equations):
    solver = equations({"k": 1, "c": 0}, x=(1, "k * x + c"))
    assert np.isnan(solver.equilibrium({"k": np.array([1, 1e-5, 0]), "c": np.array([0, 0, 1e-3])})).all()


def test_an_equilibrium_holds_rates_and_curves_as_they_are_at_the_start(equations):
    solver = equations({"level": 0}, {"level": 1}, x=(1, "level + (t >= 5) - x"))
    curves = {"level": Curve(np.array([0.0]), np.array([[[1.0, 2.0]], [[0.0, 1.0]]]))}
    np.testing.assert_allclose(solver.equilibrium({}, start=5.0, curves=curves), [[12], [6]], rtol=1e-7)


def test_a_cycle_comes_back_after_a_year_and_after_twenty(sirs, sirs_solver, by_scipy):
    values = {**sirs.parameters, "beta": np.array([0.13, 0.2, 0.5]), "swing": 0.2, "mu": 1 / LIFETIME}
    states = cycle(sirs_solver, values, {}, 365.0, sirs_solver.equilibrium(values), 1e-8)
    assert (states[:, 1] > 100).all()
    # A year closes to ten times the tolerance.
    assert_no_drift(sirs_solver, values, states, drift=20 * 10 * 1e-8)
    np.testing.assert_allclose(by_scipy(sirs, [365.0], values | {"beta": 0.2}, states[1])[:, 0], states[1], rtol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 3, 6, 11, stability.LARGEST_TESTED])
def test_the_quick_test_of_stability_passes_most_stable_matrices_and_no_other(size):
    random = np.random.default_rng(size)
    matrices = random.standard_normal((3000, size, size)) * (random.random((3000, size, size)) < 0.5) - np.eye(size)
    matrices *= 10 ** random.uniform(-4, 0, (3000, size, 1))
    rightmost = np.linalg.eigvals(matrices).real.max(axis=1)
    matrices -= (rightmost + random.choice([-1, 1], 3000) * 10 ** random.uniform(-7, -2, 3000))[:, None, None] * np.eye(
        size
    )
    passed, stable = np.empty(3000, dtype=bool), np.linalg.eigvals(matrices).real.max(axis=1) < 0
    compiled(stability.clearly_stable, stability.SIGNATURE)(matrices, 0.0, passed)
    assert not (passed & ~stable).any() and passed[stable].mean() > 0.9
