"""PEtab problems as studies. The problem here is synthetic."""

import json
import math
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate import Code, InputError, load_study

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
EVENT = f"""<listOfEvents><event id="round" useValuesFromTriggerTime="true">
<trigger initialValue="true" persistent="true">{MATH.format(f"<apply><geq/>{TIME}<cn>7</cn></apply>")}</trigger>
<listOfEventAssignments><eventAssignment variable="I">{MATH.format("<cn>0.02</cn>")}</eventAssignment>
</listOfEventAssignments></event></listOfEvents>"""


def test_the_likelihood_is_as_petab_defines_it(problem, at_nominal, second_opinion):
    (ours, means), (theirs, expected) = at_nominal(problem()), second_opinion(problem())
    assert means == pytest.approx(expected, rel=1e-7) and ours == pytest.approx(theirs, rel=1e-6)


def test_a_models_event_acts_in_every_condition(problem, at_nominal, second_opinion):
    path = problem(model=("<!--more-->", EVENT))
    table = path.with_name("measurements.tsv")
    lines = table.read_text().splitlines(keepends=True)
    table.write_text("".join(line for line in lines if "inf" not in line and line.split("\t")[1] != "usual"))
    assert at_nominal(path)[1] == pytest.approx(second_opinion(path)[1], rel=1e-6)


def test_a_condition_may_set_what_only_a_formula_has(problem, at_nominal):
    usual = at_nominal(problem())[0]
    conditions = ("I\nusual|high|0.05\nnets|0.15|\ndrugs||0.1", "I|sd\nusual|high|0.05|\nnets|0.15||\ndrugs||0.1|0.1")
    assert at_nominal(problem(conditions=conditions, observables=("S|0.1", "S|sd")))[0] == pytest.approx(usual)


def test_the_search_is_told_of_no_nominal_value_unless_it_asks(problem):
    other = ("gamma|log10|0.01|1|0.1|1", "gamma|log10|0.001|1|0.1|1")
    blind, told = (load_study(problem(parameters=other), nominal=each) for each in (False, True))
    assert blind.fitted["gamma"].start == blind.fitted["gamma"].model_value == pytest.approx(0.001**0.5)
    assert {name: each.start for name, each in told.fitted.items()} == {"gamma": 0.1, "high": 0.5, "noise": 0.02}
    on_bound = load_study(problem(parameters=("0.2|2|0.5", "0.5|2|0.5")), nominal=True)
    assert on_bound.fitted["high"].start == pytest.approx(0.5)
    with pytest.raises(InputError, match="only for a PEtab problem"):
        load_study("ghana", nominal=True)


@pytest.mark.parametrize(
    ("scale", "kind", "numbers", "of", "expected"),
    [
        ("log10", "", "", np.log10, stats.uniform(-2, 2)),
        ("lin", "", "", np.asarray, stats.uniform(0.01, 0.99)),
        ("log10", "uniform", "0.1;0.5", np.asarray, stats.uniform(0.1, 0.4)),
        ("log10", "parameterScaleUniform", "-1.5;-0.5", np.log10, stats.uniform(-1.5, 1)),
        ("log10", "parameterScaleNormal", "-1;0.1", np.log10, stats.norm(-1, 0.1)),
        ("log", "parameterScaleLaplace", "-2;0.1", np.log, stats.laplace(-2, 0.1)),
        ("log", "normal", "0.5;0.05", np.asarray, stats.norm(0.5, 0.05)),
        ("lin", "logNormal", "-2;0.2", np.log, stats.norm(-2, 0.2)),
        ("lin", "laplace", "0.5;0.02", np.asarray, stats.laplace(0.5, 0.02)),
        ("lin", "logLaplace", "-2;0.1", np.log, stats.laplace(-2, 0.1)),
    ],
)
def test_a_prior_is_on_the_scale_that_petab_says(problem, scale, kind, numbers, of, expected):
    head = f"estimate|objectivePriorType|objectivePriorParameters\ngamma|{scale}|0.01|1|0.1|1|{kind}|{numbers}"
    gamma = load_study(problem(parameters=("estimate\ngamma|log10|0.01|1|0.1|1", head))).fitted["gamma"]
    shares = np.array([0.1, 0.5, 0.8])
    values = gamma.quantile(shares)
    assert of(values) == pytest.approx(expected.ppf(shares), rel=1e-4)
    assert np.ptp(gamma.log_shape(values) - gamma.prior.distribution.logpdf(values)) < 1e-9


