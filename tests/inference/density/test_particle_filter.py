"""The particle filter against exact likelihoods of a small outbreak. The data are synthetic, but for Consett's."""

import os
from itertools import product

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats
from scipy.linalg import expm
from scipy.sparse import diags_array
from scipy.sparse.linalg import expm_multiply
from scipy.special import logsumexp

import calibrate
from calibrate.inference.density.derived import derived_quantities
from calibrate.inference.density.effective import effective_reproduction
from calibrate.inference.density.particle_filter import ParticleFilter
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.stochastic import StochasticProblem, prior_predictions
from calibrate.inference.posterior.draws import Draws
from calibrate.model.functions import Total

PEOPLE, BETA, GAMMA, SHARE = 9, 0.9, 0.4, 0.6
INFECTION = {"from": "S", "to": "I", "rate": "beta * S * I / N", "new_infection": True}
RECOVERY = {"from": "I", "to": "R", "rate": "gamma * I"}
MODEL = {
    "infected": ["I"],
    "parameters": {"beta": BETA, "gamma": GAMMA, "N": PEOPLE},
    "initial": {"S": "N - 2", "I": 2, "R": 0},
    "flows": {"infection": INFECTION, "recovery": RECOVERY},
}
DATA = pd.DataFrame({"day": range(1, 7), "new": [1, 0, 2, np.nan, 0, 1], "ill": [np.nan, 3, np.nan, 2, np.nan, 1]})
NEW = {"column": "new", "mean": str(SHARE), "likelihood": "binomial", "trials": "total(infection)"}
ILL = {"column": "ill", "mean": "I + 0.2", "likelihood": "poisson"}
STATES = [(s, i) for s, i in product(range(PEOPLE + 1), repeat=2) if s + i <= PEOPLE]
S, ILLS = np.array(STATES).T
CONSETT = os.environ.get("CONSETT_MEASLES")


def study(data=DATA, **keys):
    document = {
        "model": MODEL,
        "process": "stochastic",
        "start": 0,
        "data": {"time": "day", "calendar": False},
        "observe": {"new": NEW, "ill": ILL},
        "fit": {"beta": {"prior": "uniform(0, 5)"}},
    }
    return calibrate.load_study(document | keys, data=data)


def near(value, count):
    """Values that differ only enough to have filters of their own."""
    return {"beta": value * (1 + 1e-8 * np.arange(count))}


def generator(beta):
    rates = np.zeros((len(STATES), len(STATES)))
    for row, (s, i) in enumerate(STATES):
        for target, rate in (((s - 1, i + 1), beta * s * i / PEOPLE), ((s, i - 1), GAMMA * i)):
            if rate:
                rates[row, [STATES.index(target), row]] += rate, -rate
    return rates


def euler(step, factors=(1.0,)):
    """The matrix of one Euler-multinomial step, averaged over equally likely factors on infection."""
    matrix = np.zeros((len(STATES), len(STATES)))
    for row, (s, i) in enumerate(STATES):
        chances = -np.expm1(-BETA * i / PEOPLE * step * np.asarray(factors))
        infections = stats.binom.pmf(np.arange(s + 1)[:, None], s, chances).mean(axis=1)
        recoveries = stats.binom.pmf(np.arange(i + 1), i, -np.expm1(-GAMMA * step))
        for new, gone in product(range(s + 1), range(i + 1)):
            matrix[row, STATES.index((s - new, i + new - gone))] += infections[new] * recoveries[gone]
    return matrix


def weighted_days(of_day):
    """For each day, the chance of each move and of that day's data."""
    for day, new, ill in DATA.to_numpy():
        seen = 1 if np.isnan(new) else stats.binom.pmf(new, np.maximum(S[:, None] - S, 0), SHARE)
        yield of_day(day) * seen * (1 if np.isnan(ill) else stats.poisson.pmf(ill, ILLS + 0.2))


def exact(of_day):
    return np.log(np.linalg.multi_dot(list(weighted_days(of_day)))[STATES.index((PEOPLE - 2, 2))].sum())


def assert_unbiased(problem, known, count=40_000):
    """With so few particles, the mean of the logs is far off, and only the mean itself is right."""
    ratios = np.exp(problem.log_likelihood_of(near(BETA, count), 1, 5) - known)
    error = ratios.std() / np.sqrt(count)
    assert error < 0.012 and ratios.mean() == pytest.approx(1, abs=4 * error)


def test_the_likelihood_is_unbiased_in_continuous_time():
    assert_unbiased(StochasticProblem(study()), exact(lambda day: expm(generator(BETA))))


