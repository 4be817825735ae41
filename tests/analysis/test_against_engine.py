"""The analysis and the engine each have an integrator, two searches and a switch finder. They must agree."""

import numpy as np
import pytest

from calibrate.analysis.equilibria.endemic import steady_states
from calibrate.analysis.equilibria.periodic import endemic_cycle
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.forcing import jump_times, time_switches
from calibrate.analysis.system.lsoda import integrate
from calibrate.analysis.system.steady_state import settle
from calibrate.engine import Solver
from calibrate.engine.codegen.switches import PROBE, Switches
from calibrate.engine.ode.periodic import cycle
from calibrate.model import load_model, parse

SEIRS = ["S => E: beta * S * I", "E -> I: 0.2 * E", "I -> R: 0.1 * I", "R -> S: 0.02 * R"]
START = {"S": 0.99, "E": 0, "I": 0.01, "R": 0}


@pytest.fixture(scope="module")
def solver(build):
    """One compiled model serves all: its season and its pulses have sizes that may be zero."""
    beta = "b * (1 + wave * cos(2 * pi * t / 365)) * (1 - pulse * (mod(t, 73) > 20.3) * (mod(t, 73) < 31.7))"
    parameters = {"b": 0.25, "wave": 0, "pulse": 0}
    return Solver(build("E I", parameters, START, *SEIRS, define={"beta": beta}, period=365))


def dynamics_of(solver, **values):
    return Dynamics(load_model(solver.model, values=values))


def test_trajectories_agree_across_jumps_in_the_rates(solver):
    values, times = {"wave": 0.3, "pulse": 0.9}, np.linspace(0, 400, 41)
    dynamics = dynamics_of(solver, **values)
    compiled = np.vstack(list(solver.solve(values, times, tolerance=1e-10).states.values())).T
    np.testing.assert_allclose(integrate(dynamics, dynamics.start[None], times)[:, 0], compiled, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("b", [0.11, 0.25, 3.0])
def test_steady_states_agree(solver, b):
    dynamics = dynamics_of(solver, b=b)
    settled = settle(lambda states, _: (dynamics.rates(states), dynamics.jacobian(states)), dynamics.start[None])
    compiled = solver.equilibrium({"b": b})
    assert compiled[0, 0] == pytest.approx(0.1 / b, rel=1e-6)
    np.testing.assert_allclose(settled, compiled, rtol=1e-6)
    np.testing.assert_allclose(steady_states(dynamics, {}), compiled, rtol=1e-6)


def test_seasonal_cycles_agree(solver):
    values = {"wave": 0.4}
    compiled = cycle(solver, values, {}, 365.0, solver.starting_states(values), 1e-10)[0]
    found = endemic_cycle(dynamics_of(solver, **values))
    assert found.stable and np.ptp(found.cycle["I"]) > 0.02
    np.testing.assert_allclose(found.cycle.iloc[0], compiled, rtol=1e-5)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("t > 41.5", [41.5]),
        ("floor(t / 30.25)", [30.25, 60.5, 90.75]),
        ("(mod(t, 60) > 20.3) * (mod(t, 60) < 20.31)", [20.3, 20.31, 60, 80.3, 80.31]),
        ("min(1, t / 12.5) * (t < 70)", [12.5, 70]),
    ],
)
def test_switches_are_found_at_the_same_times(rate, exact):
    expression, switches = parse(rate), Switches(set(), resolution=0.5)
    switches.freeze(expression)
    # As the engine does, take the earliest switch that lies ahead of a moment just after the last.
    solved = [0.0]
    while solved[-1] < 100:
        ahead = [float(time.subs(PROBE, solved[-1] + 1e-9)) for time in switches.times]
        solved.append(min((time for time in ahead if time > solved[-1] + 1e-9), default=100))
    scanned = jump_times(time_switches([expression], []), {"t": 0.0}, 100)[0]
    assert not switches.hidden and solved[1:-1] == pytest.approx(exact)
    assert np.unique(scanned[scanned > 1e-6].round(6)) == pytest.approx(exact)
