"""Finds where rates jump or bend in time, so that the solver lands there and never steps across.

Between two switches each `Positive` or `Floor` of time is a constant, its mode. With the inner modes fixed, the
argument of an outer one is usually a straight line in time, and the next switch is where that line crosses.
"""

import math
from collections.abc import Sequence

import sympy

from calibrate.model import TIME, Expression, substitute
from calibrate.model.derivatives import partial_derivative
from calibrate.model.functions import Choose, Exp, Floor, Positive
from calibrate.model.sharing import built, is_undefined, parts_of, symbols_of

PROBE = sympy.Dummy("probe")  # a moment after now, where the modes are read
JUST_AFTER = 1e-12  # how long that moment is, against the time
STEPS_PER_WAVE = 24
EXPONENTIAL = sympy.exp | Exp | sympy.Pow
WATCHED = Positive | Floor | sympy.sin | sympy.cos | sympy.tanh | sympy.cosh | sympy.atan | EXPONENTIAL


class Switches:
    def __init__(self, states: set[Expression], resolution: float) -> None:
        self.states = states
        self.resolution = resolution
        self.times: set[Expression] = set()
        self.longest_steps: set[Expression] = set()
        self._frozen: dict[Expression, Expression] = {}
        self._degrees: dict[Expression, float] = {TIME: 1}

    def freeze(self, node: Expression) -> Expression:
        """`node` with its modes read at PROBE. Notes the times at which they change."""
        if node not in self._frozen:
            if not (_timed(node) and node.args):
                return node
            self._frozen[node] = self._visit(built(node.func, *map(self.freeze, node.args)))
        return self._frozen[node]

    @property
    def hidden(self) -> bool:
        """Whether some switch has no formula, so that a step may cross it."""
        return sympy.Float(self.resolution) in self.longest_steps

    def _visit(self, node: Expression) -> Expression:
        if node.is_Mul:
            return self._gated(node)
        if not (isinstance(node, WATCHED) and _timed(node.args[0])):
            return node
        argument = node.args[0]
        slope = self._slope(argument)
        if slope is None:
            if isinstance(node, Positive | Floor):
                self.longest_steps.add(sympy.Float(self.resolution))  # no formula gives this switch: look closely
            elif isinstance(node, EXPONENTIAL) and self.states.isdisjoint(symbols_of(argument)):
                self._note_peaks(argument)
            return node
        if isinstance(node, sympy.sin | sympy.cos):
            self.longest_steps.add(2 * sympy.pi / STEPS_PER_WAVE / slope)
            return node
        # A switch that could not be frozen makes what holds it only look like a straight line.
        if any(isinstance(part, Positive | Floor) and _timed(part) for part in parts_of(argument)):
            self.longest_steps.add(sympy.Float(self.resolution))
            return node
        mode = substitute(node, {TIME.name: PROBE})
        level = mode + Choose(Positive(slope), 1, 0) if isinstance(node, Floor) else 0
        if slope != 0:
            self.times.add((level - substitute(argument, {TIME.name: 0})) / slope)
        # For a smooth function this is the middle of a pulse or a ramp, which a long step could miss.
        return mode if isinstance(node, Positive | Floor) else node

    def _degree(self, node: Expression) -> float:
        """As a polynomial in time between switches. It is infinite for any other curve."""
        if node not in self._degrees:
            if not _timed(node) or isinstance(node, Positive | Floor):
                return 0
            inner = [self._degree(part) for part in node.args[isinstance(node, Choose) :]]
            if node.is_Add or isinstance(node, Choose) or not any(inner):
                self._degrees[node] = max(inner)
            elif node.is_Pow and node.exp.is_Integer and node.exp > 0:
                self._degrees[node] = inner[0] * int(node.exp)
            else:
                self._degrees[node] = sum(inner) if node.is_Mul else math.inf
        return self._degrees[node]

    def _slope(self, argument: Expression) -> Expression | None:
        """The slope of a straight line in time, and None for anything else."""
        if self._degree(argument) > 1 or not self.states.isdisjoint(symbols_of(argument)):
            return None
        slope = partial_derivative(argument, TIME)
        return None if _timed(slope) or is_undefined(substitute(argument, {TIME.name: 0})) else slope

    def _note_peaks(self, argument: Expression) -> None:
        """An exponential or a power can make a narrow pulse of the top of a parabola or a wave."""
        turns = [Positive(partial_derivative(argument, TIME))] if self._degree(argument) == 2 else []
        for wave in parts_of(argument):
            if isinstance(wave, sympy.sin | sympy.cos):
                turns.append(Floor(wave.args[0] / sympy.pi + (sympy.S.Half if isinstance(wave, sympy.sin) else 0)))
        for turn in turns:
            if turn.args and self._slope(turn.args[0]) is not None:
                self._visit(turn)

    def _gated(self, product: Expression) -> Expression:
        """`(t > start) * exp(start - t)` is zero before the start, even where the exponential overflows."""
        gates = [
            part
            for part in product.args
            if PROBE in symbols_of(part) and not _timed(part) and self.states.isdisjoint(symbols_of(part))
        ]
        if gates and any(isinstance(part, EXPONENTIAL) and _timed(part) for part in parts_of(product)):
            return Choose(sympy.Mul(*gates), product, 0)
        return product


def jumps_unseen(frozen: Sequence[Expression], moving: set[Expression]) -> bool:
    """Whether a rate may jump at a time that the solver does not land on, as when a state passes a threshold.

    `min`, `max` and `abs` only bend. `moving` are the states and time.
    """

    def is_bend(node: Expression) -> bool:
        if not (isinstance(node, Choose) and isinstance(node.args[0], Positive)):
            return False
        return any(node.args[1] - node.args[2] + multiple * node.args[0].args[0] == 0 for multiple in (1, -1, -2))

    used = [*frozen, *(part for node in parts_of(*frozen) for part in node.args[is_bend(node) :])]
    return any(isinstance(part, Positive | Floor) and not moving.isdisjoint(symbols_of(part)) for part in used)


def _timed(node: Expression) -> bool:
    return TIME in symbols_of(node)
