"""A short cut through warm-up for an easy posterior: adaptive multiple importance sampling (Cornuet and others 2012).

A few large batches are drawn, each from a proposal that is fitted to all before it. The first is very wide. If none of
them finds mass that the last proposal would seldom reach, independent draws from that mix at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LogDensity
from calibrate.inference.mcmc.adaptation import Proposal, carried, widened
from calibrate.inference.mcmc.mixture import Mixture, fit_mixture
from calibrate.inference.mcmc.transport import Identity, fit_transport

BATCH = 2048
LEAST_EFFICIENCY = (0.01, 0.2, 0.5)  # of each batch, as its effective share of draws
WIDENINGS, HEAVY_TAILS = (1.0, 2.0), 4.0  # of the first proposal, and its degrees of freedom
COMPONENTS, LIGHT_TAILS = 2, 14.0
WIDE_SHARE, LANDMARKS_SHARE, INDEPENDENCE_SHARE = 0.05, 0.05, 0.94
STICKY, MOST_STICKY_MASS = 10.0, 0.002  # the posterior over the proposal, and the mass that may lie where it is more


class HeadStart(NamedTuple):
    """`proposal` is None if the posterior is not easy. Otherwise `points` are draws of it."""

    evaluations: int
    proposal: Proposal | None = None
    points: Array = np.empty(0)


def _log_density(proposal: Proposal, points: Array) -> Array:
    straight, log_jacobian = proposal.transport.forward(points)
    return np.nan_to_num(proposal.mixture.log_density(straight) - log_jacobian, nan=-np.inf, neginf=-np.inf)


def _efficiency(log_weights: Array) -> float:
    return float(1 / (len(log_weights) * (special.softmax(log_weights) ** 2).sum()))


def _fitted(points: Array, landmarks: Mixture | None, closely: bool, rng: np.random.Generator) -> Proposal:
    transport = fit_transport(points) if closely else Identity()
    straight = transport.forward(points)[0]
    mixture = fit_mixture(straight, COMPONENTS if closely else 1, LIGHT_TAILS if closely else 2 * HEAVY_TAILS, rng)
    mixture = mixture.joined(widened(straight), WIDE_SHARE)
    if landmarks:
        mixture = mixture.joined(carried(landmarks, transport), LANDMARKS_SHARE)
    return Proposal(transport, mixture, landmarks, independence_share=INDEPENDENCE_SHARE)


@np.errstate(all="ignore")
def head_start(
    density: LogDensity, modes: Mixture, landmarks: Mixture | None, walkers: int, rng: np.random.Generator
) -> HeadStart:
    rough = modes.joined(landmarks, 0.5) if landmarks else modes
    narrow, wide = (
        Mixture(rough.weights, rough.means, each * rough.factors, np.full(len(rough.weights), HEAVY_TAILS))
        for each in WIDENINGS
    )
    proposals, points, levels = [Proposal(Identity(), narrow.joined(wide, 0.5))], modes.means[:0], np.empty(0)
    for batch, least in enumerate(LEAST_EFFICIENCY, start=1):
        drawn = proposals[-1].transport.inverse(proposals[-1].mixture.draw(BATCH, rng))[0]
        points, levels = np.vstack([points, drawn]), np.append(levels, density(drawn))
        offered = np.array([_log_density(each, points) for each in proposals])
        if not _efficiency((levels - offered[-1])[-BATCH:]) >= least:
            return HeadStart(len(points))
        log_weights = levels - special.logsumexp(offered, axis=0, b=1 / batch)
        weights = special.softmax(log_weights)
        if batch < len(LEAST_EFFICIENCY):
            # In their order, so that the copies of a draw are in one half, as `fit_transport` needs.
            shuffled = rng.permutation(len(points))
            chosen = np.searchsorted(np.cumsum(weights[shuffled]), (np.arange(len(points)) + 0.5) / len(points))
            proposals.append(_fitted(points[shuffled[chosen]], landmarks, batch > 1, rng))
    evidence = special.logsumexp(log_weights, b=1 / len(points))
    if weights[levels - offered[-1] > evidence + np.log(STICKY)].sum() > MOST_STICKY_MASS:
        return HeadStart(len(points))
    return HeadStart(len(points), proposals[-1], rng.choice(points, walkers, replace=False, p=weights))
