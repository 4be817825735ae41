import numpy as np
import pytest

from calibrate import InputError

PATHS = 1500
# Two people stay infected until the scenario begins.
FROZEN = {"beta": [0.0], "initial": "model", "projection": {"until": 2026}}


@pytest.fixture(scope="module")
def decisions(ask):
    scenarios = {
        "growing": {"set": {"beta": 0.2, "gamma": 0.1}},
        "imported": {"set": {"gamma": 0.1, "arrivals": 1e-5}},
        "introduced": {"set": {"beta": 0.05, "gamma": 0.1, "arrivals": 1e-5}},
    }
    return ask(**FROZEN, set={"gamma": 0}, scenarios=scenarios)


def test_the_chance_of_dying_out_is_that_of_a_branching_process(decisions):
    extinction = decisions.extinction("growing", PATHS)
    assert extinction.probability == pytest.approx(0.5**2, abs=4 * np.sqrt(0.25 * 0.75 / PATHS))
    # Three clear years can end with 2024 only if neither of the two infected anyone.
    assert extinction.by_period["2023-12-31"] == 0
    assert extinction.by_period["2024-12-31"] == pytest.approx(1 / 9, abs=4 * np.sqrt(8 / 81 / PATHS))


def test_imported_infections_do_not_spoil_elimination(decisions):
    found = decisions.extinction("imported", 200).summary()
    assert found["probability"] == 1
    assert found["last_year"] == pytest.approx({"local": 0, "imported": 36.5}, abs=4 * np.sqrt(36.5 / 200))


def test_infections_caught_from_imported_ones_do_and_average_what_the_equations_give(decisions):
    extinction = decisions.extinction("introduced", 400)
    expected = decisions.projection.by_scenario["introduced"].paths["cases"][0, -12:].sum()
    assert extinction.probability == 0
    assert extinction.local.mean() == pytest.approx(expected, abs=4 * extinction.local.std() / 20)


def test_a_model_in_fractions_is_told_that_it_needs_a_population(ask):
    fractions = {
        "set": {"S": 0.9998, "I": 0.0002, "gamma": 0},
        "scenarios": {"a": {"set": {"beta": 0.2, "gamma": 0.1}}},
    }
    with pytest.raises(InputError, match=r"in fractions.* Set 'population' under \[projection\]"):
        ask(**FROZEN, **fractions).extinction("a")
    projection = {"until": 2026, "population": 5000, "stochastic_draws": 600}
    decisions = ask(**FROZEN | {"projection": projection}, **fractions)
    found = decisions.summary()["scenarios"]["a"]
    assert found["no_local_cases"]["probability"] == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / 600))
    assert decisions.projection.by_scenario["a"].paths["cases"][0, -1] == pytest.approx(31 * 250, rel=1e-4)
    chances = decisions.projections.query("scenario == 'a' and quantity == 'share_eliminated'")["mean"]
    assert chances.tolist() == list(found["no_local_cases"]["by_date"].values())


def test_a_population_is_refused_for_a_model_that_has_its_own(ask):
    with pytest.raises(InputError, match="these are in people"):
        ask(projection={"population": 100})
