import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate import InputError
from calibrate.decisions.cost_effectiveness import frontier

ECONOMICS = {"cost_per_case": 2, "years_lost_per_death": 30, "disability_weight": 0.1, "days_ill": 10}
RATE = math.log(1.03)


def annuity(years):
    return -math.expm1(-RATE * years) / RATE


def test_dominated_options_are_marked_and_ratios_skip_them():
    costs = {"none": 0, "a": 100, "b": 150, "c": 200, "d": 400, "e": 500}
    table = frontier(costs, {"none": 0, "a": 10, "b": 8, "c": 11, "d": 20, "e": 21})
    assert table["status"].tolist() == [*["efficient"] * 2, "dominated", "extendedly dominated", *["efficient"] * 2]
    assert table["ratio"].dropna().to_dict() == {"a": 10, "d": 30, "e": 100}
    assert table.loc["d", "against"] == "a"


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(-20, 20)), min_size=1, max_size=8), st.floats(0, 50))
def test_the_best_net_benefit_is_always_on_the_frontier(options, willingness):
    table = frontier(*({str(name): each[part] for name, each in enumerate(options)} for part in (0, 1)))
    benefits = willingness * table["effect"] - table["net_cost"]
    assert benefits[table["status"] == "efficient"].max() == pytest.approx(benefits.max())
    assert table["ratio"].dropna().is_monotonic_increasing


@pytest.fixture(scope="module")
def decisions(ask):
    return ask(
        beta=np.full(20, 0.2),
        economics=ECONOMICS | {"willingness_to_pay": 10},
        interventions={
            "nets": {"coverage": 1.0, "cost_per_year": 30},
            "drugs": {"coverage": 0.5, "every": "2 years", "rounds": 3, "cost_per_round": "uniform(3, 5)"},
            "care": {"coverage": 0.5},
        },
        scenarios={
            **{name: {"use": [name]} for name in ("nets", "drugs", "care")},
            "free": {"set": {"gamma": 0.11}},
            "priced": {"set": {"gamma": 0.11}, "cost_per_year": 1, "start": 2027},
        },
    )


def test_ending_all_cases_has_the_discounted_costs_and_gains_of_an_annuity(decisions):
    balance = {key: each.mean() for key, each in decisions.value_for_money.balances["nets"].items()}
    cases = 500 * 365.25 * annuity(10)
    expected = {
        "spending_per_year": 300_000,
        "programme_cost": 300_000 * annuity(10),
        "net_cost": 300_000 * annuity(10) - 2 * cases,
        "cases_averted": cases,
        "deaths_averted": 0.01 * cases,
        "DALYs_averted": cases * (0.01 * annuity(30) + 1 / 365.25),
    }
    assert {key: balance[key] for key in expected} == pytest.approx(expected, rel=1e-3)


def test_rounds_and_priced_changes_are_paid_for_when_they_happen(decisions):
    balances = decisions.value_for_money.balances
    rounds = 4 * 5000 * (1 + 1.03**-2 + 1.03**-4)
    assert balances["drugs"]["programme_cost"].mean() == pytest.approx(rounds, rel=2e-3)
    # A year's spending is over the years in which a programme runs, not over the whole projection.
    yearly = [balances[name]["spending_per_year"].mean() for name in ("drugs", "priced")]
    assert yearly == pytest.approx([10_000, 10_000], rel=1e-3)
    assert balances["priced"]["programme_cost"].mean() == pytest.approx(1e4 * (annuity(10) - annuity(5)), rel=1e-3)


def test_an_option_without_a_price_is_left_out_rather_than_free(decisions):
    assert decisions.value_for_money.uncosted == ["care", "free"]
    assert {*decisions.value_for_money.table.index} == {"baseline", "nets", "drugs", "priced"}


def test_withdrawing_an_intervention_saves_its_cost(ask):
    nets = {"coverage": 0.2, "cost_per_year": 5, "in_place": True, "start": 2021}
    value = ask(economics={}, interventions={"nets": nets}, scenarios={"stop": {"withdraw": ["nets"]}}).value_for_money
    assert value.balances["stop"]["spending_per_year"] == pytest.approx([-1e4])
    assert value.balances["stop"]["effect"] < 0


def test_the_acceptability_curve_is_the_distribution_of_the_ratio(ask):
    nets = {"coverage": 1.0, "cost_per_year": "uniform(18.2625, 54.7875)"}  # from 1 to 3 for each case
    value = ask(
        beta=np.full(200, 0.2), economics={}, interventions={"nets": nets}, scenarios={"nets": {"use": ["nets"]}}
    ).value_for_money
    curves = value.acceptability
    assert value.table.loc["nets", "ratio"] == pytest.approx(2, rel=1e-3)
    assert curves["nets"].to_numpy() == pytest.approx(np.clip((curves.index - 1) / 2, 0, 1), abs=0.006)
    assert curves.sum(axis=1).to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("budget", [2000, 6000])
def test_the_best_mix_is_affordable_and_no_point_of_a_fine_grid_beats_it(ask, budget):
    # Nets lose their edge as coverage rises, so that the best mix holds both.
    decisions = ask(
        beta=[0.25, 0.3],
        economics={},
        levers={"nets": {"scale": {"beta": "1 - 0.6 * effect + 0.5 * effect^2"}}},
        interventions={"nets": {"coverage": 0, "cost_per_year": 1}, "care": {"coverage": 0, "cost_per_year": 4}},
        outcomes={"cases": "I"},
    )
    mix, runner = decisions.best_mix(budget), decisions.projection.runner
    nets = np.linspace(0, budget / 1e4, 101)
    care = (budget / 1e4 - nets) / 4
    rows = np.tile([0, 1], len(nets))
    trajectories = runner.run(runner.scenario_model.mix({"nets": nets.repeat(2), "care": care.repeat(2)}), rows)
    edges = decisions.projection.horizon.edges
    weights = 1.03 ** -(((edges[1:] + edges[:-1]) / 2 - 731) / 365.25)
    averted = (
        decisions.projection.by_scenario["baseline"].paths["cases"][rows] - trajectories.paths["cases"]
    ) @ weights
    on_grid = averted.reshape(-1, 2).mean(axis=1)
    assert mix.balance["spending_per_year"].mean() <= budget * (1 + 1e-6)
    assert mix.balance["effect"].mean() >= on_grid.max() * (1 - 1e-4)
    assert mix.coverages["nets"] == pytest.approx(nets[on_grid.argmax()], abs=0.02)
    assert 0 < on_grid.argmax() < 100


def test_a_budget_is_not_spent_on_what_does_harm_or_beyond_the_highest_coverage(ask):
    decisions = ask(
        economics={},
        levers={"harm": {"scale": {"beta": "1 + effect"}}},
        interventions={
            "nets": {"coverage": 0, "cost_per_year": 1, "highest_coverage": 0.3},
            "harm": {"coverage": 0, "cost_per_year": 1},
        },
    )
    assert decisions.best_mix(1e6).coverages == pytest.approx({"nets": 0.3, "harm": 0})


def test_a_budget_needs_prices_and_a_table_of_economics(ask, decisions):
    with pytest.raises(InputError, match="'care' has no price"):
        decisions.best_mix(1000, ["care"])
    with pytest.raises(InputError, match=r"has no \[economics\]"):
        ask().best_mix(1000)
