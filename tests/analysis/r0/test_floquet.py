import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from calibrate import analyse
from calibrate.analysis.r0.reproduction import Reproduction

WAVE = "cos(2 * pi * t / 365)"


def multiplier(monodromy):
    return np.abs(np.linalg.eigvals(monodromy)).max()


def test_the_chikungunya_model_of_bacaer_has_its_published_number(build):
    contact = f"1.2 / 7 * (1.06 + 0.94 * {WAVE}) / 2"
    flows = [f"=> A: {contact} * D", "A -> B: A / 7", "A ->: A / 30", "B ->: B / 30", "=> C: B / 4", "C -> D: C / 4"]
    model = build("A B C D", {}, dict.fromkeys("ABCD", 1), *flows, "D ->: D / 7", period=365)
    assert Reproduction(model).numbers({}) ** 2 == pytest.approx([3.4], abs=0.02)


def test_one_infected_stage_has_the_ratio_of_mean_rates_even_for_a_brief_pulse(build):
    flows = ["=> I: (0.1 + 30 * (mod(t, 365) < days)) * I", f"I ->: (0.2 + 0.1 * {WAVE}) * I"]
    days = np.array([0.05, 1.7, 33.3])
    found = Reproduction(build("I", {"days": 1}, {"I": 1}, *flows, period=365)).numbers({"days": days}, time=40.2)
    assert found == pytest.approx((0.1 + 30 * days / 365) / 0.2, rel=1e-4)


def test_step_forcing_matches_a_product_of_matrix_exponentials(build):
    flows = ["=> E: ifelse(mod(t, 365) < wet, 0.9, 0.02) * I", "E -> I: E / 20", "I ->: I / 7"]
    wet = np.array([61.3, 200.0])
    numbers = Reproduction(build("E I", {"wet": 1}, {"E": 0, "I": 1}, *flows, period=365)).numbers({"wet": wet})
    for days, number in zip(wet, numbers, strict=True):
        rainy, dry = (np.array([[-1 / 20, beta / number], [1 / 20, -1 / 7]]) for beta in (0.9, 0.02))
        assert multiplier(expm(dry * (365 - days)) @ expm(rainy * days)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("crowding", [0, 1])
def test_the_number_round_a_vector_cycle_matches_an_independent_solver(build, crowding):
    births = f"(1 + 0.8 * {WAVE}) * " + ("0.1 * X" if crowding else "0.05")
    flows = [f"-> X: {births}", f"X ->: 0.05 * X^{1 + crowding}", "X => Y: 0.2 * X * I", "Y ->: Y / 10"]
    model = build("I Y", {}, {"I": 1, "X": 0.1, "Y": 0}, *flows, "=> I: 0.3 * Y", "I ->: I / 15", period=365)
    (number,) = Reproduction(model).numbers({})

    def rates(t, state):
        x, season = state[0], 1 + 0.8 * np.cos(2 * np.pi * t / 365)
        infected = np.array([[-1 / 15, 0.3 / number], [0.2 * x / number, -0.1]]) @ state[1:].reshape(2, 2)
        return [season * (0.1 * x if crowding else 0.05) - 0.05 * x ** (1 + crowding), *infected.ravel()]

    vectors = 1.0
    for _ in range(3):
        vectors, *monodromy = solve_ivp(rates, (0, 365), [vectors, 1, 0, 0, 1], rtol=1e-9, atol=1e-12).y[:, -1]
    # The multiplier changes about thirty times as fast as R0.
    assert multiplier(np.reshape(monodromy, (2, 2))) == pytest.approx(1, abs=3e-3)


def test_a_forced_model_has_an_endemic_cycle_and_no_formula(build):
    flows = [f"S => I: beta * (1 + 0.2 * {WAVE}) * S * I / (S + I)", "I -> S: I / 50"]
    result = analyse(build("I", {"beta": 0.04}, {"S": 0.9, "I": 0.1}, *flows, period=365))
    (cycle,) = result.endemic
    course = cycle.cycle.iloc[:-1]
    # Over a cycle log I returns to its start, so mean transmission equals recovery.
    assert np.mean(0.04 * (1 + 0.2 * np.cos(2 * np.pi * course.index / 365)) * course.S) == pytest.approx(
        0.02, rel=1e-4
    )
    assert cycle.stable and result.convergence.holds and result.formulas.R0 is None
    assert result.growth_rate == pytest.approx(0.02, rel=1e-4)
    assert result.sensitivity.loc["beta", ["index", "threshold"]].tolist() == pytest.approx([1, 0.02], rel=1e-3)


@pytest.mark.parametrize("crowding", [0, 1])
def test_draws_that_differ_only_in_the_hosts_or_only_in_the_vectors_have_the_numbers_of_each_alone(build, crowding):
    vectors = [f"-> X: (1 + 0.8 * {WAVE}) * births * X^{crowding}", f"X ->: 0.05 * X^{1 + crowding}"]
    infection = ["X => Y: 0.2 * X * I / S", "Y ->: Y / 10", "S => I: 0.3 * Y", "I ->: I / 15"]
    start = {"S": 1, "I": 1, "X": 0.1, "Y": 0}
    flows = [*vectors, "-> S: hosts / 100", "S ->: S / 100", *infection]
    reproduction = Reproduction(build("I Y", {"hosts": 1, "births": 0.1}, start, *flows, period=365))
    for name, values in {"hosts": [0.5, 4.0], "births": [0.1, 0.2]}.items():
        alone = [reproduction.numbers({name: each})[0] for each in values]
        assert reproduction.numbers({name: np.array(values)}) == pytest.approx(alone, rel=1e-4)
    assert reproduction.numbers({"hosts": 4.0}) == pytest.approx(reproduction.numbers({}) / 2, rel=1e-4)
