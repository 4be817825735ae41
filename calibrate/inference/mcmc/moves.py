"""Metropolis-Hastings moves for emcee: independence, preconditioned Crank-Nicolson and differential evolution.

Each takes the walkers of all ensembles in one batch, and never lets two ensembles meet. The first two leave the
mixture's own distribution unchanged, so they are accepted by how the posterior differs from it.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import emcee
import numpy as np

from calibrate.arrays import Array
from calibrate.inference.mcmc.mixture import Mixture

MOST_AHEAD = 4096  # proposals that are solved before their turn

Moved = tuple[emcee.State, Array]


class Target(NamedTuple):
    """What a move samples, and its chance. The `model` that emcee hands a move has both, but is not documented."""

    log_prob: Callable[[Array], Array]
    random: np.random.RandomState


class CountedMove(emcee.moves.Move):
    tried = accepted = 0

    def __init__(self, target: Target) -> None:
        self.log_prob, self.random = target

    def judge(self, state: emcee.State, proposed: Array, log_prob: Array, correction: Array) -> Array:
        accepted = np.log(self.random.random(len(proposed))) < log_prob - state.log_prob + correction
        self.tried += len(accepted)
        self.accepted += int(np.count_nonzero(accepted))
        np.copyto(state.coords, proposed, where=accepted[:, None])
        np.copyto(state.log_prob, log_prob, where=accepted)
        return accepted


class InOrder(emcee.moves.Move):
    """Makes the given moves, one at each step."""

    def __init__(self, moves: Iterable[CountedMove]) -> None:
        self.moves = iter(moves)

    def propose(self, model: object, state: emcee.State) -> Moved:
        move = next(self.moves)
        move.random.random()  # the number that emcee spends on choosing a move, without which a seed's draws change
        return move.propose(model, state)


class IndependenceMove(CountedMove):
    """Proposes a draw from the mixture. That does not depend on the walker, so many steps' draws are solved at once."""

    def __init__(self, target: Target, mixture: Mixture) -> None:
        super().__init__(target)
        self.mixture = mixture
        self.turns = 0  # that are known to lie ahead
        self._stock: Iterator[tuple[Array, ...]] = iter(())
        self._left = np.empty(0), np.empty(0)  # where it left the walkers, and the mixture's log density there

    def _next(self, count: int) -> tuple[Array, ...]:
        if (found := next(self._stock, None)) is None:
            steps = max(min(self.turns, MOST_AHEAD // count), 1)
            self.turns -= steps
            points = self.mixture.draw(steps * count, self.random)
            columns = points, self.log_prob(points), self.mixture.log_density(points)
            self._stock = zip(*(each.reshape(steps, count, *each.shape[1:]) for each in columns), strict=True)
            found = next(self._stock)
        return found

    def propose(self, model: object, state: emcee.State) -> Moved:
        proposed, log_prob, there = self._next(len(state.coords))
        unmoved = np.array_equal(state.coords, self._left[0])
        here = self._left[1] if unmoved else self.mixture.log_density(state.coords)
        accepted = self.judge(state, proposed, log_prob, here - there)
        self._left = state.coords.copy(), np.where(accepted, there, here)
        return state, accepted


class CrankNicolsonMove(CountedMove):
    """Goes only part of the way to an independent draw, within the walker's own component of the mixture.

    It is the step of Cotter and others (2013) for a Student-t, and still moves well in dimensions where independent
    draws seldom pass.
    """

    def __init__(self, target: Target, mixture: Mixture, stride: float) -> None:
        super().__init__(target)
        self.mixture, self.stride = mixture, stride

    def propose(self, model: object, state: emcee.State) -> Moved:
        mixture, rng, (count, size) = self.mixture, self.random, state.coords.shape
        here, responsibilities, distances = mixture.assess(state.coords)
        components = (np.cumsum(responsibilities, axis=0)[:-1] < rng.random(count)).sum(axis=0)
        degrees_of_freedom = mixture.degrees_of_freedom[components]
        scale = np.sqrt(
            (degrees_of_freedom + distances[components, np.arange(count)]) / rng.chisquare(degrees_of_freedom + size)
        )
        # Strides of mixed length, since the narrow ends of a posterior need shorter ones than its middle.
        strides = np.minimum(self.stride * np.exp(rng.uniform(-1.0, 0.5, (count, 1))), 1.0)
        kept = np.sqrt(1 - strides**2) * (state.coords - mixture.means[components])
        proposed = mixture.means[components] + kept + strides * scale[:, None] * mixture.shocks(components, rng)
        log_prob = self.log_prob(proposed)
        return state, self.judge(state, proposed, log_prob, here - mixture.log_density(proposed))


class DifferentialEvolutionMove(CountedMove):
    """Differential evolution (ter Braak 2006), as emcee's DEMove but within each of several ensembles."""

    def __init__(self, target: Target, ensembles: int) -> None:
        super().__init__(target)
        self.ensembles = ensembles

    def propose(self, model: object, state: emcee.State) -> Moved:
        rng, (count, size) = self.random, state.coords.shape
        shuffled = rng.random((self.ensembles, count // self.ensembles)).argsort(axis=1)
        halves = np.split(shuffled + np.arange(0, count, count // self.ensembles)[:, None], 2, axis=1)
        accepted = np.zeros(count, dtype=bool)
        for moving, guides in (halves, halves[::-1]):
            first = rng.randint(guides.shape[1], size=guides.shape)
            second = (first + rng.randint(1, guides.shape[1], size=guides.shape)) % guides.shape[1]
            ends = [state.coords[np.take_along_axis(guides, each, axis=1).ravel()] for each in (first, second)]
            rows = moving.ravel()
            half = emcee.State(state.coords[rows], state.log_prob[rows])
            scale = 2.38 / np.sqrt(2 * size) * (1 + 1e-5 * rng.standard_normal((len(rows), 1)))
            proposed = half.coords + scale * (ends[0] - ends[1])
            accepted[rows] = self.judge(half, proposed, self.log_prob(proposed), np.zeros(1))
            state.coords[rows], state.log_prob[rows] = half.coords, half.log_prob
        return state, accepted
