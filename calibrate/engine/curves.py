"""Inputs that change over time: polynomials between knots, such as a covariate or a drifting parameter."""

from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Array


@dataclass(frozen=True)
class Curve:
    """Piece i begins at `knots[i]` and is the sum of `coefficients[..., i, k] * (t - knots[i]) ** k`.

    The first and last pieces have no outer end. A leading axis of `coefficients` runs over parameter sets.
    """

    knots: Array
    coefficients: Array

    def pieces(self, times: Array, before: bool = False) -> Array:
        """The piece that holds each time. A time at a knot is in the later piece, unless `before`."""
        return np.maximum(np.searchsorted(self.knots, times, side="left" if before else "right") - 1, 0)

    def __call__(self, times: Array, before: bool = False) -> Array:
        pieces = self.pieces(times, before)
        powers = (times - self.knots[pieces])[:, None] ** np.arange(self.coefficients.shape[-1])
        return (self.coefficients[..., pieces, :] * powers).sum(axis=-1)

    def held(self, time: float) -> "Curve":
        """The curve that stays at this one's value at `time`."""
        return Curve(np.array([time]), self(np.array([time]))[..., None] * np.eye(1, self.coefficients.shape[-1]))

    def of(self, parameter_sets: Array) -> "Curve":
        return self if self.coefficients.ndim == 2 else Curve(self.knots, self.coefficients[parameter_sets])
