"""Imported models behave as SBML says, and what cannot be imported is refused by name."""

import json
import sys
import tomllib

import numpy as np
import pytest
import tomli_w

import calibrate
from calibrate import Code
from calibrate.model import Vectorised
from calibrate.model.sbml.reading import read_sbml

LOCAL = '<listOfLocalParameters><localParameter id="k" value="{}"/></listOfLocalParameters>'
VARIABLE = '<parameter id="x" value="1" constant="false"/>'


def starts_of(model):
    return dict(zip(model.compartments, Vectorised(list(model.initial.values()))(model.parameters), strict=True))


def test_a_reaction_that_moves_one_individual_is_a_flow(sbml, agrees):
    amounts = {"S": 99, "I": 1, "R": 0}
    path = sbml(
        '<compartment id="c" size="3"/>',
        *(f'<species id="{key}" initialAmount="{n}" hasOnlySubstanceUnits="true"/>' for key, n in amounts.items()),
        sbml.reaction("infection", "S + I -> 2 I", "0.02 * S * I"),
        sbml.reaction("recovery", "I -> R", "I / 2"),
        sbml.reaction("birth", "R -> R + S", "R / 10"),
        sbml.reaction("death", "R ->", "birth"),
    )
    model = agrees(path)
    ends = {name: (flow.origin, flow.destination) for name, flow in model.flows.items()}
    assert ends == {"infection": ("S", "I"), "recovery": ("I", "R"), "birth": (None, "S"), "death": ("R", None)}
    assert not model.equations


@pytest.mark.parametrize("level", [2, 3])
def test_compartments_stoichiometry_and_fixed_species(sbml, agrees, level):
    path = sbml.decay(
        '<compartment id="d" size="0.25"/>',
        '<species id="C" compartment="d" initialAmount="2"/>',
        '<species id="D" compartment="d" initialConcentration="3" hasOnlySubstanceUnits="true"/>',
        '<species id="E" initialAmount="4" boundaryCondition="true"/>',
        '<species id="F" initialConcentration="0.5" boundaryCondition="true" constant="true"/>',
        sbml.reaction("across", "B -> C", "k * B - 0.1 * C"),
        sbml.reaction("binding", "2 A + E + F -> 0.5 D + C + C", "0.01 * A^2 * E * F"),
        level=level,
    )
    model = agrees(path)
    assert model.compartments == ("A", "B", "C", "D") and model.parameters["F"] == 0.5
    assert Vectorised([model.meanings["decay"]])({**model.parameters, "A": 5.0}) == pytest.approx([3.0])


def test_level_1(sbml, agrees):
    path = sbml(
        '<compartment name="c"/>',
        '<species name="A" compartment="c" initialAmount="5"/>',
        '<species name="B" compartment="c" initialAmount="0"/>',
        '<parameter name="k" value="0.3"/>',
        '<reaction name="r"><listOfReactants><speciesReference species="A"/></listOfReactants><listOfProducts>'
        '<speciesReference species="B" stoichiometry="3" denominator="2"/></listOfProducts>'
        '<kineticLaw formula="k * pow(A, 2) / (1 + log(1 + sqr(B)))"/></reaction>',
        level=1,
    )
    assert agrees(path).compartments == ("A", "B")


def test_conversion_factors_and_local_parameters(sbml, agrees):
    path = sbml.decay(
        '<parameter id="all" value="1.5"/>',
        '<parameter id="own" value="4"/>',
        '<parameter id="first_k" value="9"/>',
        '<species id="C" initialAmount="0" conversionFactor="own"/>',
        sbml.reaction("first", "B -> C", "k * B", LOCAL.format(0.7)),
        sbml.reaction("second", "C -> A", "k * C / first_k", LOCAL.format(0.2)),
        model='conversionFactor="all"',
    )
    values, names = agrees(path).parameters, read_sbml(path, "m").names
    assert [values[names[key]] for key in ("k", "first.k", "second.k", "first_k")] == [0.3, 0.7, 0.2, 9]


