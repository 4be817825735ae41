"""The derivatives of a root, such as a steady state, by the implicit function theorem."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from calibrate.arrays import Array
from calibrate.autodiff import derived, plain, tangents_of, variable

LARGEST_ROOT = 600  # unknowns, whose Jacobian is dense
LONG_STEP, STEPS = 1e9, 3  # in units of the fastest rate
SAME_TOTAL = 1e-6


def _inverses(matrices: Array) -> Array:
    """NaN where there is none."""
    found = np.full(matrices.shape, np.nan)
    for index in np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2))):
        with suppress(np.linalg.LinAlgError):
            found[index] = np.linalg.inv(matrices[index])
    return found


def _times(matrices: Array, vectors: Array) -> Array:
    return derived(
        np.einsum("nij,nj->ni", matrices, plain(vectors)),
        [vectors],
        lambda each: (matrices @ each.transpose(1, 2, 0)).transpose(2, 0, 1),
        lambda each: [np.einsum("nij,ni->nj", matrices, each)],
    )


def _moving_as(root: Array, change: Array) -> Array:
    return derived(root, [change], lambda each: each, lambda each: [each])


@np.errstate(all="ignore")
def implicit_root(function: Callable[[Array], Array], root: Array, origin: Array | None = None) -> Array:
    """`root`, which is [parameter set, unknown], with its derivatives by all that `function` depends on.

    With an `origin`, the function gives rates that led from there, and any totals that they conserve are the origin's.
    A root that depends on the way there, as a final size does, has NaN for its derivatives. So has a very large one.
    """
    (count, size), unknowns = root.shape, variable(root)
    residuals = function(unknowns)
    if size > LARGEST_ROOT:
        return _moving_as(root, (residuals if origin is None else residuals + origin) * np.nan)
    (by_unknown,) = tangents_of([residuals], [(unknowns, np.broadcast_to(np.eye(size)[:, None], (size, count, size)))])
    jacobians = by_unknown.transpose(1, 2, 0)
    if origin is None:
        return _moving_as(root, _times(-_inverses(jacobians), residuals))
    # A conserved total makes the Jacobian singular, and a few very long implicit Euler steps keep that total.
    step = LONG_STEP / (np.abs(np.einsum("nii->ni", jacobians)).max(axis=1, keepdims=True) + 1e-30)
    damping, change = _inverses(np.eye(size) - step[..., None] * jacobians), origin
    left = root - plain(origin)
    for _ in range(STEPS):
        left = _times(damping, left)
    damping[np.abs(left).max(axis=1) > SAME_TOTAL * np.abs(root).max(axis=1)] = np.nan
    for _ in range(STEPS):
        change = _times(damping, change + step * residuals)
    return _moving_as(root, change)
