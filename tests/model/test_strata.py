"""A stratified model is the flat one that a patient person would write. All numbers here are synthetic."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calibrate import InputError, load_model, simulate
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.model import Vectorised

AGES = """
[strata.age]
edges = [0, 5, 15]
compartments = ["X"]
[initial]
X = { by = "age", value = [10, 20, 40] }
[flows]
ageing = { from = "X", along = "age", per_capita = 0.1 }
"""


def stratified(contact, risk, stages):
    return {
        "infected": ["I"],
        "strata": {
            "age": {"levels": len(contact), "compartments": ["S", "I"]},
            "patch": {"levels": len(risk[0]), "compartments": ["S", "I"]},
        },
        "parameters": {
            "contact": {"by": ["age", "age"], "value": contact},
            "risk": {"by": ["age", "patch"], "value": risk},
        },
        "initial": {"S": 100, "I": 1},
        "define": {"force": "risk * (contact @ (I + sum(I, patch) / 10)) / 100"},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "force * S", "new_infection": True},
            "recovery": {"from": "I", "to": "S", "rate": "I / 4", "stages": stages},
            "ageing": {"from": "S", "along": "age", "per_capita": "age / 50"},
        },
        "disease_free": {"S": 100},
    }


def flat(contact, risk, stages):
    ages, patches, flows = range(len(contact)), range(len(risk[0])), {}
    cells = list(itertools.product(ages, patches))
    chain = {(a, p): [f"I{a}_{p}_{k}" for k in range(stages)] for a, p in cells}
    ill = {cell: f"({' + '.join(names)})" for cell, names in chain.items()}
    for a, p in cells:
        met = " + ".join(
            f"{contact[a][b]} * ({ill[b, p]} + ({' + '.join(ill[b, q] for q in patches)}) / 10)" for b in ages
        )
        rate = f"{risk[a][p]} * ({met}) / 100 * S{a}_{p}"
        flows[f"infection{a}_{p}"] = {"from": f"S{a}_{p}", "to": chain[a, p][0], "rate": rate, "new_infection": True}
        for here, there in itertools.pairwise([*chain[a, p], f"S{a}_{p}"]):
            flows[f"from_{here}"] = {"from": here, "to": there, "rate": f"{stages} * {here} / 4"}
        if a + 1 in ages:
            flows[f"ageing{a}_{p}"] = {"from": f"S{a}_{p}", "to": f"S{a + 1}_{p}", "rate": f"{a + 1} / 50 * S{a}_{p}"}
    well = {f"S{a}_{p}": 100 for a, p in cells}
    infected = {name: int(name.endswith("_0")) for names in chain.values() for name in names}
    return {"infected": list(infected), "initial": well | infected, "flows": flows, "disease_free": well}


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3), st.integers(0, 1000))
def test_a_stratified_model_equals_its_flat_expansion(ages, patches, stages, seed):
    random = np.random.default_rng(seed)
    contact = (np.eye(ages) + random.random((ages, ages)) * (random.random((ages, ages)) < 0.6)).round(3).tolist()
    risk = random.uniform(0.1, 0.5, (ages, patches)).round(3).tolist()
    ours, theirs = (load_model(written(contact, risk, stages)) for written in (stratified, flat))
    assert Reproduction(ours).numbers({}) == pytest.approx(Reproduction(theirs).numbers({}), rel=1e-9)
    paths = [simulate(model, until=20, step=5).trajectory for model in (ours, theirs)]
    assert len(ours.compartments) == len(theirs.compartments) == ages * patches * (stages + 1)
    for age, patch in itertools.product(range(ages), range(patches)):
        assert paths[0][f"S[{age + 1},{patch + 1}]"].to_numpy() == pytest.approx(paths[1][f"S{age}_{patch}"], rel=1e-5)


def test_a_stay_in_stages_has_the_erlang_distribution():
    model = {"initial": {"E": 1, "I": 0}, "flows": {"onset": {"from": "E", "to": "I", "rate": "E / 6", "stages": 4}}}
    path = simulate(model, until=15, step=1).trajectory
    assert path["I"].to_numpy() == pytest.approx(stats.gamma(4, scale=6 / 4).cdf(path["t"]), abs=1e-6)


def loaded(tmp_path, more):
    (tmp_path / "model.toml").write_text(AGES + more)
    return load_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(X)", 70),
        ("X[5-15]", 20),
        ("sum(X[2:10])", 10 * 3 / 5 + 20 * 5 / 10),
        ("sum(X[5:])", 60),
        ("sum(age * X)", 700),
        ("sum(previous(X)) - sum(next(X, age))", 30 - 60),
        ("sum(interpolate(age, 0, 1, 10, 3))", 1 + 2 + 3),
    ],
)
def test_expressions_over_levels(tmp_path, text, expected):
    model = loaded(tmp_path, f'[outcomes]\nshown = "{text}"')
    state = dict(zip(model.compartments, [10.0, 20.0, 40.0], strict=True))
    assert Vectorised([model.outcomes["shown"]])(state)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [("X", "Add them up with sum"), ("X[infant]", "not a level of age"), ("sum(X[10:20])", "no upper edge")],
)
def test_a_misuse_of_levels_is_refused_with_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, f'[outcomes]\nprevalence = "{text}"')


SIZES = '[parameters]\nsize = { by = "age", file = "table.csv" }\n[outcomes]\nshown = "size * X"'


@pytest.mark.parametrize(
    "table",
    ["1.5\n2\n3", "people\n1.5\n2\n3", "15+,3\n0-5,1.5\n5-15,2", "Age;other;size\n5-15;9;2\n0-5;9;1,5\n15+;9;3"],
)
def test_a_table_gives_the_same_values_in_any_layout(tmp_path, table):
    (tmp_path / "table.csv").write_text(table)
    assert loaded(tmp_path, SIZES).file.parameters["size"].value == [1.5, 2, 3]


def test_a_matrix_is_matched_by_its_labels(tmp_path):
    (tmp_path / "table.csv").write_text(",15+,0-5,5-15\n5-15,6,4,5\n0-5,3,1,2\n15+,9,7,8")
    model = loaded(tmp_path, '[parameters]\nc = { by = ["age", "age"], file = "table.csv" }\n[outcomes]\nmet = "c @ X"')
    assert model.file.parameters["c"].value == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1\n2\n3\n4", "does not fit 3 levels"),
        ("age,size\n0-5,1\n5-15,2", "no value for 15+"),
        ("age,size\n0-5,1\n0-5,2\n15+,3", "line 3.*second value"),
        ("age,size\n0-5,1\n5-15,many\n15+,3", "line 3.*not a number"),
    ],
)
def test_a_faulty_table_is_refused_at_its_place(tmp_path, table, message):
    (tmp_path / "table.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, SIZES)


def test_a_steady_start_finds_the_parameter_that_gives_a_prevalence():
    model = {
        "parameters": {"prevalence": 0.2, "beta": {"value": 1, "such_that": "I = prevalence"}},
        "initial": {"S": 0.9, "I": 0.1},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I"},
            "recovery": {"from": "I", "to": "S", "rate": "I / 10"},
        },
    }
    assert load_model(model, values={"prevalence": 0.75}).parameters["beta"] == pytest.approx(0.1 / 0.25)
    assert simulate(model, until=100).trajectory["I"].to_numpy() == pytest.approx(0.2)
    assert simulate(model, until=100, values={"beta": 0.2}).trajectory["I"].iloc[[0, -1]].tolist() == pytest.approx(
        [0.1, 0.5], rel=1e-3
    )
