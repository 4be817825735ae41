"""The modes of a density, each with its Laplace approximation, from which the sampler sets out.

Modes come from multistart optimisation, and count as separate if the density dips on the line between them.
"""

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, LogDensity
from calibrate.inference.mcmc.mixture import Mixture, cholesky
from calibrate.inference.optimise.multistart import multistart
from calibrate.inference.optimise.ridges import follow_ridges

NEGLIGIBLE_LOG_MASS = 12.0
MOST_MODES = 6
WIDEST_START = 1.5  # the largest sd of a first guess, in units
DIP = 2.0  # of the log density between two peaks, for them to be separate
RIDGES = 2
NARROW_RIDGE = 4.0  # a coordinate's variance, against what is left of it when the others are known
RIDGE_FALL = 8.0


def find_modes(density: LeastSquares, rng: np.random.Generator, hints: Array, starts: int) -> Mixture:
    """A component for each separate mode that could matter, highest first. `hints` are more points to start from.

    A parameter with no prior must be fenced in first, since its density may rise for ever in these coordinates.
    """
    minima = multistart(density, density.transform.penalties, rng, hints, starts)
    factors, masses = _laplace(minima.costs, minima.curvatures, minima.units)
    peaks: list[int] = []
    for index in np.flatnonzero(masses > masses.max() - NEGLIGIBLE_LOG_MASS):
        if len(peaks) < MOST_MODES and all(separate(density, minima.points[[int(index), peak]]) for peak in peaks):
            peaks.append(int(index))
    return _equal_components(minima.points[peaks], factors[peaks])


def _laplace(costs: Array, curvatures: Array, units: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the normal distribution that matches each point, and the log of the mass under it."""
    eigenvalues, eigenvectors = np.linalg.eigh(curvatures)
    eigenvalues = np.maximum(eigenvalues, WIDEST_START**-2)
    factors = units[..., None] * cholesky(eigenvectors / eigenvalues[:, None] @ eigenvectors.mT)
    return factors, np.log(units / np.sqrt(eigenvalues)).sum(axis=1) - costs


def _equal_components(means: Array, factors: Array) -> Mixture:
    return Mixture(np.full(len(means), 1 / len(means)), means, factors, np.full(len(means), 4.0 + means.shape[1] / 2))


def landmarks(density: LeastSquares, modes: Mixture) -> Mixture | None:
    """Components that the sampler must keep within reach: the separate peaks, and beads strung along the main ridges.

    The far end of a ridge can be so thin that walkers would not find it, and yet hold a share of the mass that moves
    an interval. None where there is one peak and no ridge.
    """
    peak, covariance = modes.means[0], modes.factors[0] @ modes.factors[0].T
    widths = np.sqrt(np.diag(covariance))
    inflation = np.diag(np.linalg.inv(covariance / np.outer(widths, widths)))
    own = ~density.transform.generated
    stepped = np.array([each for each in np.argsort(-inflation * own)[:RIDGES] if inflation[each] > NARROW_RIDGE], int)
    if not len(stepped):
        return modes if len(modes.weights) > 1 else None
    ridges = follow_ridges(
        density,
        density.transform.penalties,
        peak,
        stepped,
        ends=peak + np.outer([-1, 1], 12 * widths),
        first_strides=0.7 * widths,
        fall=RIDGE_FALL,
        aimed_change=0.8,
        iterations=4,
    )
    along = np.eye(len(peak))[ridges.stepped] * ridges.units / ridges.strides[:, None]
    factors, masses = _laplace(ridges.costs, ridges.curvatures + along[:, None] * along[..., None], ridges.units)
    kept = masses > masses.max() - RIDGE_FALL
    return modes.joined(_equal_components(ridges.points[kept], factors[kept]), 0.7) if kept.any() else modes


def separate(density: LogDensity, pair: Array) -> bool:
    levels = density(np.linspace(pair[0], pair[1], 16))
    return bool(levels.min() < levels[[0, -1]].min() - DIP)
