"""Walks over expressions that visit each distinct part once.

A definition that is used in many places is one object, but sympy's own walks go through it again at each use. With
strata and levers that would take minutes.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import sympy

from calibrate.model.functions import UNSIMPLIFIED, Expression

REMEMBERED_PARTS = 2**18
LARGEST_SIMPLIFIED = 1000  # terms in the argument of exp or log, all of which sympy searches for something to simplify
LARGEST_QUESTIONED = 4
SIMPLIFIED = {inert: function for function, inert in UNSIMPLIFIED.items()}


@lru_cache(maxsize=REMEMBERED_PARTS)
def symbols_of(node: Expression) -> frozenset[Expression]:
    if not node.args:
        return frozenset([node] if node.is_Symbol else [])
    each = [symbols_of(part) for part in node.args]
    most = max(each, key=len)
    return most if all(other is most or other <= most for other in each) else most.union(*each)


@lru_cache(maxsize=REMEMBERED_PARTS)
def _size(node: Expression) -> int:
    return 1 + sum(map(_size, node.args))


def parts_of(*expressions: Expression) -> Iterator[Expression]:
    seen, waiting = set(), list(expressions)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += node.args
            yield node


@lru_cache(maxsize=REMEMBERED_PARTS, typed=True)
def holds(node: Expression, kind: type | Callable[[Expression], bool]) -> bool:
    """Whether some part is of a type, or passes a test."""
    own = isinstance(node, kind) if isinstance(kind, type) else kind(node)
    return bool(own or any(holds(part, kind) for part in node.args))


def _has_no_value(part: Expression) -> bool:
    return part is sympy.nan or part is sympy.zoo


def is_undefined(expression: Expression) -> bool:
    return holds(expression, _has_no_value)


@lru_cache(maxsize=REMEMBERED_PARTS, typed=True)
def built(function: Expression, *arguments: Expression) -> Expression:
    """`function(*arguments)`. Equal results are one object, so that comparing them takes no walk."""
    function = SIMPLIFIED.get(function, function)
    if function in UNSIMPLIFIED and _size(arguments[0]) > LARGEST_SIMPLIFIED:
        function = UNSIMPLIFIED[function]
    return _unquestioned(function(*arguments))


def _unquestioned(node: Expression) -> Expression:
    """Record that sympy cannot tell whether a large part is zero or infinite. It asks at each division, at length."""
    if _size(node) > LARGEST_QUESTIONED and symbols_of(node):
        if node._assumptions is node.default_assumptions:
            node._assumptions = node._assumptions.copy()
        for fact in ("zero", "infinite", "finite"):
            node._assumptions.setdefault(fact, None)
    return node


def replacer(
    rule: Mapping[Expression, Expression], untouched: Callable[[Expression], bool] = lambda node: False
) -> Callable[[Expression], Expression]:
    """A function that replaces parts by `rule`, all at once. It does not look inside those that are `untouched`."""
    done: dict[Expression, Expression] = {}

    def replaced(node: Expression) -> Expression:
        if node in rule:
            return rule[node]
        if not node.args:
            return node
        if node not in done:
            arguments = node.args if untouched(node) else [replaced(part) for part in node.args]
            same = all(new is old for new, old in zip(arguments, node.args, strict=True))
            done[node] = node if same else built(node.func, *arguments)
        return done[node]

    return replaced
