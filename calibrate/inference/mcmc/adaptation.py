"""What warm-up learns: a transport map, a mixture in its coordinates, and how to share the steps among the moves.

The map (Parno and Marzouk 2018) and the number of components are chosen by how well they predict held-out walkers.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.mcmc.mixture import Mixture, cholesky, fit_mixture
from calibrate.inference.mcmc.moves import CrankNicolsonMove, DifferentialEvolutionMove, IndependenceMove, Target
from calibrate.inference.mcmc.transport import Identity, Transport, fit_transport

MOST_FITTED_DRAWS = 6000
WIDE_SHARE = 0.04  # of the mixture, for a wide component that keeps the tails within reach
LONG_SHARE, LENGTHENING = 0.2, 3.0  # and for copies of the components that reach further along their ridges
TAIL_EMPHASIS = 0.5
LANDMARKS_SHARE = 0.15
AIMED_ACCEPTANCE = 0.35
MOST_TUNED_SHARE = 0.7  # of the steps, for independent draws. Only a head start gives more


def _with_heavier_tails(points: Array) -> Array:
    """The points, in order, with extreme ones repeated and central ones thinned.

    A proposal that merely matches the draws never looks beyond them, and so never finds the rest of a long, thin ridge.
    """
    shares = np.empty(points.shape[::-1])
    np.put_along_axis(shares, points.T.argsort(axis=1), (np.arange(len(points)) + 2.5) / (len(points) + 4), axis=1)
    weights = np.cumsum(np.minimum(shares, 1 - shares).min(axis=0) ** -TAIL_EMPHASIS)
    return points[np.searchsorted(weights, (np.arange(len(points)) + 0.5) / len(points) * weights[-1])]


@dataclass(frozen=True)
class Proposal:
    transport: Transport | Identity
    mixture: Mixture
    landmarks: Mixture | None = None  # in the density's own coordinates
    stride: float = 0.5
    independence_share: float = 0.3

    def moves(
        self, target: Target, ensembles: int
    ) -> tuple[IndependenceMove, CrankNicolsonMove, DifferentialEvolutionMove]:
        """emcee's DESnookerMove is left out on purpose: in 3.1.6 it does not keep the target distribution."""
        return (
            IndependenceMove(target, self.mixture),
            CrankNicolsonMove(target, self.mixture, self.stride),
            DifferentialEvolutionMove(target, ensembles),
        )

    @property
    def shares(self) -> list[float]:
        """Of the steps, for each of the moves."""
        differential = min(0.12, (1 - self.independence_share) / 2)
        return [self.independence_share, 1 - self.independence_share - differential, differential]

    def tuned(self, independence_acceptance: float, crank_nicolson_acceptance: float) -> "Proposal":
        stride = np.clip(self.stride * np.exp(2.5 * (crank_nicolson_acceptance - AIMED_ACCEPTANCE)), 0.01, 1.5)
        return replace(
            self,
            stride=float(stride),
            independence_share=float(np.clip(2 * independence_acceptance, 0.1, MOST_TUNED_SHARE)),
        )

    def refitted(self, draws: Array, peaks: int, rng: np.random.Generator) -> "Proposal":
        """Fitted to `draws`, which are [walker, step, coordinate]. Half the walkers judge what the others suggest."""
        walkers, steps, size = draws.shape
        kept = np.unique(np.linspace(steps - 1, 0, max(MOST_FITTED_DRAWS // walkers, 1)).astype(int))
        points = _with_heavier_tails(draws[:, kept].reshape(-1, size))
        taught, judges = np.array_split(points, 2)
        separate = peaks > 1
        # One curve cannot run through separate modes.
        transports: list[Transport | Identity] = [Identity()] if separate else [Identity(), fit_transport(taught)]
        degrees_of_freedom, trials = 6.0 + size / 2, []
        for transport in transports:
            straight, (judged, log_jacobian) = transport.forward(taught)[0], transport.forward(judges)
            best = -np.inf
            for components in (1, 3, 6, 12):
                mixture = fit_mixture(
                    straight[:: 1 + (len(straight) > 400 * size)], components, degrees_of_freedom, rng
                )
                score = np.mean(mixture.log_density(judged) - log_jacobian)
                trials.append((score, components, isinstance(transport, Transport)))
                if score < best + 0.03 and components > peaks:
                    break
                best = score
        _, components, bends = max(trials)
        transport = fit_transport(points) if bends else Identity()
        straight = transport.forward(points)[0]
        factor = cholesky(np.atleast_2d(np.cov(straight.T)))
        mixture = fit_mixture(straight, components, degrees_of_freedom, rng)
        mixture = mixture.joined(mixture.lengthened(factor, LENGTHENING), LONG_SHARE).joined(
            widened(straight), WIDE_SHARE
        )
        if self.landmarks:
            # A place that the walkers have all left must stay on offer, or its true weight could never be found.
            mixture = mixture.joined(carried(self.landmarks, transport), LANDMARKS_SHARE)
        return replace(self, transport=transport, mixture=mixture)


def widened(points: Array) -> Mixture:
    """One component that reaches well beyond the points."""
    factor = cholesky(np.atleast_2d(np.cov(points.T)))
    return Mixture(np.ones(1), points.mean(axis=0)[None], 1.3 * factor[None], np.array([3.0]))


def carried(mixture: Mixture, transport: Transport | Identity) -> Mixture:
    """A mixture in straight coordinates, by the map's slope at the middle of each component."""
    nudge, size = 0.01, mixture.means.shape[1]
    means = transport.forward(mixture.means)[0]
    nudged = transport.forward((mixture.means[:, None] + nudge * mixture.factors.mT).reshape(-1, size))[0]
    axes = (nudged.reshape(-1, size, size) - means[:, None]) / nudge
    return replace(mixture, means=means, factors=cholesky(axes.mT @ axes))
