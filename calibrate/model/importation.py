"""What becomes of a rate when nobody is infected, which tells importation from local transmission."""

from collections.abc import Collection

import sympy

from calibrate.model.expressions import names_in, substitute
from calibrate.model.functions import Expression, Positive
from calibrate.model.sharing import parts_of, replacer


def emptied(expression: Expression, names: Collection[str]) -> Expression:
    """The limit of `expression` as `names` fall to zero from above; NaN where plain substitution cannot tell."""
    zeros = {name: sympy.S.Zero for name in names_in(expression) if name in names}
    if not zeros:
        return expression
    on_edge = {
        switch: sympy.Integer(not switch.args[0].could_extract_minus_sign())
        for switch in parts_of(expression)
        if isinstance(switch, Positive) and substitute(switch.args[0], zeros) == 0
    }
    limit = substitute(replacer(on_edge)(expression) if on_edge else expression, zeros)
    return replacer({power: sympy.S.Zero for power in parts_of(limit) if power.is_Pow and power.base == 0})(limit)


def vanishes(expression: Expression, names: Collection[str]) -> bool:
    """Whether `expression` is zero when `names` are. A share such as 0/0 counts: it divides a flow that has stopped."""
    return emptied(expression, names) in (0, sympy.nan)


def is_importation(inflow: Expression, infected: Collection[str]) -> bool:
    """Whether an inflow to an infected compartment goes on when nobody is infected."""
    return not vanishes(inflow, infected)


def local_part(inflow: Expression, infected: Collection[str]) -> Expression:
    """The part of an inflow that infected compartments cause, without what would arrive anyway."""
    if vanishes(inflow, infected):
        return inflow
    if not any(name in infected for name in names_in(inflow)) or (inflow.is_Pow and inflow.exp.is_negative):
        return sympy.S.Zero
    if inflow.is_Add:
        return sympy.Add(*(local_part(term, infected) for term in inflow.args))
    if not inflow.is_Mul:
        return inflow - emptied(inflow, infected)
    parts = []
    for index, factor in enumerate(inflow.args):
        part = local_part(factor, infected)
        # A factor such as (1 - I) only thins the importation: it transmits nothing.
        if not all(term.could_extract_minus_sign() for term in sympy.Add.make_args(part)):
            parts.append(sympy.Mul(*inflow.args[:index], part, *inflow.args[index + 1 :]))
    return sympy.Add(*parts)
