"""Derivatives, by unconstrained coordinates, of functions of the fitted parameters' values.

They are exact, by automatic differentiation through the solver. Where that gives none, as when a rate jumps at a
threshold of a compartment, central differences take their place.
"""

from collections.abc import Callable, Mapping

import numpy as np

from calibrate.arrays import Array
from calibrate.autodiff import gradient_of, plain, tangents_of, variable
from calibrate.inference.density.transforms import ParameterTransform

DIFFERENCE = 1e-4  # of a coordinate's size
MOST_DIRECTIONS = 256  # of one sweep, which bounds its memory

Tables = Callable[[Mapping[str, Array]], list[Array]]  # from values by name, to arrays that are [parameter set, row]


def _variables(transform: ParameterTransform, points: Array) -> dict[str, Array]:
    return dict(zip(transform.names, map(variable, transform.constrain(points).T), strict=True))


@np.errstate(all="ignore")
def with_gradient(
    function: Callable[[Mapping[str, Array]], Array], transform: ParameterTransform, points: Array
) -> tuple[Array, Array]:
    """The function's one number for each point, and its gradient by the adjoint. That is NaN where there is none."""
    values = _variables(transform, points)
    levels = function(transform.named(values))
    return plain(levels), np.array([*gradient_of(levels, values).values()]).T * transform.derivatives(points)


@np.errstate(all="ignore")
def linearised(function: Tables, transform: ParameterTransform, points: Array) -> tuple[list[Array], list[Array]]:
    """The function's tables, and the derivatives of each as [point, coordinate, row]."""
    values, sizes = _variables(transform, points), transform.sizes(points)
    tables, size = function(transform.named(values)), points.shape[1]
    found = [plain(each) for each in tables]
    slopes = [np.empty((len(points), size, each.shape[1])) for each in found]
    # The solver holds the error of a tangent to that of its state, so each direction is as long as its value is large.
    moves, variables = (transform.derivatives(points) * sizes).T, list(values.values())
    for first in range(0, size, MOST_DIRECTIONS):
        swept = np.arange(first, min(first + MOST_DIRECTIONS, size))
        seeds = [(variables[index], np.outer(swept == index, moves[index])) for index in swept]
        for slope, tangent in zip(slopes, tangents_of(tables, seeds), strict=True):
            slope[:, swept] = tangent.swapaxes(0, 1) / sizes[:, swept, None]
    solved = np.all([np.isfinite(each).all(axis=1) for each in found], axis=0)
    rows, lost = np.nonzero(solved[:, None] & ~np.all([np.isfinite(each).all(axis=2) for each in slopes], axis=0))
    if len(rows):
        steps = DIFFERENCE * sizes[rows, lost, None]
        shifts = steps * np.eye(size)[lost]
        shifted = transform.constrain(np.vstack([points[rows] + shifts, points[rows] - shifts]))
        for slope, table in zip(
            slopes, function(transform.named(dict(zip(values, shifted.T, strict=True)))), strict=True
        ):
            slope[rows, lost] = (table[: len(rows)] - table[len(rows) :]) / (2 * steps)
    return found, slopes
