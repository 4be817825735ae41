"""What a solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Array


@dataclass(frozen=True)
class Solution:
    """Arrays are [parameter set, time]. A parameter set that is not `solved` is NaN throughout."""

    states: dict[str, Array]
    totals: list[Array]  # each over the interval that ends at the time; the first interval begins at the start
    solved: Array
    stiff: Array

    @classmethod
    def joined(cls, parts: Sequence["Solution"], parameter_sets: Array) -> "Solution":
        """`parameter_sets` says which each of their rows is of."""
        states = {name: np.vstack([each.states[name] for each in parts]) for name in parts[0].states}
        totals = [np.vstack(each) for each in zip(*(each.totals for each in parts), strict=True)]
        solved, stiff = (np.concatenate([getattr(each, key) for each in parts]) for key in ("solved", "stiff"))
        return cls(states, totals, solved, stiff).of(np.argsort(parameter_sets))

    def of(self, parameter_sets: Array) -> "Solution":
        states = {name: each[parameter_sets] for name, each in self.states.items()}
        totals = [each[parameter_sets] for each in self.totals]
        return Solution(states, totals, self.solved[parameter_sets], self.stiff[parameter_sets])