def test_stoichiometry_may_be_a_formula(sbml, agrees):
    growth = sbml.reaction("growth", "-> B", "1")
    named = growth.replace('species="B"', 'id="n" species="B"')
    assert agrees(sbml.decay(named, '<initialAssignment symbol="n">{10 * k}</initialAssignment>')).equations
    formula = growth.replace(
        'stoichiometry="1"/>', "><stoichiometryMath>{10 * k}</stoichiometryMath></speciesReference>"
    )
    assert agrees(sbml.decay(formula, level=2)).equations


def test_rules_functions_and_initial_assignments(sbml, agrees):
    path = sbml.decay(
        '<functionDefinition id="hill">{lambda(k, A, k^2 / (A^2 + k^2))}</functionDefinition>',
        '<functionDefinition id="twice">{lambda(x, hill(x + 1, 2) - hill(2, -x))}</functionDefinition>',
        '<parameter id="total" constant="false"/>',
        '<parameter id="share" value="7"/>',
        '<parameter id="x" constant="false"/>',
        '<species id="C" initialAmount="100" boundaryCondition="true"/>',
        '<species id="D" boundaryCondition="true"/>',
        '<assignmentRule variable="total">{A + B + time}</assignmentRule>',
        '<assignmentRule variable="D">{total / 2}</assignmentRule>',
        '<initialAssignment symbol="share">{A / total + decay}</initialAssignment>',
        '<initialAssignment symbol="x">{D + share}</initialAssignment>',
        '<initialAssignment symbol="C">{2 * x}</initialAssignment>',
        '<rateRule variable="x">{twice(A - B) - share * piecewise(1, time < 2 || A < 1, 0.1)}</rateRule>',
        '<rateRule variable="C">{-D}</rateRule>',
    )
    model = agrees(path)
    assert model.continuous == ("x",) and "share" in model.file.parameters and "total" in model.file.define
    document = read_sbml(path, "m").document
    assert tomllib.loads(tomli_w.dumps(document)) == json.loads(json.dumps(document)) == document


def test_amounts_may_be_in_a_compartment_that_grows_or_has_no_size(sbml, agrees):
    path = sbml(
        '<compartment id="c" size="2" constant="false"/>',
        '<compartment id="d"/>',
        '<species id="A" initialConcentration="5" hasOnlySubstanceUnits="true"/>',
        '<species id="B" compartment="d" initialAmount="0" hasOnlySubstanceUnits="true"/>',
        '<rateRule variable="c">{0.5}</rateRule>',
        sbml.reaction("r", "A -> B", "A / c"),
    )
    assert agrees(path).compartments == ("c", "A", "B")


def test_changing_a_size_acts_as_if_the_file_said_so(sbml):
    path = sbml.decay(sbml.reaction("inflow", "-> A", "1"))
    changed = calibrate.simulate(calibrate.load_model(path, values={"c": 5}), until=3).table
    path.write_text(path.read_text().replace('size="2"', 'size="5"'))
    np.testing.assert_allclose(changed, calibrate.simulate(path, until=3).table)
    assert changed["B"][0] == 0.2


def test_a_lifted_start_is_a_parameter_that_initial_assignments_follow(sbml):
    path = sbml.decay(
        '<parameter id="A_0"/>',
        '<species id="C"/>',
        '<initialAssignment symbol="A_0">{A + 1}</initialAssignment>',
        '<initialAssignment symbol="C">{A_0 * B}</initialAssignment>',
    )
    read = read_sbml(path, "m", ["A", "C", "k", "absent"])
    assert read.starts.keys() == {"A", "C"}
    assert starts_of(calibrate.load_model(read.document)) == {"A": 5, "B": 0.5, "C": 3}
    assert starts_of(calibrate.load_model(read.document, values={read.starts["A"]: 9})) == {"A": 9, "B": 0.5, "C": 5}
    assert starts_of(calibrate.load_model(read.document, values={read.starts["C"]: 9}))["C"] == 9


