"""The course of one scenario, for every draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrate.arrays import Array
from calibrate.projection.horizon import Horizon

PEOPLE = 1000  # incidence is per this many people a year


@dataclass(frozen=True)
class Trajectories:
    """`paths` are [draw, step]: each step's cases, deaths and mean population, or else each compartment at its end."""

    horizon: Horizon
    paths: dict[str, Array]

    @property
    def solved(self) -> Array:
        return np.all([~np.isnan(path).any(axis=1) for path in self.paths.values()], axis=0)

    def incidence(self, first: int = 0) -> Array:
        """[draw, step], from step `first` on, over the window that ends with each step."""
        window = self.horizon.window
        skipped = max(first - window + 1, 0)
        cases, years = self.paths["cases"][:, skipped:], np.diff(self.horizon.edges)[skipped:] / self.horizon.year
        people = self.paths["population"][:, skipped:] / PEOPLE if "population" in self.paths else np.ones_like(cases)
        with np.errstate(all="ignore"):
            return (window_sums(cases, window) / window_sums(people * years, window))[:, first - skipped :]

    @cached_property
    def _highest_to_come(self) -> Array:
        """[draw, step]: the highest incidence from the end of each step on, beginning at the end of the data."""
        return np.maximum.accumulate(self.incidence(self.horizon.present - 1)[:, ::-1], axis=1)[:, ::-1]

    def times_below(self, threshold: float) -> Array:
        """When each draw falls below `threshold` to stay; infinite for one that never does, or was not solved."""
        settled = np.count_nonzero(~(self._highest_to_come < threshold), axis=1)
        return np.append(self.horizon.edges[self.horizon.present :], np.inf)[settled]


def window_sums(steps: Array, window: int) -> Array:
    """Each step with those just before it. Differences of a running total would lose the counts near elimination."""
    padded = np.pad(steps, ((0, 0), (window - 1, 0)))
    return np.einsum("ijk->ij", np.lib.stride_tricks.sliding_window_view(padded, window, 1))
