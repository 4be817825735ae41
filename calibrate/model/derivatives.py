"""Forward-mode differentiation of expressions (Griewank and Walther, Evaluating Derivatives, 2008).

The work grows with the size of the equations, where a written-out Jacobian grows with its square. Unlike sympy's
`diff`, this skips constant factors and never divides x^p by x.
"""

from collections.abc import Callable
from functools import lru_cache

import sympy

from calibrate.model.functions import Choose, Expression
from calibrate.model.sharing import REMEMBERED_PARTS, built, symbols_of


def directional_derivative(
    node: Expression,
    tangents: dict[Expression, Expression],
    guard: Callable[[Expression], Expression] = lambda term: term,
) -> Expression:
    """The change in `node`, given the change in each symbol in `tangents`. Those of its parts are added there.

    `guard` wraps each term that comes from a power or a function, whose derivative may be undefined.
    """
    if node not in tangents:
        changes = [directional_derivative(part, tangents, guard) for part in node.args]
        if node.is_Add:
            tangents[node] = built(sympy.Add, *changes)
        elif isinstance(node, Choose):
            tangents[node] = Choose(node.args[0], *changes[1:])
        else:
            terms = [
                built(sympy.Mul, _by_argument(node, index), change)
                for index, change in enumerate(changes)
                if change != 0
            ]
            tangents[node] = built(sympy.Add, *(term if node.is_Mul else guard(term) for term in terms if term != 0))
    return tangents[node]


@lru_cache(maxsize=REMEMBERED_PARTS)
def partial_derivative(node: Expression, symbol: Expression) -> Expression:
    if node == symbol or symbol not in symbols_of(node):
        return sympy.Integer(node == symbol)
    return directional_derivative(node, {part: partial_derivative(part, symbol) for part in node.args})


def _by_argument(node: Expression, index: int) -> Expression:
    if node.is_Mul:
        return built(sympy.Mul, *node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        return node * built(sympy.log, node.base) if index else node.exp * node.base ** (node.exp - 1)
    return node.fdiff(index + 1)
