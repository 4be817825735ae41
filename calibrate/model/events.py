"""Events: changes to the compartments that happen all at once, at set times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model.expressions import names_in
from calibrate.model.functions import TIME, Expression
from calibrate.model.schema import EventEntry, Formula
from calibrate.model.strata import Strata, Table, stem

MOST_OCCURRENCES = 1000


@dataclass(frozen=True)
class Event:
    """`changes` has the new value of each compartment that changes, in terms of the values just before."""

    times: tuple[Expression, ...]
    changes: dict[str, Expression]

    @property
    def expressions(self) -> list[Expression]:
        return [*self.times, *self.changes.values()]

    def rewritten(self, replaced: Callable[[Expression], Expression]) -> "Event":
        return Event(tuple(map(replaced, self.times)), {name: replaced(each) for name, each in self.changes.items()})


def flat_changes(
    entry: EventEntry,
    read: Callable[[Formula], Table],
    strata: Strata,
    compartments: Mapping[str, object],
    stages: Mapping[str, list[str]],
) -> dict[str, Expression]:
    """`compartments` are those of the file. Whoever arrives in one that has stages enters the first."""
    if not (entry.set or entry.move):
        raise InputError("changes nothing. Add 'set' or 'move'.", Code.MISSING_KEY)
    if entry.share is not None and not entry.move:
        raise InputError("is the share that is moved. Add 'move', or remove it.", Code.CONFLICTING_KEYS, "share")
    for section, names in (("set", entry.set), ("move", [*entry.move, *entry.move.values()])):
        for name in names:
            if stem(name) not in compartments:
                raise InputError(
                    f"'{name}' is not a compartment. {suggest(name, compartments)}", Code.UNKNOWN_NAME, section
                )
    changes = _moved(entry, read, strata, stages)
    moved = {*changes}
    for key in sorted(entry.set, key=lambda key: key != stem(key)):
        with at(f"set.{key}"):
            for name, value in strata.assigned(key, read(entry.set[key])).items():
                first, *later = stages.get(name, [name])
                if first in moved:
                    raise InputError("is both set and moved. Make two events.", Code.CONFLICTING_KEYS)
                changes |= {first: value, **dict.fromkeys(later, sympy.S.Zero)}
    return changes


def _moved(
    entry: EventEntry, read: Callable[[Formula], Table], strata: Strata, stages: Mapping[str, list[str]]
) -> dict[str, Expression]:
    changes: dict[str, Expression] = {}
    for origin, destination in entry.move.items():
        with at("share"):
            shares = strata.assigned(origin, read(1.0 if entry.share is None else entry.share))
            if any(share.is_number and not 0 <= share <= 1 for share in shares.values()):
                raise InputError("must be from 0 to 1. To move a number of people, use 'set'.", Code.BAD_VALUE)
        with at(f"move.{origin}"):
            entered = strata.members(destination)
            for name, share in shares.items():
                target = entered[0] if len(entered) == 1 else stem(destination) + name.removeprefix(stem(name))
                if target not in entered:
                    raise InputError(f"has other levels than {destination}. Name one of each.", Code.CONFLICTING_KEYS)
                target = stages.get(target, [target])[0]
                for left in map(sympy.Symbol, stages.get(name, [name])):
                    changes[left.name] = changes.get(left.name, left) - share * left
                    changes[target] = changes.get(target, sympy.Symbol(target)) + share * left
    return changes


def check_events(events: Mapping[str, Event], changing: set[str]) -> None:
    """`changing` are the names whose values change with time, and so cannot say when an event is."""
    for name, event in events.items():
        if moving := names_in(*event.times) & {*changing, TIME.name}:
            problem = f"uses '{min(moving)}', which changes. An event is at a set time: use numbers and parameters."
            raise InputError(problem, Code.BAD_TIME, f"events.{name}.at")
    if (count := sum(len(event.times) for event in events.values())) > MOST_OCCURRENCES:
        raise InputError(f"happen {count:,} times, and the limit is {MOST_OCCURRENCES:,}.", Code.OVER_LIMIT, "events")
