"""What R0 would be if the equations were read otherwise, where the new infections were inferred and not stated."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.system.algebra import derivatives, named
from calibrate.analysis.system.uninfected import UninfectedSystem, cleaned
from calibrate.arrays import Values
from calibrate.errors import InputError
from calibrate.model import Model, Vectorised
from calibrate.model.graph import reachable
from calibrate.model.strata import stem
from calibrate.sparse import LARGEST_DENSE

MOST_READINGS = 12  # that are tried
ALIKE = 1e-4  # a periodic R0 has about four digits


class Reading(NamedTuple):
    """R0, and the flows that would be marked otherwise to give it."""

    R0: float
    flows: tuple[str, ...] = ()


@lru_cache(maxsize=8)
def readings(model: Model, time: float = 0.0) -> list[Reading]:
    """The reading that was taken, and then those that give another R0. Empty if there are no such others."""
    doubts = model.inferred.doubts if model.inferred else {}
    if not doubts:
        return []
    taken = Reproduction(model)
    found = [Reading(float(taken.numbers({}, time)[0]))]
    # The number from host to host is always shown, and so is no news.
    known = [found[0].R0, found[0].R0 ** taken.cycle_length]
    alike = [tuple(name for name in doubts if model.file.flows[name].new_infection == new) for new in (False, True)]
    for names in list(dict.fromkeys([*filter(None, alike), *((name,) for name in doubts)]))[:MOST_READINGS]:
        flows = {
            key: replace(flow, new_infection=flow.new_infection != (stem(key) in names))
            for key, flow in model.flows.items()
        }
        try:
            number = float(Reproduction(replace(model, flows=flows)).numbers({}, time)[0])
        except InputError:
            continue
        if 0 < number < np.inf and not np.isclose(number, known, rtol=ALIKE if taken.floquet else 1e-9, atol=0).any():
            known.append(number)
            found.append(Reading(number, names))
    return found if len(found) > 1 and not np.isnan(found[0].R0) else []


@lru_cache(maxsize=8)
def unlisted_carriers(model: Model, time: float = 0.0) -> list[str]:
    """Compartments through which infection returns to the infected, but which `infected` leaves out.

    They are empty at the disease-free state, and lie on a loop of its Jacobian with an infected compartment.
    """
    names = list(model.compartments)
    if not model.inferred or len(names) > LARGEST_DENSE:
        return []
    values, system = {**model.parameters, "t": time}, UninfectedSystem(model, names)
    state = system.steady(values)[0][0]
    sizes = named(system.compartments, state if np.isfinite(state).all() else system.start(values))
    # Those who have been infected have no place at the disease-free state, even if there are some at the start.
    flows = model.flows.values()
    after = {flow.destination for flow in flows if flow.origin in model.infected}
    after -= {flow.origin for flow in flows if flow.new_infection}
    sizes = {name: 0 * size if name in after else size for name, size in sizes.items()}
    given = named(list(system.given), Vectorised(list(system.given.values()))(values))
    known: Values = {**values, **system.traces, **given, **sizes}
    if np.abs(Vectorised([model.rates[name] for name in model.infected])(known)).max() > 1e-12:
        return []  # infection is imported, and so reaches all who can be infected
    slopes = derivatives([model.rates[name] for name in names], names)
    links = np.zeros((len(names), len(names)), dtype=bool)
    for place, slope in zip(slopes, cleaned(Vectorised(list(slopes.values()))(known)), strict=True):
        links[place] = slope > 1e-14
    reach, infected = reachable(links), np.isin(names, model.infected)
    looped = reach[infected].any(axis=0) & reach[:, infected].any(axis=1) & ~infected
    return list(dict.fromkeys(stem(name) for name in np.array(names)[looped].tolist() if known[name] < 1e-9))
