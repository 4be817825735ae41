import numpy as np
import pytest

from calibrate import simulate
from calibrate.errors import InputError


def test_sis_follows_the_logistic_curve_and_r_falls_to_one(build):
    model = build("I", {}, {"S": 99, "I": 1}, "S => I: 0.5 * S * I / (S + I)", "I -> S: I / 10")
    rows = simulate(model, until=100, step=0.5).trajectory
    infected = 80 / (1 + 79 * np.exp(-0.4 * rows.t.to_numpy()))
    assert rows.prevalence.to_numpy() == pytest.approx(infected / 100, rel=1e-6)
    assert rows.R_t.to_numpy() == pytest.approx(5 * (1 - infected / 100), rel=1e-6)


def test_a_brief_pulse_is_not_stepped_over(build):
    model = build("", {}, {"X": 0}, "-> X: 100 * (mod(t, 365) < 200.01) * (mod(t, 365) > 200)")
    assert simulate(model, until=1000, step=500).table.X.tolist() == pytest.approx([0, 1, 3], rel=1e-5)


def test_no_infection_arises_from_none_even_in_an_empty_population(build):
    model = build("I", {}, {"S": 0, "I": 0}, "-> S: 1", "S => I: 9 * S * I / (S + I)", "I ->: I")
    assert simulate(model).table.iloc[-1].tolist() == pytest.approx([365, 365, 0])


def test_an_explosion_is_reported_with_its_time(build):
    with pytest.raises(InputError, match=r"cannot be solved past t = 0\.9"):
        simulate(build("", {}, {"X": 1.01}, "-> X: X^2"), until=2)


def test_with_no_list_of_the_infected_any_compartment_can_come_back_from_a_trace():
    model = {"initial": {"x": 1, "y": 1}, "equations": {"x": "ifelse(t < 35, -x, x)", "y": 0}}
    assert simulate(model, until=70, step=35).trajectory["x"].iloc[-1] == pytest.approx(1, rel=1e-5)
