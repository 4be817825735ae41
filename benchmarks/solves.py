"""Solves a CPU second at equal accuracy: ten seasonal years of monthly cases, for synthetic parameter sets."""

import importlib.util
import math
import tomllib
from functools import partial
from itertools import pairwise

import boost
import cmdstan
import numpy as np
from integrators import Scipy, jax_tools
from measuring import apart, best_seconds, heading, row
from problems import malaria
from problems.host_vector import STAN_CONSTANTS, START, malaria_model, malaria_slopes
from scipy.integrate import solve_ivp

from calibrate import load_model
from calibrate.engine import Solver

LARGEST_ERROR = 1e-6
BATCH = 256  # as large as the sampler's
STAN_BATCH = 1024  # beside which starting the program and reading its output take little time
TOLERANCES = 10 ** -np.arange(3, 12, 0.125)
ABSOLUTE_SHARES = (1, 1e-2, 1e-4)  # a peer's absolute tolerance against its relative one; it gets the quickest
MONTHS = np.arange("2012-01", "2022-02", dtype="datetime64[M]").astype("datetime64[D]")
EDGES = (MONTHS - MONTHS[0]).astype(float)
FIRST, FREE = (*START.values(), 0.0), ("m", "amplitude", "peak")


def reference(slopes, start):
    """By another method, month by month."""
    state, cases = start[:-1], []
    for month in pairwise(EDGES):
        path = solve_ivp(lambda t, y: slopes(t, y.tolist()), month, [*state, 0], "DOP853", rtol=1e-11, atol=1e-14)
        *state, total = path.y[:, -1]
        cases.append(total)
    return cases


def by_calibrate(model, cases, free, start):
    solver = Solver(model, [cases])

    def solves(sets, tolerance, _):
        values, initial = dict(zip(free, sets.T, strict=True)), np.array([start[:-1]])
        return solver.solve(values, EDGES[1:], initial=initial, kept=[], tolerance=tolerance).totals[0]

    return solves


def by_odeint(slopes_of, start, sets, *tolerances):
    return np.diff([Scipy.solve(slopes_of(each), start, EDGES, *tolerances)[:, -1] for each in sets.tolist()])


def by_boost(system, start, sets, *tolerances):
    start = np.array(start)
    return np.diff([system.totals(start, each, EDGES, *tolerances)[:, 0] for each in sets])


def by_stan(shown, sets, tolerance, absolute):
    sizes = {"N": len(EDGES) - 1, "sets": len(sets), "shown": min(shown, len(sets))}
    data = STAN_CONSTANTS | sizes | {"ends": EDGES[1:], "values": sets, "tolerance": tolerance, "absolute": absolute}
    arguments = "sample num_warmup=0 num_samples=1 algorithm=fixed_param data file=data.json"
    (found,) = cmdstan.output(cmdstan.program("solves"), arguments, {"data.json": data})
    return np.diff(found[-sizes["N"] * sizes["shown"] :].reshape(sizes["shown"], -1), prepend=0)


def by_diffrax():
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
            counts = 2, len(sets)
            errors = (np.abs(solves(sets[:n], tolerance, share * tolerance) / exact[:n] - 1).max() for n in counts)
            if all((error := each) <= LARGEST_ERROR for each in errors):
                found.append(((tolerance, share * tolerance), error))
                break
    times = best_seconds(*(lambda each=each: solves(sets, *each[0]) for each in found), repeats=2)
    return found[int(np.argmin(times))]


def compared(tools, sets, exact, repeats):
    """The seconds of a solve and the worst error, for each tool. A tool is its function and the size of its batch."""
    works, errors = [], []
    for name, (solves, size) in tools.items():
        tolerances, error = tuned(solves, sets, np.array(exact), [1] if name == "calibrate" else ABSOLUTE_SHARES)
        works.append(partial(solves, np.resize(sets, (size, sets.shape[1])), *tolerances))
        errors.append(error)
    seconds = np.divide(best_seconds(*works, repeats=repeats), [size for _, size in tools.values()])
    return list(zip(tools, seconds, errors, strict=True))


def host_vector():
    random, count = np.random.default_rng(1), 64
    sets = np.array(
        [8 * random.lognormal(0, 0.25, count), 0.5 * random.lognormal(0, 0.25, count), random.normal(0, 45, count)]
    ).T
    model = load_model(tomllib.loads(malaria_model(True)))
    cases = model.flows["onset"].rate
    tools = {
        "calibrate": (by_calibrate(model, cases, FREE, FIRST), BATCH),
        "odeint": (partial(by_odeint, lambda values: malaria_slopes(math, *values), FIRST), count),
    }
    if importlib.util.find_spec("diffrax"):
        tools["diffrax Tsit5, vmap and jit"] = by_diffrax(), BATCH
    if cmdstan.installed():
        tools["Stan ode_rk45"] = partial(by_stan, count), STAN_BATCH
    if boost.installed():
        tools["Boost dopri5, C++"] = partial(by_boost, boost.System(model, [cases], FREE), FIRST), BATCH
    return compared(tools, sets, [reference(malaria_slopes(math, *each), FIRST) for each in sets.tolist()], 10)


def bundled_malaria():
    """From the steady state at an EIR of 10. odeint and the reference have the compiled right-hand side too."""
    random, count, system = np.random.default_rng(1), 16, malaria.compiled()
    *start, m = malaria.steady_starts(np.array([10.0]))[0]
    start, sets = (
        (*start, 0.0),
        np.column_stack([m * random.lognormal(0, 0.25, count), random.normal(0, 0.4, (count, 2))]),
    )
    tools = {
        "calibrate": (by_calibrate(*malaria.seasonal(), malaria.FREE, start), BATCH),
        "odeint, C++ right-hand side": (partial(by_odeint, system.slopes, start), count),
        "Boost dopri5, C++": (partial(by_boost, system, start), count),
    }
    return compared(tools, sets, [reference(system.slopes(each), start) for each in sets], 3)


def main():
    heading("model", "solver", "solves a second", "worst relative error", "calibrate's lead")
    for model, measure in {"host-vector": host_vector, "malaria": boost.installed() and bundled_malaria}.items():
        found = apart(measure)[0] if measure else []
        for name, seconds, error in found:
            row(model, name, 1 / seconds, f"{error:.1e}", seconds / found[0][1])
