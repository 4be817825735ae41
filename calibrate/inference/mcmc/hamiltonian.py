"""Moves for emcee that follow the gradient: Hamiltonian Monte Carlo (Duane and others 1987; Neal 2011).

All walkers take the same number of steps, which keeps the engine's lanes full, but each with a length of its own. The
motion under a unit normal is solved exactly, and only the posterior's departure from it is integrated (Shahbaba and
others 2014). A step can therefore be long even among thousands of quantities.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import emcee
import numpy as np

from calibrate.arrays import Array, spread
from calibrate.inference.density.protocols import Gradients
from calibrate.inference.mcmc.geometry import Geometry, fit_geometry
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.moves import CountedMove, Moved, Target

QUARTER_TURN = math.pi / 2  # after which a draw of a unit normal is a new one
MOST_LEAPS = 48
AIMED_ACCEPTANCE = 0.8
LONGEST_STEP = 0.8  # beyond which a tail that is heavier than a normal's is hard to enter and to leave
FINE_SHARE, FINENESS = 0.15, 3  # some paths have so many times the steps, with which to get through a narrow neck
DIVERGENCE = 1000.0  # an error in the energy, from which no path comes back
MOST_LEARNT_DRAWS = 512
JUMP_SHARE = 0.3


class HamiltonianMove(CountedMove):
    """`gradient` gives the log density and its gradient. While `adapting`, the step follows the acceptance."""

    def __init__(
        self, target: Target, gradient: Callable[[Array], tuple[Array, Array]], step: float, length: float
    ) -> None:
        super().__init__(target)
        self.gradient, self.step, self.length = gradient, step, length
        self.adapting = False
        self._left = np.empty(0), np.empty(0)  # where it left the walkers, and the gradient there

    def propose(self, model: object, state: emcee.State) -> Moved:
        rng, count, position = self.random, len(state.coords), state.coords
        # Paths of one length could bring some direction round to where it began.
        leaps = leaps_of(self.step, rng.uniform(QUARTER_TURN, 2 * self.length - QUARTER_TURN))
        unmoved = np.array_equal(position, self._left[0])
        here = slope = self._left[1] if unmoved else self.gradient(position)[1]
        fineness = FINENESS if rng.random() < FINE_SHARE else 1
        steps = self.step / fineness * rng.uniform(0.7, 1.3, (count, 1))
        first = velocity = rng.standard_normal(position.shape)
        cosine, sine, lost = np.cos(steps), np.sin(steps), np.zeros(count, dtype=bool)
        for _ in range(leaps * fineness):
            velocity = velocity + steps / 2 * (slope + position)
            position, velocity = cosine * position + sine * velocity, cosine * velocity - sine * position
            # A walker that has strayed is refused, and meanwhile waits where it cannot hold up the solver.
            position = np.where(lost[:, None], state.coords, position)
            levels, slope = self.gradient(position)
            velocity = velocity + steps / 2 * (slope + position)
            correction = 0.5 * (first**2 - velocity**2).sum(axis=1)
            lost |= ~(np.abs(levels - state.log_prob + correction) < DIVERGENCE)
        levels = np.where(lost, -np.inf, levels)
        chances = np.exp(np.minimum(np.nan_to_num(levels - state.log_prob + correction, nan=-np.inf), 0))
        accepted = self.judge(state, position, levels, correction)
        self._left = state.coords.copy(), np.where(accepted[:, None], slope, here)
        if self.adapting and fineness == 1:
            gap = chances.mean() - AIMED_ACCEPTANCE
            self.step = float(np.clip(self.step * math.exp(gap + 8 * gap * max(gap, 0)), 1e-4, LONGEST_STEP))
        return state, accepted


def leaps_of(step: float, length: float) -> int:
    return min(max(round(length / step), 1), MOST_LEAPS)


class JumpMove(CountedMove):
    """Moves a walker by the way from one mode to another, which no gradient would lead it along."""

    def __init__(self, target: Target, modes: Array) -> None:
        super().__init__(target)
        self.modes = modes

    def propose(self, model: object, state: emcee.State) -> Moved:
        origins = self.random.randint(len(self.modes), size=len(state.coords))
        ends = (origins + self.random.randint(1, len(self.modes), size=len(origins))) % len(self.modes)
        proposed = state.coords + self.modes[ends] - self.modes[origins]
        return state, self.judge(state, proposed, self.log_prob(proposed), np.zeros(1))


@dataclass(frozen=True)
class Dynamics:
    """What warm-up learns for these moves. `step` and `length` are times, in the transport's coordinates."""

    transport: Geometry
    step: float = 0.3
    length: float = QUARTER_TURN

    @classmethod
    def at_mode(cls, density: Gradients, modes: Mixture) -> "Dynamics":
        return cls(fit_geometry(density, modes.means[0], modes.means[:1], (modes.factors[0] ** 2).sum(axis=1)))

    def refitted(self, density: Gradients, draws: Array) -> "Dynamics":
        """Fitted to `draws`, which are [walker, step, coordinate]."""
        points, earlier = draws.reshape(-1, draws.shape[-1]), self.transport
        middle = earlier.restored(earlier.recentred(points)[0].mean(axis=0)[None])[0][0]
        geometry = fit_geometry(density, middle, points, points.var(axis=0) + 1e-300)
        geometry = geometry.corrected(density, points[spread(len(points), MOST_LEARNT_DRAWS)])
        # The widest of the posterior's own coordinates sets the pace, as its sd against that which the map gives it.
        straight = geometry.forward(points)[0]
        widths = (straight @ geometry.factor.T).std(axis=0) / np.linalg.norm(geometry.factor, axis=1)
        return replace(self, transport=geometry, length=QUARTER_TURN * float(np.clip(widths.max(), 1, 3)))
