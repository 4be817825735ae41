"""Solves a second at equal accuracy: ten years of the seasonal model's monthly cases, for synthetic parameter sets."""

import importlib.util
import math
import tomllib
from itertools import pairwise

import numpy as np
from measuring import apart, best_seconds, heading, row
from peers import Scipy, jax_tools
from problems import START, malaria_model, malaria_slopes
from scipy.integrate import solve_ivp

from calibrate import load_model
from calibrate.engine import Solver

SETS, COPIES, LARGEST_ERROR = 64, 4, 1e-6  # the copies make a batch as large as the sampler's
TOLERANCES = 10 ** -np.arange(4.5, 12, 0.125)
ABSOLUTE_SHARES = (1, 1e-2, 1e-4)  # a peer's absolute tolerance against its relative one; it gets the quickest
MONTHS = np.arange("2012-01", "2022-02", dtype="datetime64[M]").astype("datetime64[D]")
EDGES = (MONTHS - MONTHS[0]).astype(float)
FIRST = (*START.values(), 0.0)


def parameter_sets():
    random = np.random.default_rng(1)
    return np.array(
        [8 * random.lognormal(0, 0.25, SETS), 0.5 * random.lognormal(0, 0.25, SETS), random.normal(0, 45, SETS)]
    ).T


def reference(values):
    """By a third method, month by month."""
    state, cases, slopes = FIRST[:-1], [], malaria_slopes(math, *values)
    for month in pairwise(EDGES):
        path = solve_ivp(lambda t, y: slopes(t, y.tolist()), month, [*state, 0], "DOP853", rtol=1e-11, atol=1e-14)
        *state, total = path.y[:, -1]
        cases.append(total)
    return cases


def by_odeint(sets, tolerance, absolute):
    paths = [Scipy.solve(malaria_slopes(math, *each), FIRST, EDGES, tolerance, absolute) for each in sets.tolist()]
    return np.diff(np.array(paths)[..., -1])


def calibrate_solves():
    model = load_model(tomllib.loads(malaria_model(True)))
    solver = Solver(model, [model.flows["onset"].rate])

    def solves(sets, tolerance, _):
        values = dict(zip(("m", "amplitude", "peak"), sets.T, strict=True))
        return solver.solve(values, EDGES[1:], kept=[], tolerance=tolerance).totals[0]

    return solves


def diffrax_solves():
    tools = jax_tools()
    import jax

    def solve(values, tolerance, absolute):
        return tools.solve(malaria_slopes(tools.np, *values), FIRST, EDGES, tolerance, absolute)[:, -1]

    batched = jax.jit(jax.vmap(solve, (0, None, None)))
    return lambda sets, tolerance, absolute: np.diff(np.asarray(batched(sets, tolerance, absolute)))


def tuned(solves, sets, exact, shares):
    """The quickest tolerances at which no month of any set is further out than is allowed, and the worst error."""
    found = []
    for share in shares:
        for tolerance in TOLERANCES:
            # A few sets rule out most tolerances, at less cost.
            errors = (np.abs(solves(sets[:n], tolerance, share * tolerance) / exact[:n] - 1).max() for n in (4, SETS))
            if all((error := each) <= LARGEST_ERROR for each in errors):
                found.append(((tolerance, share * tolerance), error))
                break
    times = best_seconds(*(lambda each=each: solves(sets, *each[0]) for each in found), repeats=2)
    return found[int(np.argmin(times))]


def measure():
    sets = parameter_sets()
    exact = np.array([reference(each) for each in sets.tolist()])
    tools = {"calibrate": (calibrate_solves(), [1], COPIES), "odeint": (by_odeint, ABSOLUTE_SHARES, 1)}
    if importlib.util.find_spec("diffrax"):
        tools["diffrax Tsit5, vmap and jit"] = diffrax_solves(), ABSOLUTE_SHARES, COPIES
    works, errors, counts = [], [], []
    for solves, shares, copies in tools.values():
        (tolerances, error), batch = tuned(solves, sets, exact, shares), np.tile(sets, (copies, 1))
        works.append(lambda solves=solves, batch=batch, tolerances=tolerances: solves(batch, *tolerances))
        errors.append(error)
        counts.append(len(batch))
    return list(zip(tools, np.divide(best_seconds(*works, repeats=15), counts), errors, strict=True))


def main():
    found = apart(measure)[0]
    heading("solver", "solves a second", "worst relative error", "calibrate's lead")
    for name, seconds, error in found:
        row(name, 1 / seconds, f"{error:.1e}", seconds / found[0][1])