def test_and_where_a_rate_changes_smoothly_and_by_a_jump():
    def of_day(day):
        times = day - 1 + (np.arange(20) + 0.5) / 20
        return np.linalg.multi_dot([expm(generator(BETA * (1 + 0.5 * np.sin(t) + (t > 2.5))) / 20) for t in times])

    assert_unbiased(StochasticProblem(study(set={"beta": "beta * (1 + 0.5 * sin(t) + (t > 2.5))"})), exact(of_day))


@pytest.mark.parametrize("sd", [0, 0.8])
def test_and_in_fixed_steps_with_gamma_noise(sd):
    factors = stats.gamma(0.5 / sd**2, scale=sd**2 / 0.5).ppf((np.arange(2000) + 0.5) / 2000) if sd else [1.0]
    day = np.linalg.matrix_power(euler(0.5, factors), 2)
    settings = {"step": 0.6, "noise": {"infection": "sigma"}}
    assert_unbiased(StochasticProblem(study(stochastic=settings, set={"sigma": sd})), exact(lambda _: day))


def test_R0_and_Rt_are_those_of_the_fixed_step():
    model = MODEL | {"parameters": MODEL["parameters"] | {"N": 1e7}, "initial": {"S": "N", "I": 1, "R": 0}}
    own = study(model=model, stochastic={"step": 1}, observe={"ill": ILL})
    known, values = BETA / -np.expm1(-GAMMA), near(BETA, 20)  # each case is there for a geometric number of days
    assert derived_quantities(own, values)["R0"] == pytest.approx(known, rel=1e-5)
    found = Draws(StochasticProblem(own), values, 1)
    numbers = effective_reproduction(found.problem, values, found.predictions, found.rng("Rt")).draws
    assert np.nanmean(numbers) == pytest.approx(known, rel=1e-4)


@pytest.mark.parametrize("first", [130, 550])
def test_leaps_among_hundreds_have_the_exact_mean_and_variance(first):
    people, ill = 1500, np.arange(1501)
    up, down = 0.4 * ill * (people - ill) / people, ill / 4
    rates = diags_array([up[:-1], down[1:], -up - down], offsets=[-1, 1, 0], format="csr")
    chances = expm_multiply(6 * rates, 1.0 * (ill == first))
    mean, variance = chances @ ill, chances @ (ill - chances @ ill) ** 2
    flows = {"infection": INFECTION, "recovery": RECOVERY | {"to": "S"}}
    model = MODEL | {"initial": {"S": people - first, "I": first}, "flows": flows}
    own = study(model=model, set={"N": people, "gamma": 0.25}, observe={"ill": ILL | {"mean": "I"}})
    found = prior_predictions(own, near(0.4, 30_000), np.random.default_rng(0))[0].mean[:, -1]
    assert found.mean() == pytest.approx(mean, abs=0.03 * variance**0.5)
    assert found.var() == pytest.approx(variance, rel=0.05)


def test_conditions_are_independent_and_fractions_are_whole_people():
    model = MODEL | {"parameters": MODEL["parameters"] | {"N": 1}, "initial": {"S": "7 / 9", "I": "2 / 9", "R": 0}}
    new, ill = NEW | {"trials": "floor(9 * total(infection) + 0.5)"}, ILL | {"mean": "9 * I + 0.2"}
    observe = {key + name: each | {"condition": name} for name in "ab" for key, each in (("new", new), ("ill", ill))}
    conditions = {"a": {}, "b": {"set": {"beta": "2 * beta"}}}
    problem = StochasticProblem(
        study(model=model, observe=observe, conditions=conditions, stochastic={"population": 9})
    )
    known = exact(lambda _: expm(generator(BETA))) + exact(lambda _: expm(generator(2 * BETA)))
    assert logsumexp(problem.log_likelihood_of(near(BETA, 400), 1, 200)) - np.log(400) == pytest.approx(known, abs=0.06)


def test_paths_weighted_by_their_filters_follow_the_exact_smoothing_distribution():
    problem, values = StochasticProblem(study()).with_filter(5, 1), near(BETA, 20_000)
    weights = np.exp(problem.log_likelihood_of(values, 1, 5))
    new, ill = problem.predictions(values)
    assert (np.isnan(ill.mean[:, 0]) == (weights == 0)).all()
    assert (new.noise[weights > 0] >= new.observation.values).all()
    days = list(weighted_days(lambda _: expm(generator(BETA))))
    chances = (days[0] @ days[1])[STATES.index((PEOPLE - 2, 2))] * np.linalg.multi_dot(days[2:]).sum(axis=1)
    found = np.average(np.nan_to_num(ill.mean[:, 0] - 0.2), weights=weights)
    assert found == pytest.approx(np.average(ILLS, weights=chances), abs=0.05)


