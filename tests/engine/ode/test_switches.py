"""A short campaign has the same effect however it is written, and on any output grid."""

import numpy as np
import pytest

from calibrate.engine import Solver

END = 3650.0
GRIDS = [np.array([END]), np.linspace(0, END, 11), np.linspace(0, END, 522), np.arange(END + 1)]
BEGINNINGS = np.random.default_rng(0).uniform(20, 340, 21).round(3) + 365 * (np.arange(21) % 10)
# The days of full effect in ten years.
CAMPAIGNS = {
    "(t >= begin) * (t < begin + 3)": 3,
    "begin <= t < begin + 3": 3,
    "abs(t - begin) < 1.5": 3,
    "ifelse(t < begin, 0, ifelse(t > begin + 3, 0, 1))": 3,
    "step(t - begin) - step(t - begin - 3)": 3,
    "floor((t - begin) / 3) == 0": 3,
    "max(0, 1 - abs(t - begin) / 3)": 3,
    "mod(t - begin, 365) < 3": 30,
    "mod(begin - t, 365) < 3": 30,
    "mod(t / 365.0 - begin / 365.0, 1) < 3 / 365": 30,
    "exp(-((t - begin) / 0.5) ^ 2)": 0.5 * np.sqrt(np.pi),
    "exp(-(mod(t - begin, 365) - 10) ^ 2 / 2)": 10 * np.sqrt(2 * np.pi),
    "exp(-(t * t - 2 * t * begin + begin * begin))": np.sqrt(np.pi),
    "exp(5000 * (cos(2 * pi * (t - begin) / 365) - 1))": 3650 / np.sqrt(2 * np.pi * 5000) * (1 + 1 / 40_000),
    "logistic(4 * (t - begin)) - logistic(4 * (t - begin - 3))": 3,
    "1 / cosh(t - begin) ^ 2": 2,
    "(t > begin) * exp(-(t - begin))": 1,
    "ifelse(t > begin, exp(-(t - begin)), 0)": 1,
    "(t - begin) ^ 2 < 2.25": 3,
    "cos(2 * pi * (t - begin) / 365) > cos(2 * pi * 1.5 / 365)": 30,
}


@pytest.mark.parametrize("campaign", CAMPAIGNS)
def test_a_short_campaign_has_its_whole_effect_on_any_grid(campaign, flow_model, method):
    solver = Solver(flow_model({"S": 1000, "V": 0}, {"dose": f"S > V: 0.1 * ({campaign}) * S"}, {"begin": 0}))
    for times in GRIDS:
        left = solver.solve({"begin": BEGINNINGS}, times).states["S"][:, -1]
        np.testing.assert_allclose(-10 * np.log(left / 1000), CAMPAIGNS[campaign], rtol=1e-4)


def test_a_campaign_is_found_in_calendar_years(flow_model, method):
    flows = {"dose": "S > V: 36.5 * (mod(t - 0.3, 1) < 3 / 365) * S"}
    solver = Solver(flow_model({"S": 1, "V": 0}, flows, time_unit="year"))
    np.testing.assert_allclose(solver.solve({}, [2030.0], start=2020.0).states["S"], np.exp(-3), rtol=1e-5)


def test_a_switch_on_a_state_is_followed(equations, method):
    solver = equations(x=(1, "ifelse(x > 0.5, -x, -2 * x)"))
    np.testing.assert_allclose(solver.solve({}, [2.0]).states["x"], 2 * np.exp(-4), rtol=1e-4)
