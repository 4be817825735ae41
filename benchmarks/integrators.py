"""The peers' ODE solvers in Python, each with the array functions that go with it."""

import math

import numpy as np
from scipy import special
from scipy.integrate import odeint

TOLERANCE, ABSOLUTE = 1e-4, 1e-8
MOST_STEPS = 20_000
MOST_REVERSED_STEPS = 256  # all of which are kept, so that none is taken twice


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


def jax_tools(reverse=False):
    """Gradients in `reverse` mode are the quicker only for many parameters."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    class Jax:
        np, maths, gammaln = jnp, jnp, jax.scipy.special.gammaln

        @staticmethod
        def solve(slopes, start, times, tolerance=TOLERANCE, absolute=ABSOLUTE):
            return diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, y, _: jnp.asarray(slopes(t, y))),
                diffrax.Tsit5(),
                *(times[0], times[-1], None, jnp.array(start)),
                saveat=diffrax.SaveAt(ts=times),
                stepsize_controller=diffrax.PIDController(tolerance, absolute),
                adjoint=diffrax.RecursiveCheckpointAdjoint(MOST_REVERSED_STEPS) if reverse else diffrax.ForwardMode(),
                max_steps=MOST_REVERSED_STEPS if reverse else MOST_STEPS,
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


def jax_rk4_tools():
    """One classical Runge-Kutta step from each time to the next, with no control of the error."""
    import jax

    class Rk4(jax_tools()):
        @staticmethod
        def solve(slopes, start, times):
            def step(y, span):
                t, length = span
                k1 = slopes(t, y)
                k2 = slopes(t + length / 2, y + length / 2 * k1)
                k3 = slopes(t + length / 2, y + length / 2 * k2)
                y += length / 6 * (k1 + 2 * (k2 + k3) + slopes(t + length, y + length * k3))
                return y, y

            return Rk4.np.vstack([start, jax.lax.scan(step, start, (times[:-1], np.diff(times)))[1]])

    return Rk4