def test_reserved_ids_are_renamed(sbml):
    path = sbml.decay(
        '<parameter id="t" value="2"/>',
        '<parameter id="t_" value="3"/>',
        '<parameter id="inf" value="4"/>',
        '<parameter id="other" value="5"/>',
        VARIABLE,
        '<rateRule variable="x">{t * t_ * other * time + pi}</rateRule>',
    )
    path.write_text(path.read_text().replace('"other"', '"pi"').replace("> other <", "> pi <"))
    assert {"t", "pi"}.isdisjoint(read_sbml(path, "m").names.values())
    assert calibrate.simulate(path, until=1).table["x"].iloc[-1] == pytest.approx(1 + 15 + np.pi)


@pytest.mark.parametrize(
    ("seconds", "unit", "caution"),
    [
        (86400, "day", None),
        (604800, "week", None),
        (30 * 86400, "month", None),
        (365 * 86400, "year", None),
        (60, None, "unit of time is 'minute'"),
        (43200, None, "unit of time is '43200 seconds'"),
        (None, None, "states no unit of time"),
    ],
)
def test_the_unit_of_time_is_kept_or_else_named(sbml, seconds, unit, caution):
    definition = (
        '<unitDefinition id="day"><listOfUnits>'
        f'<unit kind="second" exponent="1" scale="1" multiplier="{(seconds or 1) / 10}"/>'
        "</listOfUnits></unitDefinition>"
    )
    path = sbml.decay(definition, model='timeUnits="day"' if seconds else "")
    document = read_sbml(path, "m").document
    assert document.get("time_unit") == unit
    assert caution in document["about"] if caution else "about" not in document
    assert [each.code for each in calibrate.simulate(path, until=1).notices] == [Code.DOUBTFUL_UNIT] * bool(caution)


def test_names_and_notes_stay_text(sbml):
    path = sbml.decay('<parameter id="p" name="__import__(1)" value="1"/>', model='name="&lt;b&gt; β"')
    notes = '<notes><p xmlns="http://www.w3.org/1999/xhtml">A <b>bold</b> claim</p></notes>'
    path.write_text(path.read_text("utf-8").replace("<listOfComp", notes + "<listOfComp"), "utf-8")
    file = calibrate.load_model(path).file
    assert (file.title, file.parameters["p"].about) == ("<b> β", "__import__(1)")
    assert file.about.endswith("A bold claim")


def rule(formula):
    return [VARIABLE, f'<rateRule variable="x">{{{formula}}}</rateRule>']


@pytest.mark.parametrize(
    ("elements", "words"),
    [
        ([VARIABLE, "<algebraicRule>{x - A}</algebraicRule>"], "algebraic rule"),
        (["<constraint>{A > 0}</constraint>"], "constraint"),
        (rule("delay(A, 1)"), "rateRule 'x': uses delay()"),
        (rule("rateOf(A)"), "rateOf"),
        (rule("factorial(A)"), "factorial"),
        (rule("INF"), "the number inf"),
        ([VARIABLE, '<rateRule variable="x"/>'], "has no formula"),
        (['<reaction id="r"/>'], "reaction 'r': has no kinetic law"),
        (['<parameter id="p"/>'], "parameter 'p': has no value"),
        (['<parameter id="p" value="NaN"/>'], "the number nan"),
        (['<species id="C"/>'], "species 'C': has no initial value"),
        (['<compartment id="d"/>', '<species id="C" compartment="d" initialAmount="1"/>'], "size of compartment 'd'"),
        (
            [
                '<compartment id="d" size="1" constant="false"/>',
                '<species id="C" compartment="d" initialAmount="1"/>',
                '<rateRule variable="d">{1}</rateRule>',
            ],
            "whose size changes",
        ),
    ],
)
def test_what_is_unsupported_is_refused_by_name(sbml, refusal, elements, words):
    error = refusal(sbml.decay(*elements))
    assert error.code is Code.UNSUPPORTED and words in str(error)


