"""Moves people during one step, with rates held as at its middle.

Few events go one at a time, by Gillespie's (1977) direct method. Many go by binomial tau-leaping (Tian and Burrage
2004), here with the exits of those who arrive during the step. A fixed step is Euler-multinomial, as in pomp (Bretó and
others 2009), and its rates are those of its start.
"""

import math

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.codegen.lanes import traced
from calibrate.engine.stochastic.rng import (
    binomial,
    exact_binomial,
    gamma,
    internal,
    leavers,
    next_exponential,
    uniform,
)
from calibrate.engine.stochastic.routines import BUDGET, EVENTS_PER_STEP, FASTEST, NOBODY, RANDOM, SPAN

MOST_PEOPLE = 2.0**52  # floats count exactly up to here
MOST_GENERATIONS = 200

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
def tally(terms: Array, count: int, channels: Array, rates: Array, elapsed: float) -> None:
    """Add to the first `count` terms what has happened since they were last tallied."""
    for index in range(count):
        term, amount = terms[index], elapsed
        if term.channel >= 0:
            amount = channels[term.channel].events - term.seen
            term.seen += amount
        if amount > 0:
            term.sum += amount * rates[len(channels) + index]


@internal
def direct(
    path: np.record,
    nodes: Array,
    channels: Array,
    terms: Array,
    amounts: Array,
    rates: Array,
    span: float,
    everyone: bool,
    fastest: float,
) -> float:
    """Gillespie's direct method, for `everyone` or else for the infected, with the others held at `amounts`.

    It stops early if events come faster than `fastest`, and gives the time that is then left of the `span`.
    """
    if everyone and path.direct:
        cells = len(channels) + len(terms) + path.noises
        for index in range(len(amounts)):
            amounts[index] = nodes[index].people
        rates[cells + SPAN], rates[cells + FASTEST], rates[cells + BUDGET] = span, fastest, path.budget
        rates[cells + RANDOM] = np.uint64(path.random).view(np.float64)
        call(path.memory, (path.direct,))
        path.budget, path.random = rates[cells + BUDGET], np.float64(rates[cells + RANDOM]).view(np.uint64)
        for index in range(len(amounts)):
            nodes[index].people = amounts[index]
        for index in range(len(channels)):
            channels[index].events += rates[index]
        return rates[cells + SPAN]
    node_count, channel_count = (len(nodes) - 1, len(channels)) if everyone else (path.infected_nodes, path.first_birth)
    for index in range(node_count):
        amounts[index] = nodes[index].people + NOBODY
    while path.budget >= 0:
        call(path.memory, (path.rates,))
        total = 0.0
        for index in range(channel_count):
            people = nodes[channels[index].origin].people
            whole = index < path.entries or path.first_birth <= index < path.last_birth
            rate = (rates[index] if whole else rates[index] * people) if people > 0 else 0.0
            if not 0 <= rate < math.inf:
                path.budget = -1.0
            total += rate
            rates[index] = total
        if total > fastest:
            return span
        wait, path.random = next_exponential(path.random)
        wait /= total
        if not wait < span:
            tally(terms, path.moving_terms, channels, rates, span)
            break
        span -= wait
        level, chosen = uniform(path) * total, 0
        for index in range(channel_count - 1):
            chosen += rates[index] <= level
        channel = channels[chosen]
        origin, destination = nodes[channel.origin], nodes[channel.destination]
        channel.events += 1
        origin.people -= 1
        origin.taken += 1
        if channel.origin < node_count:
            amounts[channel.origin] = origin.people + NOBODY
        if channel.destination < node_count:
            destination.people += 1
            amounts[channel.destination] = destination.people
        else:
            destination.arriving += 1
        tally(terms, path.moving_terms, channels, rates, wait)
        path.budget -= 1 / EVENTS_PER_STEP
    return 0.0


@internal
def euler_multinomial(
    path: np.record, nodes: Array, channels: Array, terms: Array, amounts: Array, rates: Array, step: float
) -> None:
    """Each person leaves at most once, by competing hazards. Births are Poisson. Noise is gamma white noise."""
    for index in range(len(amounts)):
        node = nodes[index]
        amounts[index], node.hazard = node.people + NOBODY, 0.0
        if not node.people < MOST_PEOPLE:
            path.budget = -1.0
    call(path.memory, (path.rates,))
    first_noise = len(channels) + len(terms)
    for index in range(first_noise, first_noise + path.noises):
        shape = step / (rates[index] * rates[index])
        rates[index] = (
            math.nan if not (rates[index] >= 0 and shape > 0) else gamma(path, shape) / shape if shape < 1e14 else 1.0
        )
    for index in range(len(channels)):
        channel = channels[index]
        origin, whole = nodes[channel.origin], index < path.entries or path.first_birth <= index < path.last_birth
        hazard = (rates[index] / origin.people if whole else rates[index]) if origin.people > 0 else 0.0
        hazard *= rates[first_noise + channel.noise] if channel.noise >= 0 else 1.0
        if not 0 <= hazard < math.inf:
            path.budget = -1.0
            return
        rates[index] = hazard
    # Each channel needs the hazard of its own and all later ways out of its node.
    for index in range(len(channels) - 1, -1, -1):
        origin = nodes[channels[index].origin]
        origin.hazard += rates[index]
        channels[index].spent = origin.hazard
    for index in range(len(amounts)):
        node = nodes[index]
        node.taken = leavers(path, node.people, node.hazard * step)
        node.people -= node.taken
    for index in range(len(channels)):
        channel = channels[index]
        origin = nodes[channel.origin]
        if channel.origin == len(amounts):
            moved = exact_binomial(path, origin.people, rates[index] * step)
        else:
            moved = origin.taken
            if moved > 0 and rates[index] < channel.spent:
                moved = exact_binomial(path, moved, rates[index] / channel.spent)
            origin.taken -= moved
        channel.events += moved
        nodes[channel.destination].people += moved
    tally(terms, path.moving_terms, channels, rates, step)
