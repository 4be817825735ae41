"""Exported models are valid SBML, run alike in libroadrunner, and come back as they were."""

from pathlib import Path

import libsbml
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import calibrate
from calibrate import Code
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.model import Vectorised, bundled_models
from calibrate.model.sbml.writing import sbml_text

STORED = Path(__file__).parent / "version-1.xml"
VARIED = {
    "title": "Doses <&> seasons\x01",
    "time_unit": "week",
    "infected": ["I"],
    "continuous": ["time"],
    "period": "2 * half",
    "strata": {"age": {"levels": ["0-0.5", "0.5+"], "compartments": ["S", "I"]}},
    "parameters": {"R0": 2.5, "γ": 1 / 3, "β": "R0 * γ", "half": 26, "day": 3.05, "early": -1},
    "initial": {"S": "500 - I", "I": 5, "compartment": 0, "time": "β + N"},
    "define": {"N": "sum(S + I) + compartment", "season": "interpolate(mod(t, 2 * half), 0, 1, 5, 1.5, 9, 0.8)"},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "β * season * S * sum(I) / N", "new_infection": True},
        "recovery": {"from": "I", "to": "compartment", "rate": "γ * I * ifelse(t >= 6.1, 2, 1)", "stages": 3},
    },
    "equations": {"time": "-time / 9", "compartment": "-0.01 * compartment"},
    "events": {
        "dose": {"at": [0, "day", "early"], "move": {"S": "compartment"}, "share": 0.1},
        "count": {"at": "day", "set": {"time": "compartment + sum(recovery)"}},
    },
    "outcomes": {"cases": "infection", "ill": "I", "cured": {"events": "sum(recovery)"}},
    "levers": {"masks": {"scale": {"infection": "1 - effect"}}},
    "sets": {"mild": {"parameters": {"R0": 1.2}}},
}


def back(model, path, **options):
    path.write_text(sbml_text(model), encoding="utf-8")
    return calibrate.load_model(path, **options)


def paths_of(model, until):
    return calibrate.simulate(model, until=until, step=until / 20).table


def check_export(model, until, independent, path):
    text = sbml_text(model)
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert not [error.getMessage() for error in errors if error.isError() or error.isFatal()]
    ours = paths_of(model, until).to_numpy()
    species = {each.getName(): each.getId() for each in document.getModel().getListOfSpecies()}
    theirs = independent(text, ["time", *(species[name] for name in model.compartments)], ours[:, 0])
    scale = abs(ours).max(axis=0) + 1e-9
    np.testing.assert_allclose(theirs / scale, ours / scale, atol=1e-6)
    again = back(model, path)
    np.testing.assert_allclose(paths_of(again, until).to_numpy() / scale, ours / scale, atol=1e-6)
    assert (again.time_unit, again.period) == (model.time_unit, model.period)
    return again


def r0_of(model):
    return float(Reproduction(model).numbers({})[0])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "malaria")) for name in bundled_models()]
)
def test_every_bundled_model(name, independent, sbml):
    model = calibrate.load_model(name)
    assert r0_of(check_export(model, 400, independent, sbml.path)) == pytest.approx(r0_of(model), rel=1e-9)


@pytest.mark.slow
def test_malaria_away_from_its_steady_start(independent, sbml):
    solved = calibrate.load_model("malaria")
    values = {name.partition("[")[0]: 2 * solved.parameters[name] for name in solved.conditions}
    model = calibrate.load_model("malaria", values=values)
    assert not check_export(model, 400, independent, sbml.path).conditions


def test_strata_stages_switches_equations_and_events(independent, sbml):
    model = calibrate.load_model(VARIED)
    again = check_export(model, 14, independent, sbml.path)
    assert r0_of(again) == pytest.approx(r0_of(model))
    assert len(again.flows) == len(model.flows) and again.equations.keys() == {"time_2", "compartment"}
    assert again.continuous == ("time_2",) and again.file.title == "Doses <&> seasons "
    assert again.file.outcomes.events == ["cured"]
    ours, theirs = (calibrate.simulate(each, until=4).measures for each in (model, again))
    np.testing.assert_allclose(
        theirs[["cases", "cured", "ill_0_0_5"]], ours[["cases", "cured", "ill[0-0.5]"]], rtol=1e-6
    )
    assert "the levers: masks" in again.file.about and "parameter sets: mild" in again.file.about


