import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.errors import InputError
from calibrate.model import Vectorised, load_model

SIR = ("S => I: beta * S * I", "I -> R: gamma * I")
RATES = {"beta": 0.001, "gamma": 0.2}
START = {"S": 900, "I": 10, "R": 90}


def number(model, **values):
    return Reproduction(model).numbers(values)[0]


@pytest.mark.parametrize(
    ("name", "chosen", "expected"),
    [
        ("ghana-seirs", None, 0.739694),
        ("ghana-speitr", "both", 0.492980),
        ("ghana-speitr", "treatment", 0.715098),
        ("ghana-speitr", "protection", 0.509937),
        ("sir-si-immigration", "table-3", 0.255288),
        ("sir-si-immigration", "table-4", 10.09971),
        ("sir-si", "figure-7", 0.773504),
        ("seir-sei", None, 2.946278),
        ("seirs-si", None, 89.63555),
        ("chitnis", "high", 4.44022),
        ("ross-macdonald", None, (2 * 0.3**2 * 0.5 * 0.5 / (0.01 * 0.1)) ** 0.5),
    ],
)
def test_host_and_vector_models_have_their_reference_numbers(name, chosen, expected):
    reproduction = Reproduction(load_model(name, parameter_set=chosen))
    assert reproduction.numbers({}) == pytest.approx([expected], rel=2e-6)
    assert reproduction.cycle_length == 2


def test_a_batch_matches_the_closed_form_however_slow_the_demography():
    mu, beta = np.geomspace(1e-7, 1, 50), np.linspace(0.001, 0.1, 50)
    found = Reproduction(load_model("sir")).numbers({"mu": mu, "beta": beta})
    assert found == pytest.approx(beta * 1.2 / (mu * (0.0068 + 0.0035 + mu)), rel=1e-9)


def test_a_closed_population_keeps_its_uninfected_total(build):
    assert number(build("I", RATES, START, *SIR)) == pytest.approx(4.5)
    assert number(build("I", RATES, START, *SIR, "R -> S: R / 20000")) == pytest.approx(4.95, rel=1e-9)


def test_a_flow_that_infection_prompts_stops_without_infection(build):
    assert number(build("I", RATES, START, *SIR, "S -> R: I * S")) == pytest.approx(4.5)


def test_a_stated_disease_free_state_is_used_and_empties_the_rest_of_its_population(build):
    flows = ("S => I: beta * S * I / (S + I + R)", SIR[1])
    assert number(build("I", RATES, START, *flows, disease_free={"S": 1000})) == pytest.approx(0.005)


def test_logistic_vectors_grow_to_capacity_from_few_or_die_out(build):
    flows = ("-> X: r * (X + Y)", "X ->: (0.1 + X / 1e6) * X", "X => Y: 1e-7 * X * I", "Y ->: Y / 10")
    model = build("I Y", {"r": 0.3}, {"I": 1, "X": 1, "Y": 0}, *flows, "=> I: Y", "I ->: I")
    assert Reproduction(model).numbers({"r": np.array([0.3, 1.1, 0.05])}) == pytest.approx([0.2**0.5, 1, 0])


@pytest.mark.parametrize("demography", ["-> S: S / 50", "S ->: S / 50", "-> S: 3"])
def test_a_population_that_grows_or_vanishes_has_no_number(build, demography):
    assert np.isnan(number(build("I", RATES, START, "S => I: S * I / (S + I)", SIR[1], demography)))


@pytest.mark.parametrize(
    ("rate", "expected"),
    [("max(0, I)", 5), ("I^2", 0), ("I^0.9", np.nan), ("1 - exp(-I)", 5), ("I^2 / I", 5), ("-I", np.nan)],
)
def test_rates_are_linearised_from_above(build, rate, expected):
    found = number(build("I", RATES, START, f"S => I: {rate}", SIR[1]))
    assert found == pytest.approx(expected, nan_ok=True, abs=1e-12)


@pytest.mark.parametrize("rate", ["(0.5 * I + k) * S / (S + I)", "(0.5 * I + k) * (1 - I)", "0.5 * I + k"])
def test_importation_is_left_out_and_flagged(build, rate):
    model = build("I", {"k": 0.05}, {"S": 1, "I": 0}, f"S => I: {rate}", "I -> S: I / 4")
    assert number(model) == pytest.approx(2)
    assert Reproduction(model).leaves_out_importation
    without = load_model(model, values={"k": 0})
    assert not Reproduction(without).leaves_out_importation
    assert Reproduction(without, varied=["k"]).leaves_out_importation


def test_endless_infection_is_infinite_but_a_silent_last_stage_is_not(build):
    assert number(build("I", RATES, START, SIR[0])) == np.inf
    assert number(build("I R", RATES, START, *SIR)) == pytest.approx(4.5)


def test_extra_symbols_and_frozen_time_come_from_the_caller(build):
    model = build("I", RATES, START, "S => I: beta * S * I * ifelse(t > 10, 0.5, 1)", SIR[1])
    reproduction = Reproduction(model.rewritten({"gamma": 1 / sympy.Symbol("days")}))
    assert reproduction.numbers({"days": 10}, time=np.array([0, 20])) == pytest.approx([9, 4.5])


def test_a_model_without_the_needed_marks_says_which_is_missing(build):
    with pytest.raises(InputError, match="no infected compartments"):
        Reproduction(build("", RATES, START, *SIR))
    with pytest.raises(InputError, match="no flow marked as new infection"):
        Reproduction(build("I", RATES, START, SIR[1]))


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(stages=st.integers(1, 4), seed=st.integers(0, 10**6))
def test_r0_less_one_has_the_sign_of_the_growth_rate_in_random_models(build, stages, seed):
    random = np.random.default_rng(seed)
    names = [f"I{stage}" for stage in range(stages)]
    birth, death = random.uniform(0.5, 2), random.uniform(0.01, 0.1)
    flows = [f"-> S: {birth}", f"S ->: {death} * S"]
    for name in names:
        contact = random.choice(["S / 30", f"S / (S + {' + '.join(names)})"])
        flows += [f"S => {random.choice(names)}: {random.uniform(0, 0.6)} * {name} * {contact}"]
        flows += [f"{name} ->: {random.uniform(0.05, 0.6)} * {name}"]
        flows += [
            f"{name} -> {to}: {random.uniform()} * {name}" for to in names if to != name and random.uniform() < 0.4
        ]
    model = build(" ".join(names), {}, {"S": 1, **dict.fromkeys(names, 1)}, *flows)
    # By differences of the model's own rates at the known disease-free state, which shares nothing with F and V.
    nudged = {"S": birth / death, **dict(zip(names, 1e-9 * np.eye(stages), strict=True))}
    growth = np.linalg.eigvals(Vectorised([model.rates[name] for name in names])(nudged) / 1e-9).real.max()
    assert np.sign(number(model) - 1) == np.sign(growth)
