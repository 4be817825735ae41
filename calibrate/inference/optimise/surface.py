"""The cost that a descent lowers, over the coordinates in which it moves, and its derivatives.

A logit puts a bound infinitely far away, so a descent neither reaches it nor comes back from near it. A positive value
between two bounds can therefore move by its logarithm, within a box.
"""

from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import Differentiable, LeastSquares, Penalty

DIFFERENCE = 1e-4
WIDENINGS, MOST_WIDENING = 4, 1e4
FAINT = 0.03  # a change in the residuals, over a whole unit, that is too small to steer by
INSIDE = 1e-10  # in units, by which the box keeps within the bounds
DEEPEST = 600.0  # of a logarithm, below its upper bound
MOST_ENTRIES = 2**22  # of the points that are solved at once for differences


class Derivatives(NamedTuple):
    """Of the cost at each point, per `units` of each coordinate. The curvature is Fisher's information."""

    gradient: Array
    curvature: Array
    units: Array


class Linearised(NamedTuple):
    """The residuals and then the normalisers as [point, row], and their slopes as [point, coordinate, row]."""

    terms: Array
    slopes: Array
    derivatives: Derivatives


@np.errstate(all="ignore")
def costs_at(density: LeastSquares, penalty: Penalty, points: Array) -> Array:
    costs = penalty(points).sum(axis=1) - density.log_likelihood(points)
    return np.where(np.isfinite(costs), costs, np.inf)


