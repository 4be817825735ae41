"""SBML's events at set times, as those of a model file."""

from dataclasses import dataclass

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model.events import MOST_OCCURRENCES
from calibrate.model.expressions import constant
from calibrate.model.naming import Namer
from calibrate.model.sbml import Component, unsupported
from calibrate.model.sbml.mathml import Term, added, children_of, ids_in, kind_of, multiplied, number
from calibrate.model.sbml.quantities import Quantities, by_id, label, math_of, written
from calibrate.storage.files import Document

NEVER = Term("-1")


@dataclass(frozen=True)
class _Bound:
    """A comparison of time with a constant."""

    time: Term
    is_start: bool
    is_strict: bool


@dataclass(frozen=True)
class _Timed:
    name: str
    triggered: Term
    executed: Term
    just_after: bool
    priority: float
    from_trigger: bool  # whether its values are those of the moment when it is triggered
    values: dict[str, Term]
    varying: dict[str, set[str]]  # the states behind each value that is not constant


def events_of(quantities: Quantities) -> tuple[Document, list[str]]:
    """The events, and any further states that hold a value from an event's trigger until it is executed."""
    if (count := quantities.model.getNumEvents()) > MOST_OCCURRENCES:
        raise InputError(f"has {count:,} events, and the limit is {MOST_OCCURRENCES:,}.", Code.OVER_LIMIT)
    timed, namer = [], Namer([])
    for index, event in enumerate(quantities.model.getListOfEvents(), 1):
        name = namer.fresh(event.getId() or f"event_{index}")
        with at(label(event, name)):
            timed.append(_timed(name, event, quantities))
    timed.sort(key=lambda each: (each.just_after, -each.priority))
    steps, holders = [], []
    for index, event in enumerate(timed):
        values = {quantities.names[key]: written(value) for key, value in event.values.items()}
        held = {}
        for key in _stale(event, timed[:index]):
            holders.append(quantities.namer.fresh(f"{event.name}_{key}"))
            held[holders[-1]], values[quantities.names[key]] = values[quantities.names[key]], holders[-1]
        if held:
            steps.append((event.just_after, 0, namer.fresh(f"{event.name}_triggered"), event.triggered, held))
        if values:
            steps.append((event.just_after, 1, event.name, event.executed, values))
    steps.sort(key=lambda step: step[:2])
    return {name: {"at": written(time), "set": values} for *_, name, time, values in steps}, holders


def _stale(event: _Timed, earlier: list[_Timed]) -> list[str]:
    """The targets whose values may differ between the trigger and the execution."""
    if not event.from_trigger:
        return []
    if event.executed != event.triggered:
        return list(event.varying)
    changed = {key for other in earlier if _may_coincide(other.executed, event.executed) for key in other.values}
    return [key for key, states in event.varying.items() if states & changed]


def _may_coincide(first: Term, second: Term) -> bool:
    return first == second or any(isinstance(written(each), str) for each in (first, second))


def _timed(name: str, event: Component, quantities: Quantities) -> _Timed:
    if event.isSetTimeUnits():
        raise unsupported("has time units of its own", "Give its delay in the model's unit.")
    start, ends, conditions = _window(math_of(event.getTrigger(), "trigger"), quantities)
    time, just_after, fixed = start.time, start.is_strict, written(start.time)
    # A trigger that is true from the start fires only if it is said to have been false before.
    if event.getLevel() > 2 and not event.getTrigger().getInitialValue():
        time = number(max(0.0, fixed)) if isinstance(fixed, float) else Term(f"max({time.text}, 0)")
    elif isinstance(fixed, str) or fixed <= 0:
        conditions.append(Term(f"({time.text} {'>=' if just_after else '>'} 0)"))
    delayed = added([time, *_delay(event, quantities)])
    # An event that is not persistent is called off if its trigger turns false during the delay.
    last = delayed if event.getLevel() > 2 and not event.getTrigger().getPersistent() else time
    conditions += [
        Term(f"({last.text} {'<' if just_after or end.is_strict else '<='} {end.time.text})") for end in ends
    ]

    def if_fired(moment: Term) -> Term:
        return Term(f"ifelse({multiplied(conditions).text}, {moment.text}, {NEVER.text})") if conditions else moment

    values, varying = {}, {}
    for key, change in by_id((each.getVariable(), each) for each in event.getListOfEventAssignments()).items():
        with at(label(change, key)):
            values[key] = quantities.term(math_of(change))
        if not quantities.is_constant(change.getMath()):
            varying[key] = quantities.states_behind(change.getMath())
    executed = if_fired(delayed)
    from_trigger = event.getUseValuesFromTriggerTime()
    return _Timed(
        name, if_fired(time), executed, just_after, _priority(event, quantities), from_trigger, values, varying
    )


def _window(trigger: Component, quantities: Quantities) -> tuple[_Bound, list[_Bound], list[Term]]:
    """When the trigger turns true, any times at which it turns false, and its conditions that never change."""
    parts = _conjuncts(trigger)
    conditions = [quantities.term(part).truth for part in parts if quantities.is_constant(part)]
    bounds = [_bound(part, quantities) for part in parts if not quantities.is_constant(part)]
    starts = [bound for bound in bounds if bound and bound.is_start]
    if len(starts) == 1 and all(bounds):
        return starts[0], [bound for bound in bounds if bound and not bound.is_start], conditions
    states = quantities.states_behind(trigger)
    raise unsupported(
        f"is triggered by the state '{min(states)}'" if states else "has a trigger that is not one set time",
        "Write the trigger as time >= T, where T is constant.",
    )


def _conjuncts(node: Component) -> list[Component]:
    found, waiting = [], [node]
    while waiting:
        if kind_of(node := waiting.pop()) == "and":
            waiting += children_of(node)
        else:
            found.append(node)
    return found


def _bound(node: Component, quantities: Quantities) -> _Bound | None:
    kind, sides = kind_of(node), children_of(node)
    if kind in ("geq", "gt", "leq", "lt") and len(sides) == 2:
        for clock, limit, is_start in ((*sides, kind[0] == "g"), (*sides[::-1], kind[0] == "l")):
            if _is_time(clock, quantities) and quantities.is_constant(limit):
                return _Bound(quantities.term(limit), is_start, kind in ("gt", "lt"))
    return None


def _is_time(node: Component, quantities: Quantities) -> bool:
    """Some tools give time a name by an assignment rule."""
    named = kind_of(node) == "name" and node.getName() in quantities.formulas
    return kind_of(quantities.formulas[node.getName()] if named else node) == "name_time"


def _delay(event: Component, quantities: Quantities) -> list[Term]:
    if not event.isSetDelay():
        return []
    formula = math_of(event.getDelay(), "formula for its delay")
    if not quantities.is_constant(formula):
        raise unsupported("has a delay that changes", "Write the delay in numbers and constant parameters.")
    delay = quantities.term(formula)
    if isinstance(length := written(delay), float) and length < 0:
        raise InputError("has a delay below zero. Give it one of zero or more.", Code.BAD_TIME)
    return [] if length == 0 else [delay]


def _priority(event: Component, quantities: Quantities) -> float:
    if not event.isSetPriority():
        return 0.0
    formula = math_of(event.getPriority(), "formula for its priority")
    if any(ids_in(formula)):
        raise unsupported("has a priority that is not a number", "Give it a number.")
    return constant(quantities.term(formula).text)
