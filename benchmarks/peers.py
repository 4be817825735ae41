"""emcee with odeint, PINTS with odeint, and NumPyro's NUTS with diffrax.

Each is given the posterior's mean and covariance for nothing, works in unbounded coordinates, and solves to the
tolerance that calibrate chooses on these problems. Each returns its draws as [chain, draw, coordinate], and the seconds
that it sampled for, with warm-up and without compilation.
"""

import math
import time
import warnings

import numpy as np
from scipy import special
from scipy.integrate import odeint

TOLERANCE, ABSOLUTE = 1e-4, 1e-8
WARM_UP_SHARE = 0.1  # which is short, as they start in the right place


class Scipy:
    np, maths, gammaln = np, math, special.gammaln

    @staticmethod
    def solve(slopes, start, times, tolerance=TOLERANCE, absolute=ABSOLUTE, **options):
        # Python's floats are quicker than numpy's.
        return odeint(lambda y, t: slopes(t, y.tolist()), start, times, rtol=tolerance, atol=absolute, **options)

    @staticmethod
    def settle(slopes, start):
        """LSODA's implicit steps cross centuries in a few strides."""
        return (*Scipy.solve(slopes, (*start, 0.0), [0, 1e6], mxstep=5000)[-1, :-1], 0.0)


def jax_tools():
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    class Jax:
        np, maths, gammaln = jnp, jnp, jax.scipy.special.gammaln

        @staticmethod
        def solve(slopes, start, times, tolerance=TOLERANCE, absolute=ABSOLUTE):
            return diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, y, _: jnp.stack(slopes(t, y))),
                diffrax.Tsit5(),
                *(times[0], times[-1], None, jnp.array(start)),
                saveat=diffrax.SaveAt(ts=times),
                stepsize_controller=diffrax.PIDController(tolerance, absolute),
                adjoint=diffrax.ForwardMode(),  # quicker than reverse mode for so few parameters
                max_steps=20_000,
                throw=False,
            ).ys

        @staticmethod
        def settle(slopes, start):
            """Linearly implicit steps of growing length, which end as Newton's method."""

            def rates(y):
                return jnp.stack(slopes(0.0, (*y, 0.0))[:-1])

            def step(y, length):
                return y + jnp.linalg.solve(jnp.eye(len(y)) / length - jax.jacfwd(rates)(y), rates(y)), None

            return (*jax.lax.scan(step, jnp.array(list(start)), 2.0 ** jnp.arange(20))[0], 0.0)

    return Jax


def constrain(kinds, point, arrays=np):
    """The values of a point's coordinates, and the log of the volume that the change stretches."""
    values, stretch = [], 0.0
    for kind, x in zip(kinds, point, strict=True):
        values.append(x if kind == "free" else arrays.exp(x) if kind == "positive" else 1 / (1 + arrays.exp(-x)))
        stretch += 0 if kind == "free" else x if kind == "positive" else x - 2 * arrays.log1p(arrays.exp(x))
    return values, stretch


def log_density(problem, point):
    try:
        values, stretch = constrain(problem.kinds, point.tolist(), math)
        level = problem.density(Scipy, *values) + stretch
    except (OverflowError, ZeroDivisionError):
        return -np.inf
    return level if math.isfinite(level) else -np.inf


def with_emcee(problem, mean, covariance, seconds):
    import emcee

    warnings.simplefilter("ignore")
    walkers = max(12, 3 * len(mean))
    # Differential evolution mixes about twice as fast as the default stretch move on these problems.
    sampler = emcee.EnsembleSampler(walkers, len(mean), lambda x: log_density(problem, x), moves=emcee.moves.DEMove())
    start = np.random.default_rng(1).multivariate_normal(mean, covariance / 2, walkers)
    state, chain = emcee.State(start, random_state=np.random.RandomState(1).get_state()), []
    began = time.perf_counter()
    for each in sampler.sample(state, iterations=None, store=False):
        chain.append(each.coords.copy())
        if time.perf_counter() > began + seconds:
            break
    return np.array(chain[int(WARM_UP_SHARE * len(chain)) :]).swapaxes(0, 1), time.perf_counter() - began


def with_pints(problem, mean, covariance, seconds):
    import pints

    warnings.simplefilter("ignore")
    np.random.seed(1)
    # Asked and told directly, which spares the controller's logging.
    method, chain = pints.HaarioBardenetACMC(mean, covariance * 2.38**2 / len(mean)), []
    began = time.perf_counter()
    while time.perf_counter() < began + seconds:
        method.set_initial_phase(len(chain) < 200)
        chain.append(method.tell(log_density(problem, method.ask()))[0])
    return np.array(chain[int(WARM_UP_SHARE * len(chain)) :])[None], time.perf_counter() - began


def with_numpyro(problem, mean, covariance, seconds):
    tools = jax_tools()
    import jax
    from numpyro.infer.hmc import hmc

    def potential(point):
        values, stretch = constrain(problem.kinds, point, tools.np)
        return -(problem.density(tools, *values) + stretch)

    warm_up, (begin, step) = 60, hmc(potential, algo="NUTS")
    state = begin(
        tools.np.array(mean),
        warm_up,
        step_size=0.3,
        inverse_mass_matrix=tools.np.array(covariance),
        dense_mass=True,
        adapt_mass_matrix=False,
        forward_mode_differentiation=True,
        rng_key=jax.random.PRNGKey(1),
    )
    step = jax.jit(step)
    for _ in range(2):  # the second step has other types than the first, and is compiled again
        state = jax.block_until_ready(step(state))
    began, chain = time.perf_counter(), []
    while time.perf_counter() < began + seconds or len(chain) < 2 * warm_up:
        state = step(state)
        chain.append(np.asarray(state.z))
    return np.array(chain[warm_up:])[None], time.perf_counter() - began


PEERS = {"emcee + odeint": with_emcee, "PINTS + odeint": with_pints, "NumPyro + diffrax": with_numpyro}
