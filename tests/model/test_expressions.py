import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from calibrate.errors import InputError
from calibrate.model import Vectorised, constant, parse

VALUES = {"S": 1.7, "I": -0.6, "gamma": 2.9}
FUNCTIONS = {"min": min, "max": max, "abs": abs, "sin": math.sin, "tanh": math.tanh}
TEXTS = st.recursive(
    st.sampled_from([*VALUES, "2", "0.25", "3e-1"]),
    lambda part: st.one_of(
        st.builds("{} {} {}".format, part, st.sampled_from("+-*"), part),
        st.builds("{} / (1 + ({})**2)".format, part, part),
        st.builds("-({})".format, part),
        st.builds("{}({})".format, st.sampled_from(["abs", "sin", "tanh"]), part),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), part, part),
    ),
    max_leaves=8,
)


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(TEXTS)
def test_expressions_agree_with_python_arithmetic(text):
    expected = eval(text, {**FUNCTIONS, **VALUES})
    assume(abs(expected) < 1e6)
    assert Vectorised([parse(text, VALUES)])(VALUES)[0] == pytest.approx(expected, abs=1e-9)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from([*"()+-*/^%<,.0 9'_[", "S", "exp", "log", "=="]), max_size=9).map("".join))
def test_any_text_is_parsed_in_known_names_or_refused_plainly(text):
    try:
        assert {symbol.name for symbol in parse(text, VALUES).free_symbols} <= {"S"}
    except InputError as error:
        assert str(error).endswith((".", "?"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("-7 % 3", 2),
        ("1 < 2 <= 2", 1),
        ("3 × 2² − 1", 11),
        ("1/14", 1 / 14),
    ],
)
def test_precedence_and_pasted_symbols_are_read_as_in_mathematics(text, value):
    assert constant(text) == pytest.approx(value)


@pytest.mark.parametrize("name", ["S", "E", "I", "N", "beta", "lambda", "β", "Lambda"])
def test_names_that_python_or_sympy_reserve_are_ordinary(name):
    assert Vectorised([parse(f"{name}^2", [name])])({name: 3}) == [9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not a function"),
        ("S.real", "out of place"),
        ("[0]", "out of place"),
        ("2 S", "Write \\* between"),
        ("gama * S", "Did you mean 'gamma'"),
        ("gamma(S)", "To multiply"),
        ("exp(1, 2)", "takes 1"),
        ("(S", "ends too soon"),
        ("S / 0", "division by zero"),
        ("9^9^9", "no finite real value"),
        ("sqrt(-1)", "no finite real value"),
        ("(" * 500 + "S" + ")" * 500, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_arithmetic_is_refused_with_the_fix(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, VALUES)
