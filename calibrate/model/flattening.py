"""A checked model file, written out as a flat `Model`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model.events import Event, check_events, flat_changes
from calibrate.model.expressions import expand, in_order, names_in, parse, substitute, substitution
from calibrate.model.flows import by_stage, event_symbol, flat_flows, stage_names
from calibrate.model.functions import Expression
from calibrate.model.levels import listed_values, strata_of
from calibrate.model.levers import scale_symbol
from calibrate.model.model import Flow, Model
from calibrate.model.numeric import Vectorised
from calibrate.model.outcomes import flat_outcomes
from calibrate.model.schema import ByLevel, Formula, ModelFile, ParameterEntry
from calibrate.model.strata import COLUMNS, Levels, Table, stem

MOST_COMPARTMENTS = 5000
MOST_FLAT_NAMES = 300_000


class Flattening:
    """`places` has the key at which each name is declared. The flows in `scalable` get a `scale_symbol` as a factor.

    If `marked`, every flow also gets its `event_symbol`.
    """

    def __init__(
        self, file: ModelFile, places: Mapping[str, str], scalable: Collection[str], marked: bool = False
    ) -> None:
        self.file, self.places, self.scalable, self.marked = file, places, scalable, marked
        self.strata = strata = strata_of(file)
        self.names = {*places, *strata.by_name}
        strata.tables.update({name: strata.numbers(name) for name in strata.by_name if name not in places})
        self.compartments: list[str] = []
        for name in [key for key in file.initial if key == stem(key)]:
            axes = tuple(key for key, entry in file.strata.items() if name in entry.compartments)
            _check_count(len(self.compartments) + strata.count(axes))
            self.compartments += strata.declare(name, axes).values()
        self.named: dict[str, Expression] = {}  # flat parameters, definitions and flows, in terms of one another
        self.keys: dict[str, str] = {}  # where each of those is written
        self.flows: dict[str, list[Flow]] = {}  # by flat name, before any stages
        self._parsed: dict[Formula, Expression] = {}
        self._define_all()

    def parsed(self, text: Formula) -> Expression:
        if text not in self._parsed:
            self._parsed[text] = parse(text, self.names)
        return self._parsed[text]

    def read(self, text: Formula) -> Table:
        return self.strata.evaluated(self.parsed(text))

    def _texts(self, entry: Formula | ByLevel) -> dict[Levels | None, Formula]:
        """By level in the order of `by`, or under None if one serves for all."""
        if not isinstance(entry, ByLevel):
            return {None: entry}
        if entry.value is None:
            raise InputError("the key 'value' is missing. Add it.", Code.MISSING_KEY)
        if not isinstance(entry.value, list):
            return {None: entry.value}
        return dict(listed_values(entry.value, [self.strata[axis] for axis in self.strata.axes(entry.strata)]))

    def _table(self, entry: Formula | ByLevel) -> Table:
        strata, texts = self.strata, self._texts(entry)
        given = strata.axes(entry.strata) if isinstance(entry, ByLevel) else ()
        axes = strata.ordered(given)
        if None in texts:
            table = self.read(texts[None])
            strata.check_within(table, axes or table.axes, "its 'by'")
            return strata.combined(sympy.Add, [table, Table(axes, {})])
        entries = {}
        for levels, text in texts.items():
            place, table = dict(zip(given, levels or (), strict=True)), self.read(text)
            strata.check_within(table, axes, "its 'by'")
            if (value := table.at(place)) != 0:
                entries[tuple(place[axis] for axis in axes)] = value
        return Table(axes, dict(sorted(entries.items())))

    def _define_all(self) -> None:
        file = self.file
        rates = {name: flow.per_capita if flow.rate is None else flow.rate for name, flow in file.flows.items()}
        entries: dict[str, dict[str, Formula | ByLevel]] = {}
        for section, listed in (("parameters", file.parameters), ("define", file.define), ("flows", rates)):
            for key, entry in listed.items():
                entries.setdefault(stem(key), {})[f"{section}.{key}"] = 0.0 if entry is None else entry
        written = {}
        for name, parts in entries.items():
            terms: list[Expression] = []
            for place, entry in parts.items():
                with at(place):
                    terms += map(self.parsed, {*self._texts(entry).values()})
            written[name] = sympy.Add(*(term for term in terms if not term.is_number), evaluate=False)
        if file.strata:
            # This holds what was written to the limits.
            expand({name: each for name, each in written.items() if each != 0}, self.places)
        for name in in_order(written, self.places):
            (place, entry), *changes = entries[name].items()
            with at(place):
                table = self._table(entry)
                if name in file.flows:
                    self._define_flow(name, table)
                    continue
            for place, entry in changes:
                with at(place):
                    table = self._changed(table, place.partition(".")[2], self._table(entry))
            # A parameter that is zero can still be changed, but the zeros of a matrix are what make a model sparse.
            dense = name in file.parameters and not any(axis.endswith(COLUMNS) for axis in table.axes)
            with at(place):
                for levels, flat in self.strata.declare(
                    name, table.axes, None if dense or not table.axes else table.entries
                ).items():
                    self._define(flat, table.entries.get(levels, sympy.S.Zero), self.places[name])

    def _changed(self, table: Table, target: str, value: Table) -> Table:
        self.strata.check_within(value, table.axes, stem(target))
        places = self.strata.places(target, table.axes)
        changes = {levels: value.at(dict(zip(table.axes, levels, strict=True))) for levels in places}
        return Table(table.axes, dict(sorted({**table.entries, **changes}.items())))

    def _define(self, name: str, value: Expression, key: str) -> None:
        self.named[name], self.keys[name] = value, key
        if len(self.named) > MOST_FLAT_NAMES:
            raise InputError(
                f"with their levels, the names number over {MOST_FLAT_NAMES:,}, the limit.", Code.OVER_LIMIT
            )

    def _define_flow(self, name: str, rate: Table) -> None:
        found = flat_flows(self.file.flows[name], rate, self.strata)
        for levels, flat in self.strata.declare(name, found.axes, found.flows).items():
            factor = sympy.Symbol(scale_symbol(flat)) if flat in self.scalable else 1
            self.flows[flat] = [replace(flow, rate=flow.rate * factor) for flow in found.flows[levels]]
            self._define(flat, sympy.Add(*(flow.rate for flow in self.flows[flat])), self.places[name])

    def _stages(self) -> dict[str, list[str]]:
        counts: dict[str, int] = {}
        for name, flows in self.flows.items():
            count = self.file.flows[stem(name)].stages
            for origin in [str(flow.origin) for flow in flows if count > 1]:
                if counts.setdefault(origin, count) != count or stem(origin) in map(stem, self.file.equations):
                    raise InputError(
                        f"{stem(origin)} has another number of stages, or an equation. Give its flows one number, "
                        "and write all that leaves it as flows.",
                        Code.CONFLICTING_KEYS,
                        f"flows.{stem(name)}.stages",
                    )
        _check_count(len(self.compartments) + sum(counts.values()) - len(counts))
        return {name: stage_names(name, count) for name, count in counts.items()}

    def _flat_flows(self, stages: Mapping[str, list[str]]) -> dict[str, Flow]:
        """Their rates are names. Where several stand for one of the file's, its name is the sum that arrives."""
        # The rate for each person can be found only once the compartment's name is in sight.
        defined = {name: each for name, each in self.named.items() if stem(name) in self.file.define and stages}
        in_sight, found = substitution(expand(defined, self.keys, limited=False)), {}
        for written in self.file.flows:
            for name in self.strata.members(written):
                waits = self.file.flows[written].stages > 1
                flows = [replace(flow, rate=in_sight(flow.rate)) for flow in self.flows[name]]
                parts = [part for flow in flows for part in by_stage(flow, waits, stages)]
                keys = [name] if len(parts) == 1 else [f"{name}#{flow.origin}" for flow, _ in parts]
                arriving = [sympy.Symbol(key) for key, (_, arrives) in zip(keys, parts, strict=True) if arrives]
                self.named[name] = sympy.Add(*arriving)
                for key, (flow, _) in zip(keys, parts, strict=True):
                    mark = sympy.Symbol(event_symbol(key)) if self.marked else 1
                    self._define(key, flow.rate * mark, self.keys[name])
                    found[key] = flow
        return found

    def _by_state(self, section: str, entries: Mapping[str, Formula | ByLevel]) -> dict[str, Expression]:
        """A key with levels takes the place of one without, at those levels."""
        found: dict[str, Expression] = {}
        for key in sorted(entries, key=lambda key: key != stem(key)):
            with at(f"{section}.{key}"):
                found |= self.strata.assigned(key, self._table(entries[key]))
        return found

    def model(self, name: str, untied: Collection[str]) -> Model:
        """The parameters in `untied` stay free even if others define them. Their `ties` are kept beside them."""
        file, strata, stages = self.file, self.strata, self._stages()
        flows = self._flat_flows(stages)
        for compartment, parts in stages.items():
            self._define(compartment, sympy.Add(*map(sympy.Symbol, parts)), "initial")
        flat = [each for key in file.parameters if key == stem(key) for each in strata.members(key)]
        parameters = {key: float(self.named.pop(key)) for key in flat if self.named[key].is_number}
        parameters |= {event_symbol(key): 1.0 for key in flows if self.marked}
        ties = {key: self.named.pop(key) for key in untied}
        limited = not (file.strata or stages)
        meanings = expand(self.named, self.keys, limited)
        in_full = substitution(meanings)

        def in_parameters(section: str, entries: Mapping[str, Formula | ByLevel]) -> dict[str, Expression]:
            # One compartment's value may use another's, as in S = "N0 - I".
            values = in_first_stage(self._by_state(section, entries), stages)
            keys = {key: f"{section}.{stem(key)}" for key in values}
            expressions = expand({key: in_full(value) for key, value in values.items()}, keys, limited)
            for key, expression in expressions.items():
                if unknown := [
                    used for used in names_in(expression) if not (used in parameters or used in ties or used == "t")
                ]:
                    raise InputError(
                        f"uses '{min(unknown)}', which has no value here. Use parameters.",
                        Code.BAD_EXPRESSION,
                        keys[key],
                    )
            return expressions

        def states(targets: Collection[str]) -> tuple[str, ...]:
            return tuple(state for key in targets for each in strata.members(key) for state in stages.get(each, [each]))

        at_start = substitution({"t": sympy.S.Zero})
        with at("outcomes"):
            outcomes = flat_outcomes(file.outcomes, self.read, strata)
        events = {key: event.rewritten(in_full) for key, event in self._events(stages).items()}
        check_events(events, {*states(file.initial)})
        return Model(
            name=name,
            file=file,
            strata=strata,
            stages=stages,
            infected=states(file.infected),
            continuous=states(file.continuous),
            parameters=parameters,
            ties={key: in_full(value) for key, value in ties.items()},
            initial={key: at_start(value) for key, value in in_parameters("initial", file.initial).items()},
            definitions={key: value for key, value in meanings.items() if key not in flows},
            flows={key: replace(flow, rate=meanings[key]) for key, flow in flows.items()},
            equations={key: in_full(value) for key, value in self._by_state("equations", file.equations).items()},
            conditions={key: in_full(value) for key, value in self._conditions(parameters).items()},
            disease_free=None if file.disease_free is None else in_parameters("disease_free", file.disease_free),
            outcomes={key: in_full(value) for key, value in outcomes.items()},
            period=None if untied else self._period(meanings, parameters),
            events=events,
        )

    def _events(self, stages: Mapping[str, list[str]]) -> dict[str, Event]:
        found = {}
        for name, entry in self.file.events.items():
            with at(f"events.{name}.at"):
                written = entry.at if isinstance(entry.at, list) else [entry.at]
                times = tuple(self.strata.one(self.read(each)) for each in written)
            with at(f"events.{name}"):
                found[name] = Event(times, flat_changes(entry, self.read, self.strata, self.file.initial, stages))
        return found

    def _conditions(self, parameters: Collection[str]) -> dict[str, Expression]:
        found: dict[str, Expression] = {}
        for name, entry in self.file.parameters.items():
            if isinstance(entry, ParameterEntry) and entry.such_that is not None:
                with at(f"parameters.{name}.such_that"):
                    sides = re.split(r"==?(?![^\[]*\])", entry.such_that)
                    if len(sides) != 2 or not all(each in parameters for each in self.strata.members(name)):
                        raise InputError(
                            "needs one equation, as in \"I / N = 0.1\", and a number as its 'value'.",
                            Code.BAD_EXPRESSION,
                        )
                    gap = self.strata.evaluated(self.parsed(sides[0]) - self.parsed(sides[1]))
                    found |= self.strata.assigned(name, gap)
        return found

    def _period(self, meanings: Mapping[str, Expression], parameters: Mapping[str, float]) -> float | None:
        if self.file.period is None:
            return None
        with at("period"):
            length = substitute(self.strata.one(self.read(self.file.period)), meanings)
            period = 0.0 if names_in(length) - parameters.keys() else float(Vectorised([length])(parameters)[0])
            if not 0 < period < float("inf"):
                raise InputError(
                    "must be a number above zero, or an expression of parameters that gives one.", Code.BAD_VALUE
                )
        return period


def in_first_stage(values: Mapping[str, Expression], stages: Mapping[str, list[str]]) -> dict[str, Expression]:
    """Those who are in a compartment at the start have their whole wait before them."""
    return {
        state: sympy.S.Zero if index else value
        for name, value in values.items()
        for index, state in enumerate(stages.get(name, [name]))
    }


def _check_count(compartments: int) -> None:
    if compartments > MOST_COMPARTMENTS:
        raise InputError(
            f"has {compartments:,} compartments or more, counting each level and stage, and the limit is "
            f"{MOST_COMPARTMENTS:,}.",
            Code.OVER_LIMIT,
            "initial",
        )
