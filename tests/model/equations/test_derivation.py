"""Flows that are derived keep every dX/dt, and say who moves where. The data are synthetic."""

import json

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate import Code, load_model
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.slips import slips
from calibrate.inference.density.derived import derived_quantities
from calibrate.model import Vectorised, bundled_models, parse
from calibrate.model.loading import for_study
from calibrate.model.printing import written
from calibrate.storage.files import plain
from calibrate.study.snapshot import restored, snapshot

VALUES = {"b": 0.9, "c": 0.4, "g": 0.2, "m": 0.05, "p": 0.35}
SIR = "S' = -b*S*I; I' = b*S*I - g*I; R' = g*I; b = 0.9; g = 0.2; S(0) = 1; I(0) = 0.001; R(0) = 0"
CHOLERA = """S' = m*N - (b*I + c*W)*S/N - m*S; I' = (b*I + c*W)*S/N - (g + m)*I; W' = xi*(I - W); R' = g*I - m*R
b = 0.5, c = 0.2, g = 1/4, xi = 0.1, m = 5e-5, N = 1e4, S(0) = N - 1, I(0) = 1, W(0) = R(0) = 0"""
QUICK = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def document(equations, infected=("I",), **more):
    initial = {name: float(name == "S") for name in equations}
    return {"infected": list(infected), "parameters": VALUES, "initial": initial, "equations": equations} | more


def r0(model):
    return Reproduction(model).numbers({})[0]


def arrows(model):
    return {name: flow.rate + " (new)" * flow.new_infection for name, flow in model.file.flows.items()}


def assert_same_rates(first, second):
    rng = np.random.default_rng(0)
    point = {name: rng.uniform(0.1, 2, 4) for name in [*first.compartments, *first.parameters, "t"]}
    found, wanted = (Vectorised([each.rates[name] for name in first.compartments])(point) for each in (first, second))
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)


def expressions(*names):
    leaves = st.sampled_from([*names, *VALUES, "1", "2", "0.3", "t", "(1 - p)", "(1 - I)"])
    forms = ["({} + {})", "({} - {})", "{}*{}", "-{}*{}", "{}/(1 + ({})^2)", "max({}, {})", "ifelse(t > 1, {}, {})"]
    return st.recursive(leaves, lambda inner: st.builds(str.format, st.sampled_from(forms), inner, inner), max_leaves=6)


@QUICK
@given(st.lists(expressions("S", "E", "I", "N", "f"), min_size=5, max_size=5))
def test_any_equations_keep_their_rates_at_any_values(texts):
    first, second, third, shared, other = texts
    equations = {
        "S": f"-0.77*S*I + {first} - {shared}",
        "E": f"0.77*S*I + p*{shared} + {second} - {other}",
        "I": f"(1 - p)*{shared} + {other} + {third}",
    }
    keys = document(equations, "EI", define={"N": "S + E + I", "f": "b*I/N + c*E"})
    assert_same_rates(load_model(keys), load_model(keys | {"infected": []}))


@QUICK
@given(expressions("S", "I"))
def test_an_expression_is_written_as_it_reads(text):
    names = [*VALUES, "S", "I"]
    point = dict(zip([*names, "t"], np.random.default_rng(0).uniform(0.1, 2, (len(names) + 1, 4)), strict=True))
    found = Vectorised([parse(text, names), parse(written(parse(text, names)), names)])(point)
    np.testing.assert_allclose(*found.T, rtol=1e-12, atol=1e-12)


INFECTIONS = st.tuples(st.sampled_from("SV"), st.sampled_from("EIA"), st.sampled_from("EIA"), st.booleans())
MOVES = st.tuples(st.sampled_from("SVEIA"), st.sampled_from("SVEIA")).filter(
    lambda ends: ends[0] != ends[1] and (ends[0] in "EIA" or ends[1] in "SV")
)


@QUICK
@given(
    st.lists(INFECTIONS, min_size=1, max_size=4),
    st.lists(MOVES, max_size=6),
    st.sampled_from([sympy.expand, sympy.factor_terms, lambda rate: sympy.collect(rate, sympy.symbols("S V E I A"))]),
)
def test_flows_that_are_written_as_equations_in_any_grouping_come_back_with_their_r0(infections, moves, grouped):
    flows = [{"to": name, "rate": f"c*{share}"} for name, share in (("S", "p"), ("V", "g"))]
    flows += [{"from": name, "rate": f"m*{name}"} for name in "SVEIA"]
    for origin, destination, driver, saturates in infections:
        rate = f"k{len(flows)}*{origin}*{driver}" + f"/(1 + {driver})" * saturates
        flows.append({"from": origin, "to": destination, "rate": rate, "new_infection": True})
    for origin, destination in moves:
        flows.append({"from": origin, "to": destination, "rate": f"k{len(flows)}*{origin}"})
    values = VALUES | {f"k{index}": 0.1 + index / 17 for index in range(len(flows))}
    keys = document(dict.fromkeys("SVEIA", 0), "EIA", parameters=values)
    stated = load_model(keys | {"equations": {}, "flows": {f"f{index}": each for index, each in enumerate(flows)}})
    found = load_model(keys | {"equations": {name: written(grouped(rate)) for name, rate in stated.rates.items()}})
    ends = [{(f.origin, f.destination, f.new_infection) for f in each.flows.values()} for each in (found, stated)]
    assert ends[0] == ends[1] and r0(found) == pytest.approx(r0(stated), rel=1e-8) and not slips(found)


