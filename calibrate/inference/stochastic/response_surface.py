"""The maximum of a noisy function, by quadratic regression around ever better points (Box and Wilson 1951).

The last regression also gives the curvature there, and the Monte Carlo error of the maximum's place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array

MOST_ROUNDS = 16
LEAST_POINTS, POINTS_PER_COEFFICIENT = 128, 4
LEAST_CURVATURE, MOST_CURVATURE = 0.25, 9.0  # in the units of a round, by which they limit its change of scale
WIDEST = 1.5  # the sd of a round's points along any axis, in the coordinates' own units
LONGEST_STEP = 3.0  # in the units of a round
SMALL_GAIN = 0.05
CLEAR = 3.0  # standard errors of a curvature, above which it is not zero


class Maximum(NamedTuple):
    point: Array
    reached: bool
    variances: Array  # of each coordinate, from the inverse of the curvature; NaN where the function is flat
    monte_carlo_variances: Array


class _Quadratic(NamedTuple):
    """Along its own axes."""

    axes: Array
    slopes: Array
    curvatures: Array
    slope_variances: Array
    curvature_variances: Array
    scatter: float  # the sd of the values around it


def _regressed(places: Array, levels: Array) -> _Quadratic:
    """Points far below the top count for little, as no quadratic holds there."""
    size = places.shape[1]
    rows, columns = np.triu_indices(size)
    design = np.column_stack([np.ones(len(places)), places, places[:, rows] * places[:, columns]])
    expected, typical = levels, np.quantile(levels, 0.75) - np.median(levels)
    for _ in range(3):
        weights = 1 / (
            1 + (np.maximum(np.median(expected) - np.minimum(expected, levels + 3), 0) / (2 + 3 * typical)) ** 2
        )
        inverse = np.linalg.pinv((design.T * weights**2) @ design, hermitian=True)
        coefficients = inverse @ (design.T @ (weights**2 * levels))
        expected = design @ coefficients
    variance = np.sum((weights * (levels - expected)) ** 2) / (len(levels) - len(coefficients))
    upper = np.zeros((size, size))
    upper[rows, columns] = coefficients[size + 1 :]
    curvatures, axes = np.linalg.eigh(-(upper + upper.T))
    of_slopes, of_curvatures = inverse[1 : size + 1, 1 : size + 1], inverse[size + 1 :, size + 1 :]
    products = 2 * axes[rows] * axes[columns]
    return _Quadratic(
        axes,
        coefficients[1 : size + 1] @ axes,
        curvatures,
        variance * np.sum(axes * (of_slopes @ axes), axis=0),
        variance * np.sum(products * (of_curvatures @ products), axis=0),
        float(np.sqrt(variance)),
    )


def _narrowed(factor: Array) -> Array:
    directions, widths, _ = np.linalg.svd(factor)
    return directions * np.minimum(widths, WIDEST)


@np.errstate(all="ignore")
def maximum(
    function: Callable[[Array], Array], centre: Array, factor: Array, noise: float, rng: np.random.Generator
) -> Maximum:
    """`function` is like a log-likelihood, with errors whose sd is `noise`. `factor` is a guess of its width."""
    size, reach, factor = len(centre), 1.0, _narrowed(factor)
    coefficients = (size + 1) * (size + 2) // 2
    pairs, unknown = max(LEAST_POINTS, POINTS_PER_COEFFICIENT * coefficients) // 2, np.full(size, np.nan)
    for _ in range(MOST_ROUNDS):
        places = reach * rng.standard_normal((pairs, size))
        places = np.vstack([places, -places])
        possible = np.isfinite(levels := function(centre + places @ factor.T))
        if possible.sum() < 2 * coefficients:
            centre, factor = centre + factor @ places[np.argmax(levels)] * possible.any(), factor / 2
            continue
        found = _regressed(places[possible], levels[possible])
        curvatures, axes = np.maximum(found.curvatures, LEAST_CURVATURE), factor @ found.axes
        step = found.slopes / curvatures
        gain = np.sum((found.slopes**2 - found.slope_variances) / curvatures) / 2
        centre = centre + axes @ step * min(1, LONGEST_STEP * reach / (np.linalg.norm(step) or 1))
        fits = found.scatter < 1.5 * noise + 0.05 or reach < 0.4
        if fits and gain < SMALL_GAIN * max(size / 2, 1) and curvatures.max() < MOST_CURVATURE / 3:
            curved = found.curvatures > CLEAR * np.sqrt(found.curvature_variances) + 0.01
            variances = axes**2 @ (1 / np.where(curved, found.curvatures, curvatures))
            loose = axes**2 @ (~curved / curvatures) > 0.2 * variances
            errors = axes**2 @ (found.slope_variances / curvatures**2)
            return Maximum(centre, True, np.where(loose, np.nan, variances), np.where(loose, np.nan, errors))
        reach *= 1.0 if fits or curvatures.max() > MOST_CURVATURE / 3 else 0.7
        factor = _narrowed(axes / np.sqrt(np.minimum(curvatures, MOST_CURVATURE)))
    return Maximum(centre, False, unknown, unknown)