@pytest.mark.parametrize(("own", "exported"), [("R0", "R0"), ("β", "beta"), ("early", "early"), ("half", "half")])
def test_parameters_stay_parameters_with_their_ties(sbml, own, exported):
    changed = calibrate.load_model(VARIED, values={own: 1.25})
    again = back(calibrate.load_model(VARIED), sbml.path, values={exported: 1.25})
    np.testing.assert_allclose(paths_of(again, 5), paths_of(changed, 5), rtol=1e-6, atol=1e-7)
    assert again.period == changed.period and again.parameters["gamma"] == 1 / 3


def test_a_steady_start_is_written_as_it_was_found(independent, sbml):
    document = {
        "infected": ["I"],
        "parameters": {"beta": {"value": 1, "such_that": "I / (S + I) = 0.2"}},
        "initial": {"S": 99, "I": 1},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 100", "new_infection": True},
            "recovery": {"from": "I", "to": "S", "rate": "0.4 * I"},
        },
        "disease_free": {"S": 80},
    }
    again = check_export(calibrate.load_model(document), 10, independent, sbml.path)
    assert again.parameters["beta"] == pytest.approx(0.5) and r0_of(again) == pytest.approx(1.0)
    assert "steady state" in again.file.about


def test_deep_and_repeated_parts_are_named(independent, sbml):
    points = ", ".join(f"{day / 4}, {day % 3}" for day in range(45))
    equations = {name: f"interpolate(t, {points}) - {name}" for name in "xyz"}
    model = calibrate.load_model({"initial": dict.fromkeys("xyz", 1), "equations": equations})
    check_export(model, 12, independent, sbml.path)
    assert sbml.path.read_text().count("<piecewise>") == 45


def test_a_stored_export_keeps_its_meaning():
    model = calibrate.load_model(STORED)
    assert (model.infected, model.time_unit, model.period) == (("I",), "week", 52)
    assert r0_of(model) == pytest.approx(0.75 * 1.2 / 0.4) and [*model.outcomes] == ["cases"]


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        ('version="1" timeUnit', 'version="2" timeUnit', Code.NEWER_FORMAT),
        ('<infected id="I"', '<infected id="J"', Code.UNKNOWN_NAME),
        ("<newInfection", "<newinfection", Code.UNKNOWN_KEY),
    ],
)
def test_an_annotation_that_does_not_fit_is_refused(sbml, refusal, old, new, code):
    sbml.path.write_text(STORED.read_text().replace(old, new))
    assert refusal(sbml.path).code is code


FORMS = [
    *(f"({{}} {operator} {{}})" for operator in ["+", "-", "*", "/", "^", "%", "<", ">=", "==", "!="]),
    *(f"{name}({{}})" for name in ["-", "abs", "exp", "log", "sqrt", "sin", "tan", "atan", "tanh", "logistic"]),
    *(f"{name}({{}})" for name in ["floor", "ceil", "sign", "step", "log10", "acos", "cosh"]),
    *["min({}, {})", "max({}, {})", "ifelse({}, {}, {})", "({})^-2", "interpolate({}, 0, {}, 2, {})"],
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "a", "b", "t", "pi", "2", "0.1", "(1 / 3)", "1.5e-7", "3e9"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=30,
)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS)
@example("ifelse(pi, x, a) * floor(sqrt(2) * pi) * (exp(1) > pi - 1)")
def test_any_expression_comes_back_with_its_values(tmp_path_factory, text):
    try:
        model = calibrate.load_model({"parameters": {"a": 1, "b": 1}, "initial": {"x": 1}, "equations": {"x": text}})
    except calibrate.InputError:
        assume(False)
    again = back(model, tmp_path_factory.getbasetemp() / "expression.xml")
    values = dict(zip("xabt", np.random.default_rng(1).uniform(-1, 3, (4, 20)), strict=True))
    ours, theirs = Vectorised([model.rates["x"], again.rates["x"]])(values).T
    defined = np.isfinite(ours)
    np.testing.assert_allclose(theirs[defined], ours[defined], rtol=1e-6, atol=1e-9)