@pytest.mark.parametrize(
    ("level", "old", "new", "code", "words"),
    [
        (2, 'id="decay"', 'id="decay" fast="true"', Code.UNSUPPORTED, "fast reaction"),
        (3, ' stoichiometry="1"', "", Code.UNSUPPORTED, "no stoichiometry for 'A'"),
        (3, "<times/>", "<gcd/>", Code.UNSUPPORTED, "gcd"),
        (3, "<times/>", "<divide/>", Code.BAD_EXPRESSION, "3 argument(s)"),
        (3, "> k <", "> kk <", Code.UNKNOWN_NAME, "Did you mean 'k'?"),
        (3, 'species="B"', 'species="b"', Code.UNKNOWN_NAME, "Did you mean 'B'?"),
        (3, 'compartment="c"', 'compartment="C"', Code.UNKNOWN_NAME, "Did you mean 'c'?"),
        (3, 'id="k"', 'id="A"', Code.BAD_NAME, "appears twice"),
        (3, 'value="0.3"', 'value="0,3"', Code.MALFORMED_FILE, "line 7"),
        (3, "listOfReactions", "listOfReaction", Code.MALFORMED_FILE, "listOfReaction"),
        (3, 'constant="false" id="A"', 'constant="true" id="A"', Code.CONFLICTING_KEYS, "changes 'A'"),
        (3, 'constant="false"', 'constant="true"', Code.UNSUPPORTED, "no state"),
    ],
)
def test_a_faulty_file_is_refused(sbml, refusal, level, old, new, code, words):
    path = sbml.decay(level=level)
    path.write_text(path.read_text().replace(old, new))
    error = refusal(path)
    assert error.code is code and words in str(error)


@pytest.mark.parametrize(
    ("elements", "code"),
    [
        (['<rateRule variable="k">{1}</rateRule>'], Code.CONFLICTING_KEYS),
        (['<rateRule variable="A">{1}</rateRule>'], Code.CONFLICTING_KEYS),
        (['<rateRule variable="z">{1}</rateRule>'], Code.UNKNOWN_NAME),
        ([*rule(1), '<assignmentRule variable="x">{1}</assignmentRule>'], Code.BAD_NAME),
        ([VARIABLE, '<assignmentRule variable="x">{x + A}</assignmentRule>'], Code.CIRCULAR_DEFINITION),
        (['<initialAssignment symbol="A">{decay}</initialAssignment>'], Code.CIRCULAR_DEFINITION),
        ([*rule("f(A)"), '<functionDefinition id="f">{lambda(y, f(y))}</functionDefinition>'], Code.OVER_LIMIT),
        ([*rule("f(A)"), '<functionDefinition id="f">{lambda(y, k * y)}</functionDefinition>'], Code.UNKNOWN_NAME),
        ([*rule("f(A, B)"), '<functionDefinition id="f">{lambda(y, y)}</functionDefinition>'], Code.BAD_EXPRESSION),
    ],
)
def test_a_model_that_contradicts_itself_is_refused(sbml, refusal, elements, code):
    assert refusal(sbml.decay(*elements)).code is code


@pytest.mark.parametrize("body", ["f{0}(y) + f{0}(y)", "f{0}(f{0}(y))"])
def test_functions_cannot_expand_without_bound(sbml, refusal, monkeypatch, body):
    monkeypatch.setattr("calibrate.model.sbml.mathml.MOST_WORK", 1_000_000)
    bodies = ["y", *(body.format(index) for index in range(40))]
    functions = [
        f'<functionDefinition id="f{n}">{{lambda(y, {each})}}</functionDefinition>' for n, each in enumerate(bodies)
    ]
    assert refusal(sbml.decay(*functions, *rule("f40(A)"))).code is Code.OVER_LIMIT


def test_without_libsbml_the_message_says_what_to_install(sbml, refusal, monkeypatch):
    path = sbml.decay()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install 'epicalibrate[sbml]'" in str(refusal(path))
