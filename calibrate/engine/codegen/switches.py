"""Finds where rates jump or bend in time, so that the solver lands there and never steps across.

Between two switches each `Positive` or `Floor` of time is a constant, its mode. With the inner modes fixed, the
argument of an outer one is usually a straight line in time, and the next switch is where that line crosses.
"""

import sympy

from calibrate.model import TIME, Expression
from calibrate.model.functions import Choose, Floor, Positive

PROBE = sympy.Dummy("probe")  # a moment after now, where the modes are read
JUST_AFTER = 1e-12  # how long that moment is, against the time
STEPS_PER_WAVE = 24
WATCHED = Positive | Floor | sympy.sin | sympy.cos | sympy.exp | sympy.tanh | sympy.cosh | sympy.atan | sympy.Pow


class Switches:
    def __init__(self, states: set[Expression], resolution: float) -> None:
        self.states = states
        self.resolution = resolution
        self.times: set[Expression] = set()
        self.longest_steps: set[Expression] = set()
        self._frozen: dict[Expression, Expression] = {}

    def freeze(self, node: Expression) -> Expression:
        """`node` with its modes read at PROBE. Notes the times at which they change."""
        if node not in self._frozen:
            if TIME not in node.free_symbols or not node.args:
                return node
            self._frozen[node] = self._visit(node.func(*map(self.freeze, node.args)))
        return self._frozen[node]

    @property
    def hidden(self) -> bool:
        """Whether some switch has no formula, so that a step may cross it."""
        return sympy.Float(self.resolution) in self.longest_steps

    def _visit(self, node: Expression) -> Expression:
        if node.is_Mul:
            return self._gated(node)
        if not isinstance(node, WATCHED) or TIME not in node.args[0].free_symbols:
            return node
        argument = node.args[0]
        slope = self._slope(argument)
        if slope is None:
            if isinstance(node, Positive | Floor):
                self.longest_steps.add(sympy.Float(self.resolution))  # no formula gives this switch: look closely
            elif isinstance(node, sympy.exp | sympy.Pow) and not argument.free_symbols & self.states:
                self._note_peaks(argument)
            return node
        if isinstance(node, sympy.sin | sympy.cos):
            self.longest_steps.add(2 * sympy.pi / STEPS_PER_WAVE / slope)
            return node
        if any(_bends(part) for part in argument.atoms(Positive, Floor)):
            self.longest_steps.add(sympy.Float(self.resolution))
            return node
        mode = node.xreplace({TIME: PROBE})
        level = mode + Choose(Positive(slope), 1, 0) if isinstance(node, Floor) else 0
        if slope != 0:
            self.times.add((level - argument.xreplace({TIME: sympy.S.Zero})) / slope)
        # For a smooth function this is the middle of a pulse or a ramp, which a long step could miss.
        return mode if isinstance(node, Positive | Floor) else node

    def _slope(self, argument: Expression) -> Expression | None:
        """The slope of a straight line in time, and None for anything else."""
        if argument.free_symbols & self.states:
            return None
        slope = argument.diff(TIME)
        return None if TIME in slope.free_symbols or argument.xreplace({TIME: sympy.S.Zero}).has(sympy.zoo) else slope

    def _note_peaks(self, argument: Expression) -> None:
        """An exponential or a power can make a narrow pulse of the top of a parabola or a wave."""
        turns = [Positive(argument.diff(TIME))]
        for wave in argument.atoms(sympy.sin, sympy.cos):
            turns.append(Floor(wave.args[0] / sympy.pi + (sympy.S.Half if isinstance(wave, sympy.sin) else 0)))
        for turn in turns:
            if turn.args and self._slope(turn.args[0]) is not None:
                self._visit(turn)

    def _gated(self, product: Expression) -> Expression:
        """`(t > start) * exp(start - t)` is zero before the start, even where the exponential overflows."""
        gates = [part for part in product.args if part.has(PROBE) and not part.free_symbols & {TIME, *self.states}]
        unbounded = any(part.has(TIME) for part in product.atoms(sympy.exp, sympy.Pow))
        return Choose(sympy.Mul(*gates), product, 0) if gates and unbounded else product


def _bends(switch: Expression) -> bool:
    """Whether a switch could not be frozen, in which case what holds it only looks like a straight line."""
    return TIME in switch.free_symbols
