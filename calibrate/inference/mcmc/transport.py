"""Coordinates in which curved ridges are straight and funnels are even, learnt from warm-up draws.

Each coordinate is measured from a curve through the earlier ones, in units of a spread that also depends on them: a
triangular transport map (Parno and Marzouk 2018). A poor map costs time, never correctness.
"""

import statistics
from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Array

LEADING = 6  # coordinates whose products with later ones are features
MOST_FEATURES = 12  # besides the linear ones, for each coordinate
SIGNIFICANCE = 2.0
LEAST_SWAY = 0.2  # the squared correlations of a coordinate with the others' spreads, added up
REACH = 5.0  # in standard deviations; beyond it the curves are level, so that tails stay tame


def _features(column: Array, softened: Array, index: int) -> Array:
    """What coordinate `index` offers to later ones, as rows, itself first. Also fills its row of `softened`."""
    softened[index] = soft = column.clip(-REACH, REACH)
    square = soft * soft
    return np.vstack([column, square - 1, (square - 3) * soft / 2, soft * softened[: min(index, LEADING)]])


@dataclass(frozen=True)
class Transport:
    order: Array  # of the coordinates, as the other fields have them
    centre: Array
    spread: Array
    curves: list[Array]  # for each coordinate, the weights of the features that give its middle
    widths: list[Array]  # and of the softened coordinates that give its log spread; the constant comes first

    def _walk(self, given: Array, forward: bool) -> tuple[Array, Array]:
        size, count = given.shape
        features, softened = np.ones((len(self.curves[-1]), count)), np.ones((size + 1, count))
        found, log_jacobian = np.empty_like(given), np.zeros(count)
        for index, (curve, width) in enumerate(zip(self.curves, self.widths, strict=True)):
            middle, log_width = curve @ features[: len(curve)], width @ softened[: index + 1]
            log_jacobian += log_width
            if forward:
                column, found[index] = given[index], (given[index] - middle) * np.exp(-log_width)
            else:
                column = found[index] = middle + given[index] * np.exp(log_width)
            if index + 1 < size:
                features[len(curve) : len(self.curves[index + 1])] = _features(column, softened[1:], index)
        return found, log_jacobian + np.log(self.spread).sum()

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The straight coordinates of points, and the log of the volume that a unit of them has there."""
        straight, log_jacobian = self._walk(
            ((points[:, self.order] - self.centre) / self.spread).T.copy(), forward=True
        )
        return straight.T, log_jacobian

    def inverse(self, straight: Array) -> tuple[Array, Array]:
        points, log_jacobian = self._walk(straight.T.copy(), forward=False)
        return (points.T * self.spread + self.centre)[:, np.argsort(self.order)], log_jacobian


class Identity:
    def forward(self, points: Array) -> tuple[Array, Array]:
        return points, np.zeros(len(points))

    inverse = forward


def _regression(features: Array, target: Array, optional: Array) -> Array:
    """Least squares, taking in an `optional` feature only where both halves of the draws ask for it."""
    table = np.vstack([features, target])
    grams = np.array([half @ half.T for half in np.array_split(table, 2, axis=1)])
    whole, sizes = grams.sum(axis=0), np.diagonal(grams, axis1=1, axis2=2).copy()
    chosen = np.flatnonzero(optional == 0).tolist()
    # What is left of every feature, and of the target, once the chosen ones have explained what they can.
    block = grams[:, chosen][:, :, chosen] + 1e-11 * np.eye(len(chosen)) * sizes[:, chosen, None] + 1e-30
    grams = grams - grams[:, :, chosen] @ np.linalg.solve(block, grams[:, chosen])
    for _ in range(MOST_FEATURES):
        left = np.diagonal(grams, axis1=1, axis2=2)
        usable = (left[:, :-1] > 1e-9 * sizes[:, :-1]).all(axis=0) & (left[:, -1] > 0).all()
        if not usable.any():
            break
        correlations = grams[:, -1, :-1][:, usable] / np.sqrt(left[:, :-1][:, usable] * left[:, -1:])
        # How far the halves disagree shows what chance can do, however correlated the draws are.
        chance = max(statistics.median(np.abs(correlations[0] - correlations[1]).tolist()), 2 / np.sqrt(len(target)))
        agreed = np.abs(correlations).min(axis=0) * (correlations.prod(axis=0) > 0)
        if agreed.max() < SIGNIFICANCE * chance:
            break
        chosen.append(int(np.flatnonzero(usable)[agreed.argmax()]))
        column = grams[:, :, chosen[-1], None]
        grams = grams - column @ column.mT / column[:, chosen[-1], None]
    weights = np.zeros(len(features))
    weights[chosen] = np.linalg.lstsq(whole[np.ix_(chosen, chosen)], whole[chosen, -1])[0]
    return weights


def _governor_first(points: Array) -> Array:
    """A funnel is evened out only if the coordinate that sets its width comes before the others."""
    size, ranks = points.shape[1], points.argsort(axis=0).argsort(axis=0)
    if size < 3:
        return np.arange(size)
    # The spread of what a straight line in the others leaves unexplained, since a bend can make them all move together.
    precision = np.linalg.pinv(np.nan_to_num(np.corrcoef(points.T)), hermitian=True)
    spreads = (
        np.abs((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300) @ precision)
        .argsort(axis=0)
        .argsort(axis=0)
    )
    links = np.corrcoef(ranks.T, spreads.T)[:size, size:] * (1 - np.eye(size))
    sway = (links**2).sum(axis=1)
    return np.argsort(~((sway == sway.max()) & (sway > 2 * np.median(sway) + LEAST_SWAY)), kind="stable")


def fit_transport(points: Array) -> Transport:
    """`points` come walker by walker, so that their two halves are independent."""
    order = _governor_first(points)
    points = points[:, order]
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
    return Transport(order, centre, spread, curves, widths)
