"""What warm-up learns: coordinates, a mixture in them, and how to share the steps among the moves."""

from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np

from calibrate.inference.mixture import Mixture, cholesky, fit_mixture
from calibrate.inference.moves import AutoregressiveMove, MixtureMove
from calibrate.inference.transport import Identity, Transport, fit_transport
from calibrate.model import Array

MOST_FITTED_DRAWS = 6000
WIDE_SHARE = 0.04  # of the mixture, for a wide part that keeps the tails within reach
MODES_SHARE = 0.1
AIMED_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class Proposal:
    transport: Transport | Identity
    mixture: Mixture
    stride: float = 0.5
    fresh_share: float = 0.3

    def moves(self) -> list[tuple[Any, float]]:
        """emcee's DESnookerMove is left out on purpose: in 3.1.6 it does not keep the target distribution."""
        return [
            (MixtureMove(self.mixture), self.fresh_share),
            (AutoregressiveMove(self.mixture, self.stride), 0.88 - self.fresh_share),
            (emcee.moves.DEMove(), 0.12),
        ]

    def tuned(self, fresh_acceptance: float, partial_acceptance: float) -> "Proposal":
        stride = np.clip(self.stride * np.exp(2.5 * (partial_acceptance - AIMED_ACCEPTANCE)), 0.01, 1.5)
        return replace(self, stride=float(stride), fresh_share=float(np.clip(2 * fresh_acceptance, 0.1, 0.7)))

    def refitted(self, draws: Array, modes: Mixture, random: np.random.Generator) -> "Proposal":
        """Fitted to `draws`, which are [walker, step, coordinate]. Half the walkers judge what the others suggest."""
        walkers, steps, size = draws.shape
        kept = np.unique(np.linspace(steps - 1, 0, max(MOST_FITTED_DRAWS // walkers, 1)).astype(int))
        points = draws[:, kept].reshape(-1, size)
        taught, judges = np.array_split(points, 2)
        separate = len(modes.weights) > 1
        # One curve cannot run through separate modes.
        transports: list[Transport | Identity] = [Identity()] if separate else [Identity(), fit_transport(taught)]
        freedom, trials = 6.0 + size / 2, []
        for transport in transports:
            straight, (judged, log_stretch) = transport.straighten(taught)[0], transport.straighten(judges)
            best = -np.inf
            for parts in (1, 3, 6, 12):
                mixture = fit_mixture(straight[:: 1 + (len(straight) > 400 * size)], parts, freedom, random)
                score = np.mean(mixture.log_density(judged) - log_stretch)
                trials.append((score, parts, isinstance(transport, Transport)))
                if score < best + 0.03 and parts > len(modes.weights):
                    break
                best = score
        _, parts, bends = max(trials)
        transport = fit_transport(points) if bends else Identity()
        straight = transport.straighten(points)[0]
        factor = cholesky(np.atleast_2d(np.cov(straight.T)))
        wide = Mixture(np.ones(1), straight.mean(axis=0)[None], 1.3 * factor[None], np.array([3.0]))
        mixture = fit_mixture(straight, parts, freedom, random).joined(wide, WIDE_SHARE)
        # A mode that the walkers have all left must stay on offer, or its true weight could never be found.
        return replace(self, transport=transport, mixture=mixture.joined(modes, MODES_SHARE) if separate else mixture)
