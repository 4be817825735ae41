"""Coordinates in which a posterior of many quantities is close to a unit normal, for Hamiltonian moves.

A funnel arises where a fitted sd sets the spread of a group. The data fix some combinations of the members, which then
do not move with the sd, and leave others to the prior, which then scale with it. Fisher's information tells the two
apart, so each combination is measured from its mean and in its sd given the governors (Osmundsen, Kleppe and Liesenfeld
2021). That lies between the centred and the non-centred form, and is exact for a linear model.

One linear map then whitens all. It too begins from Fisher's information, and is corrected by the draws and their
gradients (as in the sampler nutpie). A poor map costs time, never correctness.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from calibrate.arrays import Array
from calibrate.inference.density.protocols import Gradients, Group

NUDGE = 1e-5  # of a governor's coordinate
LEAST_PRECISION = 0.02  # against that of the draws, so that a direction which nothing holds has a size
CAUTION = 0.5  # the weight of no correction, for as many draws as there are coordinates


class Conditional(NamedTuple):
    """Of a group's coordinates along each axis, given the governors. z is `shifts` plus `ratio` times them."""

    mean: Array
    sd: Array
    shifts: Array
    ratio: Array


@dataclass(frozen=True)
class Recentring:
    """Of one group. Along each of the `axes`, its log-likelihood is `pull` * z - `information` * z² / 2.

    There z is what the members' coordinates are when the governors are as at `reference`. The `followers` make up for
    a change in z, by its product with `following`.
    """

    group: Group
    reference: Array
    axes: Array
    information: Array
    pull: Array
    followers: Array
    following: Array

    @cached_property
    def _usual(self) -> tuple[Array, Array]:
        return self.group.placement(self.reference[None])

    def placement(self, points: Array) -> tuple[Array, Array]:
        """The prior's centre along each axis, and its spread, in the units of z."""
        (centres, scales), (usual_centres, usual_scale) = self.group.placement(points), self._usual
        shifts = (centres - usual_centres) / usual_scale
        return shifts @ self.axes if shifts.any() else shifts, scales / usual_scale

    def placement_row(self, point: Array) -> Array:
        return np.hstack(self.placement(point))[0]

    def conditional(self, points: Array) -> Conditional:
        shifts, ratio = self.placement(points)
        variance = 1 / (1 + self.information * ratio**2)
        return Conditional(ratio * (self.pull - self.information * shifts) * variance, np.sqrt(variance), shifts, ratio)

    def by_governors(self, function: Callable[[Array], Array], points: Array) -> Array:
        """The derivative of a function by each governor, along a first axis."""
        nudges = NUDGE * (np.arange(points.shape[1]) == self.group.governors[:, None])
        return np.array([(function(points + each) - function(points - each)) / (2 * NUDGE) for each in nudges])

    def pull_back(self, points: Array, recentred: Array, gradient: Array) -> None:
        """Turn the gradient of a log density into that in the recentred coordinates, in place."""
        members = self.group.members
        along, by_followers = gradient[:, members] @ self.axes, gradient[:, self.followers] @ self.following.T

        def level(moved: Array) -> Array:
            mean, sd, shifts, ratio = self.conditional(moved)
            own = mean + sd * recentred[:, members]
            return (along * own + by_followers * (shifts + ratio * own) + np.log(sd)).sum(axis=1)

        gradient[:, self.group.governors] += self.by_governors(level, points).T
        here = self.conditional(points)
        gradient[:, members] = (along + by_followers * here.ratio) * here.sd


