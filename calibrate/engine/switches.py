"""Finds where rates jump or bend in time, so that the solver lands there and never steps across.

Between two switches each `Positive` or `Floor` of time is a constant, its mode. With the inner modes fixed, the
argument of an outer one is usually a straight line in time, and the next switch is where that line crosses.
"""

import sympy

from calibrate.model import TIME, Expression
from calibrate.model.functions import Choose, Floor, Positive

PROBE = sympy.Dummy("probe")  # a moment after now, where the modes are read
STEPS_PER_WAVE = 24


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

    def _visit(self, node: Expression) -> Expression:
        watched = Positive | Floor | sympy.sin | sympy.cos | sympy.exp | sympy.tanh | sympy.atan | sympy.Pow
        if not isinstance(node, watched) or TIME not in node.args[0].free_symbols:
            return node
        argument = node.args[0]
        slope = None if argument.free_symbols & self.states else argument.diff(TIME)
        if slope is None or TIME in slope.free_symbols or argument.xreplace({TIME: sympy.S.Zero}).has(sympy.zoo):
            if isinstance(node, Positive | Floor):
                self.longest_steps.add(sympy.Float(self.resolution))  # no formula gives this switch: look closely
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


def _bends(switch: Expression) -> bool:
    """Whether a switch could not be frozen, in which case what holds it only looks like a straight line."""
    return TIME in switch.free_symbols
