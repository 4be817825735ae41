"""Standard errors from the inverse of Fisher's information, and the reason wherever there is none.

A null direction of the information shows parameters that are not identifiable apart (Rothenberg 1971).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.mle import SAME_LIKELIHOOD
from calibrate.inference.optimise.surface import DIFFERENCE

# A standard error of this many units of the log or logit is no more than "the data do not say".
WIDEST_ERROR = 30.0
NEAR_BOUND, ON_BOUND = 3.0, 25.0  # in the log or logit
PENALTY_STEP = 0.01  # in units
NULL = 1e-10  # an eigenvalue of the information, scaled to a diagonal of ones
PARTNERS_CORRELATION, MOST_PARTNERS = 0.05, 20


class Obstacle(Enum):
    """Why an estimate has no standard error."""

    AT_EDGE = "the estimate is at the edge of its range, or the data hardly depend on it there"
    NO_EFFECT = "the data do not depend on it near this value"
    NOT_IDENTIFIABLE = "the data fix it only together with {partners}"
    UNSOLVABLE = "the model cannot be solved right beside the estimate"
    TOO_FEW_ROWS = "there are no more observations than fitted parameters"
    UNFINISHED = "the search did not reach an optimum"


@dataclass(frozen=True)
class StandardErrors:
    """On the parameters' own scales. Each value is NaN where there is an obstacle."""

    names: list[str]
    values: Array
    obstacles: list[Obstacle | None]
    correlations: Array
    groups: Array | None = None  # a label that those share which are identifiable only together

    @classmethod
    def none(cls, names: list[str], obstacle: Obstacle) -> Self:
        return cls(names, np.full(len(names), np.nan), [obstacle] * len(names), np.eye(len(names)))

    def with_obstacle(self, obstacle: Obstacle) -> list[str]:
        return [name for name, own in zip(self.names, self.obstacles, strict=True) if own is obstacle]

    @property
    def reasons(self) -> list[str]:
        return [
            each.value.format(partners=self._partners(at)) if each else "" for at, each in enumerate(self.obstacles)
        ]

    def _partners(self, index: int) -> str:
        together = np.flatnonzero([] if self.groups is None else self.groups == self.groups[index])
        names = [self.names[other] for other in together if other != index]
        more = f" and {len(names) - MOST_PARTNERS:,} more" * (len(names) > MOST_PARTNERS)
        return ", ".join(names[:MOST_PARTNERS]) + more or "other parameters"


def penalty_curvature(penalty: Penalty, point: Array, units: Array) -> Array:
    """Along each coordinate, per unit. It is zero for a parameter that only the data hold."""
    below, here, above = penalty(point + np.outer([-PENALTY_STEP, 0, PENALTY_STEP], units))
    return np.maximum(above - 2 * here + below, 0) / PENALTY_STEP**2


def standard_errors(
    density: LeastSquares,
    penalty: Penalty,
    point: Array,
    units: Array,
    held: Array | bool = False,
    parts: Sequence[Array] = (),
) -> StandardErrors:
    """`held` marks the coordinates that were not fitted. `parts` are the coordinates of each independent part."""
    transform = density.transform
    information = density.information(point, units, DIFFERENCE)
    if not np.isfinite(information).all():
        return StandardErrors.none(density.names, Obstacle.UNSOLVABLE)
    information = information + np.diag(penalty_curvature(penalty, point, units))
    own = np.sqrt(np.diag(information))
    # A bound that the estimate presses on is not a free direction; nor is a parameter that changes nothing.
    flat = own * np.where(transform.free, 1e6, WIDEST_ERROR) < 1
    flat |= held
    errors, correlations = np.full(len(point), np.nan), np.eye(len(point))
    tangled, links = np.zeros(len(point), dtype=bool), np.zeros(correlations.shape, dtype=bool)
    labels = np.zeros(len(point), dtype=int)
    for label, coordinates in enumerate(parts, start=1):
        labels[coordinates] = label
    for label in np.unique(labels[~flat]):
        inside = np.flatnonzero(~flat & (labels == label))
        block = np.ix_(inside, inside)
        eigenvalues, eigenvectors = np.linalg.eigh((information[block] / own[inside]).T / own[inside])
        errors[inside] = np.sqrt((eigenvectors**2 / np.maximum(eigenvalues, 1e-16)).sum(axis=1)) / own[inside]
        # A value falls as its coordinate rises where it has only an upper bound.
        eigenvectors *= np.sign(transform.scale[inside])[:, None]
        correlations[block] = _correlations(eigenvectors, np.maximum(eigenvalues, 1e-16))
        tangled[inside] = (eigenvectors[:, eigenvalues < NULL] ** 2).sum(axis=1) > 1e-4
        tangled |= ~transform.free & (errors > WIDEST_ERROR)
        if tangled[inside].any():
            # Null directions are weighed alike, as rounding decides both their eigenvalues and how they are mixed.
            links[block] = np.abs(_correlations(eigenvectors, np.maximum(eigenvalues, NULL))) > PARTNERS_CORRELATION
    groups = connected_components(links & tangled & tangled[:, None])[1] if tangled.any() else None
    obstacles: list[Obstacle | None] = [Obstacle.NOT_IDENTIFIABLE if each else None for each in tangled]
    for index, at_bound in zip(np.flatnonzero(flat), _at_bound(density, point, flat)[flat], strict=True):
        obstacles[index] = Obstacle.AT_EDGE if at_bound else Obstacle.NO_EFFECT
    # The delta method, from units of the coordinates to the parameters' own scales.
    errors = np.where(tangled, np.nan, errors) * units * np.exp(transform.log_jacobian(point))
    return StandardErrors(density.names, errors, obstacles, correlations, groups)


def _correlations(eigenvectors: Array, eigenvalues: Array) -> Array:
    """Of the inverse of the matrix that has them."""
    loadings = eigenvectors / np.sqrt(eigenvalues)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings @ loadings.T


def _at_bound(density: LeastSquares, point: Array, flat: Array) -> Array:
    """Which `flat` values are near a bound and fit as well on it. In a wide range, a plateau can be near one too."""
    transform = density.transform
    outward = np.where(transform.both, np.sign(point), -1.0)
    near = flat & ~transform.free & (outward * point > NEAR_BOUND)
    if near.any():
        further = np.diag(outward * np.maximum(ON_BOUND - np.abs(point), 0))[near]
        levels = density.log_likelihood(np.vstack([point, point + further]))
        near[near] = levels[1:] > levels[0] - 10 * SAME_LIKELIHOOD
    return near
