"""A model's flows as channels between nodes.

A node is a compartment, or the part of an infected one whose infection was imported. Infected nodes come first, then
the others, then the outside. Channels come in the order: entries (into infection), exits of infected nodes, births,
exits of the other nodes.
"""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.model import Expression, Flow, Model, names_in, substitute, substitution
from calibrate.model.derivatives import partial_derivative
from calibrate.model.functions import greatest
from calibrate.model.importation import is_importation
from calibrate.model.sharing import parts_of, replacer

PERSON = sympy.Symbol("#person")  # in the model's units
GRAINS = 30  # in one person's worth of a continuous state, so that chance moves it little

# The longest step, in mean stays. Stays in a node that transmits set the variance of the number of offspring.
PACE_INFECTIOUS_AT_ONCE = 0.2
PACE_INFECTIOUS = 0.7
PACE_IN_A_LOOP = 1.0
PACE_OTHERWISE = 10.0

NODE = np.dtype(
    [
        ("first", "i8"),  # its exits are the channels from first up to last
        ("last", "i8"),
        ("pace", "f8"),
        ("people", "f8"),
        ("arriving", "f8"),  # in this step, and not yet among `people`
        ("taken", "f8"),  # by entries, in this step
        ("hazard", "f8"),  # of leaving by any exit
        ("inflow", "f8"),
    ],
    align=True,
)
CHANNEL = np.dtype(
    [
        *[(name, "i8") for name in ("origin", "destination")],
        ("noise", "i8"),  # which extra noise its rate has, or -1
        *[(name, "f8") for name in ("events", "spent")],
    ],
    align=True,
)
# A part of a total: a weight for each event of a channel or, where that is -1, for each unit of time.
TERM = np.dtype([("channel", "i8"), ("column", "i8"), ("seen", "f8"), ("sum", "f8")], align=True)
PATH = np.dtype(
    [
        *[(name, "i8") for name in ("infected_nodes", "entries", "first_birth", "last_birth")],
        *[(name, "i8") for name in ("memory", "enter", "rates", "entry_rates", "direct")],  # addresses, or zero
        ("timed", "?"),  # whether rates change with time between switches
        ("precise", "?"),  # whether the variance must be right among many people too
        ("moving_terms", "i8"),  # come first, and change between switches
        ("noises", "i8"),
        ("fixed_step", "f8"),  # or zero
        ("random", "u8"),
        ("budget", "f8"),  # steps left
    ],
    align=True,
)

Node = tuple[str | None, bool]  # the compartment, and whether imported
OUTSIDE: Node = (None, False)


@dataclass(frozen=True)
class Channel:
    flow: str
    origin: Node
    destination: Node
    imported: bool


def _as_flows(model: Model) -> Model:
    """With the equation of each `continuous` state as what it gains when it is empty, and what it loses beside that."""
    flows = dict(model.flows)
    for name, slope in model.equations.items():
        state, gain = sympy.Symbol(name), substitute(slope, {name: sympy.S.Zero})
        decay = -partial_derivative(slope, state)
        flows[f"{name}#gain"] = Flow(None, name, gain, False)
        flows[f"{name}#loss"] = Flow(name, None, gain - slope if name in names_in(decay) else decay * state, False)
    return replace(model, flows=flows, equations={})


