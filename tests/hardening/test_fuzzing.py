"""Whatever our parsers are given, they read it or refuse it. FUZZ_EXAMPLES=20000 makes a longer, random search."""

import copy
import math
import os
import tomllib
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from calibrate import InputError, load_model, load_study, read_series
from calibrate.engine import Solver
from calibrate.inference.density.problem import Problem
from calibrate.model import Vectorised, parse
from calibrate.model.functions import FUNCTIONS
from calibrate.model.loading import LIBRARY
from calibrate.study.priors import parse_prior
from calibrate.tables.cells.numbers import number, printed
from calibrate.workflows.run import questions_of

MORE = int(os.environ.get("FUZZ_EXAMPLES", 0))
fuzz = settings(
    derandomize=not MORE,
    max_examples=MORE or 120,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    report_multiple_bugs=False,
)

ATOMS = st.sampled_from(["x", "y", "t", "pi", "0", "1", "2", "0.5", "64", "1e308", "1e-320", "-1"])
OPERATORS = ["+", "-", "*", "/", "^", "%", "<", "==", ">="]


def _compounds(parts):
    def call(name):
        count = FUNCTIONS[name][0] or 2
        return st.lists(parts, min_size=count, max_size=count).map(lambda given: f"{name}({', '.join(given)})")

    operations = st.builds("({} {} {})".format, parts, st.sampled_from(OPERATORS), parts)
    return operations | st.sampled_from(list(FUNCTIONS)).flatmap(call)


EXPRESSIONS = st.recursive(ATOMS, _compounds, max_leaves=12)
SOUP = st.lists(ATOMS | st.sampled_from([*OPERATORS, *FUNCTIONS, *"(),. "]) | st.characters(), max_size=12).map("".join)
ODD_VALUES = st.sampled_from(
    [
        *(0, -1, 1, 2, 0.5, 1e-300, 1e300, -1e300, 10**30, 10**400, math.nan, math.inf, True, 2005, 9998),
        *("", " ", "\0", "k", "t", "x", "1/0", "0 days", "1e9 years", "99999999999 years", "0000-01-01", "9999-12-31"),
        *("normal(0, 1)", "uniform(0, 1e308)", "lognormal(1e5, 1)", "total(x)", "a" * 5000, "..", "/"),
        *([], [""], [1], ["a", "a"], [[]], {}, {"": ""}, {"k": 1}),
    ]
)
STUDY = tomllib.loads("""
model = "sir"
start = 2000-01-01
initial = "model"
data = { time = "year", where = { place = "A" }, missing = "-9", frequency = "year" }
set = { alpha = "0.1 * rain" }
fit.beta = { prior = "gamma(2, 2)", lower = 0, upper = 9, start = 1 }
covariates.rain = { column = "rain", lag = "1 month", extend = "seasonal", interpolate = "linear" }
drift.beta = { sd = 0.1, every = "3 years" }
season.mu = { harmonics = 1, sd = 1 }
derive.twice = "2 * beta"
outcomes = { cases = "alpha * I", population = 1000 }
projection = { until = 2020, threshold = 1, milestones = [5], draws = 10 }
levers.nets.scale.beta = "1 - effect"
scenarios.a = { use = ["nets"], start = 2012, set = { mu = "2 * mu" }, cost_per_year = 1 }
economics = { discount = 0.03, cost_per_case = "gamma(2, 1)", budget = 100 }
effort = { interventions = ["nets"], below = 1, by = 2019 }

[observe.y]
column = "cases"
mean = "total(alpha * I)"
likelihood = "lognormal"
sd = 0.1
offset = 1
discrepancy = [{ sd = 0.1, memory = 100 }]

[interventions.nets]
coverage = 0.5
efficacy = "beta(2, 2)"
start = 2012
end = 2018
ramp = "1 year"
every = "2 years"
rounds = 2
cycles = 2
cycle_gap = "1 month"
half_life = "1 year"
cost_per_round = 2
""")
DATA = pd.DataFrame({"year": range(2001, 2011), "place": "A", "cases": range(5, 15), "rain": range(1, 11)})


