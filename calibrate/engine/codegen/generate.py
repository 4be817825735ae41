"""A system's equations as source for numba: routines that work on a group of lanes.

`enter` runs at each switch and computes all that stays fixed until the next. `rates` gives the slopes, and `tangent`
their derivative along a direction, from which the Jacobian is built. `adjoint` and `leave` are the reverse
derivatives of `rates` and `enter`.

Dates and sizes are kept out of the source, in `constants`, so that one compilation serves every place.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import sympy

from calibrate.engine.codegen import elementary, lanes
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.loops import rolled
from calibrate.engine.codegen.switches import JUST_AFTER, PROBE, Switches
from calibrate.model import TIME, Expression
from calibrate.model.derivatives import directional_derivative, pulled_back
from calibrate.model.functions import Choose, Finite, Positive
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
LOOK_AHEAD = f"probe = rows[{at.NOW}] + {JUST_AFTER} * abs(rows[{at.NOW}]).at_least(1.0)"
LARGEST_LITERAL = 16


def for_duals(source: str) -> str:
    """The same routines for complex memory, whose imaginary parts are derivatives."""
    return source.replace("void(int64, int64)", "void(CPointer(complex128), int64)")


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
        self.frozen = [self.switches.freeze(slope) for slope in slopes]
        self.slopes = list(map(self._hoist, self.frozen))
        self.first_input = first = at.HEAD + len(slopes) * at.BLOCK
        self.rows = {symbol: first + index for index, symbol in enumerate([*inputs, *self.hoisted.values()])}
        self.first_constant = first + len(self.rows)
        self.rows |= {state: _row(index, at.TRIAL) for index, state in enumerate(states)} | {TIME: at.TIME}
        self.constants: list[float] = []
        self.scratch_rows = 0  # before the first row, for the routines that have been written so far
        self.enter_source = self._enter_routine()
        self.adjoint_constants: list[float] = []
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
        emitter = Emitter(self._known({PROBE: "probe"}), _storing(self.constants, self.first_constant))
        lines = emitter.lines
        opening = [LOOK_AHEAD, f"limit, longest = rows[{at.EDGE}], probe.lift(inf)"]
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

    @property
    def limit_cotangent(self) -> int:
        """Its row. Between the model's own rows and this one are the cotangents of the inputs and the fixed parts."""
        return self.row_count + self.first_constant - self.first_input

    def _gathered(self, symbol: Expression) -> int:
        return self.row_count + self.rows[symbol] - self.first_input

    def _gather(self, emitter: Emitter, cotangents: Mapping[Expression, Expression]) -> None:
        for symbol, row in self.rows.items():
            if row >= self.first_input and cotangents.get(symbol, 0) != 0:
                cell = f"rows[{self._gathered(symbol)}]"
                total = emitter.assign(f"{emitter.assign(cell)} + {emitter.emit(cotangents[symbol])}")
                emitter.lines.append(f"{cell} = {total}")

    def _adjoint_routine(self) -> str:
        """From the slopes' cotangents in TANGENT, it puts those of the states in `slot`, and gathers the others."""
        cells = {sympy.Symbol(f"#w{index}"): f"rows[{_row(index, at.TANGENT)}]" for index in range(len(self.slopes))}
        weights: dict[Expression, Expression] = {}
        for slope, weight in zip(self.slopes, cells, strict=True):
            weights[slope] = weights.get(slope, 0) + weight
        cotangents, emitter = pulled_back(weights), Emitter(self._known(cells))
        for index in range(len(self.slopes)):
            cotangent = cotangents.get(self.states[index], 0) if index < len(self.states) else 0
            emitter.lines.append(f"rows[slot + {_row(index, 0)}] = {emitter.emit(sympy.S(cotangent))}")
        self._gather(emitter, cotangents)
        return self._routine("adjoint", [], emitter.lines)

    def _leave_routine(self) -> str:
        """Where SCRATCH is 1, it hands the cotangents of the fixed parts and of the switch's time on to the inputs."""
        rows = {expression: self._gathered(symbol) for expression, symbol in self.hoisted.items()}
        cells = {row: sympy.Symbol(f"#w{row}") for row in (*rows.values(), self.limit_cotangent, at.SCRATCH, at.EDGE)}
        weights = {expression: cells[row] for expression, row in rows.items()}
        unclaimed, limit = cells[self.limit_cotangent], sympy.Symbol("#limit")
        for time in sympy.ordered(self.switches.times):
            # LIMIT is this very number, unless the two were rounded apart.
            near = Positive(JUST_AFTER**2 * (time**2 + 1) - (time - limit) ** 2) * Positive(cells[at.EDGE] - limit)
            weights[time], unclaimed = weights.get(time, 0) + Choose(near, unclaimed, 0), Choose(near, 0, unclaimed)
        known = {symbol: f"rows[{row}]" for row, symbol in cells.items()} | {limit: f"rows[{at.LIMIT}]", PROBE: "probe"}
        emitter = Emitter(self._known(known), _storing(self.adjoint_constants, self.limit_cotangent + 1))
        fresh = {
            key: Choose(cells[at.SCRATCH], Finite(each), 0) for key, each in pulled_back(weights).items() if each != 0
        }
        self._gather(emitter, fresh)
        return self._routine("leave", [LOOK_AHEAD], emitter.lines)

    @cached_property
    def adjoint_source(self) -> str:
        return PREAMBLE + self._adjoint_routine() + self._leave_routine()


def _storing(constants: list[float], first_row: int) -> Callable[[Expression], str | None]:
    def stored(number: Expression) -> str | None:
        if _is_literal(number):
            return None
        constants.append(float(number))
        return f"rows[{first_row + len(constants) - 1}]"

    return stored


def _is_literal(number: Expression) -> bool:
    return not number.is_extended_real or (number.is_Rational and max(abs(number.p), number.q) <= LARGEST_LITERAL)


def _row(state: int, slot: int) -> int:
    return at.HEAD + state * at.BLOCK + slot
