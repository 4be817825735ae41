"""Forward and reverse differentiation of expressions (Griewank and Walther, Evaluating Derivatives, 2008).

The work grows with the size of the equations, where a written-out Jacobian grows with its square. Unlike sympy's
`diff`, this skips constant factors and never divides x^p by x.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import sympy

from calibrate.model.functions import Choose, Expression, Finite
from calibrate.model.sharing import REMEMBERED_PARTS, built, parts_of, symbols_of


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


def pulled_back(weights: Mapping[Expression, Expression]) -> dict[Expression, Expression]:
    """The derivative, by each symbol, of the sum of some expressions times their weights.

    A term that is undefined counts as zero, if it comes from a power, a function or a branch that may not be taken.
    """
    order, seen = list[Expression](), set[Expression]()

    def visit(node: Expression) -> None:
        if node not in seen and symbols_of(node):
            seen.add(node)
            for part in node.args:
                visit(part)
            order.append(node)

    for node in weights:
        visit(node)
    branches = {*parts_of(*(part for node in order if isinstance(node, Choose) for part in node.args[1:]))}
    terms, found = {node: [weight] for node, weight in weights.items()}, {}
    for node in reversed(order):
        weight = built(sympy.Add, *terms.pop(node, ()))
        if node.is_Symbol:
            found[node] = weight
        for index, part in enumerate(node.args if weight != 0 else ()):
            if part not in seen:
                continue
            if isinstance(node, Choose):
                term = Choose(node.args[0], *(weight if index == each else sympy.S.Zero for each in (1, 2)))
            else:
                term = weight if node.is_Add else built(sympy.Mul, _by_argument(node, index), weight)
                term = Finite(term) if term != 0 and not node.is_Add and (node in branches or not node.is_Mul) else term
            terms.setdefault(part, []).append(term)
    return found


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
