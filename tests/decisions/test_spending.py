"""Budgets, spending by year, and what must hold for any plan."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.inference.density.problem import Problem
from calibrate.inference.posterior.draws import Draws
from calibrate.report.decision_tables import option_rows
from calibrate.report.decision_text import advice
from calibrate.workflows.project import Projected

ROUND = {"lever": "nets", "coverage": 0.5, "half_life": "1 year", "cost_per_round": 4, "start": "2023-01-01"}


def alone(ask, economics=None, **interventions):
    scenarios = {name: {"use": [name]} for name in interventions}
    return ask(economics=economics or {}, interventions=interventions, scenarios=scenarios)


def paid(decisions, name):
    return decisions.spending.query("scenario == @name").set_index("year")["mean"].round(3)


def test_a_price_on_a_scenario_does_not_make_its_unpriced_intervention_free(ask):
    scenarios = {"both": {"use": ["nets"], "set": {"gamma": 0.11}, "cost_per_year": 0.01}}
    decisions = ask(economics={}, interventions={"nets": {"coverage": 0.8}}, scenarios=scenarios)
    assert decisions.value_for_money.uncosted == ["both"]


@pytest.mark.parametrize(
    ("timing", "cycle"),
    [
        ({"rounds": 1}, 1),
        ({"rounds": 1, "every": "5 years"}, 1),
        ({"every": "30 years"}, 1),
        ({"start": None, "dates": [2023, 2029]}, 1),
        ({"every": "1 year"}, 1),
        ({"every": 365}, 1),
        ({"every": "3 years"}, 3),
        ({"every": "3 years", "ramp": "3 years"}, 3),
    ],
)
def test_a_budget_holds_over_the_rounds_own_cycle(ask, timing, cycle):
    decisions = alone(ask, nets=ROUND | timing)
    option = decisions.value_for_money.summary()["options"]["nets"]
    assert (option["budget_years"], option["spending_per_year"]["mean"]) == pytest.approx((cycle, 20_000 / cycle))
    assert decisions.best_mix(2000).coverages["nets"] == pytest.approx(0.05 * cycle)


def test_a_stated_cycle_can_shorten_the_rounds_own_but_not_lengthen_it(ask):
    for stated, cycle in ((1, 1), (10, 3)):
        mix = alone(ask, {"budget_years": stated}, nets=ROUND | {"every": "3 years"}).best_mix(2000)
        assert (mix.bill.cycle, mix.coverages["nets"]) == pytest.approx((cycle, 0.05 * cycle))


def test_a_mix_can_spend_the_budget_in_each_year_and_drop_what_shortens_its_cycle(ask):
    two = alone(ask, a=ROUND | {"rounds": 1}, b=ROUND | {"rounds": 1, "start": 2026})
    assert two.best_mix(2000).coverages == pytest.approx({"a": 0.05, "b": 0.05})
    useless = ROUND | {"rounds": 1, "efficacy": 0.01}
    mix = alone(ask, nets=ROUND | {"every": "3 years"}, other=useless).best_mix(2000)
    assert mix.coverages == pytest.approx({"nets": 0.15, "other": 0})


@pytest.mark.parametrize("first", [2024, 2025, 2026, 2027])
def test_yearly_rounds_are_held_and_paid_for_once_in_each_year_whatever_the_leap_days(ask, first):
    yearly = ROUND | {"every": "1 year", "start": first}
    decisions = alone(ask, endless=yearly, three=yearly | {"end": first + 3})
    assert paid(decisions, "endless").to_dict() == {year: 20_000 * (year >= first) for year in range(2022, 2032)}
    assert paid(decisions, "three").sum() == 60_000
    assert len(decisions.study.scenarios["three"].deliveries["three"].schedule.round_times(1e4)) == 3


def test_an_option_over_the_budget_is_marked_and_is_not_the_best_buy(ask):
    dear, cheap = ({"lever": "nets", "coverage": share, "cost_per_year": 1} for share in (0.6, 0.2))
    decisions = alone(ask, {"budget": 3000, "willingness_to_pay": 10}, dear=dear, cheap=cheap)
    found = decisions.value_for_money.summary()
    assert (found["best"], found["best_for_any_budget"], found["options"]["dear"]["within_budget"]) == (
        "cheap",
        "dear",
        False,
    )
    assert "'dear' would be better, but at US$ 6,000 a year it is over the budget" in advice(decisions)[0]
    assert ["over budget" in str(row) for row in option_rows(decisions)] == [False, True, False]
    assert "dominated" not in str(option_rows(decisions)[2])
    assert paid(decisions, "(best mix)").tolist() == [3000] * 10


def random_plan(seed, shift=0):
    random = np.random.default_rng(seed)

    def date(first, last):
        year, month, day = random.integers(first, last), random.choice([1, 1, 3, 7, 12]), random.choice([1, 15, 28])
        return f"{year + shift}-{month:02d}-{day:02d}"

    def intervention():
        timing = [
            {"cost_per_year": "uniform(1, 3)", "ramp": "18 months"},
            {"cost_per_year": 2, "end": date(2026, 2030)},
            {"cost_per_round": 3, "half_life": "1 year", "rounds": 1},
            {"cost_per_round": 3, "half_life": "6 months", "every": f"{random.choice([6, 12, 36])} months"},
            {"cost_per_round": 1, "half_life": "2 months", "every": "1 year", "cycles": 3, "end": date(2026, 2030)},
        ][random.integers(5)]
        lever = str(random.choice(["nets", "care"]))
        return {"lever": lever, "coverage": random.uniform(0.05, 0.3), "start": date(2021, 2025), **timing}

    changed = {"use": ["b"], "set": {"gamma": 0.11}, "cost_per_year": 1, "start": date(2021, 2025)}
    months = pd.date_range(f"{2020 + shift}-01-01", periods=24, freq="MS")
    lasting = {"likelihood": "lognormal", "sd": 0.1, "discrepancy": [{"sd": 0.2, "memory": 500, "by_month": True}]}
    return {
        "beta": [0.2, 0.3, 0.4],
        "data": pd.DataFrame({"month": months, "cases": 600 * months.days_in_month}),
        "observe": {"cases": {"column": "cases", "mean": "total(infection)", **lasting}},
        "projection": {"until": 2031 + shift},
        "interventions": {"a": intervention(), "b": intervention()},
        "scenarios": {"one": {"use": ["a"]}, "two": {"use": ["a", "b"]}, "changed": changed},
        "economics": {"discount": random.choice([0.0, 0.05]).item(), "budget": 2000},
    }


@pytest.mark.parametrize("seed", range(8))
def test_for_any_plan_the_books_balance_and_the_year_does_not_matter(ask, seed):
    shift = 1 + seed % 3
    decisions, later = ask(**random_plan(seed)), ask(**random_plan(seed, shift))
    summary, shifted = decisions.summary(), later.summary()
    scenarios, options = (
        summary["scenarios"],
        summary["value_for_money"]["options"] | {"(best mix)": summary["best_mix"]},
    )
    for name, each in scenarios.items():
        saved = scenarios["baseline"]["cases"]["mean"] - each["cases"]["mean"]
        assert each["cases_averted"]["mean"] == pytest.approx(saved, abs=1e-6)
        for key in ("cases", "cases_averted", "Rc"):
            assert shifted["scenarios"][name][key]["mean"] == pytest.approx(each[key]["mean"], rel=0.01)
        assert paid(later, name).to_numpy() == pytest.approx(paid(decisions, name).to_numpy(), rel=5e-3, abs=30)
    for name, years in decisions.spending.groupby("scenario"):
        assert years["discounted_mean"].sum() == pytest.approx(options[name]["programme_cost"]["mean"])
        weights = (1 + summary["value_for_money"]["discount"]) ** (2021.5 - years["year"])
        assert years["mean"] @ weights == pytest.approx(options[name]["programme_cost"]["mean"], rel=0.026)
    assert paid(decisions, "(best mix)").rolling(summary["best_mix"]["budget_years"]).mean().max() <= 2000.001


def test_spending_is_written_by_year(ask, tmp_path):
    decisions = alone(ask, nets=ROUND | {"rounds": 1})
    draws = Draws(Problem(decisions.study), decisions.projection.runner.posterior_values, 1)
    calibrate.save(Projected(decisions.questions, decisions.projection, True, [], draws), tmp_path)
    table = pd.read_csv(tmp_path / "spending.csv").query("mean > 1")
    assert table[["scenario", "year", "mean"]].to_numpy().tolist() == [["nets", 2023, pytest.approx(20_000)]]
