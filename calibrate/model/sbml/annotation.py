"""What an epidemic model says and SBML does not, kept in an annotation of the SBML model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement

from calibrate.codes import Code
from calibrate.errors import InputError, suggest

NAMESPACE = "urn:epicalibrate:sbml"
VERSION = 1
# Each is an element, whose `id` is that of a part of the model.
LISTS = {"infected": "infected", "continuous": "continuous", "newInfection": "infections", "equation": "equations"}
# These also have a `name`.
TABLES = {"diseaseFree": "disease_free", "outcome": "outcomes", "eventOutcome": "event_outcomes"}


@dataclass
class Annotation:
    """Every text but `time_unit` and the names of outcomes is an SBML id."""

    time_unit: str = ""
    period: str = ""
    infected: list[str] = field(default_factory=list)
    continuous: list[str] = field(default_factory=list)
    infections: list[str] = field(default_factory=list)
    equations: list[str] = field(default_factory=list)  # reactions that stand for a term of `[equations]`
    disease_free: dict[str, str] = field(default_factory=dict)
    outcomes: dict[str, str] = field(default_factory=dict)
    event_outcomes: dict[str, str] = field(default_factory=dict)  # further outcomes that are per unit time

    def element(self) -> Element:
        root = Element("epidemic", xmlns=NAMESPACE, version=str(VERSION), timeUnit=self.time_unit)
        root.attrib |= {"period": self.period} if self.period else {}
        for tag, name in LISTS.items():
            for key in getattr(self, name):
                SubElement(root, tag, id=key)
        for tag, name in TABLES.items():
            for own, key in getattr(self, name).items():
                SubElement(root, tag, name=own, id=key)
        return root

    def check(
        self, quantities: Mapping[str, object], states: Mapping[str, object], reactions: Mapping[str, object]
    ) -> None:
        """Another tool may have changed the model and kept the annotation."""
        values = [*self.disease_free.values(), *self.outcomes.values(), *self.event_outcomes.values()]
        for keys, valid, kind in (
            ([*self.infected, *self.continuous, *self.disease_free], states, "state"),
            ([*self.infections, *self.equations], reactions, "reaction"),
            ([*values, *filter(None, [self.period])], quantities, "quantity"),
        ):
            for key in keys:
                if key not in valid:
                    raise InputError(f"'{key}' is not a {kind} of the model. {suggest(key, valid)}", Code.UNKNOWN_NAME)


def annotation_in(root: Element) -> Annotation:
    """That of an SBML file, or an empty one."""
    element = root.find(f"{{*}}model/{{*}}annotation/{{{NAMESPACE}}}epidemic")
    if element is None:
        return Annotation()
    if (version := element.get("version", "")) != str(VERSION):
        raise InputError(
            f"has version '{version[:20]}', and this release reads version {VERSION}. Upgrade calibrate.",
            Code.NEWER_FORMAT,
        )
    found = Annotation(element.get("timeUnit", ""), element.get("period", ""))
    for part in element:
        tag, key = part.tag.rpartition("}")[2], part.get("id", "")
        if tag in LISTS:
            getattr(found, LISTS[tag]).append(key)
        elif tag in TABLES:
            getattr(found, TABLES[tag])[part.get("name", "")] = key
        else:
            raise InputError(f"<{tag}> is not known. {suggest(tag, [*LISTS, *TABLES])}", Code.UNKNOWN_KEY)
    return found
