"""The coverage that meets a goal with a chosen probability, by a scan and then bisection."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.arrays import Array, spread
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.projection.runner import ScenarioRunner
from calibrate.projection.scenario_model import ScenarioModel
from calibrate.storage.files import Document
from calibrate.study.clock import in_short
from calibrate.study.control.scenarios import BASELINE
from calibrate.study.plan_schema import Moment

SEARCH_DRAWS = 400
MAP_DRAWS = 100
MAP_SIDE = 9
PER_CENT = 100
SCAN_STEP = 20  # per cent
SEARCH_TOLERANCE = 1e-4  # of the solver. It moves a chance far less than the choice of draws does


@dataclass(frozen=True)
class Goal:
    """Rc below 1 or, with `below`, incidence under that level from the time `by` to the horizon."""

    below: float | None
    by: float
    text: str

    @classmethod
    def of(cls, scenario_model: ScenarioModel, below: float | None = None, by: Moment | None = None) -> "Goal":
        study, last = scenario_model.study, float(scenario_model.horizon.edges[-1])
        if below is None:
            if by is not None:
                raise InputError(
                    "'by' needs 'below', the incidence to be reached. Leave out both to ask for Rc < 1.",
                    Code.MISSING_KEY,
                    about="below",
                )
            if scenario_model.reproduction(scenario_model.plans[BASELINE]) is None:
                raise InputError(
                    "the model has no R0, so Rc cannot be the goal. Give an incidence with 'below'.",
                    Code.NO_R0,
                    about="below",
                )
            return cls(None, last, "Rc below 1")
        if scenario_model.outcomes is None or not below > 0:
            raise InputError(
                "'below' must be above zero, and needs 'cases' under [outcomes].", Code.BAD_VALUE, about="below"
            )
        clock, time = study.clock, last if by is None else study.clock.deadline(by)
        if not study.end < time <= last + 1e-6:
            raise InputError(
                f"'by' must be after the data end, {clock.label(study.end)}, and no later than the projection does, "
                f"{clock.last_label(last)}. Change it, or projection.until.",
                Code.BAD_TIME,
                about="by",
            )
        return cls(below, time, f"{scenario_model.outcomes.unit} below {below:g} by {in_short(clock.last_label(time))}")

    def chances(self, runner: ScenarioRunner, coverages: Mapping[str, Array], draws: int) -> Array:
        """The share of draws that meet the goal at each set of coverages. A draw with no answer does not meet it."""
        rows, count = spread(runner.count, runner.affordable(draws)), len(next(iter(coverages.values())))
        course = runner.scenario_model.mix({name: np.repeat(each, len(rows)) for name, each in coverages.items()})
        tiled = np.tile(rows, count)
        if self.below is None:
            met = runner.Rc(course, tiled) < 1
        else:
            rough = copy.copy(runner)
            rough.tolerance = max(runner.tolerance, SEARCH_TOLERANCE)
            met = rough.run(course, tiled).times_below(self.below) <= self.by + 1e-6
        return met.reshape(count, -1).mean(axis=1)


@dataclass(frozen=True)
class RequiredCoverage:
    """What `Decisions.required_coverage` returns.

    Attributes
    ----------
    intervention, goal : str
        The name of the intervention, and the goal in words.
    probability : float
        The probability that was asked for.
    coverage : float or None
        The lowest whole per cent that gives it, as a share. None if no coverage up to `highest` does.
    reached : float
        The probability at that coverage, or else the best that was seen.
    highest : float
        The highest coverage that the study allows.
    """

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

    def summary(self) -> Document:
        """Return the answer as `summary.json` holds it."""
        return {
            "intervention": self.intervention,
            "goal": self.goal,
            "probability": self.probability,
            "coverage": self.coverage,
            "reached": self.reached,
            "highest": self.highest,
            "statement": str(self),
        }


def required_coverage(runner: ScenarioRunner, name: str, goal: Goal, probability: float) -> RequiredCoverage:
    """The lowest whole per cent. More is not always better, so the range is scanned upwards before it is bisected."""
    if not 0 < probability < 1:
        raise InputError(
            f"a probability must be between 0 and 1, not {probability:g}.", Code.BAD_VALUE, about="probability"
        )
    runner.scenario_model.mix({name: 0.0})
    highest = runner.study.interventions[name].entry.highest_coverage
    top, seen = int(highest * PER_CENT + 1e-9), dict[int, float]()

    def enough(per_cent: int) -> bool:
        seen[per_cent] = float(goal.chances(runner, {name: np.array([per_cent / PER_CENT])}, SEARCH_DRAWS)[0])
        return seen[per_cent] >= probability

    high = next(filter(enough, [*range(0, top, SCAN_STEP), top]), None)
    if high is None:
        return RequiredCoverage(name, goal.text, probability, None, max(seen.values()), highest)
    low = max((each for each in seen if each < high), default=high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return RequiredCoverage(name, goal.text, probability, high / PER_CENT, seen[high], highest)


def effort_map(runner: ScenarioRunner, first: str, second: str, goal: Goal) -> pd.DataFrame:
    """The chance of meeting the goal, with the coverage of `first` down the rows and that of `second` across."""
    if first == second:
        raise InputError(
            f"a map needs two different interventions, not '{first}' twice.", Code.CONFLICTING_KEYS, about="second"
        )
    runner.scenario_model.mix({first: 0.0, second: 0.0})
    rows, columns = (
        pd.Index(np.linspace(0, runner.study.interventions[name].entry.highest_coverage, MAP_SIDE), name=name)
        for name in (first, second)
    )
    chances = [
        goal.chances(runner, {first: np.full(MAP_SIDE, coverage), second: columns.to_numpy()}, MAP_DRAWS)
        for coverage in rows
    ]
    return pd.DataFrame(chances, rows, columns)
