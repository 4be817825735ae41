"""Takes each path through time. It serves every model, so it is compiled once.

A step is chosen from what is expected to happen in it and never from what did, so refusing one biases nothing.
"""

import math

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.stochastic.routines import internal
from calibrate.engine.stochastic.steppers import NOBODY, call, exact, leap, stays

LARGEST_CHANGE = 0.025  # of a node's expected size, by the middle of a step
LARGEST_BEND = 0.01  # the second difference in time of a rate, against the rate
LARGEST_SHARE_INFECTED = 0.2
EXACT_EVENTS_IN_ALL = 24.0  # expected in a step
EXACT_EVENTS_OF_INFECTION = 8.0
FEW_INFECTED = 2000.0
HASTE = 2.5  # lengthens steps among many infected, where the variance cannot decide extinction
MOST_PEOPLE = 2.0**52  # floats count exactly up to here
MULTITUDE = 1e30  # outside, where a binomial number is a Poisson one


@internal
def _bend(path: np.record, work: Array, channels: Array, rates: Array, now: float, step: float) -> float:
    """How far the rates are from straight lines in time: above 1 is too far. Leaves those of the step's middle."""
    for channel in channels:
        channel.spent = 0.0
    for share in (0.0, 1.0, 0.5):
        work[at.TIME, 0] = now + share * step
        call(path.memory, (path.rates,))
        for index in range(len(channels)):
            channels[index].spent += rates[index] * (-2.0 if share == 0.5 else 1.0)
    worst = 0.0
    for index in range(len(channels)):
        bend, allowed = abs(channels[index].spent) * step, LARGEST_BEND * abs(rates[index]) * step + 1e-9
        if bend > worst * allowed:
            worst = bend / allowed
    return math.sqrt(worst)


@internal
def _predict(path: np.record, nodes: Array, channels: Array, amounts: Array, rates: Array, step: float) -> None:
    """Improve `amounts` as the expected mean of each node over the step, and find the rates there."""
    for node in nodes:
        node.inflow = 0.0
    for index in range(len(channels)):
        channel, flow = channels[index], rates[index]
        if index < path.entries:
            nodes[channel.origin].inflow -= flow
        elif channel.origin < len(amounts):
            flow *= amounts[channel.origin]
        nodes[channel.destination].inflow += flow
    for index in range(len(amounts)):
        node, hazard = nodes[index], 0.0
        for exit in range(node.first, node.last):
            hazard += rates[exit]
        staying, arriving, _, _ = stays(hazard * step)
        mean = node.people * staying + node.inflow * step * arriving
        mean = NOBODY if mean < NOBODY else mean
        for exit in range(node.first, node.last):
            nodes[channels[exit].destination].inflow += rates[exit] * (mean - amounts[index])
        amounts[index] = mean
    call(path.memory, (path.rates,))


@internal
def _assess(
    path: np.record, nodes: Array, channels: Array, amounts: Array, rates: Array, step: float, few: bool
) -> tuple[float, float, float]:
    """The step against the longest allowed (NaN for a bad rate), the events of the infected, and all events."""
    strain = infection_events = events = 0.0
    for index in range(len(channels)):
        channel, expected = channels[index], rates[index] * step
        channel.spent = 0.0
        people = nodes[channel.origin].people
        if index < path.entries:
            if people > 0 and expected > strain * LARGEST_SHARE_INFECTED * people:
                strain = expected / (LARGEST_SHARE_INFECTED * people)
        elif channel.origin < len(amounts):
            expected *= amounts[channel.origin]
        if not -1e-9 < expected < math.inf:
            return math.nan, 0.0, 0.0
        events += expected
        infection_events += expected if index < path.first_birth else 0.0
    for index in range(len(amounts)):
        node, mean, hazard = nodes[index], amounts[index], 0.0
        for exit in range(node.first, node.last):
            hazard += rates[exit]
        node.hazard, node.taken = hazard, 0.0
        # Chance alone moves a node by the root of its size, which a shorter step would not mend.
        change = abs(mean - node.people) / (LARGEST_CHANGE * mean + math.sqrt(mean) + 1)
        occupied = (infection_events if index < path.infected_nodes else mean) > 1e-12
        pace = hazard * step / (node.pace if few else HASTE * node.pace) if occupied else 0.0
        strain = change if change > strain else strain
        strain = pace if pace > strain else strain
        if not node.people < MOST_PEOPLE:
            return math.nan, 0.0, 0.0
    return strain, infection_events, events