def test_terms_are_matched_inside_brackets_and_shedding_is_no_infection():
    assert arrows(load_model(CHOLERA, infected="I, W")) == {
        "into_S": "N*m",
        "S_to_I": "S*(I*b + W*c)/N (new)",
        "out_of_S": "S*m",
        "I_to_R": "I*g",
        "out_of_I": "I*m",
        "into_W": "I*xi",
        "out_of_W": "W*xi",
        "out_of_R": "R*m",
    }


def test_shares_of_a_flow_leave_the_same_compartment():
    equations = {"S": "-f*S", "E": "(1-p)*(1-c)*f*S", "A": "(1-p)*c*f*S - k*A", "I": "p*f*S - g*I", "R": "p*g*I + g*A"}
    keys = document(equations, "EAI", define={"f": "b*I"}, parameters=VALUES | {"k": "g + m"})
    assert arrows(load_model(keys)) == {
        "S_to_E": "S*f*(1 - c)*(1 - p) (new)",
        "S_to_A": "S*c*f*(1 - p) (new)",
        "S_to_I": "S*f*p (new)",
        "A_to_R": "A*g",
        "out_of_A": "A*(-g + k)",
        "I_to_R": "I*g*p",
        "out_of_I": "I*g*(1 - p)",
    }


def test_a_choice_is_reported_with_both_values():
    result = calibrate.analyse(CHOLERA + "\ninfected = I, W")
    direct, water = 0.5 / 0.25005, 0.2 / 0.25005
    other = (direct + np.sqrt(direct**2 + 4 * water)) / 2
    (notice,) = result.notices
    assert notice.code is Code.R0_DEPENDS_ON_CHOICE and pytest.approx(direct + water) == result.R0
    assert all(words in notice.message for words in (f"{direct + water:.6g}", f"{other:.6g}", "calibrate export"))
    summary = plain(result.summary())
    assert summary["other_readings"] == [{"R0": pytest.approx(other), "flows": ["into_W"]}]
    assert summary["inferred_flows"]["I_to_R"] == {"from": "I", "to": "R", "rate": "I*g", "new_infection": False}


@pytest.mark.parametrize(
    ("model", "missing"),
    [
        (CHOLERA + "\ninfected = I", "W"),
        (document({"S": "-b*S*I", "E": "b*S*I - c*E", "I": "c*E - g*I"}), "E"),
        (
            document({"S": "-b*S*I", "I": "b*S*I - g*I + c*R", "R": "g*I - (c+m)*R"}, initial={"S": 9, "I": 1, "R": 2}),
            "R",
        ),
    ],
)
def test_an_infected_list_that_leaves_a_carrier_out_gives_no_r0(model, missing):
    result = calibrate.analyse(model)
    assert np.isnan(result.R0) and result.notices[0].code is Code.UNMARKED_INFECTION
    assert result.warnings[0].endswith(f"Write infected = I, {missing}.")


def test_importation_into_those_who_can_be_reinfected_is_no_missing_carrier():
    equations = {"S": "m - f*S - m*S", "I": "f*(S + p*R) - (g+m)*I", "R": "g*I - p*f*R - m*R"}
    model = load_model(document(equations, define={"f": "b*I + c"}))
    assert not slips(model) and r0(model) > 0


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (SIR, "--infected"),
        (document({"I": "b*I - g*I"}), "None was inferred"),
        (document({"S": "-b*S*I", "V": "0", "I": "b*S*I - b*V*I - g*I"}), "I loses I*V*b"),
    ],
)
def test_where_nothing_is_inferred_the_note_says_what_to_add(model, words):
    result = calibrate.analyse(model)
    assert np.isnan(result.R0) and words in result.notes[0] and result.inferred_flows is None


def test_brackets_that_would_multiply_up_leave_the_model_as_it_was():
    product = "*".join(f"(b + {index}*I)" for index in range(2, 40))
    model = load_model(document({"S": "-b*S*I", "I": f"b*S*I - I*{product}"}))
    assert "over 5,000 terms" in model.inferred.obstacle and not model.flows


def test_so_does_a_long_chain_of_definitions():
    chain = {f"f{index}": f"f{index + 1}" for index in range(1000)} | {"f1000": "b*S*I"}
    assert "nested over 100" in load_model(document({"S": "-f0", "I": "f0"}, define=chain)).inferred.obstacle


