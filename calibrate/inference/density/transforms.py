"""Unconstrained coordinates for the fitted parameters, with the log Jacobian that a density needs in them.

The transform is a logit between two bounds, a log beside one, and otherwise a plain scale.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from scipy import special

from calibrate.arrays import Array
from calibrate.autodiff import columns, contiguous, tangents_of, variable
from calibrate.study.hierarchy import Hierarchy
from calibrate.study.priors import Fitted, by_family, parse_prior

SIZE_OF_ZERO = 1e-8
FENCE = 100.0  # times the size of the estimate


class ParameterTransform:
    """Points are [parameter set, parameter]."""

    def __init__(self, fitted: Sequence[Fitted]) -> None:
        self.fitted, self.names = list(fitted), [each.name for each in fitted]
        self.lower, self.upper = np.array([[each.lower, each.upper] for each in fitted]).T
        self.both = np.isfinite(self.lower) & np.isfinite(self.upper)
        self.free = np.isinf(self.lower) & np.isinf(self.upper)
        self.anchor = np.where(np.isfinite(self.lower), self.lower, np.where(self.free, 0.0, self.upper))
        self.scale = np.where(self.both, self.upper - self.lower, np.where(np.isfinite(self.upper), -1.0, 1.0))
        self.generated = np.array([each.generated for each in fitted])
        self.widest_unit = np.ones(len(fitted))
        for index in np.flatnonzero(self.free):
            each = fitted[int(index)]
            spread = np.ptp(each.quantile([0.16, 0.84])) / 2 if each.proper else abs(each.start) or 1.0
            # A prior that is vague beside the start says little about the parameter's size.
            self.scale[index] = np.clip(abs(each.start) or spread, spread / 100, spread)
            self.widest_unit[index] = spread / self.scale[index] if each.proper else np.inf
        self.fence = np.full(len(fitted), np.inf)
        self.hierarchy = Hierarchy(fitted)
        self._families = by_family(fitted)
        self._order = np.argsort(np.concatenate([places for _, places in self._families]))

    @np.errstate(all="ignore")
    def constrain(self, points: Array) -> Array:
        bent = np.where(self.both, special.expit(points), np.exp(points))
        return self.anchor + self.scale * np.where(self.free, points, bent)

    @np.errstate(all="ignore")
    def unconstrain(self, values: Array) -> Array:
        share = (values - self.anchor) / self.scale
        return np.where(self.free, share, np.clip(np.where(self.both, special.logit(share), np.log(share)), -700, 700))

    def log_jacobian(self, points: Array) -> Array:
        """The log of each natural value's derivative by its coordinate."""
        bent = np.where(self.both, -np.abs(points) - 2 * np.log1p(np.exp(-np.abs(points))), points)
        return np.log(np.abs(self.scale)) + np.where(self.free, 0.0, bent)

    @np.errstate(all="ignore")
    def sizes(self, points: Array) -> Array:
        """The change in each coordinate that alters its value by about as much as the value itself.

        Between wide bounds on either side of zero this is far below 1, and without bounds it can be far above.
        """
        sizes = np.nan_to_num(np.abs(self.constrain(points)) / np.exp(self.log_jacobian(points)), nan=1.0)
        sizes = np.where(self.free, sizes, np.minimum(sizes, 1))
        signed = (self.lower < 0) & (self.upper > 0) & ~self.generated
        return np.where(signed, np.where(sizes > 0, sizes, SIZE_OF_ZERO), 1.0)

    def named(self, constrained: Mapping[str, Array]) -> dict[str, Array]:
        """The parameters' values, from the columns of what `constrain` gives."""
        return dict(constrained)

    def points_of(self, values: Mapping[str, Array | float]) -> Array:
        return self.unconstrain(columns([values[name] for name in self.names]))

    @np.errstate(all="ignore")
    def log_priors(self, points: Array, given_parents: bool = True) -> Array:
        """Each coordinate's log prior density, but for a constant. Unless `given_parents`, they are at their starts."""
        values = self.constrain(points)
        shapes = self._log_shapes(values)
        if given_parents and self.hierarchy.siblings:
            own = self.hierarchy.log_densities(dict(zip(self.names, values.T, strict=True)))
            shapes[:, list(map(self.names.index, own))] = columns(list(own.values()))
        # Rounding can put a value on its bound, where a density may be infinite.
        allowed = np.isfinite(shapes) & (np.abs(values - self.anchor) <= self.fence)
        return np.where(allowed, shapes + self.log_jacobian(points), -np.inf)

    def _log_shapes(self, values: Array) -> Array:
        parts = [log_shape(values[:, places]) for log_shape, places in self._families]
        return contiguous(np.hstack(parts)[:, self._order])

    @np.errstate(all="ignore")
    def derivatives(self, points: Array) -> Array:
        """Of each natural value by its coordinate."""
        return np.sign(self.scale) * np.exp(self.log_jacobian(points))

    @np.errstate(all="ignore")
    def prior_slopes(self, points: Array) -> Array:
        """The derivative of each of `log_priors` by its own coordinate."""
        assert not self.hierarchy.siblings, "gradients are taken in `NonCentred` coordinates"
        values = variable(self.constrain(points))
        (slopes,) = tangents_of([self._log_shapes(values)], [(values, self.derivatives(points)[None])])
        return slopes[0] + np.where(self.free, 0.0, np.where(self.both, -np.tanh(points / 2), 1.0))

    def penalties(self, points: Array) -> Array:
        """Each depends on its own coordinate alone."""
        return -self.log_priors(points, given_parents=False)

    def fenced(self, estimate: Array, widths: Array) -> Self:
        """With parameters that have no prior kept within a distant fence, or walkers would leave for infinity."""
        sizes = np.abs(self.constrain(np.vstack([estimate, self.start])) - self.anchor).sum(axis=0)
        sizes += np.where(self.free, self.scale * np.minimum(widths, 1e6), 0)
        other = copy.copy(self)
        other.fence = np.where([each.proper for each in self.fitted], np.inf, FENCE * sizes)
        return other

    def at_fence(self, points: Array) -> Array:
        """Which parameters have draws so near the fence that its position decides their posterior."""
        return (np.abs(self.constrain(points) - self.anchor) > 0.3 * self.fence).mean(axis=0) > 0.005

    @property
    def start(self) -> Array:
        return self.unconstrain(np.array([each.start for each in self.fitted]))


class NonCentred(ParameterTransform):
    """For sampling. A quantity whose prior names others has its score for a coordinate, and `constrain` gives that."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.scored, unit = hierarchy, parse_prior("normal(0, 1)")
        super().__init__(
            [Fitted(name, unit, generated=True) if each.parents else each for name, each in hierarchy.fitted.items()]
        )

    def named(self, constrained: Mapping[str, Array]) -> dict[str, Array]:
        return self.scored.values(constrained)

    def points_of(self, values: Mapping[str, Array | float]) -> Array:
        arrays = {name: np.atleast_1d(each) for name, each in values.items()}
        return super().points_of(arrays | self.scored.scores(arrays))
