"""Chance is judged at four standard errors, against theory and the ODE."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from calibrate.engine import Curve, Solver
from calibrate.engine.stochastic import StochasticSolver, needs_population, years_without
from calibrate.errors import InputError
from calibrate.model import load_model

YEARS = 365.25 * np.arange(1, 28)


def simulate(model, times, draws, values=(), initial=None, curves=None, population=1, seed=0):
    values = dict(values)
    initial = Solver(model).starting_states(values) if initial is None else initial
    degrees = {name: curve.coefficients.shape[-1] - 1 for name, curve in (curves or {}).items()}
    initial = np.broadcast_to(initial, (draws, len(model.compartments)))
    return StochasticSolver(model, list(model.flows), degrees).simulate(
        values, times, initial=initial, start=0.0, population=population, curves=curves, seed=seed
    )


def assert_mean(sample, expected, bias=0.0):
    allowed = 4 * sample.std(axis=0) / np.sqrt(len(sample)) + bias * np.abs(expected)
    assert (np.abs(sample.mean(axis=0) - expected) <= allowed).all(), (sample.mean(axis=0), expected, allowed)


@pytest.mark.parametrize(("ratio", "seeds", "time"), [(2, 1, 40), (1.1, 10, 400), (0.9, 300, 400), (1, 60, 600)])
def test_extinction_of_one_type_follows_the_birth_and_death_process(sirs, ratio, seeds, time):
    paths = simulate(sirs, [time], 4000, {"beta": 0.1 * ratio, "seeds": seeds, "size": 1e12})
    growth = np.exp(0.1 * (ratio - 1) * time)
    of_one = 0.1 * time / (1 + 0.1 * time) if ratio == 1 else (growth - 1) / (ratio * growth - 1)
    assert_mean(paths.states["I"] == 0, of_one**seeds)


@pytest.fixture(scope="module")
def vector_borne(flow_model):
    flows = {
        "infection": "S > E: to_host * V * S / 1e12",
        "arrival": "S > E: arriving * S",
        "onset": "E > I: 0.1 * E",
        "recovery": "I > S: 0.1 * I",
        "infection_of_vector": " > V: to_vector * I",
        "death": "V > : 0.2 * V",
    }
    parameters = {"to_host": 0.1, "to_vector": 0.1, "arriving": 0, "seeds": 0}
    return flow_model({"S": 1e12, "E": 0, "I": "seeds", "V": 0}, flows, parameters, "E I V")


@pytest.mark.parametrize(("vectors", "hosts", "seeds", "time"), [(4, 0.5, 1, 500), (2.2, 0.5, 15, 2000)])
def test_extinction_with_a_vector_follows_the_branching_process(vector_borne, vectors, hosts, seeds, time):
    values = {"to_vector": 0.1 * vectors, "to_host": 0.2 * hosts, "seeds": seeds}
    paths = simulate(vector_borne, [time], 2500, values)
    extinct = sum(paths.states[name] for name in "EIV") == 0
    assert_mean(extinct, ((1 + hosts) / (hosts * (1 + vectors))) ** seeds)


def test_the_date_of_extinction_from_many_cases_follows_the_branching_process(vector_borne):
    def backward(_, extinct):
        latent, host, vector = extinct
        return (
            0.1 * (host - latent),
            0.1 * (1 - host + host * (vector - 1)),
            0.2 * (1 - vector + 0.8 * vector * (latent - 1)),
        )

    times, seeds = [800.0, 1000.0, 1200.0], 50_000
    of_one = solve_ivp(backward, (0, times[-1]), np.zeros(3), t_eval=times, rtol=1e-11, atol=1e-13).y[1]
    paths = simulate(vector_borne, times, 2000, {"to_host": 0.16, "seeds": seeds})
    assert_mean(sum(paths.states[name] for name in "EIV") == 0, of_one**seeds)


def test_an_outbreak_in_a_household_has_the_exact_distribution_of_sizes(sirs):
    paths = simulate(sirs, [1000.0], 20_000, {"size": 3, "seeds": 1, "omega": 0})
    # One of two escapes with odds 1 to 2, and the last must outlast two recoveries at even odds.
    assert_mean(paths.states["R"] == [1, 2, 3], [1 / 3, 1 / 6, 1 / 2])


@pytest.mark.parametrize("people", [30, 300, 1e5])
def test_survivors_of_a_constant_risk_are_binomial(flow_model, people):
    left = simulate(flow_model({"S": 1}, {"death": "S > : 0.1 * S"}), [5.0], 20_000, population=people).states["S"]
    law = stats.binom(int(people), np.exp(-0.5))
    levels = law.ppf([0.01, 0.2, 0.5, 0.8, 0.99])
    assert_mean(left <= levels, law.cdf(levels))


@pytest.mark.parametrize(("before", "after"), [(1.1, 1.1), (1.1, 1.02), (1.1, 0.98), (1.1, 0.8), (1.001, 1.1)])
def test_the_mean_of_malaria_follows_the_ode_for_decades_after_r0_changes(before, after):
    model = load_model("ghana-speitr")
    solver = Solver(model, [model.flows["onset"].rate])
    # R0 over a whole cycle, from person to person, goes with the square of the biting rate.
    bites = np.linspace(0.5, 1.5, 4001)
    threshold = bites[solver.equilibrium({"a": bites})[:, model.compartments.index("I")] > 0][0]
    initial, values = solver.equilibrium({"a": threshold * before**0.5}), {"a": threshold * after**0.5}
    expected = solver.solve(values, YEARS, initial=initial).totals[0][0]
    # A larger country leaves less noise for a bias to hide in.
    cases = simulate(model, YEARS, 50, values, initial, population=100).counts["onset"] / 100
    assert_mean(cases[:, expected > 10], expected[expected > 10], bias=0.02)


@pytest.mark.parametrize("values", [{"beta": 0.11, "omega": 0.002}, {"beta": 1.0}, {"swing": 0.5, "mu": 1e-4}], ids=str)
def test_the_mean_of_direct_transmission_follows_the_ode(sirs, sirs_solver, values):
    values, times = values | {"size": 1e9, "seeds": 1e5}, [10.0, 30.0, 100.0, 365.0, 730.0, 3650.0]
    expected = sirs_solver.solve(values, times).totals[0][0]
    assert_mean(simulate(sirs, times, 30, values).counts["infection"], expected, bias=0.02)


@pytest.mark.parametrize("population", [40, 5000, 3e7])
def test_every_person_is_whole_and_accounted_for(population):
    model = load_model("malaria-planning")
    paths = simulate(model, np.arange(40) * 30.0, 20, {"imported": 1e-3, "m": 1}, population=population)
    for name, people in paths.states.items():
        signs = {key: (flow.destination == name) - (flow.origin == name) for key, flow in model.flows.items()}
        assert (people >= 0).all() and (people % 1 == 0).all()
        np.testing.assert_array_equal(np.diff(people), sum(signs[key] * paths.counts[key] for key in signs)[:, 1:])
    assert (sum(paths.states[name][:, 0] for name in ("S", "E", "Er", "C", "T", "A", "R")) == population).all()


def test_a_third_of_a_case_is_a_case_in_a_third_of_the_paths(sirs):
    assert_mean(simulate(sirs, [0.0], 3000, {"seeds": 1 / 3}).states["I"], 1 / 3)


@pytest.mark.parametrize("daily", [0.01, 3, 3000])
def test_imported_cases_stay_imported_and_those_they_cause_are_local(vector_borne, daily):
    paths = simulate(vector_borne, [1000.0, 3000.0], 300, {"arriving": daily / 1e12})
    assert_mean(paths.imported["onset"][:, 1], 2000 * daily)
    # Each case causes half a case, so one in all.
    assert_mean(paths.local["onset"][:, 1], 2000 * daily)
    assert not paths.local["arrival"].any() and not paths.imported["infection_of_vector"].any()


def test_without_transmission_no_case_is_local(vector_borne):
    paths = simulate(vector_borne, YEARS, 5, {"arriving": 1e-11, "to_host": 0})
    assert paths.imported["onset"].all() and not paths.local["onset"].any()


def test_transmission_that_is_not_marked_is_still_local(flow_model):
    model = flow_model({"S": 100, "I": 5}, {"spread": "S > I: 0.01 * S * I"}, infected="I")
    assert (simulate(model, [100.0], 5).local["spread"] == 100).all()


@pytest.mark.parametrize("population", [20, 1e6])
@pytest.mark.parametrize(
    "campaign", ["begin <= t < begin + 3", "exp(-pi * ((t - begin) / 3) ^ 2)", "(t - begin) ^ 2 < 2.25", "curve"]
)
def test_a_three_day_campaign_is_not_stepped_over(flow_model, campaign, population):
    model = flow_model({"S": 1, "V": 0}, {"dose": f"S > V: 0.2 * ({campaign}) * S"}, {"begin": 0, "curve": 0})
    curves = {"curve": Curve(np.array([0, 777.0, 780.0]), np.array([[0, 0], [0, 2 / 3], [0, 0]]))}
    paths = simulate(model, [3650.0], 200, {"begin": np.linspace(50, 3600, 200)}, None, curves, population)
    assert_mean(paths.states["S"], population * np.exp(-0.6), bias=0.002)


@pytest.mark.parametrize(("supply", "expected"), [(200, 1e5), (50, 0)])
def test_a_fixed_number_of_doses_a_day_takes_only_those_who_are_there(flow_model, supply, expected):
    model = flow_model({"S": 0, "V": 0}, {"birth": " > S: supply", "dose": "S > V: 100"}, {"supply": 0})
    waiting = simulate(model, [1000.0], 50, {"supply": supply}).states["S"]
    assert waiting.min() >= 0
    assert abs(waiting.mean() - expected) < 0.01 * expected + 3


def test_a_path_depends_only_on_the_seed_and_its_index(sirs):
    def infections(betas, seed=0):
        return simulate(sirs, YEARS[:2], len(betas), {"beta": np.array(betas)}, seed=seed).counts["infection"]

    first = infections([0.2] * 9)
    assert len(np.unique(first[:, 0])) == 9
    np.testing.assert_array_equal(infections([0.5, np.nan, 0.2])[2], first[2])
    assert (infections([0.2] * 9, seed=1) != first).any()
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(infections, [[0.2] * 9] * 4)), [first] * 4)


@pytest.mark.parametrize("size", [50, 1e6])
@pytest.mark.parametrize(
    "fault", [("gamma", -0.1), ("beta", -0.1), ("beta", np.nan), ("omega", np.inf), ("seeds", -5), ("size", 1e30)]
)
def test_a_draw_with_an_impossible_value_is_unsolved(sirs, fault, size):
    values = sirs.parameters | {"size": size}
    paths = simulate(sirs, YEARS[:1], 2, values | {fault[0]: np.array([fault[1], values[fault[0]]])})
    assert paths.solved.tolist() == [False, True]
    assert np.isnan(paths.counts["infection"][0]).all()


def test_a_path_that_explodes_ends_unsolved(flow_model):
    assert not simulate(flow_model({"X": 5}, {"birth": " > X: X ^ 2"}), [100.0], 3).solved.any()


def test_what_cannot_be_simulated_is_refused_with_the_fix(sirs, equations):
    with pytest.raises(InputError, match=r"model: equations\.x: .*\[flows\]"):
        StochasticSolver(equations(x=(1, "-x")).model, [])
    with pytest.raises(InputError, match="Did you mean 'recovery'"):
        StochasticSolver(sirs, ["recover"])
    with pytest.raises(InputError, match="population must be above zero"):
        simulate(sirs, [1.0], 1, population=0)


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        ({"S": 0.99, "I": 0.01}, True),
        ({"S": 1, "I": 0}, True),
        ({"S": 0.9, "I": 0.1, "M": 20}, True),
        ({"S": 9}, False),
    ],
)
def test_a_model_in_fractions_needs_a_population(flow_model, initial, expected):
    assert needs_population(flow_model(initial, {"death": "S > : S"})) is expected


def test_a_stated_population_says_whether_a_model_is_in_fractions():
    assert needs_population(load_model("malaria-planning", values={"m": 500}))
    assert not needs_population(load_model("ghana-speitr"))


def test_years_without_a_case_must_be_in_a_row():
    counts = np.array([[5, 0, 0, 0, 1, 0], [5, 0, 0, 1, 0, 0], [5, 5, 5, 0, 0, 0], [0] * 6, [np.nan] * 6])
    times = 365.0 * np.arange(1, 7)
    np.testing.assert_array_equal(years_without(counts, times, 365.25) / 365, [4, np.inf, 6, 4, np.nan])
    assert years_without(counts, times, 365.25, start=0.0)[3] == 3 * 365
    assert years_without(counts, times, 365.25, years=2)[1] == 3 * 365


def test_a_continuous_state_follows_its_equation_beside_stratified_counts():
    model = load_model(
        {
            "infected": ["I"],
            "continuous": ["x"],
            "strata": {"age": {"levels": 2, "compartments": ["I", "R"]}},
            "initial": {"I": 200, "R": 0, "x": 0},
            "flows": {"recovery": {"from": "I", "to": "R", "per_capita": "age * x"}},
            "equations": {"x": "(0.1 - x) / 5"},
        }
    )
    exposure = 0.1 * (10 - 5 * (1 - np.exp(-2)))
    paths = StochasticSolver(model, [], {}).simulate(
        {}, [10.0], initial=np.tile([200.0, 200, 0, 0, 0], (1000, 1)), start=0.0, population=1, curves=None, seed=0
    )
    for age in (1, 2):
        assert_mean(paths.states[f"I[{age}]"], 200 * np.exp(-age * exposure), bias=0.02)
