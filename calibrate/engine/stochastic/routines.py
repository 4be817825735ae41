"""A network's rates as source for numba. Paths branch too much to share vector instructions, so these are scalar.

They read what `enter` left in the first lane, and then three plain arrays that follow the rows of lanes: the amount in
each node, the amount that each node has been found to hold so far, and the rates: of each channel, then the
weight of each term of a total, then the sd of each noise.
"""

import math
from collections.abc import Sequence

import sympy
from numba import njit

from calibrate.engine.codegen.generate import PREAMBLE, Generator
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.codegen.loops import rolled
from calibrate.model import Expression
from calibrate.model.functions import Choose
from calibrate.model.numeric import NUMPY_FUNCTIONS, Emitter

# Without wrappers and reference counts, a function compiles sooner and is cheaper to call.
internal = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)

SCALAR_FUNCTIONS: dict[str, object] = NUMPY_FUNCTIONS | {
    "Positive": internal(lambda x: 1.0 if x > 0 else 0.0 if x <= 0 else math.nan),
    "Choose": internal(
        lambda condition, chosen, otherwise: otherwise if condition == 0 else chosen if abs(condition) > 0 else math.nan
    ),
}
SCALAR_PREAMBLE = f"""
from {__name__} import SCALAR_FUNCTIONS

globals().update(SCALAR_FUNCTIONS)
"""
ROUTINE = """
@cfunc("void(CPointer(float64), int64)", cache=True, error_model="numpy")
def {name}(cells, slot):
    {body}
"""


def source(generator: Generator, infected_count: int, entry_count: int, rate_count: int) -> str:
    """A module with `enter`, `rates` for all channels, and `entry_rates` from the infection found so far."""
    first, states = generator.row_count * LANES, generator.states
    found = {state: sympy.Symbol(f"#found{index}") for index, state in enumerate(states[:infected_count])}
    cells = {symbol: row * LANES for symbol, row in generator.rows.items()}
    cells |= {symbol: first + index for index, symbol in enumerate([*states, *found.values()])}

    def routine(name: str, rates: Sequence[Expression]) -> str:
        emitter = Emitter({symbol: f"cells[{cell}]" for symbol, cell in cells.items()})
        stores = [f"cells[{first + 2 * len(states) + i}] = {emitter.emit(rate)}" for i, rate in enumerate(rates)]
        found = rolled([*emitter.lines, *stores], "cells", "range({})")
        generator.scratch_rows = max(generator.scratch_rows, found.scratch // LANES + 1)
        body = "\n    ".join([f"table = {name}_table", *found.lines, "return"])
        return f"\n{name}_table = array({found.table or [0]}, 'i4')" + ROUTINE.format(name=name, body=body)

    entries = [_in_sums_and_products(rate, found) for rate in generator.slopes[:entry_count]]
    # `enter` is compiled as it is defined, before the functions of lanes give way to the scalar ones.
    lanes = PREAMBLE + generator.enter_source
    return lanes + SCALAR_PREAMBLE + routine("rates", generator.slopes[:rate_count]) + routine("entry_rates", entries)


def _in_sums_and_products(node: Expression, meanings: dict[Expression, Expression]) -> Expression:
    """Replace symbols only where more of them means a higher rate, as events that have happened cannot be undone."""
    if node.is_Add or node.is_Mul:
        lowers = node.could_extract_minus_sign()
        return node if lowers else node.func(*(_in_sums_and_products(part, meanings) for part in node.args))
    if isinstance(node, Choose):
        return Choose(node.args[0], *(_in_sums_and_products(part, meanings) for part in node.args[1:]))
    return meanings.get(node, node)
