"""Small SBML files, and libroadrunner as an independent simulator."""

import re

import libsbml
import numpy as np
import pytest
import roadrunner

import calibrate

ROOTS = {
    1: 'xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"',
    2: 'xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"',
    3: 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"',
}
# In the order that SBML asks for, each with the attributes that Level 3 requires.
LISTS = {
    "functionDefinition": ("FunctionDefinitions", {}),
    "unitDefinition": ("UnitDefinitions", {}),
    "compartment": ("Compartments", {"constant": "true"}),
    "species": (
        "Species",
        {"compartment": "c", "hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    ),
    "parameter": ("Parameters", {"constant": "true"}),
    "initialAssignment": ("InitialAssignments", {}),
    "assignmentRule": ("Rules", {}),
    "rateRule": ("Rules", {}),
    "algebraicRule": ("Rules", {}),
    "constraint": ("Constraints", {}),
    "reaction": ("Reactions", {"reversible": "false"}),
    "event": ("Events", {"useValuesFromTriggerTime": "true"}),
}


def mathml(found):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(found[1])).partition("?>")[2]


class Sbml:
    """Writes a model from its elements, in any order. A formula in braces becomes MathML."""

    def __init__(self, folder):
        self.path = folder / "model.xml"

    def __call__(self, *elements, level=3, model="", root=""):
        lists = {name: "" for name, _ in LISTS.values()}
        for element in elements:
            tag, given = re.match(r"<(\w+)([^>]*)", element).groups()
            name, required = LISTS[tag]
            missing = "".join(f' {key}="{value}"' for key, value in required.items() if f" {key}=" not in given)
            lists[name] += element.replace(tag, tag + missing * (level > 1), 1) + "\n"
        body = "".join(f"<listOf{name}>{parts}</listOf{name}>\n" for name, parts in lists.items() if parts)
        body = re.sub(r"\{(.*?)\}", mathml, body)
        if level < 3:
            body = re.sub(r'(?<=<speciesReference) constant="\w+"| initialValue="\w+" persistent="\w+"', "", body)
        text = (
            f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {ROOTS[level]} {root}><model {model}>{body}</model></sbml>'
        )
        self.path.write_text(text, encoding="utf-8")
        return self.path

    @staticmethod
    def reaction(name, scheme, law, local=""):
        """`scheme` is such as "S + I -> 2 I"."""
        sides = ""
        for kind, side in zip(("Reactants", "Products"), scheme.split("->"), strict=True):
            listed = "".join(
                f'<speciesReference constant="true" species="{species}" stoichiometry="{count or 1}"/>'
                for count, species in re.findall(r"([\d.]*) ?([A-Za-z]\w*)", side)
            )
            sides += listed and f"<listOf{kind}>{listed}</listOf{kind}>"
        return f'<reaction id="{name}">{sides}<kineticLaw>{{{law}}}{local}</kineticLaw></reaction>'

    @staticmethod
    def event(trigger, delay=None, priority=None, before="true", from_trigger="true", persistent="true", **changes):
        inner = f'<trigger initialValue="{before}" persistent="{persistent}">{{{trigger}}}</trigger>'
        for tag, formula in (("delay", delay), ("priority", priority)):
            inner += "" if formula is None else f"<{tag}>{{{formula}}}</{tag}>"
        listed = "".join(
            f'<eventAssignment variable="{key}">{{{new}}}</eventAssignment>' for key, new in changes.items()
        )
        inner += f"<listOfEventAssignments>{listed}</listOfEventAssignments>"
        return f'<event useValuesFromTriggerTime="{from_trigger}">{inner}</event>'

    def decay(self, *more, **options):
        """A -> B in a compartment of size 2."""
        return self(
            '<compartment id="c" size="2"/>',
            '<species id="A" initialConcentration="5"/>',
            '<species id="B" initialAmount="1"/>',
            '<parameter id="k" value="0.3"/>',
            self.reaction("decay", "A -> B", "c * k * A"),
            *more,
            **options,
        )


@pytest.fixture
def sbml(tmp_path):
    return Sbml(tmp_path)


@pytest.fixture(scope="session")
def independent():
    def simulate(text, selections, times):
        runner = roadrunner.RoadRunner(text)
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
        return np.array(runner.simulate(times=list(times), selections=selections))

    return simulate


@pytest.fixture
def agrees(independent):
    """Checks every state of an SBML file against libroadrunner, and returns the model."""

    def check(path):
        text, model = path.read_text(encoding="utf-8"), calibrate.load_model(path)
        document = libsbml.readSBMLFromString(text)
        source = document.getModel()
        ours = calibrate.simulate(model, until=7.7, step=0.7).table
        states = [name for name in model.compartments if source.getElementBySId(name) is not None]
        dilute = {each.getId() for each in source.getListOfSpecies() if not each.getHasOnlySubstanceUnits()}
        theirs = independent(text, [f"[{name}]" if name in dilute else name for name in states], ours["t"])
        np.testing.assert_allclose(ours[states], theirs, rtol=1e-6, atol=1e-8)
        return model

    return check


@pytest.fixture
def refusal():
    def error_of(path):
        with pytest.raises(calibrate.InputError) as caught:
            calibrate.load_model(path)
        assert caught.value.place.file == str(path)
        return caught.value

    return error_of
