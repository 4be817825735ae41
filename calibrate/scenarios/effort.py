"""What it would take: the coverage that meets a goal with a chosen probability."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.inference.posterior import spread
from calibrate.model import Array
from calibrate.scenarios.futures import Futures
from calibrate.scenarios.projector import Projector
from calibrate.study.clock import in_short
from calibrate.study.plans import Moment
from calibrate.study.scenarios import BASELINE

SEARCH_DRAWS = 400
MAP_DRAWS = 100
MAP_SIDE = 9
PER_CENT = 100
SCAN_STEP = 20  # per cent


@dataclass(frozen=True)
class Goal:
    """Rc below 1 or, with `below`, incidence under that level from the time `by` to the horizon."""

    below: float | None
    by: float
    text: str

    @classmethod
    def of(cls, projector: Projector, below: float | None = None, by: Moment | None = None) -> "Goal":
        study, last = projector.study, float(projector.horizon.edges[-1])
        if below is None:
            if by is not None:
                raise InputError("'by' needs 'below', the incidence to be reached. Leave out both to ask for Rc < 1.")
            if projector.reproduction(projector.plans[BASELINE]) is None:
                raise InputError("the model has no R0, so Rc cannot be the goal. Give an incidence with 'below'.")
            return cls(None, last, "Rc below 1")
        if projector.measures is None or not below > 0:
            raise InputError("'below' must be above zero, and needs 'cases' under [outcomes].")
        clock, time = study.clock, last if by is None else study.clock.deadline(by)
        if not study.end < time <= last + 1e-6:
            raise InputError(
                f"'by' must be after the data end, {clock.label(study.end)}, and no later than the projection does, "
                f"{clock.last_label(last)}. Change it, or projection.until."
            )
        return cls(below, time, f"{projector.measures.unit} below {below:g} by {in_short(clock.last_label(time))}")

    def chances(self, futures: Futures, coverages: Mapping[str, Array], draws: int) -> Array:
        """The share of draws that meet the goal at each set of coverages. A draw with no answer does not meet it."""
        rows, count = spread(futures.count, draws), len(next(iter(coverages.values())))
        course = futures.projector.mix({name: np.repeat(each, len(rows)) for name, each in coverages.items()})
        tiled = np.tile(rows, count)
        if self.below is None:
            met = futures.control_numbers(course, tiled) < 1
        else:
            met = futures.run(course, tiled).times_below(self.below) <= self.by + 1e-6
        return met.reshape(count, -1).mean(axis=1)


@dataclass(frozen=True)
class Effort:
    """`coverage` is None if none up to `highest` will do. `reached` is the chance at it, or else the best seen."""

    intervention: str
    goal: str
    probability: float
    coverage: float | None
    reached: float
    highest: float

    def __str__(self) -> str:
        aim = f"a {self.probability:.0%} chance of {self.goal}"
        if self.coverage is None:
            return (
                f"No coverage of {self.intervention} alone, up to {self.highest:.0%}, gives {aim}. "
                f"The best chance is {self.reached:.0%}."
            )
        if self.coverage == 0:
            return f"There is {aim} without {self.intervention}."
        return f"Adding {self.intervention} alone, at {self.coverage:.0%} coverage, gives {aim}."

    def summary(self) -> dict[str, Any]:
        return {**asdict(self), "statement": str(self)}


def required_coverage(futures: Futures, name: str, goal: Goal, probability: float) -> Effort:
    """The lowest whole per cent. More is not always better, so the range is scanned upwards before it is bisected."""
    if not 0 < probability < 1:
        raise InputError(f"a probability must be between 0 and 1, not {probability:g}.")
    futures.projector.mix({name: 0.0})
    highest = futures.study.interventions[name].entry.highest_coverage
    top, seen = int(highest * PER_CENT + 1e-9), dict[int, float]()

    def enough(per_cent: int) -> bool:
        seen[per_cent] = float(goal.chances(futures, {name: np.array([per_cent / PER_CENT])}, SEARCH_DRAWS)[0])
        return seen[per_cent] >= probability

    high = next(filter(enough, [*range(0, top, SCAN_STEP), top]), None)
    if high is None:
        return Effort(name, goal.text, probability, None, max(seen.values()), highest)
    low = max((each for each in seen if each < high), default=high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return Effort(name, goal.text, probability, high / PER_CENT, seen[high], highest)


def effort_map(futures: Futures, first: str, second: str, goal: Goal) -> pd.DataFrame:
    """The chance of meeting the goal, with the coverage of `first` down the rows and that of `second` across."""
    if first == second:
        raise InputError(f"a map needs two different interventions, not '{first}' twice.")
    futures.projector.mix({first: 0.0, second: 0.0})
    rows, columns = (
        pd.Index(np.linspace(0, futures.study.interventions[name].entry.highest_coverage, MAP_SIDE), name=name)
        for name in (first, second)
    )
    chances = [
        goal.chances(futures, {first: np.full(MAP_SIDE, coverage), second: columns.to_numpy()}, MAP_DRAWS)
        for coverage in rows
    ]
    return pd.DataFrame(chances, rows, columns)
