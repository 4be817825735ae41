"""How large an expression is when written out, and the limits that keep work on it short."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model.functions import INERT, Expression

DEEPEST_EXPANSION = 100
LARGEST_EXPANSION = 20_000
# sympy reasons about the real and imaginary parts of these, in time that is exponential in their nesting.
DEEPEST_CURVES, DEEPEST_ROOTS = 8, 3
HYPERBOLIC = (sympy.sinh, sympy.cosh, sympy.tanh)


class Extent(NamedTuple):
    """Of an expression when it is written out: its terms, its levels, and those of them that are curves or roots."""

    size: int = 1
    depth: int = 1
    curves: int = 0
    roots: int = 0


def check_extent(node: Expression, known: dict[Expression, Extent], meanings: Mapping[str, Expression]) -> Extent:
    """Sharing lets a short file stand for a vast tree."""
    if node.is_Symbol and node.name in meanings:
        node = meanings[node.name]
    if not node.args:
        return Extent()
    if node not in known:
        sizes, depths, curves, roots = zip(*(check_extent(part, known, meanings) for part in node.args), strict=True)
        root = isinstance(node, HYPERBOLIC) or (node.is_Pow and not node.exp.is_Integer)
        curve = (node.is_Pow and node.exp != -1) or (node.is_Function and not isinstance(node, INERT))
        known[node] = extent = Extent(1 + sum(sizes), 1 + max(depths), max(curves) + curve, max(roots) + root)
        if extent.size > LARGEST_EXPANSION or extent.depth > DEEPEST_EXPANSION:
            raise InputError(
                f"in full it has over {LARGEST_EXPANSION:,} terms or {DEEPEST_EXPANSION} levels. Simplify it.",
                Code.OVER_LIMIT,
            )
        if extent.curves > DEEPEST_CURVES or extent.roots > DEEPEST_ROOTS:
            raise InputError(
                f"in full it nests powers and smooth functions over {DEEPEST_CURVES} deep, or roots, fractional or "
                f"high powers and hyperbolic functions over {DEEPEST_ROOTS} deep. Simplify it.",
                Code.OVER_LIMIT,
            )
    return known[node]
