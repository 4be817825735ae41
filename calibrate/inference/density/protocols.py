"""All that an algorithm may know of a fitting problem. Points are [parameter set, coordinate], and are unconstrained.

A density never changes. One with another tolerance or other bounds is another object.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from calibrate.arrays import Array
from calibrate.errors import InputError
from calibrate.inference.density.transforms import ParameterTransform
from calibrate.study.likelihoods import Terms

Penalty = Callable[[Array], Array]  # a cost for each coordinate of each point, such as a negative log prior


class LogDensity(Protocol):
    """What a sampler needs."""

    names: list[str]

    def __call__(self, points: Array) -> Array:
        """The log posterior density of each point, but for a constant. It may be minus infinity, but never NaN."""


@runtime_checkable
class Differentiable(Protocol):
    """What a density may offer besides."""

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The log posterior density of each point, and its derivative by each coordinate."""

    def slopes(self, points: Array) -> tuple[Terms, Terms]:
        """The likelihood's terms, and their derivatives as [point, coordinate, row]."""


class Group(NamedTuple):
    """Coordinates with unit normal priors, which the likelihood feels as a centre plus a scale times each.

    `placement` gives those as [point, member] and [point, 1], from the coordinates of the `governors` alone.
    """

    members: Array
    governors: Array
    placement: Callable[[Array], tuple[Array, Array]]


class Gradients(Protocol):
    """What Hamiltonian moves need besides a density."""

    @property
    def cost(self) -> float:
        """Of a gradient, in evaluations of the density."""

    @property
    def groups(self) -> list[Group]:
        """Those whose scale or centre is fitted, and which may therefore make a funnel."""

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The log density of each point, and its derivative by each coordinate."""

    def curvature(self, point: Array) -> Array:
        """Fisher's information at one point, plus `prior_curvature`."""

    def prior_curvature(self, point: Array) -> Array:
        """Along each coordinate."""


class LeastSquares(LogDensity, Protocol):
    """What an optimiser needs besides: the likelihood by itself, and as residuals."""

    transform: ParameterTransform

    def log_likelihood(self, points: Array) -> Array:
        """Minus infinity where the data are impossible; never NaN."""

    def terms(self, points: Array) -> Terms:
        """The residual and normaliser of every observation, as [parameter set, row]."""

    def information(self, point: Array, units: Array, step: float) -> Array:
        """Fisher's information at one point, per `units` of each coordinate, by differences of `step` units."""

    def concentrated(self, points: Array) -> Array:
        """The points with each nuisance parameter that has a closed form at its best value."""

    def infeasible(self, tried: int) -> InputError:
        """What to raise when none of so many points can give the data."""
