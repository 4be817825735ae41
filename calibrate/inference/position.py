"""Where a sampler has got to: all that it needs to go on, exactly as if it had not stopped."""

from dataclasses import dataclass, field

import numpy as np

from calibrate.inference.proposal import Proposal
from calibrate.model import Array


@dataclass
class Stretch:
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
class Position:
    random: np.random.Generator
    points: Array  # [ensemble, walker, coordinate]
    proposal: Proposal
    powers: list[float]  # of the density, in this round and those to come; then it is 1
    before: Array | None = None  # the paths of the last round of warm-up
    stretch: Stretch = field(default_factory=Stretch)
    tallies: Array = field(default_factory=lambda: np.zeros((2, 2)))  # this round's [fresh, partial][accepted, tried]
    warming: bool = True
    left: int = 0  # steps in this round
    steps: int = 0
    restarted: int = 0
    done: float = 0.0

    @property
    def power(self) -> float:
        return self.powers[0] if self.warming and self.powers else 1.0