def test_equations_beside_flows_and_the_warning_for_a_term_in_both():
    flows = {"recovery": {"from": "I", "to": "R", "rate": "g*I"}}
    model = load_model(document({"S": "-b*S*I", "I": "b*S*I", "R": 0}, flows=flows))
    assert arrows(model) == {"recovery": "g*I", "S_to_I": "I*S*b (new)"} and r0(model) == pytest.approx(4.5)
    doubled = load_model(document({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, flows=flows))
    assert [each.code for each in slips(doubled)] == [Code.COUNTED_TWICE]


def test_a_flow_that_holds_infection_and_recovery_is_split():
    keys = document({}, [], initial={"S": 1, "I": 0}, flows={"net": {"from": "S", "to": "I", "rate": "b*S*I - g*I"}})
    model = load_model(keys, infected=["I"])
    assert arrows(model) == {"S_to_I": "I*S*b (new)", "I_to_S": "I*g"} and "net" in model.definitions
    assert_same_rates(model, load_model(keys))


def test_strata_keep_their_rates_and_give_the_radius_of_the_contact_matrix():
    contact = [[3, 1], [0.5, 2]]
    keys = document(
        {"S": "-b*S*(C @ I)", "I": "b*S*(C @ I) - g*I", "R": "g*I", "D": "p*sum(I) + I[old]"},
        strata={"age": {"levels": ["young", "old"], "compartments": ["S", "I", "R"]}},
        parameters=VALUES | {"C": {"by": ["age", "age"], "value": contact}},
    )
    model = load_model(keys)
    assert_same_rates(model, load_model(keys | {"infected": []}))
    assert r0(model) == pytest.approx(4.5 * np.linalg.eigvals(contact).max()) and not slips(model)
    assert {*model.file.flows} == {"S_to_I", "I_to_R", "into_D"}


@pytest.mark.parametrize("name", [name for name in bundled_models() if name != "foci"])
def test_a_bundled_model_is_left_alone_and_its_marks_are_found_again_without_them(name):
    model = load_model(name)
    assert model.inferred is None
    if name != "malaria":
        keys = model.file.model_dump(by_alias=True, exclude_defaults=True)
        keys["flows"] = {key: flow | {"new_infection": False} for key, flow in keys["flows"].items()}
        assert r0(load_model(keys | {"infected": []}, infected=model.infected)) == pytest.approx(r0(model))


def test_another_infected_list_is_inferred_afresh():
    model = load_model("S' = -S*I; E' = S*I - E; I' = E - I/4; S(0) = 1; E(0) = I(0) = 0; infected = E, I")
    assert r0(load_model(model, infected="E I")) == pytest.approx(4)
    assert load_model(model, infected="I").inferred.obstacle


def test_a_study_fits_typed_equations_and_its_snapshot_keeps_the_flows(tmp_path):
    (tmp_path / "sir.txt").write_text(SIR + "; infected = I")
    path = calibrate.simulate(tmp_path / "sir.txt", until=12, step=1).trajectory
    path.assign(cases=-path.S.diff())[1:][["t", "cases"]].to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'model = "sir.txt"\ndata = { file = "data.csv", time = "t", calendar = false }\nfit.b.prior = "uniform(0, 3)"\n'
        'observe.cases = { column = "cases", mean = "total(S_to_I)", likelihood = "normal", sd = 0.01 }'
    )
    study = calibrate.load_study(tmp_path / "study.toml")
    assert calibrate.fit(study).estimates.value["b"] == pytest.approx(0.9, rel=1e-3)
    again = restored(json.loads(json.dumps(plain(snapshot(study)))), "saved", {})
    for model in (again.model, for_study(load_model(tmp_path / "sir.txt"), {"b": 0.9}, ())):
        assert list(model.flows) == ["S_to_I", "I_to_R"] and r0(model) == pytest.approx(4.5)


def test_a_net_rate_gives_no_r0_unless_it_is_named():
    text = "I' = {}*I*(1 - I/9) - m*I; b = 0.9; g = 0.2; m = 0.05; {}I(0) = 1; infected = I"
    found = calibrate.analyse(text.format("(b - g)", ""))
    assert np.isnan(found.R0) and any("net rate b - g" in note for note in found.notes)
    assert r0(load_model(text.format("r", "r = b - g; "))) == pytest.approx(14)


def test_a_study_has_no_r0_if_a_carrier_is_left_out():
    text = "S' = -b*S*I; E' = b*S*I - E; I' = E - I/2; b = 1; S(0) = 1; E(0) = 0; I(0) = 0.01; infected = {}"
    study = {
        "data": {"rows": [{"day": 1, "y": 1}], "time": "day", "calendar": False},
        "observe": {"y": {"column": "y", "mean": "I", "likelihood": "poisson"}},
        "fit": {"b": {}},
    }
    found = [
        derived_quantities(calibrate.load_study(study | {"model": text.format(each)}), {"b": np.ones(1)})
        for each in ("I", "E, I")
    ]
    assert not found[0] and found[1]["R0"] == pytest.approx(2)
