import numpy as np
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.model import Vectorised, parse
from calibrate.model.derivatives import directional_derivative, partial_derivative

FORMS = [
    "({} + {})",
    "({} * {})",
    "({} / (1 + {}^2))",
    "(exp(-{}^2) * {})",
    "max({}, {})",
    "(2 + sin({}))^(y + atan({}))",
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "3", "0.7"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(EXPRESSIONS)
def test_derivatives_are_sympys(text):
    expression, (x, y) = parse(text, ["x", "y"]), sympy.symbols("x y")
    ours = [partial_derivative(expression, x), directional_derivative(expression, {x: sympy.Integer(2), y: x})]
    theirs = [expression.diff(x), 2 * expression.diff(x) + x * expression.diff(y)]
    point = {"x": 0.37, "y": 1.21}
    np.testing.assert_allclose(Vectorised(ours)(point), Vectorised(theirs)(point), rtol=1e-10, atol=1e-13)


def test_a_power_has_its_slope_at_zero():
    slope = partial_derivative(parse("exp(-x^p)", ["x", "p"]), sympy.Symbol("x"))
    assert Vectorised([slope])({"x": 0.0, "p": 2.0}) == 0
