"""Takes each path through time. It serves every model, so it is compiled once.

A step is chosen from what is expected to happen in it and never from what did, so refusing one biases nothing.
"""

import math

import numpy as np

from calibrate.arrays import Array
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.stochastic.rng import internal
from calibrate.engine.stochastic.routines import NOBODY
from calibrate.engine.stochastic.steppers import (
    MOST_PEOPLE,
    call,
    direct,
    euler_multinomial,
    leap,
    stays,
    tally,
)

LARGEST_CHANGE = 0.025  # of a node's expected size, by the middle of a step
LARGEST_BEND = 0.01  # the second difference in time of a rate, against the rate
LARGEST_SHARE_INFECTED = 0.2
EXACT_EVENTS_IN_ALL = 24.0  # expected in a step
EXACT_EVENTS_OF_INFECTION = 8.0
PRECISION = 2.0  # a precise path has so many times the events one at a time, and leaps so many times as short
STEPS_UNASSESSED = 16  # after which a longer one may have become possible
WHOLE_STEP = 1 - 1e-8  # so that rounding does not add a fixed step
MOST_FAILURES = 16  # of a set's first particles in a row, after which the rest are not tried
FEW_INFECTED = 2000.0
HASTE = 2.5  # lengthens steps among many infected, where the variance cannot decide extinction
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
        if path.precise:
            # A leap's variance errs in proportion to its length, so shorten it, though not beyond the direct method.
            leaping = 1.25 * events / (PRECISION * EXACT_EVENTS_IN_ALL)
            pace = pace if leaping < pace else leaping if leaping < PRECISION * pace else PRECISION * pace
        strain = change if change > strain else strain
        strain = pace if pace > strain else strain
        if not node.people < MOST_PEOPLE:
            return math.nan, 0.0, 0.0
    return strain, infection_events, events


@internal
def _adaptive(
    path: np.record,
    nodes: Array,
    channels: Array,
    terms: Array,
    work: Array,
    amounts: Array,
    found: Array,
    rates: Array,
    now: float,
    limit: float,
    wish: float,
    shortest: float,
) -> float:
    """Go on to `limit`, before which nothing switches. `wish` is the length of step to try, and so is the result."""
    most_exact = EXACT_EVENTS_IN_ALL * (PRECISION if path.precise else 1.0)
    while now < limit and path.budget >= 0:
        if path.precise and not path.timed:
            # Rates that change only with events need no steps, for as long as a leap would save nothing.
            until = now + STEPS_UNASSESSED * wish if now + STEPS_UNASSESSED * wish < limit else limit
            fastest = most_exact / (wish if wish < limit - now else limit - now)
            now = until - direct(path, nodes, channels, terms, amounts, rates, until - now, np.bool_(True), fastest)
            if not now < limit:
                break
        path.budget -= 1
        longest = work[at.LONGEST, 0]
        pieces = np.ceil((limit - now) / (longest if longest < wish else wish))
        step = (limit - now) / pieces if pieces > 1 else limit - now
        infected = bend = 0.0
        for index in range(len(amounts)):
            amounts[index] = nodes[index].people + NOBODY
            infected += amounts[index] if index < path.infected_nodes else 0.0
        few = path.precise or infected < FEW_INFECTED
        if path.timed:
            bend = _bend(path, work, channels, rates, now, step)
        else:
            call(path.memory, (path.rates,))
        # Among many, new infections follow the prediction, so it must be better.
        for _ in range(1 if infected < FEW_INFECTED else 3):
            _predict(path, nodes, channels, amounts, rates, step)
        strain, infection_events, events = _assess(path, nodes, channels, amounts, rates, step, few)
        strain = bend if bend > strain else strain
        # A bad rate may come from looking too far ahead. If not, the step shrinks to nothing.
        wish = step / strain if strain < 10 else step / 10
        if not strain < 1.25:
            if not wish > shortest:
                path.budget = -1.0
            continue
        everyone = events < most_exact
        if everyone:
            direct(path, nodes, channels, terms, amounts, rates, step, everyone, np.inf)
        elif 1e-12 < infection_events < EXACT_EVENTS_OF_INFECTION:
            for index in range(path.infected_nodes):
                found[index] = amounts[index]
            direct(path, nodes, channels, terms, amounts, rates, step, everyone, np.inf)
            # The others have yet to move, at the rates of the step's middle.
            for index in range(path.infected_nodes):
                amounts[index] = found[index]
            call(path.memory, (path.rates,))
            leap(path, nodes, channels, found, rates, step, everyone, everyone)
            tally(terms, path.moving_terms, channels, rates, 0.0 * step)
        else:
            if infection_events > 1e-12:
                leap(path, nodes, channels, found, rates, step, np.bool_(True), few)
            leap(path, nodes, channels, found, rates, step, everyone, everyone)
            tally(terms, path.moving_terms, channels, rates, step)
        now = now + step if pieces > 1 else limit
    return wish