class Network:
    def __init__(self, model: Model, tracing: bool = True) -> None:
        """Without `tracing`, those whose infection was imported share their nodes with the others."""
        self.tracing = tracing
        self.model = model = _as_flows(model)
        self.infected = infected = {*model.infected}
        self.grains = dict.fromkeys(model.compartments, 1) | dict.fromkeys(model.continuous, GRAINS)
        flows = model.flows
        entries = {name: flow for name, flow in flows.items() if flow.destination in infected}
        entries = {name: flow for name, flow in entries.items() if flow.origin not in infected}
        births = [name for name, flow in flows.items() if flow.origin is None and name not in entries]
        self.exits: dict[str, list[str]] = {compartment: [] for compartment in model.compartments}
        for name, flow in flows.items():
            if flow.origin and name not in entries:
                self.exits[flow.origin].append(name)
        self.channels = [self._channel(name, self._imports(flow)) for name, flow in entries.items()]
        self.entry_count = len(entries)
        infected_nodes = self._downstream(
            [*(channel.destination for channel in self.channels), *((n, False) for n in model.infected)]
        )
        uninfected_nodes = self._downstream([(name, False) for name in model.compartments if name not in infected])
        self.infected_count = len(infected_nodes)
        self.nodes = [*infected_nodes, *uninfected_nodes]
        self.channels += [channel for node in infected_nodes for channel in self._leaving(node)]
        self.births = range(len(self.channels), len(self.channels) + len(births))
        self.channels += [self._channel(name, False) for name in births]
        self.channels += [channel for node in uninfected_nodes for channel in self._leaving(node)]
        self.symbols = [sympy.Symbol(f"#node{index}") for index in range(len(self.nodes))]

    def _imports(self, flow: Flow) -> bool:
        """A flow that stops when nobody is infected is transmission, even if the file does not mark it."""
        return not flow.new_infection and is_importation(flow.rate, self.infected)

    def _channel(self, name: str, imported: bool) -> Channel:
        flow, infected = self.model.flows[name], self.infected
        origin = (flow.origin, imported and flow.origin in infected)
        imported = imported and not flow.new_infection
        traced = self.tracing and imported and flow.destination in infected
        return Channel(name, origin, (flow.destination, traced), imported)

    def _leaving(self, node: Node) -> list[Channel]:
        return [self._channel(name, node[1]) for name in self.exits[node[0]]] if node[0] else []

    def _downstream(self, roots: Sequence[Node]) -> list[Node]:
        """The nodes on this side of infection that `roots` lead to, each before its destinations where it can be."""
        seen, finished = {OUTSIDE}, []
        path = [(OUTSIDE, iter(roots))]
        while path:
            node = next(path[-1][1], None)
            if node is None:
                finished.append(path.pop()[0])
            elif node not in seen and (node[0] in self.infected) == (roots[0][0] in self.infected):
                seen.add(node)
                path.append((node, iter([channel.destination for channel in self._leaving(node)])))
        return finished[-2::-1]

    @cached_property
    def _people(self) -> dict[str, Expression]:
        people = dict.fromkeys(self.model.compartments, sympy.S.Zero)
        for (name, _), symbol in zip(self.nodes, self.symbols, strict=True):
            people[str(name)] += symbol
        return people

    @cached_property
    def amounts(self) -> dict[str, Expression]:
        """Of each compartment, in `symbols` and in the model's units."""
        return {name: PERSON * count / self.grains[name] for name, count in self._people.items()}

    def rates(self) -> list[Expression]:
        """Of each channel, in `symbols`: people per unit time for entries and births, and per person for exits."""
        people, amounts = self._people, self.amounts
        in_nodes = substitution(amounts)
        rates = []
        for index, channel in enumerate(self.channels):
            flow = self.model.flows[channel.flow]
            if index < self.entry_count or flow.origin is None:
                rates.append(in_nodes(flow.rate) * self.grains[str(flow.destination)] / PERSON)
            elif (origin := sympy.Symbol(flow.origin)) in sympy.Mul.make_args(flow.rate):
                rates.append(in_nodes(flow.rate / origin))
            else:
                # Whoever is there to leave makes at least one.
                present = PERSON * greatest(people[flow.origin], sympy.S.One) / self.grains[flow.origin]
                rates.append(substitute(flow.rate / origin, ChainMap({flow.origin: present}, amounts)))
        return rates

    def tables(self) -> tuple[Array, Array]:
        place = {node: index for index, node in enumerate([*self.nodes, OUTSIDE])}
        channels = np.array([(place[c.origin], place[c.destination], -1, 0, 0) for c in self.channels], CHANNEL)
        nodes = np.zeros(len(place), NODE)
        entries = self.channels[: self.entry_count]
        infectious = names_in(*(_drivers(self.model.flows[entry.flow].rate) for entry in entries))
        entered = {entry.destination[0] for entry in entries}
        for index, node in enumerate(self.nodes):
            exits = self.entry_count + np.flatnonzero(channels["origin"][self.entry_count :] == index)
            if len(exits):
                nodes["first"][index], nodes["last"][index] = exits[0], exits[-1] + 1
            if index < self.infected_count and node[0] in infectious:
                nodes["pace"][index] = PACE_INFECTIOUS_AT_ONCE if node[0] in entered else PACE_INFECTIOUS
            else:
                loops = (channels["destination"][exits] < index).any()
                nodes["pace"][index] = PACE_IN_A_LOOP if loops else PACE_OTHERWISE
        return nodes, channels


def _drivers(rate: Expression) -> Expression:
    """`rate` without its divisors: being counted in the population does not make anyone infectious."""
    return replacer(
        {part: sympy.Dummy() for part in parts_of(rate) if part.is_Pow and part.exp.is_Number and part.exp < 0}
    )(rate)
