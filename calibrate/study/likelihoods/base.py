"""What every likelihood provides: its keys, its checks of the data, its density, its variance and its draws."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from calibrate.arrays import Array


class Terms(NamedTuple):
    """A log-likelihood in the form that least squares needs: -log p = residual² / 2 + normaliser."""

    residuals: Array
    normalisers: Array

    def log_likelihood(self) -> Array:
        return -0.5 * self.residuals**2 - self.normalisers

    def information(self, step: float) -> Array:
        """The Gauss-Newton estimate of Fisher's information, from terms laid out as `central_differences` wants."""
        slopes = central_differences(np.hstack(np.broadcast_arrays(*self)), step)
        return slopes @ slopes.T


class Rule(NamedTuple):
    """What the data must not do: the rows that do it, and the end of a sentence about such a value."""

    broken: Array
    problem: str


def central_differences(values: Array, step: float) -> Array:
    """[axis, row], from `values` at a point, then a `step` above it on each axis, and then a step below."""
    above, below = np.split(values[1:], 2)
    return (above - below) / (2 * step)


@dataclass(frozen=True)
class Likelihood(ABC):
    """The distribution of a row, given the model's `mean` and a `noise`: its sd, its dispersion or its trials.

    Arrays broadcast to [parameter set, row]. Results are NaN where the mean or the noise is impossible.
    """

    offset: float = 0.0  # for those that have it among their `further_keys`

    name: ClassVar[str]
    noise_key: ClassVar[str | None]  # the key of [observe.NAME] that gives the noise
    further_keys: ClassVar[tuple[str, ...]] = ()
    discrete: ClassVar[bool] = False
    fits_noise: ClassVar[bool] = False  # whether the noise is fitted by least squares if it is not given
    mean_is_probability: ClassVar[bool] = False  # and the noise is the number of trials
    mean_is_median: ClassVar[bool] = False
    # What a warning can advise in its place, for data that scatter too much, and for errors that last.
    instead_for_scatter: ClassVar[str] = ""
    instead_for_streaks: ClassVar[str] = ""

    def rules(self, observed: Array) -> list[Rule]:
        return []

    def reportable(self, drawn: Array) -> Array:
        """Draws as a forecast gives them."""
        return drawn

    @abstractmethod
    def terms(self, observed: Array, mean: Array, noise: Array) -> Terms:
        """The density of independent rows."""

    @abstractmethod
    def variance(self, mean: Array, noise: Array) -> Array:
        """Of a row, in the units of `mean`."""

    @abstractmethod
    def draw(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array:
        """Independent rows. `mean` and `noise` have one shape."""

    @abstractmethod
    def information(self, observed: Array, mean: Array, noise: Array, step: float) -> Array:
        """Fisher's information, from a mean and a noise of one shape, laid out as `central_differences` wants."""
