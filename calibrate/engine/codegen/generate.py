"""A system's equations as source for numba: routines that work on a group of lanes.

`enter` runs at each switch and computes all that stays fixed until the next. `rates` gives the slopes, and `tangent`
their derivative along a direction, from which the Jacobian is built.

Dates and sizes are kept out of the source, in `constants`, so that one compilation serves every place.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy

from calibrate.engine.codegen import elementary, lanes
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.loops import rolled
from calibrate.engine.codegen.switches import JUST_AFTER, PROBE, Switches
from calibrate.model import TIME, Expression
from calibrate.model.derivatives import directional_derivative
from calibrate.model.functions import Finite
from calibrate.model.numeric import Emitter
from calibrate.model.sharing import built, symbols_of

PREAMBLE = f"""from numba import cfunc
from numpy import array
from {elementary.__name__} import LANE_FUNCTIONS
from {lanes.__name__} import traced

globals().update(LANE_FUNCTIONS)
"""
ROUTINE = """
@traced
def trace_{name}(rows, slot):
    {body}

@cfunc("void(int64, int64)", cache=True)
def {name}(address, slot):
    trace_{name}(address, (slot,))
"""
LARGEST_LITERAL = 16


class Generator:
    def __init__(
        self,
        states: Sequence[Expression],
        slopes: Sequence[Expression],
        inputs: Sequence[Expression],
        resolution: float,
    ) -> None:
        """`slopes` are those of `states`, then of the totals. `inputs` are the symbols that the driver loads."""
        self.states = states
        self.switches = Switches(set(states), resolution)
        self.moving = {*states, TIME}
        self.hoisted: dict[Expression, Expression] = {}
        self._split: dict[Expression, Expression] = {}
        self.slopes = [self._hoist(self.switches.freeze(slope)) for slope in slopes]
        first = at.HEAD + len(slopes) * at.BLOCK
        self.rows = {symbol: first + index for index, symbol in enumerate([*inputs, *self.hoisted.values()])}
        self.first_constant = first + len(self.rows)
        self.rows |= {state: _row(index, at.TRIAL) for index, state in enumerate(states)} | {TIME: at.TIME}
        self.constants: list[float] = []
        self.scratch_rows = 0  # before the first row, for the routines that have been written so far
        self.enter_source = self._enter_routine()
        self.row_count = self.first_constant + len(self.constants)

    def _is_fixed(self, node: Expression) -> bool:
        return self.moving.isdisjoint(symbols_of(node))

    def _hoist(self, node: Expression) -> Expression:
        """`node` with a symbol for each part that depends on neither time nor the states."""
        if node.is_Symbol or (node.is_number and _is_literal(node)):
            return node
        if node not in self._split:
            if self._is_fixed(node):
                self._split[node] = self.hoisted[node] = sympy.Symbol(f"#{len(self.hoisted)}")
            elif node.is_Add or node.is_Mul:
                fixed, moving = sympy.sift(node.args, self._is_fixed, binary=True)
                self._split[node] = node.func(self._hoist(built(node.func, *fixed)), *map(self._hoist, moving))
            elif node.is_Pow and node.exp.is_number:
                self._split[node] = node.func(self._hoist(node.base), node.exp)
            else:
                self._split[node] = built(node.func, *map(self._hoist, node.args))
        return self._split[node]

    def _known(self, more: Mapping[Expression, str]) -> dict[Expression, str]:
        return {**{symbol: f"rows[{row}]" for symbol, row in self.rows.items()}, **more}

    def _constant(self, number: Expression) -> str | None:
        if _is_literal(number):
            return None
        self.constants.append(float(number))
        return f"rows[{self.first_constant + len(self.constants) - 1}]"

    def _slopes_routine(self, name: str, slopes: Sequence[Expression], more: Mapping[Expression, str]) -> str:
        emitter = Emitter(self._known(more))
        for index, slope in enumerate(slopes):
            value = emitter.emit(slope)
            emitter.lines.append(f"rows[slot + {_row(index, 0)}] = {value}")
        return self._routine(name, [], emitter.lines)

    def _routine(self, name: str, opening: Sequence[str], lines: Sequence[str]) -> str:
        routine = rolled(lines, "rows", "rows.loop(0, {})")
        self.scratch_rows = max(self.scratch_rows, routine.scratch)
        table = [f"table = rows.table(array({routine.table}, 'i4'))"] if routine.table else []
        return ROUTINE.format(name=name, body="\n    ".join([*opening, *table, *routine.lines]))

    def _enter_routine(self) -> str:
        emitter = Emitter(self._known({PROBE: "probe"}), self._constant)
        lines = emitter.lines
        opening = [
            f"probe = rows[{at.NOW}] + {JUST_AFTER} * abs(rows[{at.NOW}]).at_least(1.0)",
            f"limit, longest = rows[{at.EDGE}], probe.lift(inf)",
        ]
        for expression, symbol in self.hoisted.items():
            lines.append(f"rows[{self.rows[symbol]}] = {emitter.emit(expression)}")
        for time in sympy.ordered(self.switches.times):
            value = emitter.emit(time)
            lines.append(f"limit = ((probe < {value}) & (limit > {value})).choose({value}, limit)")
        for step in sympy.ordered(self.switches.longest_steps):
            lines.append(f"longest = longest.at_most(abs({emitter.emit(step)}))")
        lines.append(f"rows[{at.LIMIT}], rows[{at.LONGEST}] = limit, longest")
        return self._routine("enter", opening, lines)

    @cached_property
    def pattern(self) -> list[list[int]]:
        """The states that each slope depends on."""
        places = {state: index for index, state in enumerate(self.states)}
        return [sorted(places[each] for each in symbols_of(slope) if each in places) for slope in self.slopes]

    @cached_property
    def rates_source(self) -> str:
        return PREAMBLE + self.enter_source + self._slopes_routine("rates", self.slopes, {})

    @cached_property
    def tangent_source(self) -> str:
        rows = {state: _row(index, at.TANGENT) for index, state in enumerate(self.states)} | {TIME: at.TIME_TANGENT}
        directions = {symbol: sympy.Symbol(f"#d{row}") for symbol, row in rows.items()}
        known = {directions[symbol]: f"rows[{row}]" for symbol, row in rows.items()}
        # One undefined derivative, even times zero, would spoil every entry in its row of the Jacobian.
        tangents = [directional_derivative(slope, directions, Finite) for slope in self.slopes]
        return PREAMBLE + self._slopes_routine("tangent", tangents, known)


def _is_literal(number: Expression) -> bool:
    return not number.is_extended_real or (number.is_Rational and max(abs(number.p), number.q) <= LARGEST_LITERAL)


def _row(state: int, slot: int) -> int:
    return at.HEAD + state * at.BLOCK + slot