def simulate(
    paths: Array,
    nodes: Array,
    channels: Array,
    work: Array,
    amounts: Array,
    found: Array,
    rates: Array,
    first_input: int,
    sources: Array,
    own: Array,
    shared: Array,
    stops: Array,
    slots: Array,
    initial: Array,
    node_columns: Array,
    channel_columns: Array,
    results: Array,
) -> None:
    """At each stop that has a slot, add nodes' people and channels' events to their columns of `results`."""
    for draw in range(len(paths)):
        path, wish = paths[draw], np.inf
        for index in range(len(amounts)):
            nodes[index].people, nodes[index].arriving = initial[draw, index], 0.0
        nodes[len(amounts)].people = MULTITUDE
        for channel in channels:
            channel.events = 0.0
        now = limit = stops[0]
        for stop in range(len(stops)):
            while now < stops[stop] and path.budget >= 0:
                if now >= limit:
                    for entry in range(sources.shape[1]):
                        source = sources[stop - 1, entry]
                        for lane in range(LANES):
                            work[first_input + entry, lane] = shared[source] if source < 0 else own[draw, source]
                    work[at.NOW, 0], work[at.EDGE, 0] = now, stops[stop]
                    call(path.memory, (path.enter,))
                    limit = work[at.LIMIT, 0]
                path.budget -= 1
                longest = work[at.LONGEST, 0]
                pieces = np.ceil((limit - now) / (longest if longest < wish else wish))
                step = (limit - now) / pieces if pieces > 1 else limit - now
                infected = bend = 0.0
                for index in range(len(amounts)):
                    amounts[index] = nodes[index].people + NOBODY
                    infected += amounts[index] if index < path.infected_nodes else 0.0
                few = infected < FEW_INFECTED
                if path.timed:
                    bend = _bend(path, work, channels, rates, now, step)
                else:
                    call(path.memory, (path.rates,))
                # Among many, new infections follow the prediction, so it must be better.
                for _ in range(1 if few else 3):
                    _predict(path, nodes, channels, amounts, rates, step)
                strain, infection_events, events = _assess(path, nodes, channels, amounts, rates, step, few)
                strain = bend if bend > strain else strain
                # A bad rate may come from looking too far ahead. If not, the step shrinks to nothing.
                wish = step / strain if strain < 10 else step / 10
                if not strain < 1.25:
                    if not wish > 1e-13 * (abs(now) + stops[-1] - stops[0]):
                        path.budget = -1.0
                    continue
                everyone = events < EXACT_EVENTS_IN_ALL
                if everyone or 1e-12 < infection_events < EXACT_EVENTS_OF_INFECTION:
                    exact(path, nodes, channels, amounts, found, rates, step, everyone)
                elif infection_events > 1e-12:
                    leap(path, nodes, channels, found, rates, step, np.bool_(True), few)
                if not everyone:
                    leap(path, nodes, channels, found, rates, step, everyone, everyone)
                now = now + step if pieces > 1 else limit
            if slots[stop] >= 0:
                for index in range(len(amounts)):
                    results[node_columns[index], draw, slots[stop]] += nodes[index].people
                for index in range(len(channels)):
                    if channel_columns[index] >= 0:
                        results[channel_columns[index], draw, slots[stop]] += channels[index].events
                    channels[index].events = 0.0