def test_what_plays_no_part_is_named(problem):
    further = ("observableTransformation", "censoring")
    study = load_study(problem(parameters=("share|", "spare|lin|0|1|0.5|1\nshare|"), observables=further))
    assert "spare" not in study.fitted and len(study.findings) == 3
    assert all(
        word in each.message for word, each in zip(("unit of time", "spare", "censoring"), study.findings, strict=True)
    )


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"problem": ("version: 1", "version: 2.0.0")}, "unsupported", "problem.yaml: format_version: version 2"),
        ({"problem": ("problems:", "extensions: {sciml: {version: 1}}\nproblems:")}, "unsupported", "extensions"),
        ({"problem": ("[model.xml]", "[model.xml, model.xml]")}, "unsupported", "several problems or models"),
        ({"problem": ("model.xml", "'file:///model.xml'")}, "unsupported", "is an address"),
        ({"problem": ("parameters.tsv", "absent.tsv")}, "unreadable_file", "absent.tsv"),
        ({"problem": ("problems:", "a: &a [1]\nb: *a\nproblems:")}, "malformed_file", "alias"),
        ({"problem": ("parameters.tsv", "!!python/name:os.getcwd")}, "malformed_file", "not a PEtab problem"),
        ({"problem": ("  condition_files: [conditions.tsv]\n", "")}, "malformed_file", "condition_files"),
        ({"observables": ("observableTransformation", "noiseDistribution")}, "unsupported", "line 2.*'lin'"),
        ({"observables": ("I / S", "I / Q")}, "unknown_name", "line 3, column 'observableFormula'.*'Q'"),
        ({"observables": ("I / S", "__import__('os')")}, "bad_expression", "line 3"),
        ({"observables": ("I / S", "9^9^9^9")}, "bad_expression", "no finite real value"),
        ({"measurements": ("0.22|5", "0.22|-5")}, "unsupported", "line 3, column 'time'"),
        ({"measurements": ("0.22|5", "0.22|soon")}, "bad_number", "line 3, column 'time'"),
        ({"measurements": ("0.5|0|", "0|0|")}, "impossible_data", "line 10, column 'measurement'"),
        ({"measurements": ("nets|0.52", "net|0.52")}, "unknown_name", "line 8.*Did you mean 'nets'"),
        ({"measurements": ("0|share|", "0|share;2|")}, "mismatched_data", "line 2, column 'observableParameters'"),
        ({"measurements": ("0|share|", "0|shar|")}, "unknown_name", "Did you mean 'share'"),
        ({"measurements": ("preequilibration", "Preequilibration")}, "malformed_file", "misspelling"),
        ({"conditions": ("beta|I", "bet|I")}, "unknown_name", "Did you mean 'beta'"),
        ({"conditions": ("beta|I", "beta|beta")}, "malformed_file", "twice"),
        ({"conditions": ("nets|0.15|", "nets|0.15||3")}, "malformed_file", "conditions.tsv"),
        ({"conditions": ("beta|I", "gamma|I")}, "conflicting_keys", "parameter table"),
        ({"parameters": ("share|lin", "S|lin|0|1|0.5|1\nshare|lin")}, "conflicting_keys", "'S' is a species"),
        ({"parameters": ("0.01|1|", "0.01|inf|")}, "unsupported", "line 2: a log scale"),
        ({"parameters": ("|log10|", "|log2|")}, "malformed_file", "parameters.tsv"),
        ({"model": ("<!--more-->", EVENT)}, "unsupported", "steady state under 'usual'"),
        ({"model": ("<ci>gamma</ci>", f"<ci>gamma</ci>{TIME}")}, "unsupported", "change with time"),
    ],
)
def test_a_fault_or_an_unsupported_part_is_named(problem, changes, code, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_study(problem(**changes))
    assert refusal.value.code == code


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["parameters.tsv", "conditions.tsv", "observables.tsv", "measurements.tsv", "problem.yaml"]),
    st.floats(0, 1),
    st.integers(0, 12),
    st.sampled_from(["", "\t", "\n", "nan", "inf", "-1", ";", "0", "t", "1e999", '"', "é", ": ", "[", "True"]),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(problem, name, share, length, text):
    path = problem()
    whole = path.with_name(name).read_text()
    first = math.floor(share * len(whole))
    path.with_name(name).write_text(whole[:first] + text + whole[first + length :], encoding="utf-8")
    try:
        assert load_study(path).observations
    except InputError as error:
        assert error.place.file


def test_a_file_of_the_wrong_kind_is_told_what_it_is(problem):
    path = problem()
    path.with_name("sir.txt").write_text("dS/dt = -S\nS(0) = 1")
    with pytest.raises(InputError, match="is a PEtab problem"):
        calibrate.analyse(path)
    for name in ("model.xml", "sir.txt"):
        with pytest.raises(InputError, match="is a model"):
            calibrate.fit(path.with_name(name))


def test_without_the_extra_the_message_names_it(problem, monkeypatch):
    monkeypatch.setitem(sys.modules, "petab", None)
    with pytest.raises(InputError, match=r"epicalibrate\[sbml\]"):
        load_study(problem())


def test_the_command_fits_a_problem_at_least_as_well_as_its_nominal_values(problem, at_nominal, calibrate_command):
    path = problem()
    assert calibrate_command("fit", path, "--out", path.parent / "out")[0] == 0
    found = json.loads((path.parent / "out" / "summary.json").read_text())["fit"]
    assert found["converged"] and found["log_likelihood"] >= at_nominal(path)[0]
    assert found["estimates"]["high"]["value"] == pytest.approx(0.5, rel=0.15)


@pytest.mark.slow
def test_a_run_of_a_problem_is_stored_and_needs_none_of_its_files(problem):
    path = problem()
    result = calibrate.run(path, out=path.parent / "out")
    low, high = result.table.loc["high", ["q05", "q95"]]
    assert result.converged and low < result.fit.estimates.loc["high", "value"] < high
    for each in path.parent.glob("*.*"):
        each.unlink()
    later = calibrate.project(path.parent / "out", {"projection": {"condition": "nets after usual", "until": 200}})
    level = 1 - result.table.loc["gamma", "q50"] / 0.15
    assert later.projections.query("quantity == 'I'")["q50"].iloc[-1] == pytest.approx(level, abs=0.01)
    assert Code.NOT_PROJECTED in [each.code for each in result.notices]
