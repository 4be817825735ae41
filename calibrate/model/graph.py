"""A model as a directed graph. `links[i, j]` says whether an edge joins i and j."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from calibrate.arrays import Array
from calibrate.model.model import Model
from calibrate.model.numeric import Vectorised
from calibrate.model.strata import stem


def reachable(links: Array) -> Array:
    """Whether a chain of `links`, perhaps of none, joins each pair of indices."""
    reach = (links | np.eye(len(links), dtype=bool)).astype(float)
    for _ in range(len(links).bit_length()):
        reach = np.minimum(reach @ reach, 1.0)
    return reach > 0


def strong_components(links: Array) -> list[list[int]]:
    """The indices, in groups whose members all lead to each other, in the order of their first members."""
    labels = connected_components(csr_array(links), connection="strong")[1]
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]


def period_of_edges(size: int, steps: Sequence[tuple[int, int]], free: Sequence[tuple[int, int]] = ()) -> int:
    """The greatest common divisor of the lengths of all cycles, or 1 if there are none. `free` edges have no length."""
    edges = [(*edge, 1) for edge in steps] + [(*edge, 0) for edge in free]
    first, second, _ = np.array(edges, dtype=int).reshape(-1, 3).T
    labels = connected_components(coo_array((np.ones(len(edges)), (first, second)), (size, size)), connection="strong")[
        1
    ]
    onward: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for start, end, length in edges:
        onward[start] += [(end, length)] * bool(labels[start] == labels[end])
    depth, period = dict[int, int](), 0
    for root in range(size):
        waiting = [] if root in depth else [root]
        depth.setdefault(root, 0)
        while waiting:
            for end, length in onward[start := waiting.pop()]:
                waiting += [end] * (end not in depth)
                period = math.gcd(period, depth[start] + length - depth.setdefault(end, depth[start] + length))
    return period or 1


def period_of_graph(links: Array) -> int:
    return period_of_edges(len(links), [(first, second) for first, second in np.argwhere(links).tolist()])


def joined(names: Sequence[str], pairs: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The names in the groups that `pairs` join, in the order of their first members."""
    index = {name: place for place, name in enumerate(names)}
    ends = np.array([(index[first], index[second]) for first, second in pairs], dtype=int).reshape(-1, 2)
    links = coo_array((np.ones(len(ends)), tuple(ends.T)), (len(names), len(names)))
    groups: dict[int, list[str]] = {}
    for name, label in zip(names, connected_components(links, directed=False)[1], strict=True):
        groups.setdefault(label, []).append(name)
    return list(groups.values())


def _transfers(model: Model) -> list[tuple[str, str]]:
    return [(flow.origin, flow.destination) for flow in model.flows.values() if flow.origin and flow.destination]


def populations(model: Model) -> list[list[str]]:
    """The compartments in groups that flows join, such as people and mosquitoes, each with all its levels.

    Bare equations form one group, but for those of `continuous` states.
    """
    firsts = {stem(name): name for name in reversed(model.compartments)}
    pairs = _transfers(model)
    apart = {*model.continuous, *(end for pair in pairs for end in pair)}
    loose = [name for name in model.compartments if name in model.equations and name not in apart]
    levels = [(name, firsts[stem(name)]) for name in model.compartments]
    return joined(model.compartments, [*pairs, *pairwise(loose), *levels])


def closed_groups(model: Model) -> list[list[str]]:
    """The groups of compartments that flows join and whose total never changes, as judged at arbitrary states."""
    function, rng = Vectorised(list(model.rates.values())), np.random.default_rng(0)
    rates = function({name: model.parameters.get(name, rng.uniform(0.2, 0.8, 3)) for name in function.names})
    of = dict(zip(model.compartments, np.atleast_2d(rates).T, strict=True))
    return [
        group
        for group in joined(model.compartments, _transfers(model))
        if (np.abs(sum(of[name] for name in group)) <= 1e-12 * sum(np.abs(of[name]) for name in group)).all()
    ]


def leading_to(links: csr_array, targets: Array) -> Array:
    """Which indices have a chain of `links`, perhaps of none, to one at which `targets` is true."""
    if not targets.any():
        return targets
    return np.isfinite(dijkstra(links.T.astype(float), indices=np.flatnonzero(targets), unweighted=True, min_only=True))
