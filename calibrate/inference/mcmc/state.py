"""The state of a sampler, from which it can go on exactly as if it had not stopped, and the chains that it gives."""

from dataclasses import dataclass, field

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.mcmc.adaptation import Proposal
from calibrate.inference.mcmc.hamiltonian import Dynamics

ENSEMBLES = 4


@dataclass
class Segment:
    """Steps made under one proposal. Only every `thinning`-th is kept, as [ensemble, walker, coordinate + 1]."""

    thinning: int = 1
    steps: int = 0
    kept: list[Array] = field(default_factory=list)

    def array(self) -> Array:
        return np.stack(self.kept, axis=2)

    def thin_to(self, most: int) -> None:
        while len(self.kept) > most:
            self.kept, self.thinning = self.kept[1::2], 2 * self.thinning


@dataclass
class SamplerState:
    rng: np.random.Generator
    points: Array  # [ensemble, walker, coordinate]
    proposal: Proposal | Dynamics
    inverse_temperatures: list[float]  # in this round and those to come; then it is 1
    before: Array | None = None  # the paths of the last round of warm-up
    segment: Segment = field(default_factory=Segment)
    tallies: Array = field(default_factory=lambda: np.zeros((2, 2)))  # this round's [move][accepted, tried]
    warming: bool = True
    left: int = 0  # steps in this round
    steps: int = 0
    restarted: int = 0
    done: float = 0.0
    evaluations: float = 0.0  # that count towards the cap
    rounds: int = 0  # of warm-up
    prices: list[float] = field(default_factory=list)  # the solves for an effective draw, of each kind of move given up

    @property
    def inverse_temperature(self) -> float:
        return self.inverse_temperatures[0] if self.warming and self.inverse_temperatures else 1.0


@dataclass(frozen=True)
class EnsembleStatistics:
    ensembles: int
    walkers: int  # in each
    restarted_walkers: int | None  # None if a saved run did not keep it
    stuck_walkers: int
    by_gradients: bool = False


@dataclass(frozen=True)
class Chains:
    """`points` is [chain, draw, coordinate]. A chain is an ensemble, with each walker's draws together and in order."""

    points: Array
    log_density: Array
    converged: bool
    wanted_ess: int
    ess: Array
    r_hat: Array
    warm_up_steps: int
    steps: int
    acceptance: float
    proposal: Proposal | Dynamics
    statistics: EnsembleStatistics
