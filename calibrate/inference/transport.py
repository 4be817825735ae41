"""Coordinates in which curved ridges are straight and funnels are even, learnt from warm-up draws.

Each coordinate is measured from a curve through the earlier ones, in units of a spread that also depends on them: a
triangular transport map (Parno and Marzouk 2018). A poor map costs time, never correctness.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.model import Array

LEADING = 6  # coordinates whose products with later ones are features
SHRINKAGES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e6)
REACH = 6.0  # in standard deviations; beyond it the curves flatten, so that tails stay tame


def _features(column: Array, softened: Array, index: int) -> Array:
    """What coordinate `index` offers to later ones, as rows, itself first. Also fills its row of `softened`."""
    softened[index] = soft = REACH * np.tanh(column / REACH)
    square = soft * soft
    return np.vstack([column, square - 1, (square - 3) * soft / 2, soft * softened[: min(index, LEADING)]])


@dataclass(frozen=True)
class Transport:
    centre: Array
    spread: Array
    curves: list[Array]  # for each coordinate, the weights of the features that give its middle
    widths: list[Array]  # and of the softened coordinates that give its log spread; the constant comes first

    def _walk(self, given: Array, forward: bool) -> tuple[Array, Array]:
        size, count = given.shape
        features, softened = np.ones((len(self.curves[-1]), count)), np.ones((size + 1, count))
        found, log_stretch = np.empty_like(given), np.zeros(count)
        for index, (curve, width) in enumerate(zip(self.curves, self.widths, strict=True)):
            middle, log_width = curve @ features[: len(curve)], width @ softened[: index + 1]
            log_stretch += log_width
            if forward:
                column, found[index] = given[index], (given[index] - middle) * np.exp(-log_width)
            else:
                column = found[index] = middle + given[index] * np.exp(log_width)
            if index + 1 < size:
                features[len(curve) : len(self.curves[index + 1])] = _features(column, softened[1:], index)
        return found, log_stretch + np.log(self.spread).sum()

    def straighten(self, points: Array) -> tuple[Array, Array]:
        """The straight coordinates of points, and the log of the volume that a unit of them has there."""
        straight, log_stretch = self._walk(((points - self.centre) / self.spread).T.copy(), forward=True)
        return straight.T, log_stretch

    def bend(self, straight: Array) -> tuple[Array, Array]:
        points, log_stretch = self._walk(straight.T.copy(), forward=False)
        return points.T * self.spread + self.centre, log_stretch


class Identity:
    def straighten(self, points: Array) -> tuple[Array, Array]:
        return points, np.zeros(len(points))

    bend = straighten


def _regression(features: Array, target: Array, shrunk: Array) -> Array:
    """Least squares, with the `shrunk` weights held back as far as each half of the draws asks of the other."""
    halves = list(zip(np.array_split(features, 2, axis=1), np.array_split(target, 2), strict=True))
    grams, moments = np.array([part @ part.T for part, _ in halves]), np.array([part @ aim for part, aim in halves])
    sizes = np.diag(grams.sum(axis=0)) / 2
    # Scaled by what the free weights leave unexplained, since a narrow ridge needs its curve almost exactly.
    free = np.linalg.lstsq(grams.sum(axis=0), moments.sum(axis=0))[0]
    unexplained = np.clip(np.sum((target - free @ features) ** 2) / np.sum(target**2), 1e-6, 1)
    ridges = np.array([np.diag(sizes * (shrunk * strength * unexplained + 1e-11) + 1e-30) for strength in SHRINKAGES])
    ridges[-1] = np.diag(sizes * (shrunk * SHRINKAGES[-1] + 1e-11) + 1e-30)
    weights = np.linalg.solve(grams + ridges[:, None], moments[..., None])
    losses = (weights.mT @ grams[::-1] @ weights - 2 * weights.mT @ moments[::-1, :, None]).sum(axis=(1, 2, 3))
    return np.linalg.solve(grams.sum(axis=0) + ridges[losses.argmin()], moments.sum(axis=0))


def fit_transport(points: Array) -> Transport:
    """`points` come walker by walker, so that their two halves are independent."""
    centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-12
    columns = ((points - centre) / spread).T
    features, softened = np.ones((1, len(points))), np.ones((len(columns) + 1, len(points)))
    bent = np.zeros(1)
    curves, widths = [], []
    for index, column in enumerate(columns):
        earlier, width = softened[: index + 1], np.zeros(index + 1)
        for _ in range(2):
            weight = np.exp(-width @ earlier)
            curve = _regression(features * weight, column * weight, bent)
            squares = (column - curve @ features) ** 2 + 1e-20
            for _ in range(2):
                width[0] += 0.5 * np.log(np.mean(squares * np.exp(-2 * width @ earlier)))
                # Fisher scoring for the log spread, with outliers kept from deciding it.
                score = (np.minimum(squares * np.exp(-2 * width @ earlier), 12) - 1) / 2
                level, width[0] = width[0], 0.0
                width = _regression(earlier, width @ earlier + score, np.arange(index + 1) > 0)
                width[0] += level
        curves.append(curve)
        widths.append(width)
        added = _features(column, softened[1:], index)
        features, bent = np.vstack([features, added]), np.append(bent, np.arange(len(added)) > 0)
    return Transport(centre, spread, curves, widths)
