"""Control for chosen levels, and control as it really was. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions

MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")
# Nobody infects anybody, so that each level has closed forms.
MODEL = """
[strata.age]
edges = [0, 5, 15]
compartments = ["X"]
[parameters]
risk = { by = "age", value = 0.01 }
[initial]
X = { by = "age", value = [1000, 2000, 7000] }
episodes = 0
[define]
illness = "risk * X"
[flows]
counting = { to = "episodes", rate = "sum(illness)" }
[outcomes]
cases = "illness"
population = "X"
cases_by_age = { events = "illness" }
[levers.drugs]
scale = { risk = "1 - effect" }
"""


@pytest.fixture
def by_age(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    rates = {"Under 5": 30, "5-15": 40, "15+": 70, "Unknown": 999}
    rows = [(month, age, rate * month.days_in_month) for month in MONTHS for age, rate in rates.items()]
    study = {
        "model": str(tmp_path / "model.toml"),
        "data": {"time": "month"},
        "observe": {
            "cases": {
                "column": "cases",
                "by": {"age": "group"},
                "levels": {"Under 5": "0-5", "Unknown": ""},
                "mean": "total(illness)",
                "likelihood": "poisson",
            }
        },
        "fit": {"risk": {"prior": "lognormal(log(0.02), 1)"}},
        "interventions": {"drugs": {"coverage": 0.5, "levels": "0:10", "cost_per_year": 2}},
        "scenarios": {"drugs": {"use": ["drugs"]}},
        "economics": {"discount": 0},
        "projection": {"until": 2022, "draws": 50},
        "sampler": {"ess": 100, "starts": 4},
    }
    return calibrate.load_study(study, data=pd.DataFrame(rows, columns=["month", "group", "cases"]))


def test_a_table_by_age_is_fitted_and_a_lever_reaches_and_costs_only_its_levels(by_age, tmp_path):
    summary = calibrate.run(by_age, out=tmp_path / "run").summary()
    risks = [summary["posterior"][f"risk[{age}]"]["q50"] for age in ("0-5", "5-15", "15+")]
    assert risks == pytest.approx([0.03, 0.02, 0.01], rel=0.005)
    again = calibrate.project(tmp_path / "run").summary()
    averted = [each["averted"]["mean"] for each in again["scenarios"]["drugs"]["outcomes"].values()]
    assert averted == pytest.approx([365 * 15, 365 * 10, 0], rel=0.01, abs=1e-6)
    cost = again["value_for_money"]["options"]["drugs"]["programme_cost"]["mean"]
    assert cost == pytest.approx(2 * 0.5 * (1000 + 1000), rel=0.002)
    assert {*pd.read_csv(tmp_path / "run" / "outcomes.csv")["quantity"]} == {*again["scenarios"]["drugs"]["outcomes"]}


def all_cases(decisions):
    return decisions.projection.by_scenario["baseline"].paths["cases"][0]


def test_coverage_from_a_table_is_the_intervention_that_it_describes(ask):
    data = pd.DataFrame({"month": MONTHS, "cases": 1, "use": 0.4 * (MONTHS.year == 2021)})
    series = ask(
        data=data,
        covariates={"net_use": {"column": "use", "extend": "hold"}},
        interventions={"nets": {"coverage": "net_use", "in_place": True}},
    )
    stated = ask(interventions={"nets": {"coverage": 0.4, "in_place": True, "start": 2021}})
    assert all_cases(series) == pytest.approx(all_cases(stated), rel=1e-5)


@pytest.mark.parametrize("start", [{}, {"start": 2010}], ids=["always", "before the data"])
def test_control_from_long_ago_gives_the_equilibrium_under_control(ask, start):
    decisions = ask(interventions={"nets": {"coverage": 0.2, "in_place": True, **start}})
    # 0.1 * I, with I = 10,000 * (1 - 0.1 / (0.8 * 0.2))
    assert all_cases(decisions)[-1] == pytest.approx(31 * 375, rel=1e-5)
    reductions = [each.table["q50"].iloc[-1] for each in decisions.past_impact.values()]
    assert reductions == pytest.approx([0.25] * len(start), abs=1e-3)


def test_a_prior_on_a_half_life_is_fitted_and_acts_as_that_half_life(ask, sis_study):
    nets = {"coverage": 0.4, "in_place": True, "start": "2020-03-01", "rounds": 1}
    study = sis_study(interventions={"nets": nets | {"half_life": "lognormal(log(100), 0.5) days"}})
    assert "nets_half_life" in study.fitted
    drawn = Decisions.of(Questions(study), {"beta": np.array([0.2]), "nets_half_life": np.array([250.0])}, seed=1)
    assert all_cases(drawn) == pytest.approx(
        all_cases(ask(interventions={"nets": nets | {"half_life": 250}})), rel=1e-5
    )


def test_impact_is_headlined_for_the_period_of_effect_and_for_stopping(ask):
    nets = {"coverage": 0.2, "in_place": True, "start": 2020}
    stopped, kept = (ask(interventions={"nets": nets | end}) for end in ({"end": 2021}, {}))
    impact = stopped.past_impact["nets"]
    assert impact.in_effect["reduction"]["mean"] == pytest.approx(impact.table["q50"].iloc[0], rel=0.01)
    added = (all_cases(stopped) - all_cases(kept))[: kept.projection.horizon.present].sum()
    assert impact.stopping["cases_added"]["mean"] == pytest.approx(added, rel=1e-4)
    assert kept.past_impact["nets"].stopping is None


def test_growth_scales_projected_cases(ask):
    grown, level = (all_cases(ask(projection={"until": 2031, "growth": growth})) for growth in (0.02, 0))
    assert (grown / level)[[0, -1]] == pytest.approx([1, 1.02 ** (10 - 1 / 24)], rel=1e-3)