def simulate(
    paths: Array,
    nodes: Array,
    channels: Array,
    terms: Array,
    work: Array,
    amounts: Array,
    found: Array,
    rates: Array,
    first_input: int,
    node_columns: Array,
    channel_columns: Array,
    sources: Array,
    own: Array,
    shared: Array,
    stops: Array,
    slots: Array,
    states: Array,
    randoms: Array,
    budgets: Array,
    results: Array,
) -> None:
    """Move the particles of each parameter set from the first stop to the last.

    `states` are [set, particle, node], and then the wish for a step, which is NaN once a particle has failed. `results`
    are [column, set, particle, slot]. What happens before a stop goes to its slot, and the last of a slot adds people.
    """
    path, size = paths[0], len(amounts)
    for draw in range(len(states)):
        now = stops[0]
        for stop in range(len(stops)):
            slot, alive = slots[stop], True
            while now < stops[stop] and alive:
                for entry in range(sources.shape[1]):
                    source = sources[stop - 1, entry]
                    for lane in range(LANES):
                        work[first_input + entry, lane] = shared[source] if source < 0 else own[draw, source]
                work[at.NOW, 0], work[at.EDGE, 0] = now, stops[stop]
                call(path.memory, (path.enter,))
                limit, alive, failures = work[at.LIMIT, 0], False, 0
                for particle in range(states.shape[1]):
                    wish = states[draw, particle, size]
                    if not wish > 0 or (failures >= MOST_FAILURES and not alive):
                        states[draw, particle, size] = np.nan
                        continue
                    for index in range(size):
                        nodes[index].people, nodes[index].arriving = states[draw, particle, index], 0.0
                    nodes[size].people = MULTITUDE
                    for channel in channels:
                        channel.events = 0.0
                    for term in terms:
                        term.seen = term.sum = 0.0
                    path.random, path.budget = randoms[draw, particle], budgets[draw, particle]
                    if path.fixed_step > 0:
                        pieces = np.ceil(WHOLE_STEP * (limit - now) / path.fixed_step)
                        step, piece = (limit - now) / pieces, 0
                        while piece < pieces and path.budget >= 0:
                            work[at.TIME, 0], piece = now + piece * step, piece + 1
                            euler_multinomial(path, nodes, channels, terms, amounts, rates, step)
                    else:
                        shortest = 1e-13 * (abs(now) + stops[-1] - stops[0])
                        wish = _adaptive(
                            path, nodes, channels, terms, work, amounts, found, rates, now, limit, wish, shortest
                        )
                    if path.direct and len(terms):  # which has left their weights unset
                        call(path.memory, (path.rates,))
                    tally(terms, len(terms), channels, rates, 0.0 * now)
                    randoms[draw, particle], budgets[draw, particle] = path.random, path.budget
                    states[draw, particle, size] = wish if path.budget >= 0 else np.nan
                    alive, failures = alive or path.budget >= 0, failures + (path.budget < 0)
                    for index in range(size):
                        states[draw, particle, index] = nodes[index].people
                    for index in range(len(channels)):
                        if channel_columns[index] >= 0:
                            results[channel_columns[index], draw, particle, slot] += channels[index].events
                    for term in terms:
                        results[term.column, draw, particle, slot] += term.sum
                now = limit
            if stop == len(stops) - 1 or slots[stop + 1] != slot:
                for particle in range(states.shape[1]):
                    for index in range(size):
                        results[node_columns[index], draw, particle, slot] += states[draw, particle, index]
