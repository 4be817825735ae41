"""From a `Model` to SBML Level 3 Version 2.

The XML is written here and not by libsbml, which would round every number to 15 digits.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import sympy

from calibrate.model.expressions import RESERVED, in_order, names_in
from calibrate.model.flattening import Flattening
from calibrate.model.functions import TIME, Expression
from calibrate.model.model import Flow, Model
from calibrate.model.naming import Namer
from calibrate.model.outcomes import flat_outcomes
from calibrate.model.sbml.annotation import Annotation
from calibrate.model.sbml.printing import Printer, apply, math, with_shared_parts
from calibrate.model.schema import ParameterEntry
from calibrate.model.strata import stem

CORE = "http://www.sbml.org/sbml/level3/version2/core"
XHTML = "http://www.w3.org/1999/xhtml"
ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
SECONDS_PER_DAY = 86400


def sbml_text(model: Model) -> str:
    root = Element("sbml", xmlns=CORE, level="3", version="2")
    root.append(_Writer(model).element())
    indent(root)
    return NOT_XML.sub(" ", f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')


def _plain(name: str) -> str:
    """As near as an id can be, so that `β[0-5,low]` is `beta_0_5_low`."""
    letters = unicodedata.normalize("NFKD", name)
    spelt = re.sub(r"[α-ωΑ-Ω]", lambda found: _greek(found[0]), letters)
    plain = re.sub(r"\W+", "_", "".join(each for each in spelt if not unicodedata.combining(each)), flags=re.ASCII)
    return plain.rstrip("_") if ID.fullmatch(plain.rstrip("_")) else f"x_{plain}".rstrip("_")


def _greek(letter: str) -> str:
    word = unicodedata.name(letter, "x").split()[-1].lower().replace("lamda", "lambda")
    return word.title() if letter.isupper() else word


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, file = model, model.file
        # A model has its definitions written out. Flattened again with all of them untied, it keeps their names.
        sections = ("parameters", "initial", "define", "flows")
        places = {stem(key): f"{section}.{stem(key)}" for section in sections for key in getattr(file, section)}
        self.flattening = Flattening(file, places, ())
        as_written = dict(self.flattening.named)
        self.written = written = self.flattening.model(model.name, tuple(model.definitions))
        own = [*model.compartments, *model.parameters, *written.ties, *written.flows]
        self.ids = {name: name for name in own if ID.fullmatch(name) and name != "time"}
        self.namer = Namer([*RESERVED, "time", *own])
        self.ids |= {name: self.namer.fresh(_plain(name)) for name in own if name not in self.ids}
        self.compartment = self.namer.fresh("compartment")

        # What is written may also name flows, but it knows nothing of a flow's stages.
        self.rules = {
            name: tie if stem(name) in file.flows else as_written.get(name, tie) for name, tie in written.ties.items()
        }
        self.flows = {name: replace(flow, rate=as_written.get(name, flow.rate)) for name, flow in written.flows.items()}
        self.varying = {TIME.name, *model.compartments, *self.flows}
        for name in in_order(self.rules, dict.fromkeys(self.rules, "")):
            self.varying |= {name} if names_in(self.rules[name]) & self.varying else set()
        tied = [name for name in self.rules if stem(name) in file.parameters and name not in self.varying]
        self.constants = {name: sympy.Float(value) for name, value in model.parameters.items()}
        self.constants |= {name: self.rules.pop(name) for name in tied}
        self.initial = (model if model.conditions else written).initial
        # SBML lets no species have both reactions and a rate rule.
        ends = {end for flow in self.flows.values() for end in (flow.origin, flow.destination)}
        self.rate_rules = {name: rate for name, rate in written.equations.items() if name not in ends}
        equations = {
            self._named(f"{name}_equation"): Flow(None, name, rate, False)
            for name, rate in written.equations.items()
            if name in ends
        }
        self.flows |= equations
        self.annotation = self._annotation(list(equations))

        self.shared: dict[str, Expression] = {}
        events = [each for event in written.events.values() for each in event.expressions]
        tables = (self.rules, self.constants, self.initial, self.rate_rules)
        every = [*(each for table in tables for each in table.values()), *(each.rate for each in self.flows.values())]
        self.shortened = with_shared_parts([*every, *events], self._share)
        self.printer = Printer(self.ids)

    def _named(self, wanted: str) -> str:
        name = self.namer.fresh(_plain(wanted))
        self.ids[name] = name
        return name

    def _share(self, part: Expression) -> Expression:
        self.shared[name := self._named("shared")] = part
        return sympy.Symbol(name)

    def _quantity(self, wanted: str, value: Expression) -> str:
        """The id of something that has this value, which is made if need be."""
        if value.is_Symbol and value != TIME:
            return self.ids[value.name]
        (self.rules if names_in(value) & self.varying else self.constants)[name := self._named(wanted)] = value
        return name

    def _annotation(self, equations: list[str]) -> Annotation:
        model, written, ids = self.model, self.written, self.ids
        found = Annotation(
            time_unit=model.time_unit,
            infected=[ids[name] for name in model.infected],
            continuous=[ids[name] for name in model.continuous],
            infections=[ids[name] for name, flow in self.flows.items() if flow.new_infection],
            equations=equations,
        )
        if model.file.period is not None:
            found.period = self._quantity("period", self.flattening.strata.one(self.flattening.read(model.file.period)))
        for name, size in (model.disease_free or {}).items():
            # A compartment in a definition would stand for its size now, and not for that without disease.
            named = (written.disease_free or {})[name]
            size = size if names_in(named) & self.varying else named
            found.disease_free[ids[name]] = self._quantity(f"{name}_disease_free", size)
        names = Namer(name for name in written.outcomes if name == stem(name))
        for name, value in flat_outcomes(model.file.outcomes, self.flattening.read, model.strata).items():
            table = found.event_outcomes if stem(name) in model.file.outcomes.events else found.outcomes
            table[name if name == stem(name) else names.fresh(_plain(name))] = self._quantity(name, value)
        return found

    def _math(self, expression: Expression) -> Element:
        return math(self.printer(self.shortened(expression)))

    def _part(self, tag: str, name: str, **attributes: str) -> Element:
        return Element(tag, {"id": self.ids[name], "name": name, **attributes})

    def _setter(self, tag: str, name: str, value: Expression) -> Element:
        found = Element(tag, {"symbol" if tag == "initialAssignment" else "variable": self.ids[name]})
        found.append(self._math(value))
        return found

    def element(self) -> Element:
        model, unit = self.model, self.model.time_unit
        root = Element("model", name=model.file.title or model.name, timeUnits=unit)
        root.append(self._notes())
        SubElement(root, "annotation").append(self.annotation.element())
        definition = Element("unitDefinition", id=unit)
        seconds = repr(SECONDS_PER_DAY * model.days_per_unit)
        SubElement(
            SubElement(definition, "listOfUnits"), "unit", kind="second", exponent="1", scale="0", multiplier=seconds
        )
        starts = {name: value for name, value in (self.constants | self.initial).items() if not value.is_Number}
        assignments = [self._setter("initialAssignment", name, value) for name, value in starts.items()]
        rules = [self._setter("assignmentRule", name, value) for name, value in self.rules.items()]
        rules += [self._setter("rateRule", name, value) for name, value in self.rate_rules.items()]
        reactions = [self._reaction(name, flow) for name, flow in self.flows.items()]
        events = self._events()
        # Only now are all the shared parts known.
        for name, part in self.shared.items():
            rules.append(Element("assignmentRule", variable=name))
            rules[-1].append(math(self.printer(part)))
        parameters = [self._parameter(name) for name in (*self.constants, *self.rules, *self.shared)]
        lists = {
            "UnitDefinitions": [definition],
            "Compartments": [Element("compartment", id=self.compartment, size="1", constant="true")],
            "Species": [self._species(name, value) for name, value in self.initial.items()],
            "Parameters": parameters,
            "InitialAssignments": assignments,
            "Rules": rules,
            "Reactions": reactions,
            "Events": events,
        }
        _add_lists(root, lists)
        return root

    def _notes(self) -> Element:
        model, file = self.model, self.model.file
        texts = [file.about, file.source and f"Source: {file.source}"]
        left_out: dict[str, Mapping[str, object]] = {
            "levers": file.levers,
            "parameter sets": file.sets,
            "classes of incidence": file.incidence_classes.below,
        }
        texts += [f"SBML cannot hold the {kind}: {', '.join(names)}." for kind, names in left_out.items() if names]
        if file.strata or model.stages:
            texts.append("Each level of a stratum, and each stage of a wait, is a species of its own.")
        if model.conditions:
            solved = ", ".join(dict.fromkeys(map(stem, model.conditions)))
            texts.append(f"The initial amounts and {solved} are those of a steady state, and are not found again.")
        notes = Element("notes")
        body = SubElement(notes, "body", xmlns=XHTML)
        for text in filter(None, texts):
            SubElement(body, "p").text = text
        return notes

    def _species(self, name: str, start: Expression) -> Element:
        flags = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        amount = {"initialAmount": repr(float(start))} if start.is_Number else {}
        return self._part("species", name, compartment=self.compartment, **amount, **flags)

    def _parameter(self, name: str) -> Element:
        value = self.constants.get(name)
        found = self._part("parameter", name, constant="false" if value is None else "true")
        if value is not None and value.is_Number:
            found.set("value", repr(float(value)))
        entry = self.model.file.parameters.get(stem(name))
        if isinstance(entry, ParameterEntry) and (
            text := "; ".join(filter(None, [entry.about, entry.unit, entry.source]))
        ):
            SubElement(SubElement(found, "notes"), "p", xmlns=XHTML).text = text
        return found

    def _reaction(self, name: str, flow: Flow) -> Element:
        found = self._part("reaction", name, reversible=str(name in self.annotation.equations).lower())
        ends = {"Reactants": flow.origin, "Products": flow.destination}
        lists = {
            kind: [Element("speciesReference", species=self.ids[end], stoichiometry="1", constant="true")]
            for kind, end in ends.items()
            if end
        }
        read = sorted((names_in(self.shortened(flow.rate)) & self.initial.keys()).difference(ends.values()))
        lists["Modifiers"] = [Element("modifierSpeciesReference", species=self.ids[each]) for each in read]
        _add_lists(found, lists)
        SubElement(found, "kineticLaw").append(self._math(flow.rate))
        return found

    def _events(self) -> list[Element]:
        """One for each time. Priorities keep their order, and each sees what those before it did."""
        occurrences = [(name, event, time) for name, event in self.written.events.items() for time in event.times]
        found = []
        for index, (name, event, time) in enumerate(occurrences):
            element = Element("event", id=self._named(name), name=name, useValuesFromTriggerTime="false")
            moment = self.printer(self.shortened(time))
            trigger = apply("geq", self.printer(TIME), moment)
            if not (time.is_Number and time >= 0):
                trigger = apply("and", trigger, apply("geq", moment, self.printer(sympy.S.Zero)))
            SubElement(element, "trigger", initialValue="false", persistent="true").append(math(trigger))
            SubElement(element, "priority").append(self._math(sympy.Integer(len(occurrences) - index)))
            changes = [self._setter("eventAssignment", *change) for change in event.changes.items()]
            _add_lists(element, {"EventAssignments": changes})
            found.append(element)
        return found


def _add_lists(parent: Element, lists: Mapping[str, list[Element]]) -> None:
    for kind, parts in lists.items():
        if parts:
            SubElement(parent, f"listOf{kind}").extend(parts)
