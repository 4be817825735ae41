"""Inputs that change over time: polynomials between knots, such as a covariate or a drifting parameter."""

from dataclasses import dataclass

import numpy as np

from calibrate.model import Array


@dataclass(frozen=True)
class Curve:
    """Piece i begins at `knots[i]` and is the sum of `coefficients[..., i, k] * (t - knots[i]) ** k`.

    The first and last pieces have no outer end. A leading axis of `coefficients` runs over parameter sets.
    """

    knots: Array
    coefficients: Array

    def pieces(self, times: Array) -> Array:
        return np.maximum(np.searchsorted(self.knots, times, side="right") - 1, 0)

    def __call__(self, times: Array) -> Array:
        pieces = self.pieces(times)
        powers = (times - self.knots[pieces])[:, None] ** np.arange(self.coefficients.shape[-1])
        return (self.coefficients[..., pieces, :] * powers).sum(axis=-1)
