"""Moves for emcee that use a fitted mixture. Each leaves the mixture's own distribution unchanged, so it is accepted
by how the posterior differs from the mixture alone."""

from typing import Any

import emcee
import numpy as np

from calibrate.inference.mixture import Mixture
from calibrate.model import Array


class MixtureMove(emcee.moves.Move):
    """Proposes a fresh draw from the mixture, for all walkers in one batch."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.tried = 0
        self.accepted = 0

    def proposals(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """New points, and the mixture's log density at the old."""
        return self.mixture.draw(len(points), random), self.mixture.log_density(points)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        proposed, log_density = self.proposals(state.coords, model.random)
        log_prob, _ = model.compute_log_prob_fn(proposed)
        log_ratio = log_prob - self.mixture.log_density(proposed) - state.log_prob + log_density
        accepted = np.log(model.random.random(len(proposed))) < log_ratio
        self.tried += len(accepted)
        self.accepted += int(accepted.sum())
        return self.update(state, emcee.State(proposed, log_prob=log_prob), accepted), accepted


class AutoregressiveMove(MixtureMove):
    """Goes only part of the way to a fresh draw, within the part of the mixture that the walker is in.

    It is the Crank-Nicolson step for a Student-t, and still moves well in dimensions where fresh draws seldom pass.
    """

    def __init__(self, mixture: Mixture, stride: float) -> None:
        super().__init__(mixture)
        self.stride = stride

    def proposals(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        mixture, (count, size) = self.mixture, points.shape
        log_density, shares, distances = mixture.assess(points)
        parts = (np.cumsum(shares, axis=0)[:-1] < random.random(count)).sum(axis=0)
        freedoms = mixture.freedoms[parts]
        stretch = np.sqrt((freedoms + distances[parts, np.arange(count)]) / random.chisquare(freedoms + size))
        # Strides of mixed length, since the narrow ends of a posterior need shorter ones than its middle.
        strides = np.minimum(self.stride * np.exp(random.uniform(-1.0, 0.5, (count, 1))), 1.0)
        kept = np.sqrt(1 - strides**2) * (points - mixture.means[parts])
        return mixture.means[parts] + kept + strides * stretch[:, None] * mixture.shocks(parts, random), log_density
