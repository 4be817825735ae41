"""From an SBML file to the keys of a model file."""

import math
import re
import textwrap
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.model.sbml import Component, require_extra, unsupported
from calibrate.model.sbml.annotation import Annotation, annotation_in
from calibrate.model.sbml.quantities import Quantities
from calibrate.model.sbml.reactions import dynamics_of
from calibrate.model.sbml.screening import WITHOUT_MATHEMATICS, screened
from calibrate.model.sbml.triggers import events_of
from calibrate.storage.files import Document

SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0} | {unit: 86400 * days for unit, days in DAYS_PER_UNIT.items()}
CALENDAR_SLACK = 0.02  # a month may be 30 days, and a year 365
LONGEST_ABOUT = 1000
# libsbml's numbers for faults in annotations, notes and the identifiers that only they use.
HARMLESS_ERRORS = {10307, 10308, 10309, *range(10401, 10405), *range(10801, 10806)}
# It counts some faults of layouts, which are common in published files, among those of the core.
ABOUT_DRAWINGS = re.compile(r"The L3 package '(layout|render)\w*' cannot be used|Package (layout|render) Version")


@dataclass(frozen=True)
class SbmlModel:
    document: Document  # with the keys of a model file
    names: dict[str, str]  # in the document, by SBML id
    starts: dict[str, str]  # the parameter that is the starting value of each lifted state, by SBML id


def read_sbml(path: Path, source: str, lifted: Collection[str] = ()) -> SbmlModel:
    """`source` names the file in messages. Each state in `lifted` gets a parameter for its starting value."""
    libsbml = require_extra(source)
    text, root = screened(path, source)
    sbml = libsbml.readSBMLFromString(text)
    _check_errors(sbml, source)
    with at(Location(source)):
        model = _supported_model(sbml)
        quantities = Quantities(model)
        if not quantities.states:
            raise unsupported("has no state that changes", "Add a species with a reaction, or a rate rule.")
        with at("annotation"):
            annotation = annotation_in(root)
            annotation.check(quantities.names, quantities.states, quantities.reactions)
        quantities.write(lifted)
        dynamics = dynamics_of(quantities, {*annotation.infections}, {*annotation.equations})
        events, holders = events_of(quantities)
    document = _description(model, root, annotation) | _marks(quantities, annotation) | quantities.document | dynamics
    document["initial"] |= dict.fromkeys(holders, 0.0)
    document["continuous"] += holders
    return SbmlModel(
        {key: value for key, value in (document | {"events": events}).items() if value},
        {**quantities.names, **quantities.local_names},
        {key: quantities.starts[key] for key in lifted if key in quantities.states},
    )


def _check_errors(sbml: Component, source: str) -> None:
    """Those that libsbml meets in reading. Its full validation inlines functions without a bound, so it is not run."""
    for error in map(sbml.getError, range(sbml.getNumErrors())):
        harmless = error.getErrorId() in HARMLESS_ERRORS or error.getPackage() in WITHOUT_MATHEMATICS
        harmless |= bool(ABOUT_DRAWINGS.search(error.getMessage()))
        if (error.isError() or error.isFatal()) and not harmless:
            # The rule comes first, then its reference, and then what is particular to this file.
            detail = re.split(r"Reference:.*\n", error.getMessage())[-1].strip() or error.getShortMessage()
            problem = textwrap.shorten(detail, 400, placeholder="...").rstrip(".")
            raise InputError(
                f"is not valid SBML: {problem}. Correct it, or export it again.",
                Code.UNSUPPORTED if "MathML" in error.getCategoryAsString() else Code.MALFORMED_FILE,
                Location(source, line=error.getLine() or None),
            )


def _supported_model(sbml: Component) -> Component:
    model = sbml.getModel()
    if model is None:
        raise InputError("holds no <model>. Give a file that does.", Code.MALFORMED_FILE)
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise unsupported("has an algebraic rule", "Solve it for one quantity, and write that as an assignment rule.")
    if model.getNumConstraints():
        raise unsupported("has a constraint", "Remove it, since it changes no result.")
    return model


def _description(model: Component, root: Element, annotation: Annotation) -> Document:
    notes = root.find("{*}model/{*}notes")
    words = "" if notes is None else " ".join(notes.itertext())[: 10 * LONGEST_ABOUT]
    about = textwrap.shorten(words, LONGEST_ABOUT, placeholder="...")
    found = {"title": model.getName() or model.getId()}
    unit = _time_unit(model) or annotation.time_unit
    if unit in DAYS_PER_UNIT:
        return found | {"about": about, "time_unit": unit}
    stated = f"The SBML file's unit of time is {unit!r}" if unit else "The SBML file states no unit of time"
    caution = f"{stated}. Times and rates are as in the file, so wherever results say 'day', read the file's unit."
    return found | {"about": f"{caution} {about}".strip()}


def _time_unit(model: Component) -> str:
    """Its usual name, or else its id. Before Level 3 the default is the second, but few who leave it mean that."""
    key = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(key)
    if definition is None:
        return "" if key == "time" else key
    units = list(definition.getListOfUnits())
    if (
        len(units) == 1
        and units[0].isSecond()
        and units[0].getExponentAsDouble() == 1
        and abs(units[0].getScale()) < 99
    ):
        seconds = units[0].getMultiplier() * 10.0 ** units[0].getScale()
        for name, length in SECONDS.items():
            if math.isclose(seconds, length, rel_tol=CALENDAR_SLACK if name in ("month", "year") else 1e-6):
                return name
        return f"{seconds:g} seconds"
    return require_extra("SBML").UnitDefinition.printUnits(definition, True)


def _marks(quantities: Quantities, annotation: Annotation) -> Document:
    names = quantities.names
    uncounted = [key for key in quantities.states if key not in quantities.species]
    return {
        "infected": [names[key] for key in annotation.infected],
        "continuous": [names[key] for key in dict.fromkeys([*annotation.continuous, *uncounted])],
        "period": names.get(annotation.period),
        "disease_free": {names[state]: names[key] for state, key in annotation.disease_free.items()},
        "outcomes": {name: names[key] for name, key in annotation.outcomes.items()}
        | {name: {"events": names[key]} for name, key in annotation.event_outcomes.items()},
    }
