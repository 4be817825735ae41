"""One of calibrate's posteriors, with what it cost on one core."""

import time

import numpy as np
from measuring import cpu_seconds

from calibrate.arrays import describe
from calibrate.engine import compile_seconds
from calibrate.inference.posterior.arviz_adapter import convergence
from calibrate.inference.posterior.sampling import posterior_of
from calibrate.runtime.threads import one_thread


def judged(names, draws, seconds):
    """`draws` are [chain, draw, quantity] on the natural scale. Every tool's effective size is arviz's."""
    bulk, tails, _ = convergence(draws)
    statistics = {name: describe(draws[..., at].ravel()) for at, name in enumerate(names)}
    ess = float(np.nan_to_num(np.minimum(bulk, tails).min()))
    return {"ess": ess, "chains": len(draws), "seconds": seconds, "statistics": statistics}


def timed_posterior(study, seed):
    """The run as it is judged, and its values as [draw, quantity]. Times leave out compiling and loading code."""
    wall, cpu = time.perf_counter(), cpu_seconds()
    compiling = compile_seconds()
    posterior = one_thread(posterior_of)(study, seed)[1]
    wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
    share = cpu / wall  # of the core, which turns calibrate's own readings of the clock into CPU time
    values = np.column_stack([posterior.values[name] for name in study.fitted])
    draws = values.reshape(posterior.chains.points.shape)
    found = judged(study.fitted, draws, cpu - share * (compile_seconds() - compiling))
    return found | {"converged": bool(posterior.converged), "sampler_seconds": share * posterior.seconds}, values