def places_in(document, path=()):
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places_in(value, (*path, key))


def changed(document, path, value):
    """With a value replaced, or with None removed."""
    inner = document = copy.deepcopy(document)
    for key in path[:-1]:
        inner = inner[key]
    if value is None:
        del inner[path[-1]]
    else:
        inner[path[-1]] = value
    return document


def check_expression(text):
    with suppress(InputError):
        expression = parse(text, ["x", "y"])
        assert Vectorised([expression])({"x": np.array([0.3, 2.0]), "y": 1.5, "t": 4.0}).shape == (2, 1)
        model = load_model({"initial": {"x": 1}, "parameters": {"y": 1}, "equations": {"x": text}})
        generator = Solver(model).generator
        assert compile(generator.rates_source + generator.tangent_source, "kernel", "exec")


def check_model(path, value):
    with suppress(InputError):
        model = load_model(changed(MODEL, path, value))
        assert all(map(math.isfinite, model.parameters.values())) and model.rates


def check_study(path, value):
    with suppress(InputError):
        study = load_study(changed(STUDY, path, value), data=DATA)
        assert Problem(study).names and questions_of(study)


MODEL = tomllib.loads((LIBRARY / "malaria-planning.toml").read_text(encoding="utf-8"))


@fuzz
@given(EXPRESSIONS | SOUP)
@example("1e-320 % 1e-320 ^ 1e308")
@example("cos(tanh(sign(y) / y ^ 64 % abs(0 == (y < x))))")
@example("cosh(0 ^ log2(sin(1 / t)))")
def test_an_expression_becomes_code_or_is_refused(text):
    check_expression(text)


@fuzz
@given(
    st.sampled_from(["normal", "lognormal", "beta", "gamma", "uniform", "loguniform", "cauchy"]), ATOMS, ATOMS | SOUP
)
@example("beta", "1e-320", "64")
def test_a_prior_has_a_median_or_is_refused(family, first, second):
    with suppress(InputError):
        assert np.isfinite(parse_prior(f"{family}({first}, {second})").distribution.median())


@fuzz
@given(st.sampled_from(list(places_in(MODEL))), st.none() | ODD_VALUES)
def test_a_damaged_model_is_read_or_refused(path, value):
    check_model(path, value)


def test_the_study_that_is_damaged_below_is_sound():
    assert questions_of(load_study(STUDY, data=DATA))[0]


@fuzz
@given(st.sampled_from(list(places_in(STUDY))), st.none() | ODD_VALUES)
@example(("interventions", "nets", "every"), "99999999999 years")
@example(("model",), "a" * 5000)
def test_a_damaged_study_is_read_or_refused(path, value):
    check_study(path, value)


PIECES = st.sampled_from(
    ["2020", "0000", "9999", "1", "00", "13", "53", "31", "W", "Q", "S", "Feb", "BiW", *"-/. T:٣²"]
)
PERIODS = st.lists(PIECES, min_size=1, max_size=7).map("".join)


@fuzz
@given(st.lists(PERIODS, min_size=1, max_size=3))
def test_periods_run_forwards_or_are_refused(periods):
    with suppress(InputError):
        series = read_series(pd.DataFrame({"period": periods, "cases": 1}), time="period", value="cases")
        assert (series["start"] < series["end"]).all() and series["start"].is_monotonic_increasing


@fuzz
@given(st.text("0123456789.,eE+- '[]()–%*<\u00a0٣²½", max_size=12), st.sampled_from(["point", "comma"]))
@example("1e999", "point")
def test_a_number_is_finite_or_is_refused(cell, mark):
    for text in parts.numbers if (parts := printed(cell)) else ():
        assert number(text, mark) is None or math.isfinite(number(text, mark))
    with suppress(InputError):
        values = read_series(pd.DataFrame({"year": [2020, 2021], "cases": [cell, "1"]}), value="cases")["value"]
        assert not np.isinf(values).any()
