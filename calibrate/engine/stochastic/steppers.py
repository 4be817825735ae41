"""Moves people during one step, with rates held as at its middle.

Few events go one at a time, by Gillespie's (1977) direct method. Many go by binomial tau-leaping (Tian and Burrage
2004), here with the exits of those who arrive during the step.
"""

import math

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.codegen.lanes import traced
from calibrate.engine.stochastic.rng import binomial, uniform
from calibrate.engine.stochastic.routines import internal

NOBODY = 1e-30  # stands for an empty node, so that a share of an empty population is not 0/0
MOST_GENERATIONS = 200
EVENTS_PER_STEP = 16  # cost as much as a step

call = traced(lambda rows, routine: rows.call(routine, 0))


@internal
def stays(exposure: float) -> tuple[float, float, float, float]:
    """What happens in a step that is `exposure` mean stays long. Times are shares of the step.

    1. The mean time spent by one who is there at the start, which is also the chance that an arrival stays on.
    2. The mean time spent by an arrival.
    3. The mean time spent by one who only leaves, or only arrives.
    4. The mean time spent by one who does both.

    All use the same truncated series for exp(exposure), so the mean stay is exact for a step of any length.
    """
    third = 1 / 6 + exposure * (1 / 24 + exposure * (1 / 120 + exposure * (1 / 720)))
    second = 0.5 + exposure * third
    first = 1 + exposure * second
    surviving = 1 / (1 + exposure * first)
    return first * surviving, (first - second) * surviving, second / first, (second - 2 * third) / (first - second)


@internal
def _release(
    path: np.record, nodes: Array, channels: Array, rates: Array, index: int, step: float, begun: bool
) -> float:
    """Let a node's arrivals leave again, and unless `begun` its people. Gives the mean number that they add to it."""
    node = nodes[index]
    exposure = node.hazard * step
    staying, _, part, passing = stays(exposure)
    arrived, left, held = node.arriving, 0.0, 0.0
    if not begun and node.people > 0:
        chance = exposure * staying
        # Those who were taken had been at risk of leaving until then.
        left = binomial(path, node.people, chance + node.taken * (chance + staying - 1) / node.people)
        held = node.people - left * (1 - part)
    passed = binomial(path, arrived, 1 - staying)
    held += (arrived - passed) * part + passed * passing
    left += passed
    node.people += arrived - left
    node.arriving = 0.0
    hazard, exit = node.hazard, node.first
    while left > 0:
        moved = left if exit == node.last - 1 or rates[exit] >= hazard else binomial(path, left, rates[exit] / hazard)
        channels[exit].events += moved
        nodes[channels[exit].destination].arriving += moved
        left -= moved
        hazard -= rates[exit]
        exit += 1
    return held


@internal
def leap(
    path: np.record, nodes: Array, channels: Array, found: Array, rates: Array, step: float, infected: bool, few: bool
) -> None:
    """Move the infected and those who become so, or else the others and those who are born.

    Among `few` infected, each generation of the step infects the next for the time that it really stayed. That keeps
    the variance of the number of offspring, on which extinction depends.
    """
    first_node, last_node = (0, path.infected_nodes) if infected else (path.infected_nodes, len(nodes) - 1)
    first, last = (0, path.entries) if infected else (path.first_birth, path.last_birth)
    for index in range(first_node, last_node):
        found[index] = NOBODY
    for generation in range(MOST_GENERATIONS):
        waiting = generation == 0
        for index in range(first, last if few == (generation > 0) else first):
            channel = channels[index]
            origin, owed = nodes[channel.origin], rates[index] * step - channel.spent
            if owed > 0 and origin.people > 0:
                moved = binomial(path, origin.people, owed / origin.people)
                channel.spent += owed
                channel.events += moved
                origin.people -= moved
                origin.taken += moved
                nodes[channel.destination].arriving += moved
        for index in range(first_node, last_node):
            if generation == 0 or nodes[index].arriving > 0:
                found[index] += _release(path, nodes, channels, rates, index, step, generation > 0)
                waiting = True
        if not waiting:
            return
        if few:
            call(path.memory, (path.entry_rates,))
    path.budget = -1.0


@internal
def exact(
    path: np.record,
    nodes: Array,
    channels: Array,
    amounts: Array,
    means: Array,
    rates: Array,
    step: float,
    everyone: bool,
) -> None:
    """Gillespie's direct method, for `everyone` or else for the infected, with the others held at their mean."""
    node_count, channel_count = (len(nodes) - 1, len(channels)) if everyone else (path.infected_nodes, path.first_birth)
    for index in range(node_count):
        means[index] = amounts[index]
    while path.budget >= 0:
        for index in range(node_count):
            amounts[index] = nodes[index].people + NOBODY
        call(path.memory, (path.rates,))
        total = 0.0
        for index in range(channel_count):
            people = nodes[channels[index].origin].people
            if people > 0:
                if not rates[index] >= 0:
                    path.budget = -1.0
                whole = index < path.entries or path.first_birth <= index < path.last_birth
                total += rates[index] if whole else rates[index] * people
            rates[index] = total
        step += math.log(1 - uniform(path)) / total
        if not step > 0:
            break
        level, index = uniform(path) * total, 0
        while index < channel_count - 1 and rates[index] <= level:
            index += 1
        channel = channels[index]
        channel.events += 1
        nodes[channel.origin].people -= 1
        nodes[channel.origin].taken += 1
        if channel.destination < node_count:
            nodes[channel.destination].people += 1
        else:
            nodes[channel.destination].arriving += 1
        path.budget -= 1 / EVENTS_PER_STEP
    # The others have yet to move, at the rates of the step's middle.
    for index in range(node_count):
        amounts[index] = means[index]
    call(path.memory, (path.rates,))