@dataclass(frozen=True)
class Geometry:
    """Recentred coordinates are `centre` + `factor` @ straight ones. Volumes leave out a constant."""

    recentrings: list[Recentring]
    centre: Array
    factor: Array

    @cached_property
    def _factorised(self) -> tuple[Array, Array]:
        return linalg.lu_factor(self.factor)

    def recentred(self, points: Array) -> tuple[Array, Array]:
        found, log_jacobian = points.copy(), np.zeros(len(points))
        for each in self.recentrings:
            (mean, sd, shifts, ratio), members = each.conditional(points), each.group.members
            own = points[:, members] @ each.axes
            found[:, members] = (own - mean) / sd
            found[:, each.followers] -= (shifts + ratio * own) @ each.following
            log_jacobian += np.log(sd).sum(axis=1)
        return found, log_jacobian

    def restored(self, recentred: Array) -> tuple[Array, Array]:
        points, log_jacobian = recentred.copy(), np.zeros(len(recentred))
        for each in self.recentrings:
            (mean, sd, shifts, ratio), members = each.conditional(recentred), each.group.members
            own = mean + sd * recentred[:, members]
            points[:, members] = own @ each.axes.T
            points[:, each.followers] += (shifts + ratio * own) @ each.following
            log_jacobian += np.log(sd).sum(axis=1)
        return points, log_jacobian

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The straight coordinates of points, and the log of the volume that a unit of them has there."""
        recentred, log_jacobian = self.recentred(points)
        return linalg.lu_solve(self._factorised, (recentred - self.centre).T, check_finite=False).T, log_jacobian

    def inverse(self, straight: Array) -> tuple[Array, Array]:
        return self.restored(self.centre + straight @ self.factor.T)

    def gradient(self, density: Gradients, straight: Array) -> tuple[Array, Array]:
        """The log density in straight coordinates, and its gradient. That is zero where the density is."""
        recentred = self.centre + straight @ self.factor.T
        points, log_jacobian = self.restored(recentred)
        levels, gradient = density.gradient(points)
        for each in self.recentrings:
            each.pull_back(points, recentred, gradient)
        usable = np.isfinite(levels + log_jacobian + gradient.sum(axis=1))
        return np.where(usable, levels + log_jacobian, -np.inf), np.where(usable[:, None], gradient, 0.0) @ self.factor

    def corrected(self, density: Gradients, points: Array) -> "Geometry":
        """Draws of a unit normal are minus their gradients, so they change nothing here, however few they are."""
        straight = self.forward(points)[0]
        slopes = self.gradient(density, straight)[1]
        # One wild gradient, from a narrow neck or a wall, must not decide the shape.
        sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
        slopes *= np.minimum(3 * np.median(sizes) / (sizes + 1e-300), 1)
        count, size = straight.shape
        spread, stiffness = (
            each.T @ each / count + CAUTION * size / count * np.eye(size)
            for each in (straight - straight.mean(axis=0), slopes - slopes.mean(axis=0))
        )
        # The covariance for which covariance @ stiffness @ covariance is the spread.
        root = np.linalg.cholesky(spread)
        eigenvalues, axes = np.linalg.eigh(root.T @ stiffness @ root)
        correction = root @ (axes * np.maximum(eigenvalues, 1e-12) ** -0.25)
        middle = straight.mean(axis=0) + correction @ (slopes.mean(axis=0) @ correction)
        return replace(self, centre=self.centre + self.factor @ middle, factor=self.factor @ correction)


def separable(groups: Sequence[Group]) -> list[Group]:
    """The largest that can be recentred side by side, since none governs another."""
    chosen, members, governors = [], set[int](), set[int]()
    for group in sorted(groups, key=lambda each: -len(each.members)):
        if members.isdisjoint([*group.governors, *group.members]) and governors.isdisjoint(group.members):
            chosen.append(group)
            members, governors = members | {*group.members}, governors | {*group.governors}
    return chosen


def _recentring(
    group: Group, precision: Array, others: Array, followers: Array, middle: Array, points: Array
) -> Recentring:
    """What the data tell of the members is what is left once the `others` have been fitted too."""
    members, crossed = group.members, precision[np.ix_(others, group.members)]
    regression = -np.linalg.solve(precision[np.ix_(others, others)], crossed)
    eigenvalues, axes = np.linalg.eigh(precision[np.ix_(members, members)] + crossed.T @ regression)
    following = (regression[np.isin(others, followers)] @ axes).T
    found = Recentring(group, middle, axes, np.maximum(eigenvalues - 1, 0), 0 * eigenvalues, followers, following)
    mean, sd, _, ratio = found.conditional(points)
    # By weighted least squares, since each draw's mean is linear in the pull.
    return replace(
        found, pull=(ratio * (points[:, members] @ axes - mean)).sum(axis=0) / ((ratio * sd) ** 2).sum(axis=0)
    )


def fit_geometry(density: Gradients, middle: Array, points: Array, variances: Array) -> Geometry:
    """From the information at a point in the `middle` of the posterior. `points` are its draws, or its mode."""
    groups, own = separable(density.groups), np.nan_to_num(density.curvature(middle), posinf=0, neginf=0)
    precision, governing = own + np.diag(LEAST_PRECISION / variances), np.zeros(len(middle), dtype=bool)
    for group in groups:
        governing[group.governors] = True
        precision[group.members, group.members] = np.maximum(own[group.members, group.members], 1)
    governed = np.flatnonzero(~governing)
    followers = np.setdiff1d(governed, [member for group in groups for member in group.members])
    recentrings = [
        _recentring(group, precision, np.setdiff1d(governed, group.members), followers, middle, points)
        for group in groups
    ]
    # Once the members are recentred, a governor is felt only through how likely it makes them.
    precision[governing], precision[:, governing] = 0.0, 0.0
    precision[governing, governing] = (
        LEAST_PRECISION / variances[governing] + density.prior_curvature(middle)[governing]
    )
    for each in recentrings:
        members, governors, told = each.group.members, each.group.governors, each.information / (1 + each.information)
        slopes = np.vstack([each.axes, each.following.T]) * (1 + each.information) ** -0.5
        moved = np.append(members, followers)
        precision[members] = slopes.T @ precision[moved]
        precision[:, members] = precision[:, moved] @ slopes
        moves = each.by_governors(each.placement_row, middle[None])
        precision[np.ix_(governors, governors)] += moves * np.append(told, 2 * told @ told) @ moves.T
    sizes = np.sqrt(np.diag(precision))
    eigenvalues, axes = np.linalg.eigh(precision / np.outer(sizes, sizes))
    factor = axes / np.sqrt(np.maximum(eigenvalues, 1e-12)) / sizes[:, None]
    bare = Geometry(recentrings, middle, factor)
    return replace(bare, centre=bare.recentred(points)[0].mean(axis=0))
