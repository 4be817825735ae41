"""Which series and fitted quantities belong together. All data are synthetic."""

import numpy as np
import pytest

from calibrate.inference.density.parts import independent_parts
from calibrate.inference.density.problem import Problem

X = np.arange(1.0, 7)
TWO = """parameters = { r = 1, s = 1, k = 1, u0 = 1 }
initial = { u = "u0", v = 1 }
equations = { u = "r - u", v = "s - k * v" }
"""
SERIES = """start = 0
observe.u = { column = "y", mean = "u", likelihood = "normal", sd = 1 }
observe.v = { column = "y", mean = "v", likelihood = "normal", sd = 1 }
"""
CONDITIONS = """start = 0
observe.one = { column = "y", mean = "u", likelihood = "normal", sd = 1, condition = "one" }
observe.two = { column = "y", mean = "u", likelihood = "normal", sd = 1, condition = "two" }
conditions.one.set.r = "a"
conditions.two.set.r = "b"
"""


def fitting(*names):
    return "".join(f"fit.{name} = {{ lower = 0.5, upper = 2 }}\n" for name in names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SERIES + fitting("r", "s", "u0"), ["r u0", "s"]),
        (SERIES + fitting("r"), ["r"]),
        (SERIES + 'set.k = "r"\n' + fitting("r", "s"), ["r s"]),
        (SERIES.replace("sd = 1", 'sd = "w"') + fitting("r", "s", "w"), ["r s w"]),
        (SERIES + 'events.e = { at = 2.5, set = { v = "u" } }\n' + fitting("r", "s"), ["r s"]),
        (SERIES + 'drift.s = { sd = "w", every = 5 }\n' + fitting("r", "s", "w"), ["r", "s w s_step_1"]),
        (CONDITIONS + fitting("a", "b"), ["a", "b"]),
        (CONDITIONS + fitting("a", "b", "u0"), ["a b u0"]),
        (CONDITIONS + 'conditions.two.after = "one"\n' + fitting("a", "b"), ["a b"]),
        (CONDITIONS + 'conditions.two.set.u = "c"\n' + fitting("a", "b", "c"), ["a", "b c"]),
    ],
)
def test_parts_follow_every_way_in_which_a_series_can_depend_on_a_quantity(line_study, text, expected):
    study = line_study(text, TWO, x=X, y=X)
    names = np.array(list(study.fitted))
    assert [" ".join(names[part.coordinates]) for part in independent_parts(study)] == expected


def test_the_parts_add_up_to_the_whole_and_feel_only_their_own_quantities(line_study):
    problem = Problem(line_study(CONDITIONS + fitting("a", "b"), TWO, x=X, y=X))
    points, others = np.random.default_rng(0).normal(size=(2, 5, 2))
    total = 0
    for part in independent_parts(problem.study):
        own, mixed = problem.with_series(part.series), others.copy()
        mixed[:, part.coordinates] = points[:, part.coordinates]
        assert len(own.simulator.times) == 1
        total += own.log_likelihood(mixed)
    np.testing.assert_allclose(total, problem.log_likelihood(points), rtol=1e-12)
