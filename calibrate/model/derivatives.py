"""Forward-mode differentiation of expressions (Griewank and Walther, Evaluating Derivatives, 2008).

The work grows with the size of the equations, where a written-out Jacobian grows with its square. Unlike sympy's
`diff`, this skips constant factors and never divides x^p by x.
"""

from collections.abc import Callable

import sympy

from calibrate.model.functions import Choose, Expression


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
            tangents[node] = sympy.Add(*changes)
        elif isinstance(node, Choose):
            tangents[node] = Choose(node.args[0], *changes[1:])
        else:
            terms = [_by_argument(node, index) * change for index, change in enumerate(changes) if change != 0]
            tangents[node] = sympy.Add(*(term if node.is_Mul else guard(term) for term in terms if term != 0))
    return tangents[node]


def partial_derivative(node: Expression, symbol: Expression) -> Expression:
    return directional_derivative(node, {symbol: sympy.S.One})


def _by_argument(node: Expression, index: int) -> Expression:
    if node.is_Mul:
        return sympy.Mul(*node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        return node * sympy.log(node.base) if index else node.exp * node.base ** (node.exp - 1)
    return node.fdiff(index + 1)
