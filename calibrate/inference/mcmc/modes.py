"""The modes of a density, each with its Laplace approximation, from which the sampler sets out.

Modes come from multistart optimisation, and count as separate if the density dips on the line between them.
"""

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, LogDensity, Penalty
from calibrate.inference.mcmc.mixture import Mixture, cholesky
from calibrate.inference.optimise.levenberg_marquardt import LocalMinima, levenberg_marquardt
from calibrate.inference.optimise.multistart import batch_size, is_plain
from calibrate.inference.optimise.ridges import follow_ridges
from calibrate.inference.optimise.starts import starting_points
from calibrate.inference.optimise.surface import Surface

NEGLIGIBLE_LOG_MASS = 12.0
MOST_MODES = 6
WIDEST_START = 1.5  # the largest sd of a first guess, in units
DIP = 2.0  # of the log density between two peaks, for them to be separate
FEW_STARTS, FURTHER_BATCHES = 4, 3
TAILS = (1e-3, 1 - 1e-3)  # of each prior
SAME_HINT = 0.01  # in units
MOST_EXPLORED = 150  # coordinates. Beyond it, a few more starts or beads cost much and cover nothing
RIDGES = 2
NARROW_RIDGE = 4.0  # a coordinate's variance, against what is left of it when the others are known
RIDGE_FALL = 8.0


def find_modes(
    density: LeastSquares, rng: np.random.Generator, hints: Array, starts: int, penalty: Penalty = np.zeros_like
) -> Mixture:
    """A component for each separate mode that could matter, highest first. `hints` are more points to start from.

    A parameter with no prior must be fenced in first, since its density may rise for ever in these coordinates.
    `penalty` is a cost besides the priors.
    """
    minima = _minima(
        Surface(density, lambda points: density.transform.penalties(points) + penalty(points)), rng, hints, starts
    )
    # Descents that have joined are one minimum.
    minima = minima[np.sort(np.unique(minima.points, axis=0, return_index=True)[1])]
    factors, masses = _laplace(minima.costs, minima.curvatures, minima.units)
    peaks: list[int] = []
    for index in np.flatnonzero(masses > masses.max() - NEGLIGIBLE_LOG_MASS):
        if len(peaks) < MOST_MODES and all(separate(density, minima.points[[int(index), peak]]) for peak in peaks):
            peaks.append(int(index))
    return _equal_components(minima.points[peaks], factors[peaks])


def _minima(surface: Surface, rng: np.random.Generator, hints: Array, starts: int) -> LocalMinima:
    """From the hints and one batch of starts, and from more if the ground is both wide and rough.

    As many hints as a batch are the ends of a search that has covered the ground, and need few starts beside them.
    """
    count = batch_size(surface, starts)
    searched = len(hints) >= count
    points = _distinct(surface, hints, count)
    if not searched or len(surface.among) <= MOST_EXPLORED:
        points = np.vstack([points, starting_points(surface, rng, min(count, FEW_STARTS) if searched else count)])
    minima = levenberg_marquardt(surface, points).ranked()
    if searched or is_plain(surface, minima) or not surface.vague.any():
        return minima
    further = [starting_points(surface, rng, count, given=False) for _ in range(FURTHER_BATCHES)]
    return levenberg_marquardt(surface, np.vstack([minima.points, *further])).ranked()


def _distinct(surface: Surface, hints: Array, count: int) -> Array:
    """The first hints that are not beside an earlier one, drawn in from any bound, which is infinitely far out."""
    if not len(hints):
        return hints
    transform = surface.density.transform
    tails = [each.quantile(TAILS) if each.proper and not each.generated else [np.nan] * 2 for each in transform.fitted]
    low, high = np.where(transform.free, np.nan, np.sort(transform.unconstrain(np.array(tails).T), axis=0))
    drawn_in = np.fmin(np.fmax(hints, low), high)
    # Data can hold a value far outside its prior.
    left = np.where((surface.costs(drawn_in) <= surface.costs(hints))[:, None], drawn_in, hints)
    kept: list[Array] = []
    while len(left) and len(kept) < count:
        kept.append(left[0])
        left = left[(np.abs(left - left[0]) > SAME_HINT * surface.sizes(left[:1])).any(axis=1)]
    return np.array(kept)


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
    peaks = modes if len(modes.weights) > 1 else None
    if len(density.names) > MOST_EXPLORED:
        return peaks
    peak, covariance = modes.means[0], modes.factors[0] @ modes.factors[0].T
    widths = np.sqrt(np.diag(covariance))
    inflation = np.diag(np.linalg.inv(covariance / np.outer(widths, widths)))
    own = ~density.transform.generated
    stepped = np.array([each for each in np.argsort(-inflation * own)[:RIDGES] if inflation[each] > NARROW_RIDGE], int)
    if not len(stepped):
        return peaks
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
