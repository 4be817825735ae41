import re

import numpy as np
import pytest
from numba import njit

from calibrate.engine.codegen.elementary import LANE_FUNCTIONS
from calibrate.engine.codegen.lanes import LANES, traced
from calibrate.engine.ode.tsit5 import explicit_step
from calibrate.model.numeric import NUMPY_FUNCTIONS

UNARY = [name for name, value in NUMPY_FUNCTIONS.items() if callable(value) and name not in ("power", "Choose")]
NAMES = [*UNARY, "power", "Choose"]
EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0, 0.5, -0.5, 1e-310, 1e-300, 1e300, np.inf, -np.inf, np.nan]


@traced
def apply_all(rows):
    for index, name in enumerate(NAMES):
        arguments = {"power": (rows[0], rows[1]), "Choose": (rows[0], rows[1], 7.0)}.get(name, (rows[0],))
        rows[2 + index] = LANE_FUNCTIONS[name](*arguments)


@njit
def run(address):
    apply_all(address, ())


def both(name, first, second=0.0):
    """The function on lanes, and by numpy."""
    first, second = (np.ravel(part) for part in np.broadcast_arrays(first, second))
    memory = np.zeros((len(first) // LANES, 2 + len(NAMES), LANES))
    memory[:, 0], memory[:, 1] = first.reshape(-1, LANES), second.reshape(-1, LANES)
    for group in memory:
        run(group.ctypes.data)
    with np.errstate(all="ignore"):
        expected = NUMPY_FUNCTIONS[name](*{"power": (first, second), "Choose": (first, second, 7.0)}.get(name, [first]))
    return memory[:, 2 + NAMES.index(name)].ravel(), expected


@pytest.mark.parametrize("name", UNARY)
def test_functions_match_numpy_over_many_magnitudes(name):
    random = np.random.default_rng(0)
    arguments = random.choice([-1, 1], 4096) * 10 ** random.uniform(-12, 6, 4096)
    np.testing.assert_allclose(*both(name, arguments), rtol=1e-13, atol=1e-14 if name in ("sin", "cos") else 1e-307)


@pytest.mark.parametrize("name", UNARY)
def test_functions_match_numpy_at_edge_values(name):
    # A wave has no phase left at 1e300.
    edges = np.where(np.equal(EDGES, 1e300), 1e6, EDGES) if name in ("sin", "cos") else EDGES
    np.testing.assert_allclose(*both(name, edges), rtol=1e-13)


def test_exp_is_right_up_to_overflow():
    np.testing.assert_allclose(*both("exp", np.linspace(-750, 712, 16384)), rtol=1e-13, atol=1e-307)


def test_log_is_right_for_every_magnitude_and_close_to_one():
    arguments = [10 ** np.linspace(-323, 308, 2048), 1 + np.linspace(-1e-9, 1e-9, 2048)]
    np.testing.assert_allclose(*both("log", arguments), rtol=1e-14)


def test_powers_match_numpy():
    random = np.random.default_rng(0)
    np.testing.assert_allclose(*both("power", 10 ** random.uniform(-9, 9, 1024), random.normal(0, 4, 1024)), rtol=1e-12)


def test_powers_match_numpy_at_every_pair_of_edges_but_those_with_no_sign():
    base, exponent = (part.ravel() for part in np.meshgrid(EDGES, EDGES))
    found, expected = both("power", base, exponent)
    signless = np.signbit(base) & ~(np.isfinite(base) & np.isfinite(exponent) & (base != 0))
    np.testing.assert_allclose(found[~signless], expected[~signless], rtol=1e-12, atol=1e-307)


def test_a_choice_ignores_the_branch_not_taken_but_not_an_undefined_condition():
    condition, chosen = (part.ravel() for part in np.meshgrid(EDGES, EDGES))
    found, expected = both("Choose", condition, chosen)
    np.testing.assert_array_equal(found, np.where(np.isnan(condition), np.nan, expected))


def test_a_step_is_made_of_vector_instructions():
    step = njit("b1(i8, i8, i8)")(lambda memory, size, rates: explicit_step(memory, (size, rates)))
    code, assembly = (text[step.signatures[0]] for text in (step.inspect_llvm(), step.inspect_asm()))
    types = re.findall(r"= f(?:mul|add|sub|div) (?:contract )?(<\d+ x double>|double)", code)
    assert len(types) > 50
    assert set(types) == {f"<{LANES} x double>"}
    assert re.search(r"mulpd|fmul(\.2d|\s+v\d+\.2d)", assembly)
