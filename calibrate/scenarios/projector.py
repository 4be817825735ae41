"""Runs a study's scenarios forward, each on the same draws and the same future drift as the baseline."""

from collections.abc import Mapping

import numpy as np
import sympy

from calibrate.documents import at
from calibrate.inference.quantities import batches, reproduction_numbers, reproduction_of
from calibrate.inference.simulator import Readout, Simulator
from calibrate.model import TIME, Array, Expression, substitute
from calibrate.model.functions import Choose, Positive
from calibrate.scenarios.horizon import horizon
from calibrate.scenarios.measures import measures
from calibrate.scenarios.projection import BASELINE, Outlook, Projection
from calibrate.study import Study

CHOICE = sympy.Symbol("#scenario")


class Projector:
    """Made before sampling, so that a fault in a scenario is met at once."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.horizon = horizon(study)
        self.measures = measures(study)
        # One kernel holds every scenario, so all step alike and one that changes nothing averts exactly nothing.
        changes: dict[str, Expression] = {}
        for number, scenario in enumerate(study.scenarios.values(), start=1):
            chosen = Positive(CHOICE - number + 0.5) * Positive(number + 0.5 - CHOICE) * Positive(TIME - scenario.start)
            for name, change in scenario.changes.items():
                changes[name] = Choose(chosen, change, changes.get(name, sympy.Symbol(name)))
        with at(f"{study.name}: scenarios"):
            meanings = study.vocabulary.meanings(changes)
        edges = self.horizon.edges
        counted = [self.measures.cases, self.measures.population or 0] if self.measures else []
        # Without cases to count, the compartments themselves are projected.
        expressions = [
            substitute(sympy.S(each), meanings) for each in counted or map(sympy.Symbol, study.model.compartments)
        ]
        readout = Readout(expressions, edges[:-1], edges[1:], (edges[:-1] + edges[1:]) / 2 if counted else edges[1:])
        self.simulator = Simulator(study, [readout], study.under(changes), before_start={CHOICE.name: 0.0})
        study.curves({name: each.start for name, each in study.fitted.items()}, self.simulator.until)

    def _paths(self, values: Mapping[str, Array], number: int, seed: int) -> list[Array]:
        random, parts = np.random.default_rng(seed), []
        for part in batches(values):
            (results,), solution = self.simulator({**part, CHOICE.name: float(number)}, random=random)
            blank = np.where(solution.solved, 0.0, np.nan)[:, None] + np.zeros(len(self.horizon.edges) - 1)
            parts.append([each + blank for each in results])
        return [np.vstack(each) for each in zip(*parts, strict=True)]

    def _control_numbers(self, values: Mapping[str, Array], name: str) -> Array:
        study, scenario = self.study, self.study.scenarios.get(name)
        reproduction = reproduction_of(study, study.under(scenario.changes) if scenario else None)
        if reproduction is None:
            return np.full(len(next(iter(values.values()))), np.nan)
        return reproduction_numbers(study, reproduction, values, max(scenario.start if scenario else 0, study.end))

    def project(self, values: Mapping[str, Array], random: np.random.Generator) -> Projection:
        seed = int(random.integers(2**63))
        outlooks = {
            name: Outlook(self._paths(values, number, seed), self._control_numbers(values, name))
            for number, name in enumerate([BASELINE, *self.study.scenarios])
        }
        return Projection(self.study, self.horizon, self.measures, outlooks)
