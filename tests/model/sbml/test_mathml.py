"""Formulas keep their values."""

import math

import numpy as np
import pytest

import calibrate
from calibrate import Code, InputError
from calibrate.model import Vectorised, parse
from calibrate.model.sbml.mathml import formula_text

NAMES = {"a": "a", "A": "A", "b": "renamed", "pi": "pi_", "inf": "inf"}
VALUES = {"a": 2.0, "A": -3.0, "renamed": 0.5, "pi_": 7.0, "inf": 4.0, "t": 10.0}
WITHIN_ONE = "sin cos tan sec csc cot sinh cosh tanh sech csch coth arcsin arccos arctan arcsinh arctanh arccsch abs"
FORMULAS = [
    *(f"{name}(k - 1)" for name in WITHIN_ONE.split()),
    *(f"{name}(k + 2)" for name in ["arcsec", "arccsc", "arccot", "arccosh", "arccoth", "ln", "log10", "exp", "sqrt"]),
    *["arcsech(k)", "log(3, k)", "root(3, k + 1)", "floor(-k)", "ceil(-k)", "min(k, 2, -1)", "max(k, 0)"],
    *["rem(-7, k + 2)", "quotient(-7, k + 2)", "(-k)^2", "-k^2", "(k^2)^3", "2^-k", "k - (1 - k)", "k - -k"],
    *["k / (2 * k) / (k / 3)", "-(k + 1) * -2", "1.1e-3 * k", "(2/3)^k", "exponentiale * pi", "avogadro / 1e23"],
    *[
        f"piecewise(1, {condition}, 2)"
        for condition in [
            *["xor(k > 0, k > 0.1, true)", "!(k > 0 && k > 1)", "k > 1 || false", "implies(k > 1, false)"],
            *["0 < k < 0.2", "k == 0.3", "k != 0.3", "k <= 0.3"],
        ]
    ],
    "piecewise(1, k > 1, 2, k > 0)",
    *(f"piecewise({', '.join(f'{n}, k * {scale} < {n}' for n in range(60))}, -1)" for scale in (1, 101, 190, 999)),
]


def test_mathml_has_the_values_that_libroadrunner_gives_it(sbml, independent):
    names = [f"x{index}" for index in range(len(FORMULAS))]
    parameters = [f'<parameter id="{name}" constant="false"/>' for name in names]
    rules = [f'<assignmentRule variable="x{n}">{{{each}}}</assignmentRule>' for n, each in enumerate(FORMULAS)]
    path = sbml.decay(*parameters, *rules)
    model = calibrate.load_model(path)
    ours = Vectorised([model.definitions[name] for name in names])(model.parameters)
    theirs = independent(path.read_text(), names, [0, 1])[0]
    assert dict(zip(FORMULAS, ours, strict=True)) == pytest.approx(dict(zip(FORMULAS, theirs, strict=True)), rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("a ** 3 + a ^ a ^ 3 - A", 267),
        ("-a^2 * b", -2),
        ("log(a) + ln(a)", math.log(4)),
        ("log(a, 8) + log2(16) + log10(1e5)", 12),
        ("pow(a, 3) + sqrt(abs(3 * A)) * sign(A)", 5),
        ("min(a, A) * max(a, b)", -6),
        ("arctan(b) + cos(time)", math.atan(0.5) + math.cos(10)),
        ("piecewise(1, a > 2 || !(b < 1), 2, a >= 2 && true, 3)", 2),
        ("(a && A) + (false || b) + !a", 2),
        ("pi + inf", 11),
        ("piecewise(1, a > 5)", math.nan),
    ],
)
def test_petab_formulas(formula, value):
    expression = parse(formula_text(formula, NAMES), VALUES)
    np.testing.assert_allclose(Vectorised([expression])(VALUES), [value])


def test_an_id_wins_over_time():
    assert formula_text("time", {"time": "clock"}) == "clock"


@pytest.mark.parametrize(
    ("formula", "code", "words"),
    [
        ("2 * B", Code.UNKNOWN_NAME, "Did you mean 'b'?"),
        ("Time", Code.UNKNOWN_NAME, "'Time' is not defined"),
        ("Exp(a)", Code.UNKNOWN_NAME, "Did you mean 'exp'?"),
        ("2 a", Code.BAD_EXPRESSION, "a * is missing"),
        ("a +", Code.BAD_EXPRESSION, "is not a formula"),
        ("", Code.BAD_EXPRESSION, "is not a formula"),
        ("a\0 + b", Code.BAD_EXPRESSION, "out of place"),
        ("sign(a, b)", Code.BAD_EXPRESSION, "Give it 1"),
        ("delay(a, 1)", Code.UNSUPPORTED, "delay"),
        pytest.param("-" * 5000 + "a", Code.OVER_LIMIT, "", id="signs"),
        pytest.param("a" + "/a" * 9000, Code.OVER_LIMIT, "", id="quotients"),
    ],
)
def test_a_bad_petab_formula_is_refused(formula, code, words):
    with pytest.raises(InputError) as caught:
        formula_text(formula, NAMES)
    assert caught.value.code is code and words in str(caught.value)
