"""A model as a directed graph. `links[i, j]` says whether an edge joins i and j."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from calibrate.arrays import Array
from calibrate.model.model import Model


def reachable(links: Array) -> Array:
    """Whether a chain of `links`, perhaps of none, joins each pair of indices."""
    reach = (links | np.eye(len(links), dtype=bool)).astype(float)
    for _ in range(len(links).bit_length()):
        reach = np.minimum(reach @ reach, 1.0)
    return reach > 0


def strong_components(links: Array) -> list[list[int]]:
    """The indices, in groups whose members all lead to each other, in the order of their first members."""
    labels = connected_components(np.asarray(links, dtype=bool), connection="strong")[1]
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]


def period_of_graph(links: Array) -> int:
    """The greatest common divisor of the lengths of all cycles, or 1 if there are none."""
    distance = shortest_path(links.astype(float), unweighted=True)
    together = np.isfinite(distance + distance.T)
    depth = distance[together.argmax(axis=1), np.arange(len(links))]
    return math.gcd(*(int(depth[a] + 1 - depth[b]) for a, b in np.argwhere(links & together))) or 1


def populations(model: Model) -> list[list[str]]:
    """The compartments in groups that flows join, such as people and mosquitoes. Bare equations form one group."""
    names = model.compartments
    links = np.zeros((len(names), len(names)), dtype=bool)
    for flow in model.flows.values():
        if flow.origin and flow.destination:
            links[names.index(flow.origin), names.index(flow.destination)] = True
    loose = [
        index for index, name in enumerate(names) if name in model.equations and not (links | links.T)[index].any()
    ]
    links[np.ix_(loose, loose)] = True
    return [[names[index] for index in group] for group in strong_components(links | links.T)]
