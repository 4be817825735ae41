"""Conditions, steady states between them, events and replicates in studies. All data here are synthetic."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate import Code, InputError, load_study
from calibrate.inference.density.derived import derived_quantities
from calibrate.inference.density.problem import Problem

SIS = {
    "infected": ["I"],
    "parameters": {"beta": 0.3, "gamma": 0.1, "N": 1000},
    "initial": {"S": "N - 10", "I": 10},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "new_infection": True},
        "recovery": {"from": "I", "to": "S", "rate": "gamma * I"},
    },
    "outcomes": {"cases": "infection", "population": "N"},
    "levers": {"nets": {"scale": {"beta": "1 - effect"}}},
}
DAYS = np.arange(0.0, 41, 4)


def logistic(time, first, beta, gamma=0.1, size=1000):
    level = size * (1 - gamma / beta)
    return level / (1 + (level / first - 1) * np.exp(-(beta - gamma) * time))


def series(values=DAYS + 1, days=DAYS, **keys):
    frame = pd.DataFrame({"day": days, "sick": values})
    return {"file": frame, "time": "day", "column": "sick", "mean": "I", "likelihood": "normal", "sd": 2, **keys}


def study(observe, **tables):
    fit = {"gamma": {"prior": "lognormal(log(0.1), 0.5)"}} | tables.pop("fit", {})
    return {"model": SIS, "start": 0, "data": {"calendar": False}, "observe": observe, "fit": fit, **tables}


def means(document, **values):
    values = {name: np.atleast_1d(each).astype(float) for name, each in ({"gamma": 0.1} | values).items()}
    found = Problem(load_study(document)).with_tolerance(1e-9).predictions(values)
    return {each.observation.name: np.squeeze(each.mean) for each in found}


def two_towns(**tables):
    noise = np.random.default_rng(1).normal(0, 2, (2, len(DAYS)))
    observe = {
        "north": series(logistic(DAYS, 10, 0.3) + noise[0], condition="north"),
        "south": series((logistic(DAYS, 40, 0.2) + noise[1])[:8], DAYS[:8], condition="south"),
    }
    conditions = {"north": {"set": {"beta": "b_north"}}, "south": {"set": {"beta": "b_south", "I": 40, "S": "N - 40"}}}
    fit = {name: {"prior": "lognormal(log(0.25), 0.5)"} for name in ("b_north", "b_south")}
    return study(observe, conditions=conditions, fit=fit, **tables)


def test_each_condition_has_its_own_values_and_starts_in_one_model_of_the_same_size():
    found = means(two_towns(), b_north=0.3, b_south=0.2)
    assert found["north"] == pytest.approx(logistic(DAYS, 10, 0.3), rel=1e-7)
    assert found["south"] == pytest.approx(logistic(DAYS[:8], 40, 0.2), rel=1e-7)
    assert Problem(load_study(two_towns())).simulator.solver.model.compartments == ("S", "I")


def test_what_differs_between_conditions_is_derived_for_each():
    document = two_towns(derive={"stay": "1 / gamma", "last": "I"})
    values = {"gamma": np.array([0.1]), "b_north": np.array([0.3]), "b_south": np.array([0.2])}
    found = {name: each.item() for name, each in derived_quantities(load_study(document), values).items()}
    sizes = {"last[north]": logistic(40, 10, 0.3), "last[south]": logistic(28, 40, 0.2)}
    assert found == pytest.approx({"R0[north]": 3 * 0.99, "R0[south]": 2 * 0.96, "stay": 10, **sizes}, rel=1e-4)


def test_a_season_multiplies_the_value_that_a_condition_sets():
    plain = study({"a": series()}, set={"beta": 0.2}, season={"beta": {}})
    under = study({"a": series(condition="c")}, conditions={"c": {"set": {"beta": 0.2}}}, season={"beta": {}})
    terms = dict.fromkeys(load_study(plain).fitted.keys() - {"gamma"}, 0.3)
    assert means(under, **terms)["a"] == pytest.approx(means(plain, **terms)["a"])


def test_a_condition_begins_at_the_steady_state_of_another_and_may_change_it():
    conditions = {
        "before": {"set": {"beta": 0.5}},
        "nets": {"after": "before", "set": {"beta": 0.15}},
        "drugs": {"after": "before", "set": {"I": "I / 4", "S": "S + 0.75 * I"}},
        "later": {"after": "nets"},
    }
    document = study({name: series(condition=name) for name in ("nets", "drugs", "later")}, conditions=conditions)
    for row, gamma in enumerate(gammas := [0.1, 0.05]):
        found, level = means(document, gamma=gammas), 1000 * (1 - gamma / 0.5)
        assert found["nets"][row] == pytest.approx(logistic(DAYS, level, 0.15, gamma), rel=1e-7)
        assert found["drugs"][row] == pytest.approx(logistic(DAYS, level / 4, 0.3, gamma), rel=1e-7)
        assert found["later"][row] == pytest.approx(logistic(DAYS, 1000 * (1 - gamma / 0.15), 0.3, gamma), rel=1e-7)


def test_no_infection_is_seeded_in_a_steady_state_that_has_none():
    conditions = {"free": {"set": {"I": 0, "S": "N"}}, "seeded": {"after": "free", "set": {"I": 5, "S": "S - 5"}}}
    found = means(study({"a": series(condition="seeded")}, conditions=conditions))
    assert found["a"] == pytest.approx(logistic(DAYS, 5, 0.3), rel=1e-7)


def test_a_parameter_that_a_steady_start_fixes_is_kept_by_the_condition_after():
    model = SIS | {"parameters": SIS["parameters"] | {"p": 0.5, "beta": {"value": 0.3, "such_that": "I / N = p"}}}
    conditions = {"before": {}, "care": {"after": "before", "set": {"gamma": "1.5 * gamma"}}}
    found = means(study({"a": series(condition="care")}, conditions=conditions) | {"model": model})
    assert found["a"] == pytest.approx(logistic(DAYS, 500, 0.2, 0.15), rel=1e-7)


def test_a_model_that_never_settles_is_refused_by_the_condition():
    model = {"parameters": {"gamma": 0.1}, "initial": {"I": 1}, "equations": {"I": "gamma"}}
    document = study({"a": series(condition="b")}, conditions={"a": {}, "b": {"after": "a"}}) | {"model": model}
    with pytest.raises(InputError, match="no steady state under the condition 'a'"):
        calibrate.fit(document)


def test_an_event_may_be_in_one_condition_and_its_time_and_share_can_be_fitted():
    treated = np.where(DAYS < 18, logistic(DAYS, 10, 0.3), logistic(DAYS - 18, 0.3 * logistic(18, 10, 0.3), 0.3))
    observe = {"a": series(treated, condition="trial"), "b": series(logistic(DAYS, 10, 0.3), condition="control")}
    event = {"at": "day_of_round", "move": {"I": "S"}, "share": 0.7, "conditions": ["trial"]}
    document = study(
        observe,
        conditions={"trial": {}, "control": {}},
        events={"round": event},
        fit={"day_of_round": {"prior": "uniform(5, 35)"}},
    )
    found = calibrate.fit(document)
    assert found.estimates["value"].to_dict() == pytest.approx({"gamma": 0.1, "day_of_round": 18}, rel=1e-4)
    document["events"]["round"] |= {"at": 18, "share": "reach"}
    document["fit"] = {"reach": {"prior": "beta(1, 1)"}}
    assert calibrate.fit(document).estimates.loc["reach", "value"] == pytest.approx(0.7, rel=1e-4)


@pytest.mark.parametrize("moment", [datetime.date(2020, 1, 11), "2020-01-11", "date(2020, 1, 1) + 10"])
def test_an_event_on_a_calendar_is_at_its_date(moment):
    days = pd.date_range("2020-01-01", periods=20)
    events = {"round": {"at": moment, "set": {"I": 1, "S": "N - 1"}}}
    document = study({"a": series(np.arange(20), days)}, events=events) | {"start": "2020-01-01", "data": {}}
    assert means(document)["a"][10:] == pytest.approx(logistic(np.arange(10) + 0.5, 1, 0.3), rel=1e-7)


def test_an_event_is_in_the_datas_own_numbers():
    events = {"round": {"at": ["102 + 0 * gamma", 103], "set": {"I": 1, "S": "N - 1"}}}
    document = study({"a": series(np.ones(5), 100 + np.arange(5))}, events=events)
    document |= {"start": 100, "data": {"calendar": False, "time_unit": "week"}}
    assert means(document)["a"][2:] == pytest.approx([1, 1, logistic(7, 1, 0.3)], rel=1e-7)


@pytest.mark.parametrize("calendar", [False, True])
def test_each_replicate_counts_once(calendar):
    order = np.array([2, 0, 1, 1, 2, 2, 4])
    counts = np.array([7, 2, 3, 5, 6, 6, 9])
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(order, "D") if calendar else order + 1
    own = {"mean": "total(infection)", "likelihood": "poisson", "sd": None}
    document = study({"a": series(counts, days, replicates=True, **own)})
    document |= (
        {
            "start": "2020-01-01",
            "data": {"frequency": "day"},
        }
        if calendar
        else {}
    )
    document["observe"]["a"] |= {"frequency": "day"} if calendar else {}
    single = means(study({"a": series(np.ones(5), np.arange(1, 6), **own)}))["a"]
    problem = Problem(load_study(document))
    found = problem.log_likelihood(problem.transform.unconstrain(np.array([[0.1]])))
    assert found == pytest.approx(stats.poisson.logpmf(counts, single[order]).sum(), rel=1e-6)


def test_replicates_share_a_discrepancy():
    days, values = np.array([1, 1, 2, 4, 4, 4.0]), np.array([13, 15, 14, 25, 20, 22.0])
    document = study({"a": series(values, days, replicates=True, discrepancy=[{"sd": 3, "memory": 5}])})
    covariance = 9 * np.exp(-np.abs(days[:, None] - days) / 5) + 4 * np.eye(6)
    problem = Problem(load_study(document))
    found = problem.log_likelihood(problem.transform.unconstrain(np.array([[0.1]])))
    assert found == pytest.approx(
        stats.multivariate_normal.logpdf(values, logistic(days, 10, 0.3), covariance), rel=1e-5
    )


ONE = {"a": series(condition="a")}
TWICE = {"values": [1, 2, 3], "days": [1, 1, 2]}
RAIN = {"rain": {"file": pd.DataFrame({"day": DAYS, "rain": DAYS}), "time": "day", "column": "rain"}}


@pytest.mark.parametrize(
    ("document", "key", "words"),
    [
        (study({"a": series()}, conditions={"a": {}}), "observe.a", "needs a 'condition'"),
        (study(ONE), "observe.a.condition", "not in .conditions"),
        (study(ONE, conditions={"a": {}, "b": {}}), "conditions.b", "nothing uses it"),
        (study(ONE, conditions={"a": {"after": "a"}}), "conditions.a.after", "circle"),
        (study(ONE, conditions={"a": {"after": "bb"}, "b": {}}), "conditions.a.after", "Did you mean 'b'"),
        (study(ONE, conditions={"a": {"set": {"betta": 1}}}), "conditions.a.set.betta", "Did you mean 'beta'"),
        (study(ONE, conditions={"a": {}}, projection={"condition": "b"}), "projection.condition", "not in"),
        (study({"a": series()}, events={"e": {"at": -1, "set": {"I": 1}}}), "events.e.at", "before the study's start"),
        (study({"a": series()}, events={"e": {"at": "2020-01-01", "set": {"I": 1}}}), "events.e.at", "be a number"),
        (study({"a": series()}, events={"e": {"at": 1, "set": {"I": "rain"}}}, covariates=RAIN), "events.e", "covar"),
        (study({"a": series(**TWICE)}), "", "replicates = true"),
        (study({"a": series(**TWICE, replicates=True, zero="absent")}), "observe.a.replicates", "keeps each row"),
    ],
)
def test_a_fault_is_named_at_its_key(document, key, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_study(document)
    assert refusal.value.place.key == key


def test_a_run_of_several_conditions_projects_none_until_one_is_named(tmp_path):
    events = {"round": {"at": 50, "move": {"I": "S"}}}
    unasked = calibrate.run(two_towns(events=events, sampler={"ess": 100, "starts": 4}), out=tmp_path)
    assert unasked.decisions is None and unasked.Rt is None and Code.NOT_PROJECTED in [n.code for n in unasked.notices]
    stored = json.loads((tmp_path / "summary.json").read_text())["posterior"]
    assert stored["R0[north]"]["q50"] == pytest.approx(2.97, rel=0.05)
    assert "under &#39;north&#39;" in (tmp_path / "report.html").read_text(encoding="utf-8")
    south = calibrate.project(tmp_path, {"projection": {"condition": "south", "until": 60}})
    cases = south.projections.query("quantity == 'cases'").set_index("end")["q50"]
    level = logistic(np.linspace(44, 48, 41), 40, 0.2)
    assert cases[48] == pytest.approx(4 * np.mean(0.2 * level * (1 - level / 1000)), rel=0.15) and cases[56] == 0


def test_a_scenario_cannot_move_an_event_and_stochastic_simulation_refuses_a_later_one():
    events = {"round": {"at": "day_of_round", "move": {"I": "S"}}}
    document = study({"a": series()}, events=events, set={"day_of_round": 50})
    with pytest.raises(InputError, match="set time"):
        calibrate.run(document | {"scenarios": {"later": {"set": {"day_of_round": 60}}}})
    with pytest.raises(InputError, match="stochastic simulation has no events"):
        calibrate.run(document | {"projection": {"until": 2000, "stochastic_draws": 10}})


@pytest.mark.parametrize("given", [SIS, calibrate.load_model(SIS)], ids=["dictionary", "loaded"])
def test_a_study_takes_a_model_and_frames_from_python(given):
    frame, entry = pd.DataFrame({"day": DAYS, "sick": DAYS}), series()
    del entry["file"]
    whole = study({"a": entry | {"calendar": False}}) | {"model": given}
    for data in (frame, {"file": frame}):
        assert means(whole | {"data": data})["a"] == pytest.approx(logistic(DAYS, 10, 0.3), rel=1e-7)
    digests = [load_study(whole | {"data": each}).sources.digests for each in (frame, frame + 1)]
    assert digests[0]["data"] != digests[1]["data"]


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (pd.DataFrame({"a": [1]}), {}),
        (calibrate.load_model(SIS), {}),
        (None, {}),
        ("ghana", {"data": "cases.csv"}),
        ("ghana", {"where": "North"}),
        (study({"a": series()}) | {"model": 3}, {}),
        (study({"a": series()}) | {"data": [1, 2]}, {}),
        (study({"a": series(file=np.ones(3))}), {}),
    ],
)
def test_anything_else_is_told_what_would_do(arguments, options):
    with pytest.raises(InputError, match=r"Give|must be|should be"):
        load_study(arguments, **options)
