"""Expressions as MathML, in which a part that is repeated or deep is written once and given a name."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from xml.etree.ElementTree import Element, SubElement

import sympy

from calibrate.model.functions import SOURCE_NAMES, TIME, Choose, Expression, Positive
from calibrate.model.numeric import divides
from calibrate.model.sbml.screening import MATHML
from calibrate.model.sharing import parts_of, replacer

LARGEST_REPEATED = 20  # terms
DEEPEST_WRITTEN = 12  # levels, so that a file can be read back within the parser's limit on nesting
LARGEST_INTEGER = 2**31 - 1  # that SBML holds
OPERATORS = {
    kind: name.lower().replace("asin", "arcsin").replace("acos", "arccos").replace("atan", "arctan")
    for kind, name in SOURCE_NAMES.items()
}
OPERATORS |= {kind: "ln" for kind, name in SOURCE_NAMES.items() if name == "log"} | {sympy.cot: "cot"}


def apply(operator: str, *operands: Element) -> Element:
    found = Element("apply")
    found.extend([Element(operator), *operands])
    return found


def math(content: Element) -> Element:
    found = Element("math", xmlns=MATHML)
    found.append(content)
    return found


def with_shared_parts(
    expressions: Iterable[Expression], name: Callable[[Expression], Expression]
) -> Callable[[Expression], Expression]:
    """A function that shortens any of `expressions`. `name` is given each part to define, and returns its symbol."""
    expressions = list(expressions)
    uses = Counter([*expressions, *(part for node in parts_of(*expressions) for part in node.args)])
    shortened: dict[Expression, tuple[Expression, int, int]] = {}

    def visit(node: Expression) -> tuple[Expression, int, int]:
        if not node.args:
            return node, 1, 0
        if node not in shortened:
            parts, sizes, depths = zip(*map(visit, node.args), strict=True)
            short = replacer(dict(zip(node.args, parts, strict=True)), lambda part: part is not node)(node)
            size, depth = 1 + sum(sizes), 1 + max(depths)
            named = depth >= DEEPEST_WRITTEN or (uses[node] > 1 and size > LARGEST_REPEATED)
            shortened[node] = (name(short), 1, 0) if named else (short, size, depth)
        return shortened[node]

    return lambda node: visit(node)[0]


class Printer:
    """`ids` has the SBML id of each name."""

    def __init__(self, ids: Mapping[str, str]) -> None:
        self.ids = ids

    def __call__(self, node: Expression) -> Element:
        if node.is_Number:
            return _number(node)
        if node is sympy.pi or node is sympy.E:
            return Element("pi" if node is sympy.pi else "exponentiale")
        if node == TIME:
            return _leaf("csymbol", "time", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time")
        if node.is_Symbol:
            return _leaf("ci", self.ids[node.name])
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul or divides(node):
            return self._product(node)
        if node.is_Pow:
            return apply("power", self(node.base), self(node.exp))
        if isinstance(node, Positive):
            return self._piecewise(node, sympy.S.One, sympy.S.Zero)
        if isinstance(node, Choose):
            return self._piecewise(*node.args)
        return apply(OPERATORS[type(node)], *map(self, node.args))

    def _joined(self, operator: str, nodes: list[Expression]) -> Element:
        return self(nodes[0]) if len(nodes) == 1 else apply(operator, *map(self, nodes))

    def _sum(self, node: Expression) -> Element:
        gains, losses = _by_sign(node)
        sides = [self._joined("plus", side) for side in (gains, losses) if side]
        return apply("minus", *sides) if losses else sides[0]

    def _product(self, node: Expression) -> Element:
        factors = list(sympy.Mul.make_args(node))
        if factors[0] is sympy.S.NegativeOne:
            return apply("minus", self._product(sympy.Mul(*factors[1:], evaluate=False)))
        above = self._joined("times", [each for each in factors if not divides(each)] or [sympy.S.One])
        below = [each.base**-each.exp for each in factors if divides(each)]
        return apply("divide", above, self._joined("times", below)) if below else above

    def _piecewise(self, condition: Expression, chosen: Expression, otherwise: Expression) -> Element:
        found = Element("piecewise")
        SubElement(found, "piece").extend([self(chosen), self._holds(condition)])
        SubElement(found, "otherwise").append(self(otherwise))
        return found

    def _holds(self, condition: Expression) -> Element:
        for operator, switch in (("gt", condition), ("leq", 1 - condition)):
            if isinstance(switch, Positive):
                return apply(
                    operator, *(self._joined("plus", side or [sympy.S.Zero]) for side in _by_sign(switch.args[0]))
                )
        return apply("neq", self(condition), self(sympy.S.Zero))


def _by_sign(node: Expression) -> tuple[list[Expression], list[Expression]]:
    """The terms that are added, and those that are taken away."""
    terms = [(term.as_coeff_Mul()[0] < 0, term) for term in sympy.Add.make_args(node)]
    return [term for lost, term in terms if not lost], [-term for lost, term in terms if lost]


def _leaf(tag: str, text: str, **attributes: str) -> Element:
    found = Element(tag, attributes)
    found.text = text
    return found


def _number(node: Expression) -> Element:
    if node.is_Integer and abs(node) <= LARGEST_INTEGER:
        return _leaf("cn", str(node), type="integer")
    mantissa, _, exponent = repr(float(node)).partition("e")
    if not exponent:
        return _leaf("cn", mantissa)
    found = _leaf("cn", mantissa, type="e-notation")
    SubElement(found, "sep").tail = str(int(exponent))
    return found
