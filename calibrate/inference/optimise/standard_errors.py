"""Standard errors from the inverse of Fisher's information, and the reason wherever there is none.

A null direction of the information shows parameters that are not identifiable apart (Rothenberg 1971).
"""

from dataclasses import dataclass
from enum import Enum
from typing import Self

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.levenberg_marquardt import DIFFERENCE
from calibrate.inference.optimise.mle import SAME_LIKELIHOOD

# A standard error of this many units of the log or logit is no more than "the data do not say".
WIDEST_ERROR = 30.0
NEAR_BOUND, ON_BOUND = 3.0, 25.0  # in the log or logit
PENALTY_STEP = 0.01  # in units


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

    @classmethod
    def none(cls, names: list[str], obstacle: Obstacle) -> Self:
        return cls(names, np.full(len(names), np.nan), [obstacle] * len(names), np.eye(len(names)))

    def with_obstacle(self, obstacle: Obstacle) -> list[str]:
        return [name for name, own in zip(self.names, self.obstacles, strict=True) if own is obstacle]

    @property
    def reasons(self) -> list[str]:
        tangled, found = self.with_obstacle(Obstacle.NOT_IDENTIFIABLE), []
        for name, obstacle in zip(self.names, self.obstacles, strict=True):
            partners = ", ".join(other for other in tangled if other != name) or "other parameters"
            found.append(obstacle.value.format(partners=partners) if obstacle else "")
        return found


def penalty_curvature(penalty: Penalty, point: Array, units: Array) -> Array:
    """Along each coordinate, per unit. It is zero for a parameter that only the data hold."""
    below, here, above = penalty(point + np.outer([-PENALTY_STEP, 0, PENALTY_STEP], units))
    return np.maximum(above - 2 * here + below, 0) / PENALTY_STEP**2


def standard_errors(
    density: LeastSquares, penalty: Penalty, point: Array, units: Array, held: Array | bool = False
) -> StandardErrors:
    """`held` marks the coordinates that were not fitted."""
    transform = density.transform
    information = density.information(point, units, DIFFERENCE)
    if not np.isfinite(information).all():
        return StandardErrors.none(density.names, Obstacle.UNSOLVABLE)
    information = information + np.diag(penalty_curvature(penalty, point, units))
    own = np.sqrt(np.diag(information))
    # A bound that the estimate presses on is not a free direction; nor is a parameter that changes nothing.
    flat = own * np.where(transform.free, 1e6, WIDEST_ERROR) < 1
    flat |= held
    inside = np.flatnonzero(~flat)
    eigenvalues, eigenvectors = np.linalg.eigh((information[np.ix_(inside, inside)] / own[inside]).T / own[inside])
    errors = np.full(len(point), np.nan)
    errors[inside] = np.sqrt((eigenvectors**2 / np.maximum(eigenvalues, 1e-16)).sum(axis=1)) / own[inside]
    loadings, correlations = eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-16)), np.eye(len(point))
    # A value falls as its coordinate rises where it has only an upper bound.
    loadings *= (np.sign(transform.scale[inside]) / np.linalg.norm(loadings, axis=1))[:, None]
    correlations[np.ix_(inside, inside)] = loadings @ loadings.T
    tangled = np.zeros(len(point), dtype=bool)
    tangled[inside] = (eigenvectors[:, eigenvalues < 1e-10] ** 2).sum(axis=1) > 1e-4
    tangled |= ~transform.free & (errors > WIDEST_ERROR)
    obstacles: list[Obstacle | None] = [Obstacle.NOT_IDENTIFIABLE if each else None for each in tangled]
    for index, at_bound in zip(np.flatnonzero(flat), _at_bound(density, point)[flat], strict=True):
        obstacles[index] = Obstacle.AT_EDGE if at_bound else Obstacle.NO_EFFECT
    # The delta method, from units of the coordinates to the parameters' own scales.
    errors = np.where(tangled, np.nan, errors) * units * np.exp(transform.log_jacobian(point))
    return StandardErrors(density.names, errors, obstacles, correlations)


def _at_bound(density: LeastSquares, point: Array) -> Array:
    """Which values are near a bound and fit as well on it. In a wide range, a plateau can be near one too."""
    transform = density.transform
    outward = np.where(transform.both, np.sign(point), -1.0)
    near = ~transform.free & (outward * point > NEAR_BOUND)
    further = np.diag(near * outward * np.maximum(ON_BOUND - np.abs(point), 0))
    levels = density.log_likelihood(np.vstack([point, point + further]))
    return near & (levels[1:] > levels[0] - 10 * SAME_LIKELIHOOD)
