"""Ordinary slips get a warning, and sound files get none. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.analysis.slips import slips
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.inference.posterior import remedies
from calibrate.inference.slips import study_notices
from calibrate.model import bundled_models
from calibrate.study.lengths import doubtful_lengths

INFECTION = {"from": "S", "to": "I", "rate": "beta * S * I / N", "new_infection": True}
RECOVERY = {"from": "I", "to": "R", "rate": "gamma * I"}


def model(flows=(), mu=0.02, **tables):
    return {
        "infected": ["I", "W"],
        "parameters": {"beta": 0.2, "gamma": 0.25, "N": 1000, "mu": mu, "days": 365},
        "initial": {"S": "N", "I": 0.01, "R": 0, "W": 0},
        "flows": {"infection": INFECTION, "recovery": RECOVERY, "decay": {"from": "W", "rate": "W"}, **dict(flows)},
    } | tables


def waning(rate, unit="per year", value=0.02, **tables):
    return model({"waning": {"from": "R", "to": "S", "rate": rate}}, {"value": value, "unit": unit}, **tables)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (model(equations={"I": "beta*S*I/N"}), "flows.infection is also written in [equations], for I."),
        (model(equations={"S": "-(beta * I / N + mu) * S"}), "counts twice"),
        (model(equations={"I": "infection", "S": "-infection"}), "for I and S"),
        (model(equations={"R": "gamma * I"}), "flows.recovery is also"),
        (model(equations={"I": "beta * S * I / (S + I + R)"}), "count twice"),
        (model(equations={"I": "(mu * S / N - mu) * W"}), "equations.I has a term that passes infection on"),
        (model({"water": {"from": "S", "to": "I", "rate": "S * W / (N + W)"}}), "flows.water passes infection on"),
        (model({"again": {"from": "R", "to": "I", "rate": "R * (1 - exp(-I))"}}), "new_infection = true"),
        (model({"water": {"to": "I", "rate": "W * (1 - I)"}}), "flows.water passes"),
        (waning("mu * R"), "'per year', but the model runs in days"),
        (waning("R / mu", "weeks", 7), "a week is 7 days"),
        (waning("loss", "1/yr", define={"loss": "mu * R"}), "parameters.mu"),
        (waning("mu * R", "per day", time_unit="month"), "runs in months"),
    ],
)
def test_a_slip_in_a_model_gets_one_warning(document, words):
    (found,) = slips(calibrate.load_model(document))
    assert words in found.message and found.message.startswith(found.place.key)


@pytest.mark.parametrize(
    "document",
    [
        *bundled_models(),
        model(equations={"W": "mu * (I - W)", "S": "mu * (N - S)"}),
        model(
            {"shedding": {"to": "W", "rate": "mu * I"}, "import": {"from": "S", "to": "I", "rate": "S / (S + I + R)"}}
        ),
        model({"infection": {"to": "I", "rate": "beta * S * I", "new_infection": True}}, equations={"S": "-infection"}),
        waning("mu / 365.25 * R"),
        waning("mu / days * R"),
        waning("daily * R", define={"daily": "mu / 365"}),
        waning("mu * R", value="0.02 / 365"),
        waning("mu * R", "per day"),
    ],
)
def test_a_sound_model_gets_none(document):
    assert not slips(calibrate.load_model(document))


def test_the_hint_for_bare_equations_does_not_lead_to_doubling():
    document = model(equations={"I": "beta * I"}) | {"flows": {"recovery": RECOVERY}}
    assert "Move transmission out of [equations]" in calibrate.analyse(document).notes[0]


def test_a_slip_in_the_model_reaches_every_command(write_study):
    text = 'parameters.slope = { value = 2, unit = "per year" }\ninitial.y = 1\nflows.g = { to = "y", rate = "slope" }'
    keys = 'observe.y = { column = "y", mean = "y", likelihood = "poisson" }\nfit.slope.prior = "gamma(2, 1)"\n'
    study = write_study(keys + "sampler = { ess = 50, starts = 4 }", text, x=[1, 2, 3], y=[3, 5, 7])
    results = [each(study) for each in (calibrate.fit, calibrate.run, calibrate.forecast, calibrate.profile)]
    for result in [*results, calibrate.simulate(study.with_name("model.toml"))]:
        assert sum("per year" in each for each in result.warnings) == 1


def outbreak(mean, values=(16, 118, 559, 2020, 2841, 1544), time="day", fit=None, **tables):
    study = {
        "model": "outbreak",
        "data": {"time": time, "calendar": False},
        "observe": {"cases": {"column": "cases", "mean": mean, "likelihood": "negbin", "dispersion": 5}},
        "fit": {"beta": {"prior": "lognormal(0, 1)"}, **(fit or {})},
    } | tables
    return calibrate.load_study(study, data=pd.DataFrame({time: np.arange(len(values)) + 1, "cases": values}))


def warned(study, **values):
    starts = {name: each.start for name, each in study.fitted.items()}
    found = study_notices(study, {name: np.array([each]) for name, each in (starts | values).items()})
    return [notice.message for notice in found]


@pytest.mark.parametrize(("heading", "unit"), [("week", "week"), ("Weeks since start", "week"), ("mois", "month")])
def test_a_plain_time_column_in_another_unit(heading, unit):
    (found,) = warned(outbreak("I", time=heading, set={"N": 1e4}))
    assert f"headed '{heading}'" in found and f"If they are {unit}s" in found


SHARE = {"share": {"prior": "beta(2, 2)"}}


@pytest.mark.parametrize(
    ("study", "beyond"),
    [
        ({"mean": "I"}, True),
        ({"mean": "total(infection)", "values": [400] * 9}, True),
        ({"mean": "share * total(infection)", "fit": SHARE}, True),
        ({"mean": "total(falling_ill)", "model": "malaria-planning", "set": {"m": "beta"}}, True),
        ({"mean": "I", "set": {"N": 5000}}, False),
        ({"mean": "I", "fit": {"N": {"prior": "lognormal(log(1000), 2)"}}}, False),
        ({"mean": "1e5 * total(infection) / N"}, False),
        ({"mean": "I", "model": "sir", "values": [5, 20, 50]}, False),
    ],
)
def test_data_far_beyond_the_population(study, beyond):
    assert ["far more than the model's population" in each for each in warned(outbreak(**study))] == [True] * beyond


@pytest.mark.parametrize(("column", "people"), [("cases", 9000), ("cases per 1000", None), ("cases", None)])
def test_more_than_one_report_for_each_case(column, people, tmp_path):
    data = pd.DataFrame(
        {"year": range(2010, 2022), column: [300, 310] * 6} | ({"population": people} if people else {})
    )
    data.to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "study.toml").write_text(calibrate.draft_study(tmp_path / "cases.csv", value=column).text)
    study = calibrate.load_study(tmp_path / "study.toml")
    assert not warned(study)
    if "reporting" in study.fitted:
        assert "needs 2.5 reports" in warned(study, reporting=2.5)[0]


@pytest.mark.parametrize("name", ["ghana", "ghana-planning"])
def test_the_bundled_studies_have_no_slip_and_start_their_scenarios_in_2027(name):
    study = calibrate.load_study(name)
    assert not warned(study) and not list(doubtful_lengths(study, fitted=False))
    for scenario in study.scenarios.values():
        starts = [each.schedule.start for each in scenario.deliveries.values()] or [scenario.start]
        assert {*map(study.clock.label, starts)} == {"2027-01-01"}


def planning(m=4.0, **tables):
    study = {
        "model": "malaria-planning",
        "initial": "equilibrium",
        "data": {"time": "year"},
        "observe": {"y": {"column": "y", "mean": "total(falling_ill)", "likelihood": "normal", "sd": 1}},
        "fit": {"m": {"prior": "uniform(1, 20)"}},
    } | tables
    study = calibrate.load_study(study, data=pd.DataFrame({"year": [2020, 2021], "y": 0.3}))
    return Decisions.of(Questions(study), {"m": np.array([m])}, seed=1)


@pytest.mark.parametrize(
    ("lengths", "doubtful"),
    [
        ({"every": "3 years", "half_life": 1.64}, "half_life = 1.64 means 1.64 days"),
        ({"every": "3 years", "half_life": 18}, "half_life = 18"),
        ({"every": 3, "half_life": "1.64 years"}, "every = 3"),
        ({"rounds": 1, "half_life": 1.64}, "half_life = 1.64"),
        ({"every": "1 year", "half_life": 14}, None),
        ({"every": "1 year", "cycles": 4, "half_life": 7}, None),
        ({"every": "3 years", "half_life": "1.64 days"}, None),
    ],
)
def test_a_bare_length_out_of_scale(lengths, doubtful):
    found = planning(interventions={"nets": {"coverage": 0.5, **lengths}}).warnings
    assert [doubtful in each for each in found] == [True] * bool(doubtful)


def test_treatment_that_adds_cases_is_named_even_beside_nets_that_hide_it():
    tables = {
        "interventions": {"nets": {"coverage": 0.5}, "case_management": {"coverage": 0.5}},
        "scenarios": {"both": {"use": ["nets", "case_management"]}, "care": {"set": {"p_treated": 0.6}}},
    }
    high = planning(m=8.0, **tables)
    assert high.projection.averted("both")[0, -1] > 0 and not planning(m=2.0, **tables).warnings
    assert [each.partition(" adds cases")[0] for each in high.warnings] == [
        "The intervention 'case_management'",
        "The scenario 'care'",
    ]


def test_rc_has_a_value_although_the_immune_compartment_empties():
    rounds = {"coverage": 0.9, "every": "2 weeks", "half_life": "5 days", "round_length": 1}
    tables = {"interventions": {"drug_rounds": rounds}, "scenarios": {"a": {"use": ["drug_rounds"]}}}
    yearly = {"every": "1 year", "half_life": "1 month", "coverage": 0.1}
    tables["interventions"]["nets"], tables["scenarios"]["a"]["use"] = yearly, ["drug_rounds", "nets"]
    assert 0 < planning(**tables).projection.Rc["a"] < 1


def test_advice_is_only_of_what_the_study_lacks_and_would_accept():
    def advice(drift=False, **keys):
        observe = {"cases": {"column": "cases", "mean": "I", **keys}}
        study = outbreak("I", observe=observe, drift={"beta": {"sd": 0.1}} if drift else {})
        return study, " ".join(
            each(study, study.observations["cases"]) for each in (remedies.for_scatter, remedies.for_streaks)
        )

    part = {"sd": 1, "memory": 1}
    for likelihood in ({"likelihood": "poisson"}, {"likelihood": "binomial", "trials": 1e4}):
        assert "give it a discrepancy" in (said := advice(**likelihood)[1]) and "it its" not in said
    assert "Fit its dispersion" in advice(likelihood="negbin", dispersion=5)[1]
    assert "Fit its" not in advice(likelihood="negbin", dispersion="beta")[1]
    assert "a fitted sd and a discrepancy" in advice(likelihood="normal")[1]
    study, said = advice(drift=True, likelihood="lognormal", sd=1, discrepancy=[part] * 6)
    assert "drift" not in said and "discrepancy" not in said
    assert "[drift.beta]" in remedies.for_slow_mixing(study, "beta_step_2")