def test_a_density_depends_on_its_point_and_seed_alone(monkeypatch):
    problem = StochasticProblem(study()).with_filter(300, 1)
    points = np.random.default_rng(0).normal(size=(150, 1))
    levels = problem(points)
    monkeypatch.setenv("CALIBRATE_THREADS", "2")
    assert (problem(points[::-1])[::-1] == levels).all() and problem(points[7:8]) == levels[7]
    assert problem(points * (1 + 1e-15)) == pytest.approx(levels, abs=1e-9)
    assert (problem.with_filter(300, 2)(points) != levels).all() and problem.gradient is None


def test_a_further_total_leaves_a_path_as_it_was():
    """It also turns the unrolled direct method off, so this holds the two to the same numbers."""
    plain, person_time = study(), Total(sympy.Symbol("I"))
    first = ParticleFilter(plain).paths(near(BETA, 50)).solution
    second = ParticleFilter(study(), [person_time]).paths(near(BETA, 50)).solution
    assert all(np.array_equal(first.states[name], second.states[name]) for name in "SIR") and first.solved.all()
    assert (second.totals[-1] % 1 > 0).any()


def test_a_total_counts_the_flow_that_it_names_and_integrates_all_else():
    flows = {"recovery": RECOVERY | {"stages": 2}, "death": {"from": "I", "to": "D", "rate": "gamma * I"}}
    model = MODEL | {"initial": MODEL["initial"] | {"D": 0}, "define": {"ended": "recovery + death"}}
    model["flows"] = {"infection": INFECTION, **flows, "burial": {"to": "B", "rate": "2 * death"}}
    model["initial"]["B"] = 0
    means = [
        "R",
        "D",
        "B",
        "total(recovery)",
        "total(0.5 * ended)",
        "total(burial)",
        "total(gamma * I)",
        "total(death)",
    ]
    observe = {f"s{index}": ILL | {"column": "day", "mean": mean} for index, mean in enumerate(means)}
    found = prior_predictions(study(model=model, observe=observe), near(BETA, 20_000), np.random.default_rng(0))
    recovered, dead, buried, *totals = (each.mean for each in found)
    recoveries, half, burials, integral, deaths = (each.cumsum(axis=1) for each in totals)
    assert (recoveries == recovered).all() and (deaths == dead).all() and (burials == buried).all()
    assert (2 * half == recovered + dead).all() and (integral % 1 > 0).mean() > 0.99
    assert integral.mean(axis=0) == pytest.approx(dead.mean(axis=0), rel=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {"likelihood": "negbin", "dispersion": 4, "delay": {"mean": 1, "sd": 0.5}},
        {"likelihood": "lognormal", "sd": 0.3, "degrees_of_freedom": 5, "mean": "1e3 * total(infection) / (S + I + R)"},
    ],
)
def test_among_very_many_people_it_gives_the_likelihood_of_the_equations(keys):
    data = pd.DataFrame({"day": range(1, 7), "new": [12, 20, 25, 41, 55, 70]})
    model = MODEL | {"parameters": MODEL["parameters"] | {"N": 1e9}, "initial": {"S": "N - 1e7", "I": 1e7, "R": 0}}
    observe = {"new": {"column": "new", "mean": "1e-6 * total(infection)"} | keys}
    chance, plain = (
        study(data, model=model, observe=observe, process=each) for each in ("stochastic", "deterministic")
    )
    points = Problem(plain).transform.unconstrain(np.array([[BETA], [1.0]]))
    assert StochasticProblem(chance)(points) == pytest.approx(Problem(plain)(points), abs=0.03)


@pytest.mark.skipif(not CONSETT, reason="CONSETT_MEASLES does not name a CSV of the 42 weeks of pomp's course")
def test_measles_in_consett_has_the_likelihood_that_pomp_gives():
    model = MODEL | {"time_unit": "week", "initial": {"S": "0.612564 * N", "I": 1, "R": 0}}
    reports = {"column": "reports", "mean": "0.055694 * total(recovery)", "likelihood": "negbin", "dispersion": 10}
    keys = {"data": {"time": "week", "calendar": False}, "set": {"N": 38_000, "gamma": 2}}
    document = {"model": model, "process": "stochastic", "stochastic": {"step": "1 day"}, "start": 0, **keys}
    document |= {"observe": {"reports": reports}, "fit": {"beta": {"lower": 0}}}
    density = calibrate.log_posterior(calibrate.load_study(document, data=pd.read_csv(CONSETT)))
    # Three standard errors of the difference: pomp's is 0.03, and so is ours.
    assert density.log_likelihood_at({"beta": 3.629251}) == pytest.approx(-104.27, abs=0.13)
