"""Those of lmfit's methods that can finish a search, and the options that each is given.

The others need derivatives of the cost (such as newton and dogleg), take no seed (ampgo), need a number of solves that
grows exponentially with the parameters (brute and shgo), or sample (emcee).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.inference.density.transforms import ParameterTransform
from calibrate.notices import and_list

TOLERANCES = {"ftol": 1e-11, "xtol": 1e-8, "gtol": 1e-10}
OF_RESIDUALS = {"least_squares": TOLERANCES | {"max_nfev": 25}, "leastsq": TOLERANCES}
LOCAL = ("nelder", "powell", "cobyla", "bfgs", "lbfgsb", "cg", "tnc", "slsqp", "trust-constr")
GLOBAL = ("basinhopping", "differential_evolution", "dual_annealing")
BOXED = ("differential_evolution", "dual_annealing")
BOX = (1e-4, 1 - 1e-4)  # of each prior
MOST_GLOBAL_SOLVES = 2000  # for each parameter


class Method(NamedTuple):
    name: str
    options: Mapping[str, object]
    box: Array | None = None  # the lowest and highest coordinates to be searched

    @property
    def takes_residuals(self) -> bool:
        return self.name in OF_RESIDUALS


LEAST_SQUARES = Method("least_squares", OF_RESIDUALS["least_squares"])


def method_named(name: str, transform: ParameterTransform, seed: int) -> Method:
    unbounded = [each.name for each in transform.fitted if not each.proper]
    usable = [each for each in (*OF_RESIDUALS, *LOCAL, *GLOBAL) if not (unbounded and each in BOXED)]
    if (method := name.lower()) not in usable:
        why = f"needs a prior or both bounds for {and_list(unbounded)}" if method in BOXED else "cannot be used"
        listed = ", ".join(f"'{each}'" for each in usable)
        raise InputError(f"The method '{name}' {why}. Choose from {listed}.", Code.BAD_VALUE, about="method")
    if method not in GLOBAL:
        return Method(method, OF_RESIDUALS.get(method, {"tol": 1e-9}))
    options = {"seed": seed % 2**32, "max_nfev": MOST_GLOBAL_SOLVES * len(transform.fitted)}
    if method not in BOXED:
        return Method(method, options)
    ends = np.array([each.quantile(BOX) for each in transform.fitted]).T
    return Method(method, options, np.sort(transform.unconstrain(ends), axis=0))
