"""The other samplers: emcee, PINTS, NumPyro's NUTS and Stan's.

Each is given the posterior's middle and covariance for nothing, works in unbounded coordinates, and solves to the
tolerance that calibrate chooses on the small problems. Each returns [chain, draw, the coordinates and then the log
density], and the CPU seconds that it sampled for, with warm-up and without compilation.
"""

import importlib.util
import math
import re
import resource
import warnings
from functools import partial

import boost
import cmdstan
import numpy as np
from integrators import ABSOLUTE, TOLERANCE, Scipy, jax_rk4_tools, jax_tools
from measuring import cpu_seconds
from scipy import special

WARM_UP_SHARE = 0.1  # which is short, as they start in the right place
NUTS_WARM_UP, FIRST_STEP = 60, 0.3  # only the length of the step is adapted
MOST_FORWARD = 10  # quantities, beyond which gradients are quicker in reverse mode
STAN_DIAGNOSTICS = 7  # columns before the parameters, of which the first is the log density


def constrain(kinds, point, arrays=np):
    """The values of a point's coordinates, and the log of the volume that the change stretches."""
    values, stretch = [], 0.0
    for kind, x in zip(kinds, point, strict=True):
        values.append(x if kind == "free" else arrays.exp(x) if kind == "positive" else 1 / (1 + arrays.exp(-x)))
        stretch += 0 if kind == "free" else x if kind == "positive" else x - 2 * arrays.log1p(arrays.exp(x))
    return values, stretch


def unconstrain(kinds, values):
    """Of [draw, quantity]."""
    ways = {"free": np.asarray, "positive": np.log, "share": special.logit}
    return np.column_stack([ways[kind](each) for kind, each in zip(kinds, values.T, strict=True)])


def log_density(problem, tools, middle):
    """As a function of a point."""

    def at(point):
        try:
            values, stretch = constrain(problem.kinds, point.tolist(), math)
            level = problem.density(tools, *values) + stretch
        except (OverflowError, ZeroDivisionError):
            return -np.inf
        return level if math.isfinite(level) else -np.inf

    warnings.simplefilter("ignore")
    at(middle)  # which compiles any C++
    return at


def run_for(seconds, step, least=0):
    """What each step gives, and the time that they took."""
    began, chain = cpu_seconds(), []
    while (spent := cpu_seconds() - began) < seconds or len(chain) < least:
        chain += step()
    return np.array(chain), spent


def with_emcee(problem, middle, covariance, seconds, tools):
    import emcee

    walkers, density = max(12, 3 * len(middle)), log_density(problem, tools, middle)
    # Differential evolution mixes about twice as fast as the default stretch move on these problems.
    sampler = emcee.EnsembleSampler(walkers, len(middle), density, moves=emcee.moves.DEMove())
    start = np.random.default_rng(1).multivariate_normal(middle, covariance / 2, walkers)
    state = emcee.State(start, random_state=np.random.RandomState(1).get_state())
    rows = (
        np.column_stack([each.coords, each.log_prob]) for each in sampler.sample(state, iterations=None, store=False)
    )
    chain, spent = run_for(seconds, lambda: [next(rows)], least=10)
    return chain[int(WARM_UP_SHARE * len(chain)) :].swapaxes(0, 1), spent


def with_pints(problem, middle, covariance, seconds, tools):
    import pints

    np.random.seed(1)
    # Asked and told directly, which spares the controller's logging.
    method = pints.HaarioBardenetACMC(middle, covariance * 2.38**2 / len(middle))
    density = log_density(problem, tools, middle)

    def steps():
        rows = [np.append(*method.tell(density(method.ask()))[:2]) for _ in range(200)]
        method.set_initial_phase(False)
        return rows

    chain, spent = run_for(seconds, steps)
    return chain[None, int(WARM_UP_SHARE * len(chain)) :], spent


def with_numpyro(problem, middle, covariance, seconds, rk4=False):
    reverse = len(middle) > MOST_FORWARD
    tools = jax_rk4_tools() if rk4 else jax_tools(reverse)
    import jax
    from numpyro.infer.hmc import hmc

    def potential(point):
        values, stretch = constrain(problem.kinds, point, tools.np)
        return -(problem.density(tools, *values) + stretch)

    begin, step = hmc(potential, algo="NUTS")
    state = begin(
        tools.np.array(middle),
        NUTS_WARM_UP,
        step_size=FIRST_STEP,
        inverse_mass_matrix=tools.np.array(covariance),
        dense_mass=True,
        adapt_mass_matrix=False,
        forward_mode_differentiation=not reverse,
        rng_key=jax.random.PRNGKey(1),
    )
    step = jax.jit(step)

    def advance():
        nonlocal state
        state = step(state)
        return [np.append(np.asarray(state.z), -np.asarray(state.potential_energy))]

    run_for(0, advance, least=2)  # the second step has other types than the first, and is compiled again
    chain, spent = run_for(seconds, advance, least=NUTS_WARM_UP + 10)
    return chain[None, NUTS_WARM_UP:], spent


def with_stan(problem, middle, covariance, seconds, rk4=False):
    start = {}
    for name, value in zip(problem.loaded().fitted, constrain(problem.kinds, middle.tolist(), math)[0], strict=True):
        vector = re.fullmatch(r"(.+)_\d+", name)
        start |= {vector[1]: [*start.get(vector[1], []), value]} if vector else {name: value}
    data = problem.stan_data | {"tolerance": TOLERANCE, "absolute": ABSOLUTE, "by_hand": int(rk4)}
    files = {"data.json": data, "start.json": start, "metric.json": {"inv_metric": covariance}}
    # With no window, the metric stays as it is given.
    arguments = f"""sample num_warmup={NUTS_WARM_UP} num_samples=100000000
        adapt init_buffer=0 window=0 term_buffer={NUTS_WARM_UP}
        algorithm=hmc metric=dense_e metric_file=metric.json stepsize={FIRST_STEP}
        data file=data.json init=start.json"""
    executable, clock = cmdstan.program(problem.name), partial(cpu_seconds, [resource.RUSAGE_CHILDREN])
    began = clock()
    rows = cmdstan.output(executable, arguments, files, seconds, least=10)
    return np.column_stack([unconstrain(problem.kinds, rows[:, STAN_DIAGNOSTICS:]), rows[:, 0]])[None], clock() - began


PEERS = {
    "emcee + odeint": partial(with_emcee, tools=Scipy),
    "emcee + Boost": partial(with_emcee, tools=boost.Boost),
    "PINTS + odeint": partial(with_pints, tools=Scipy),
    "PINTS + Boost": partial(with_pints, tools=boost.Boost),
    "NumPyro + diffrax": with_numpyro,
    "NumPyro + RK4": partial(with_numpyro, rk4=True),
    "Stan": with_stan,
    "Stan + RK4": partial(with_stan, rk4=True),
}


def installed(peer):
    def has(part):
        if part in ("stan", "boost"):
            return (cmdstan if part == "stan" else boost).installed()
        return part in ("odeint", "rk4") or importlib.util.find_spec(part)

    return all(map(has, peer.lower().split(" + ")))


def answers_to(peer):
    """The words that choose a peer on the command line: its sampler, its solver, and both with a plus between."""
    parts = peer.lower().split(" + ")
    return {*parts, "+".join(parts)}
