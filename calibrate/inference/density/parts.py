"""The parts of a study that share no fitted quantity, and whose best fits can therefore be found one at a time.

They follow from which names each series depends on, and never from the numbers.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from calibrate.arrays import Array
from calibrate.model import names_in
from calibrate.study import Study
from calibrate.study.drift_and_season import drift_symbol

WHOLE_MODEL = "#model"


class Part(NamedTuple):
    """Places in the study's `observations` and in its `fitted`."""

    series: list[int]
    coordinates: Array


def independent_parts(study: Study) -> list[Part]:
    """A series that depends on nothing fitted is in no part, and nor is a quantity on which no series depends."""
    series = list(study.observations.values())
    if len(series) == 1:
        return [Part([0], np.arange(len(study.fitted)))]
    graphs = {condition: _dependencies(study.within(condition)) for condition in {each.condition for each in series}}
    reached = [_reached(graphs[each.condition], names_in(*each.expressions)) for each in series]
    uses = np.array([[name in names for name in study.fitted] for names in reached])
    _, labels = connected_components(csr_array(uses, dtype=int) @ csr_array(uses.T, dtype=int))
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [Part(each.tolist(), np.flatnonzero(uses[each].any(axis=0))) for each in groups if uses[each].any()]


def solved_names(study: Study) -> set[str]:
    """All on which the course of the model depends, under any condition."""
    graphs = [_dependencies(study.within(condition)) for condition in study.conditions or [""]]
    return {name for graph in graphs for names in graph.values() for name in names}


def _dependencies(study: Study) -> dict[str, set[str]]:
    """The names on which each compartment, drift and solved parameter depends directly, under the study's condition."""
    model = study.model
    graph = {name: names_in(rate, model.initial[name]) for name, rate in model.rates.items()}
    for event in model.events.values():
        for name, change in event.changes.items():
            graph[name] |= names_in(change, *event.times)
    for name, drift in study.drifts.items():
        graph[drift_symbol(name)] = names_in(*drift.expressions) | {step.name for step in drift.steps}
    if model.conditions:
        # A steady start is solved for all its parameters and compartments together.
        graph[WHOLE_MODEL] = {*model.compartments, *model.conditions, *names_in(*model.conditions.values())}
        for name in (*model.compartments, *model.conditions):
            graph.setdefault(name, set()).add(WHOLE_MODEL)
    if study.earlier:
        changes = study.conditions[study.condition].changes
        meanings = study.scope.meanings()
        for name, names in _dependencies(study.earlier).items():
            graph.setdefault(name, set()).update(names)
        for name, change in changes.items():
            graph[name] |= {each for own in names_in(change) for each in (own, *names_in(meanings.get(own, change)))}
    return graph


def _reached(graph: Mapping[str, set[str]], names: set[str]) -> set[str]:
    found = new = names
    while new := {other for name in new for other in graph.get(name, ())} - found:
        found = found | new
    return found
