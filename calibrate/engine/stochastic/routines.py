"""A network's rates as source for numba. Paths branch too much to share vector instructions, so these are scalar.

They read what `enter` left in the first lane, and then three plain arrays that follow the rows of lanes: the amount in
each node, the amount that each node has been found to hold so far, and the rates: of each channel, then the
weight of each term of a total, then the sd of each noise.
"""

import math
from collections.abc import Sequence

import sympy

from calibrate.engine.codegen.generate import PREAMBLE, Generator
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.codegen.loops import rolled
from calibrate.engine.stochastic import rng
from calibrate.engine.stochastic.network import OUTSIDE, Network
from calibrate.engine.stochastic.rng import internal
from calibrate.model import Expression
from calibrate.model.functions import Choose
from calibrate.model.numeric import NUMPY_FUNCTIONS, Emitter

NOBODY = 1e-30  # stands for an empty node, so that a share of an empty population is not 0/0
EVENTS_PER_STEP = 16  # cost as much as a step
MOST_UNROLLED = 24  # channels
SPAN, FASTEST, BUDGET, RANDOM, HANDED_OVER = range(5)  # the last cells of the rates, for the unrolled direct method

SCALAR_FUNCTIONS: dict[str, object] = NUMPY_FUNCTIONS | {
    "Positive": internal(lambda x: 1.0 if x > 0 else 0.0 if x <= 0 else math.nan),
    "Choose": internal(
        lambda condition, chosen, otherwise: otherwise if condition == 0 else chosen if abs(condition) > 0 else math.nan
    ),
}
SCALAR_PREAMBLE = f"""
from numpy import float64, uint64
from {__name__} import SCALAR_FUNCTIONS
from {rng.__name__} import next_exponential, next_uniform

globals().update(SCALAR_FUNCTIONS)
"""
ROUTINE = """
@cfunc("void(CPointer(float64), int64)", cache=True, error_model="numpy")
def {name}(cells, slot):
    {body}
"""


def source(generator: Generator, network: Network, rate_count: int, unrolled: bool) -> str:
    """A module with `enter`, `rates`, `entry_rates` from the infection found so far, and if `unrolled` `direct`."""
    first, states = generator.row_count * LANES, generator.states
    found = {state: sympy.Symbol(f"#found{index}") for index, state in enumerate(states[: network.infected_count])}
    cells = {symbol: row * LANES for symbol, row in generator.rows.items()}
    cells |= {symbol: first + index for index, symbol in enumerate([*states, *found.values()])}

    def routine(name: str, rates: Sequence[Expression]) -> str:
        emitter = Emitter({symbol: f"cells[{cell}]" for symbol, cell in cells.items()})
        stores = [f"cells[{first + 2 * len(states) + i}] = {emitter.emit(rate)}" for i, rate in enumerate(rates)]
        found = rolled([*emitter.lines, *stores], "cells", "range({})")
        generator.scratch_rows = max(generator.scratch_rows, found.scratch // LANES + 1)
        body = "\n    ".join([f"table = {name}_table", *found.lines, "return"])
        return f"\n{name}_table = array({found.table or [0]}, 'i4')" + ROUTINE.format(name=name, body=body)

    entries = [_in_sums_and_products(rate, found) for rate in generator.slopes[: network.entry_count]]
    # `enter` is compiled as it is defined, before the functions of lanes give way to the scalar ones.
    lanes = PREAMBLE + generator.enter_source
    scalars = routine("rates", generator.slopes[:rate_count]) + routine("entry_rates", entries)
    return lanes + SCALAR_PREAMBLE + scalars + (_direct(generator, network, cells, rate_count) if unrolled else "")


def _direct(generator: Generator, network: Network, cells: dict[Expression, int], rate_count: int) -> str:
    """`steppers.direct` for everyone, number for number, but with a small network held in registers and no branches.

    It takes and leaves people in the amounts, and leaves each channel's events in its rate.
    """
    states, channels, first = generator.states, network.channels, generator.row_count * LANES
    places = {node: index for index, node in enumerate(network.nodes)}
    rates, last = first + 2 * len(states), len(channels) - 1
    span, fastest, budget, random = (f"cells[{rates + rate_count + each}]" for each in (SPAN, FASTEST, BUDGET, RANDOM))
    known = {symbol: f"cells[{cell}]" for symbol, cell in cells.items()}
    emitter = Emitter(known | {state: f"n{index} + {NOBODY}" for index, state in enumerate(states)})
    sums, moves = [], []
    for index, channel in enumerate(channels):
        rate, whole = emitter.emit(generator.slopes[index]), index < network.entry_count or index in network.births
        if channel.origin != OUTSIDE:
            people = f"n{places[channel.origin]}"
            rate = f"{rate if whole else f'{rate} * {people}'} if {people} > 0 else 0.0"
        sums += [f"r{index} = {rate}", f"s{index} = s{index - 1} + r{index}" if index else "s0 = r0"]
        passed = f"1.0 if s{index} <= level else 0.0" if index < last else "0.0"
        moves += [f"p{index} = {passed}", f"f = {f'p{index - 1}' if index else '1.0'} - p{index}", f"e{index} += f"]
        ends = (channel.origin, "-"), (channel.destination, "+")
        moves += [f"n{places[node]} {sign}= f" for node, sign in ends if node != OUTSIDE]
    sound = " & ".join([f"(s{last} < inf)", *(f"(r{index} >= 0)" for index in range(last + 1))])
    event = [
        *emitter.lines,
        *sums,
        f"if not ({sound}): budget = -1.0; break",
        f"if s{last} > {fastest}: break",
        "wait, random = next_exponential(random)",
        f"wait /= s{last}",
        "if not wait < span: span = 0.0; break",
        "level, random = next_uniform(random)",
        f"span, budget, level = span - wait, budget - {1 / EVENTS_PER_STEP}, level * s{last}",
        *moves,
    ]
    body = [
        f"span, budget, random = {span}, {budget}, float64({random}).view(uint64)",
        *(f"n{index} = cells[{first + index}]" for index in range(len(states))),
        *(f"e{index} = 0.0" for index in range(last + 1)),
        "while budget >= 0:",
        *(f"    {line}" for line in event),
        f"{span}, {budget}, {random} = span, budget, uint64(random).view(float64)",
        *(f"cells[{first + index}] = n{index}" for index in range(len(states))),
        *(f"cells[{rates + index}] = e{index}" for index in range(last + 1)),
    ]
    return ROUTINE.format(name="direct", body="\n    ".join(body))


def _in_sums_and_products(node: Expression, meanings: dict[Expression, Expression]) -> Expression:
    """Replace symbols only where more of them means a higher rate, as events that have happened cannot be undone."""
    if node.is_Add or node.is_Mul:
        lowers = node.could_extract_minus_sign()
        return node if lowers else node.func(*(_in_sums_and_products(part, meanings) for part in node.args))
    if isinstance(node, Choose):
        return Choose(node.args[0], *(_in_sums_and_products(part, meanings) for part in node.args[1:]))
    return meanings.get(node, node)
