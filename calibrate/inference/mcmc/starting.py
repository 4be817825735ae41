"""Where the walkers set out from, and with what first proposal."""

import math
from dataclasses import replace

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LogDensity
from calibrate.inference.mcmc.adaptation import MOST_TUNED_SHARE, Proposal
from calibrate.inference.mcmc.choice import STOCK_MOVES, Choice
from calibrate.inference.mcmc.hamiltonian import Dynamics
from calibrate.inference.mcmc.importance import BATCH, HeadStart, head_start
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.state import ENSEMBLES, Chains, SamplerState
from calibrate.inference.mcmc.transport import Identity

GRADIENT_WALKERS = 16
MOST_FOR_HEAD_START = 12  # quantities
# Warm-up begins at inverse temperatures this far below 1, where the far ends of ridges are easy to reach.
TEMPERINGS, TEMPERED_SIZE = (0.6, 0.4), 4


def walkers_for(proposal: Proposal | Dynamics, size: int, ess: int) -> int:
    """In each ensemble."""
    return (
        GRADIENT_WALKERS if isinstance(proposal, Dynamics) else 32 * max(1 if ess < 1000 else 2, math.ceil(size / 15))
    )


def from_head_start(proposal: Proposal | Dynamics) -> bool:
    return isinstance(proposal, Proposal) and proposal.independence_share > MOST_TUNED_SHARE


def _scattered(
    proposal: Proposal | Dynamics, modes: Mixture, count: int, width: float, rng: np.random.Generator
) -> Array:
    if isinstance(proposal, Dynamics):
        centres = rng.choice(proposal.transport.forward(modes.means)[0], count)
        return proposal.transport.inverse(centres + width * rng.standard_normal(centres.shape))[0]
    rough = proposal.landmarks or modes
    components = rng.integers(len(rough.weights), size=count)
    return rough.means[components] + 1.5 * width * rough.shocks(components, rng)


def first_state(
    density: LogDensity,
    choice: Choice,
    landmarks: Mixture | None,
    like: Chains | None,
    rng: np.random.Generator,
    *,
    ess: int,
    cap: int,
) -> SamplerState:
    modes, size = choice.modes, choice.modes.means.shape[1]
    proposal = like.proposal if like else Proposal(Identity(), landmarks or modes, landmarks)
    if choice.gradients and not like and choice.begins_by_gradients:
        proposal = Dynamics.at_mode(choice.gradients, modes)
    count, head = ENSEMBLES * walkers_for(proposal, size, ess), HeadStart(0)
    if isinstance(proposal, Proposal):
        small = size <= MOST_FOR_HEAD_START and len(modes.weights) == 1 and cap >= 20 * BATCH
        if small and choice.moves not in STOCK_MOVES and (not like or from_head_start(proposal)):
            head = head_start(density, modes, landmarks, count, rng)
        proposal = replace(proposal, independence_share=min(proposal.independence_share, MOST_TUNED_SHARE))
    if head.proposal:
        points, steps = head.points.reshape(ENSEMBLES, -1, size), head.evaluations // count
        return SamplerState(rng, points, head.proposal, [], steps=steps, evaluations=head.evaluations)
    points, lost = np.empty((count, size)), np.ones(count, dtype=bool)
    if like:
        points = rng.choice(like.points.reshape(-1, size), count, replace=False)
        lost = ~np.isfinite(density(points))
    for attempt in range(60):
        if not lost.any():
            break
        points[lost] = _scattered(proposal, modes, lost.sum(), 0.7**attempt, rng)
        lost[lost] = ~np.isfinite(density(points[lost]))
    # Tempering a funnel sends walkers up it, and the further the more dimensions it has.
    shares = () if like or isinstance(proposal, Dynamics) else TEMPERINGS
    inverse_temperatures = [1 - share * min(1, TEMPERED_SIZE / size) for share in shares]
    before = like.points.reshape(count, -1, size) if like else None
    points = points.reshape(ENSEMBLES, -1, size)
    return SamplerState(rng, points, proposal, inverse_temperatures, before, evaluations=head.evaluations)
