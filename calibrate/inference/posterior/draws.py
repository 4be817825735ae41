"""Draws of a study's fitted parameters, and what follows from them with no need to know how they were made."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import Array, spread
from calibrate.inference.density.derived import derived_quantities
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.problem import Problem
from calibrate.runtime.seeds import stream
from calibrate.study import Study
from calibrate.study.study import MODEST_DRAWS

CHECKED_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Draws:
    problem: Problem = field(repr=False)
    values: dict[str, Array] = field(repr=False)
    seed: int

    @property
    def study(self) -> Study:
        return self.problem.study

    @property
    def untallied(self) -> Problem:
        """So that the count of a sampler's solves does not grow with each plot."""
        return self.problem.with_tally(Counter())

    def rng(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, with R0 and the derived quantities beside the fitted parameters."""
        return pd.DataFrame({**self.values, **derived_quantities(self.study, self.values)})

    def thinned(self, count: int) -> dict[str, Array]:
        """The values of at most `count` draws, spread evenly over all walkers."""
        return {name: each[spread(len(each), count)] for name, each in self.values.items()}

    @property
    def checked_draws(self) -> int:
        return MODEST_DRAWS if self.study.modest else CHECKED_DRAWS

    @cached_property
    def predictions(self) -> list[Prediction]:
        return self.untallied.predictions(self.thinned(self.checked_draws))