class Surface:
    """Its own points have only the coordinates `among`, and the density's others stay at their start.

    With `boxed`, its coordinates are logarithms between `low` and `high` wherever they can be. With `exact`, it
    uses the density's own slopes if there are any. They cost more than differences, but hold in the narrowest valley.
    """

    def __init__(
        self,
        density: LeastSquares,
        penalty: Penalty,
        among: Array | None = None,
        boxed: bool = False,
        exact: bool = False,
    ) -> None:
        transform = density.transform
        self.density, self._penalty, self._exact = density, penalty, exact
        self.among = np.arange(len(density.names)) if among is None else among
        self.base = transform.start
        self.generated = transform.generated[self.among]
        lower, upper = transform.lower[self.among], transform.upper[self.among]
        self._logged = np.flatnonzero(boxed & (lower >= 0) & np.isfinite(upper))
        self._lower, self._upper = lower[self._logged], upper[self._logged]
        top = np.log(self._upper)
        with np.errstate(divide="ignore"):
            bottom = np.maximum(np.log(self._lower), top - DEEPEST)
        self._units = np.minimum(top - bottom, 1)
        margin = np.maximum(INSIDE * self._units, 8 * np.spacing(np.abs(top) + 1))
        self.low, self.high = np.outer([-np.inf, np.inf], np.ones(len(self.among)))
        self.low[self._logged], self.high[self._logged] = bottom + margin, top - margin
        self._widest = transform.widest_unit[self.among]
        self._widest[self._logged] = self._units
        self._signed = bool(((lower < 0) & (upper > 0) & ~self.generated).any())

    @property
    def vague(self) -> Array:
        return np.array([self.density.transform.fitted[index].vague for index in self.among])

    @np.errstate(all="ignore")
    def outer(self, points: Array) -> Array:
        """In the density's coordinates."""
        found = np.tile(self.base, (len(points), 1))
        found[:, self.among] = points
        if len(self._logged):
            values = np.exp(np.clip(points, self.low, self.high)[:, self._logged])
            found[:, self.among[self._logged]] = np.log((values - self._lower) / (self._upper - values))
        return found

    @np.errstate(all="ignore")
    def inner(self, points: Array) -> Array:
        """From the density's coordinates."""
        found = points[:, self.among]
        found[:, self._logged] = np.log(self.density.transform.constrain(points)[:, self.among[self._logged]])
        return np.clip(found, self.low, self.high)

    def sizes(self, points: Array) -> Array:
        """A unit of each coordinate, which changes its value by about as much as the value itself."""
        sizes = self.density.transform.sizes(self.outer(points))[:, self.among] if self._signed else 1 + 0 * points
        sizes[:, self._logged] = self._units
        return sizes

    def units(self, point: Array) -> Array:
        """Those of `linearised`, which takes no solve unless one can be widened."""
        sizes = self.sizes(point[None])[0]
        narrow = ~self.generated & (sizes < FAINT * self._widest)
        return self.linearised(point[None]).derivatives.units[0] if narrow.any() else sizes

    def penalties(self, points: Array) -> Array:
        return self._penalty(self.outer(points))[:, self.among]

    @np.errstate(all="ignore")
    def evaluated(self, points: Array) -> tuple[Array, Array]:
        """The cost of each point, and its terms as in `Linearised`."""
        outer = self.outer(points)
        terms = self.density.terms(outer)
        costs = self._penalty(outer)[:, self.among].sum(axis=1) - terms.log_likelihood().sum(axis=1)
        return np.where(np.isfinite(costs), costs, np.inf), np.hstack(terms)

    def costs(self, points: Array) -> Array:
        return self.evaluated(points)[0]

    def pressed(self, points: Array, gradient: Array) -> Array:
        """Which coordinates are on a bound, beyond which the cost would fall."""
        return (points <= self.low + INSIDE) & (gradient > 0) | (points >= self.high - INSIDE) & (gradient < 0)

    @np.errstate(all="ignore")
    def slopes(self, points: Array, units: Array) -> tuple[Array, Array]:
        """The terms and their slopes per unit: exact ones, or else by differences that stay within the box."""
        count, size = points.shape
        if self._exact and isinstance(self.density, Differentiable):
            outer, transform, stretch = self.outer(points), self.density.transform, units.copy()
            found, slopes = self.density.slopes(outer)
            per_log = transform.constrain(outer) / np.exp(transform.log_jacobian(outer))
            stretch[:, self._logged] *= per_log[:, self.among[self._logged]]
            return np.hstack(found), _finite(np.concatenate(slopes, axis=2)[:, self.among] * stretch[..., None])
        steps = np.where(points + DIFFERENCE * units > self.high, -DIFFERENCE, DIFFERENCE)
        shifted = (points[:, None] + (steps * units)[:, None] * np.eye(size + 1, size, -1)).reshape(-1, size)
        chunk = max(MOST_ENTRIES // len(self.base), 1)
        parts = [shifted[first : first + chunk] for first in range(0, len(shifted), chunk)]
        terms = np.vstack([np.hstack(self.density.terms(self.outer(each))) for each in parts])
        terms = terms.reshape(count, size + 1, -1)
        return terms[:, 0].copy(), _finite((terms[:, 1:] - terms[:, :1]) / steps[..., None])

    @np.errstate(all="ignore")
    def linearised(self, points: Array) -> Linearised:
        """For a value too near zero to matter, the unit is widened until the data feel it."""
        units = self.sizes(points)
        terms, slopes = self.slopes(points, units)
        tried, felt = units.copy(), _lengths(slopes)
        faint = ~self.generated & (felt < FAINT)
        for _ in range(WIDENINGS):
            faint &= tried < FAINT * self._widest
            rows = np.flatnonzero(faint.any(axis=1))
            if not len(rows):
                break
            tried = np.where(faint, np.minimum(tried * np.minimum(1 / felt, MOST_WIDENING), self._widest), units)
            wider, now = self.slopes(points[rows], tried[rows])[1], np.zeros_like(felt)
            now[rows] = _lengths(wider)
            # On a plateau the response does not grow with the step, or else it leaps.
            grown = faint & (now > 0.1 * felt * tried / units) & (now < 1 / FAINT)
            units, felt = np.where(grown, tried, units), np.where(grown, now, felt)
            slopes[rows] = np.where(grown[rows, :, None], wider, slopes[rows])
            faint &= (felt < FAINT) & (grown | (now == 0))
        pulls = terms.copy()
        pulls[:, terms.shape[1] // 2 :] = 1
        gradient, curvature = (slopes @ pulls[..., None])[..., 0], slopes @ slopes.mT
        step = 100 * DIFFERENCE
        # A box would cut these differences short.
        centres = np.clip(points, self.low + step * units, self.high - step * units)
        around = np.vstack([centres + shift * units for shift in (-step, 0, step)])
        below, here, above = self.penalties(around).reshape(3, *points.shape)
        gradient += (above - below) / (2 * step)
        np.einsum("pii->pi", curvature)[:] += np.maximum((above - 2 * here + below) / step**2, 0)
        return Linearised(terms, slopes, Derivatives(_finite(gradient), _finite(curvature), units))


def _finite(values: Array) -> Array:
    values[~np.isfinite(values)] = 0
    return values


def _lengths(slopes: Array) -> Array:
    return np.sqrt(np.einsum("pir,pir->pi", slopes, slopes))


def scaled_derivatives(density: LeastSquares, penalty: Penalty, points: Array) -> Derivatives:
    """In the density's own coordinates. A unit is the value's own size, whatever its bounds or prior."""
    return Surface(density, penalty).linearised(points).derivatives
