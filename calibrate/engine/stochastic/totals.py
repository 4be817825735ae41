"""What a total counts in whole people: the events of each flow that it names, and the integral of all else."""

from dataclasses import replace
from typing import NamedTuple

import sympy

from calibrate.model import Expression, Model, names_in, substitution
from calibrate.model.flows import event_symbol
from calibrate.model.functions import Choose


class Parts(NamedTuple):
    per_event: dict[str, Expression]  # by flow
    per_time: Expression


def parts_of_total(model: Model, rate: Expression) -> Parts:
    """The model must have been loaded with its flows marked, or nothing tells a flow from its formula."""
    marked = {name: flow.rate for name, flow in model.flows.items() if event_symbol(name) in names_in(rate)}
    marks, per_event = {event_symbol(name) for name in marked}, {}
    # A flow whose rate names another has both marks, and so must claim its terms first.
    for name in sorted(marked, key=lambda name: -len(marks & names_in(marked[name]))):
        weight, rate = _split(rate, event_symbol(name), marked[name])
        if weight != 0:
            per_event[name] = weight
    ones = substitution(_marks(model))
    return Parts({name: ones(each) for name, each in per_event.items()}, ones(rate))


def _marks(model: Model) -> dict[str, Expression]:
    return {mark: sympy.S.One for mark in map(event_symbol, model.flows) if mark in model.parameters}


def unmarked(model: Model) -> Model:
    if not (marks := _marks(model)):
        return model
    parameters = {name: value for name, value in model.parameters.items() if name not in marks}
    return replace(model.rewritten(marks), parameters=parameters)


def _split(node: Expression, mark: str, flow: Expression) -> tuple[Expression, Expression]:
    """The multiple of `flow` in `node`, and the rest. A flow inside a function or a divisor is only a rate."""
    holding = [part for part in node.args if mark in names_in(part)]
    if sympy.Symbol(mark) in sympy.Mul.make_args(node) and len(holding) <= 1:
        return node / flow, sympy.S.Zero
    if node.is_Add and holding:
        weights, rests = zip(*(_split(part, mark, flow) for part in node.args), strict=True)
        return sympy.Add(*weights), sympy.Add(*rests)
    if node.is_Mul and len(holding) == 1:
        factor = sympy.Mul(*(part for part in node.args if part is not holding[0]))
        weight, rest = _split(holding[0], mark, flow)
        return factor * weight, factor * rest
    if isinstance(node, Choose) and holding:
        weights, rests = zip(*(_split(part, mark, flow) for part in node.args[1:]), strict=True)
        weight, rest = (each[0] if each[0] == each[1] else Choose(node.args[0], *each) for each in (weights, rests))
        return weight, rest
    return sympy.S.Zero, node
