"""A file's flows as flat ones: one for each level, each compartment that is left, and each Erlang stage."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model.functions import Choose, Expression
from calibrate.model.model import Flow
from calibrate.model.schema import FlowEntry
from calibrate.model.sharing import symbols_of
from calibrate.model.strata import COLUMNS, Levels, Strata, Table, stem


def event_symbol(flow: str) -> str:
    """A parameter that is always 1. As a factor, it shows where an expression has named the flow."""
    return f"{flow}#events"


def check_flow(entry: FlowEntry) -> None:
    faults = {
        "the key 'rate' is missing. Add it, or 'per_capita'.": entry.rate is None and entry.per_capita is None,
        "needs 'from', 'to' or both, and they must differ.": (
            not entry.along and (entry.destination in entry.origins or not (entry.origins or entry.destination))
        ),
        "needs 'from', the compartment that is left.": (
            not entry.origins and (entry.per_capita is not None or entry.along or entry.stages > 1)
        ),
        "leaves several compartments, so give 'per_capita' in the place of 'rate'.": (
            len(entry.origins) > 1 and entry.per_capita is None
        ),
    }
    for problem, broken in faults.items():
        if broken:
            raise InputError(problem, Code.MISSING_KEY)
    if entry.rate is not None and entry.per_capita is not None:
        raise InputError("has both 'rate' and 'per_capita'. Keep one.", Code.CONFLICTING_KEYS)
    if len({*entry.origins}) < len(entry.origins):
        raise InputError("names a compartment twice. List each once.", Code.BAD_VALUE, "from")


def _end(name: str, strata: Strata) -> Table:
    whole = strata.table(stem(name))
    strata.places(name, whole.axes)
    return whole if name == stem(name) else strata.picked(whole, name[len(stem(name)) :].strip()[1:-1])


class FlatFlows(NamedTuple):
    """The flat flows at each combination of the levels of `axes`."""

    axes: tuple[str, ...]
    flows: dict[Levels, list[Flow]]


def flat_flows(entry: FlowEntry, rate: Table, strata: Strata) -> FlatFlows:
    """`rate` is the entry's `rate` or `per_capita`."""
    along = strata.axes([entry.along])[0] if entry.along else None
    pairs = []
    for origin in entry.origins or [""]:
        destination = entry.destination or (stem(origin) if along else "")
        ends = [_end(name, strata) if name else None for name in (origin, destination)]
        if along and not all(end and along in end.axes for end in ends):
            raise InputError(
                f"moves people along {along}, so both its ends must have that stratum.", Code.CONFLICTING_KEYS
            )
        own = [axis for end in ends if end for axis in end.axes]
        strata.check_within(rate, [*own, f"{along}{COLUMNS}"], "what it joins")
        pairs.append((ends, strata.ordered([*own, *rate.axes])))
    if len({axes for _, axes in pairs}) > 1:
        raise InputError(
            "lists compartments whose strata differ. Give each kind a flow.", Code.CONFLICTING_KEYS, "from"
        )
    axes, found = pairs[0][1], dict[Levels, list[Flow]]()
    for levels in strata.spread(rate, axes) if axes else [()]:
        place = arrival = dict(zip(axes, levels, strict=True))
        if along:
            arrival = place | {along: place.get(along + COLUMNS, place[along] + 1)}
        for (left, entered), _ in pairs:
            source, target = left and left.at(place), entered and entered.at(arrival)
            # A zero is a level outside the range of an end, or beyond the last.
            if source != target and 0 not in (source, target):
                whole = rate.at(place) * (1 if entry.per_capita is None else source)
                names = (None if end is None else end.name for end in (source, target))
                found.setdefault(levels, []).append(Flow(next(names), next(names), whole, entry.new_infection))
    return FlatFlows(axes, found)


def stage_names(compartment: str, count: int) -> list[str]:
    opening = compartment[:-1] + "," if compartment.endswith("]") else compartment + "["
    return [f"{opening}stage {number}]" for number in range(1, count + 1)]


def per_capita(rate: Expression, origin: Expression) -> Expression:
    if rate.is_Add:
        return sympy.Add(*(per_capita(term, origin) for term in rate.args))
    factors = sympy.Mul.make_args(rate)
    if origin in factors:
        return rate / origin
    sums = [factor for factor in factors if factor.is_Add and all(origin in symbols_of(term) for term in factor.args)]
    return rate / sums[0] * per_capita(sums[0], origin) if sums else Choose(origin, rate / origin, 0)


def by_stage(flow: Flow, waits: bool, stages: Mapping[str, list[str]]) -> Iterator[tuple[Flow, bool]]:
    """The flows that stand for one, and whether each reaches its destination. One that `waits` passes every stage."""
    entered = stages.get(flow.destination or "", [flow.destination])
    if flow.origin is None or flow.origin not in stages:
        yield replace(flow, destination=entered[0]), True
        return
    left, hazard = stages[flow.origin], per_capita(flow.rate, sympy.Symbol(flow.origin))
    keeps_stage = stem(flow.origin) == stem(flow.destination or "") and len(entered) == len(left) and not waits
    for index, name in enumerate(left):
        rate = hazard * sympy.Symbol(name) * (len(left) if waits else 1)
        if waits and name != left[-1]:
            yield Flow(name, left[index + 1], rate, False), False
        else:
            yield Flow(name, entered[index if keeps_stage else 0], rate, flow.new_infection), True
