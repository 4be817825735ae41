"""Small synthetic models, and scipy as the independent answer."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from calibrate.engine import Solver
from calibrate.model import Vectorised, load_model


@pytest.fixture(scope="session")
def flow_model():
    """Flows are written "S > I: rate". Those whose name begins with "infection" are new infections."""

    def build(initial, flows, parameters=(), infected="", **more):
        tables = {}
        for name, text in flows.items():
            ends, rate = text.split(":")
            keys = {key: end.strip() for key, end in zip(("from", "to"), ends.split(">"), strict=True) if end.strip()}
            tables[name] = {**keys, "rate": rate, "new_infection": name.startswith("infection")}
        file = {"initial": initial, "flows": tables, "parameters": dict(parameters), "infected": infected.split()}
        return load_model(file | more)

    return build


@pytest.fixture(scope="session")
def equations():
    """A solver for states given as name=(starting value, slope)."""

    def build(parameters=(), curve_degrees=None, **states):
        initial, slopes = ({name: pair[part] for name, pair in states.items()} for part in (0, 1))
        model = load_model({"initial": initial, "equations": slopes, "parameters": dict(parameters)})
        return Solver(model, curve_degrees=curve_degrees)

    return build


@pytest.fixture(scope="session")
def sirs(flow_model):
    """With births and deaths, and seasons if `swing` is set. R0 is beta / (gamma + mu)."""
    flows = {
        "infection": "S > I: beta * (1 + swing * cos(2 * pi * t / 365)) * S * I / (S + I + R)",
        "recovery": "I > R: gamma * I",
        "waning": "R > S: omega * R",
        "birth": " > S: mu * size",
        **{f"death_{name}": f"{name} > : mu * {name}" for name in "SIR"},
    }
    parameters = {"beta": 0.3, "gamma": 0.1, "omega": 0.01, "mu": 0, "swing": 0, "size": 1e6, "seeds": 10}
    return flow_model({"S": "size - seeds", "I": "seeds", "R": 0}, flows, parameters, "I")


@pytest.fixture(scope="session")
def sirs_solver(sirs):
    return Solver(sirs, [sirs.flows["infection"].rate])


@pytest.fixture(scope="session")
def by_scipy():
    """The states as [compartment, time]."""

    def solve(model, times, values=(), initial=None, method="DOP853"):
        values, slopes = {**model.parameters, **dict(values)}, Vectorised(list(model.rates.values()))
        initial = Vectorised(list(model.initial.values()))(values) if initial is None else initial

        def slope(time, state):
            return np.array(slopes.each({**values, **dict(zip(model.compartments, state, strict=True)), "t": time}))

        return solve_ivp(slope, (0, times[-1]), initial, method, times, rtol=1e-10, atol=1e-16).y

    return solve


@pytest.fixture(params=["explicit", "stiff"])
def method(request, monkeypatch):
    """Runs a test with each method alone, so that neither can cover for the other."""
    integrate = Solver._integrate
    monkeypatch.setattr(Solver, "_integrate", lambda self, _, *rest: integrate(self, request.param == "stiff", *rest))
    return request.param
