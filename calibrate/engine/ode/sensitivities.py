"""A solve as one step of automatic differentiation.

Forward, each lane solves one parameter set and one direction on dual numbers. That goes through switches and stiff
steps alike, and its error is controlled too. Backward, each lane runs the adjoint of one parameter set.
"""

from collections.abc import Callable

import numpy as np

from calibrate.arrays import Array
from calibrate.autodiff import derived, on_duals, plain

Integrate = Callable[[Array, Array, Array], Array]  # from starting states, inputs and which sets are stiff
PullBack = Callable[[Array, Array, Array], list[Array]]  # from starting states, inputs and the results' cotangent


def differentiable(
    results: Array, initial: Array, own: Array, stiff: Array, integrate: Integrate, pull_back: PullBack
) -> Array:
    """`results` are [column, parameter set, time]. A stiff set has no adjoint, and gets NaN in its place."""

    def forward(*tangents: Array | None) -> Array:
        def solve(sets: Array, states: Array, inputs: Array) -> Array:
            return integrate(states, inputs, stiff[sets]).swapaxes(0, 1)

        return on_duals(solve, [initial, own], tangents, results.swapaxes(0, 1)).swapaxes(1, 2)

    def backward(cotangent: Array) -> list[Array]:
        # Starting from NaN, a lane gives up at once.
        states = np.where(stiff[:, None] | np.isnan(results.sum(axis=(0, 2)))[:, None], np.nan, plain(initial))
        return pull_back(states, plain(own), np.ascontiguousarray(cotangent))

    return derived(results, [initial, own], forward, backward)


def undifferentiable(results: Array, initial: Array, own: Array) -> Array:
    """With NaN for its derivative by anything that the solve feels."""
    by_set = results.swapaxes(0, 1)

    def forward(*tangents: Array | None) -> Array:
        return on_duals(lambda sets, *_: by_set[sets] * np.nan, [initial, own], tangents, by_set).swapaxes(1, 2)

    return derived(results, [initial, own], forward, lambda _: [np.full(each.shape, np.nan) for each in (initial, own)])
