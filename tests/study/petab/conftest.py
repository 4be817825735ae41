"""A synthetic PEtab problem, and a second opinion on any: libroadrunner's simulation with petab's own likelihood."""

import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
import roadrunner
import sympy
from petab.v1.math import sympify_petab

from calibrate import load_study
from calibrate.inference.density.problem import Problem

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
SPECIES = 'compartment="town" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"'


def reaction(name, left, entered, factors):
    ends = [f'<speciesReference species="{each}" stoichiometry="1" constant="true"/>' for each in (left, entered)]
    rate = MATH.format(f"<apply><times/>{''.join(f'<ci>{each}</ci>' for each in factors)}</apply>")
    return (
        f'<reaction id="{name}" reversible="false"><listOfReactants>{ends[0]}</listOfReactants>'
        f"<listOfProducts>{ends[1]}</listOfProducts><kineticLaw>{rate}</kineticLaw></reaction>"
    )


MODEL = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="sis">
<listOfCompartments><compartment id="town" size="2" constant="true"/></listOfCompartments>
<listOfSpecies><species id="S" {SPECIES}/><species id="I" initialConcentration="0.01" {SPECIES}/></listOfSpecies>
<listOfParameters>
<parameter id="beta" value="0.3" constant="true"/><parameter id="gamma" value="0.1" constant="true"/>
</listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="S">
{MATH.format("<apply><minus/><cn>1</cn><ci>I</ci></apply>")}
</initialAssignment></listOfInitialAssignments>
<listOfReactions>
{reaction("infection", "S", "I", ["town", "beta", "S", "I"])}{reaction("recovery", "I", "S", ["town", "gamma", "I"])}
</listOfReactions><!--more--></model></sbml>
"""
YAML = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
# A bar stands for a tab.
TABLES = {
    "parameters": """parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate
gamma|log10|0.01|1|0.1|1
high|log|0.2|2|0.5|1
share|lin|0.1|1|0.8|0
noise|log10|0.001|1|0.02|1
""",
    "conditions": """conditionId|beta|I
usual|high|0.05
nets|0.15|
drugs||0.1
""",
    "observables": """observableId|observableFormula|noiseFormula|observableTransformation
sick|observableParameter1_sick * I|noiseParameter1_sick + 0.01 * sick|lin
odds|I / S|0.1|log10
""",
    "measurements": """observableId|preequilibrationConditionId|simulationConditionId|measurement|time|\
observableParameters|noiseParameters
sick||usual|0.04|0|share|noise
sick||usual|0.22|5|share|noise
sick||usual|0.19|5|share|noise
sick||usual|0.59|10|1|0.03
sick||usual|0.39|20|0.5|0.02
sick||usual|0.65|inf|share|noise
sick|usual|nets|0.52|5|share|noise
sick|usual|nets|0.35|20|share|noise
odds|usual|drugs|0.5|0||
odds|usual|drugs|0.8|10||
odds||drugs|1.3|10||
""",
}


@pytest.fixture
def problem(tmp_path):
    """Writes the problem. Each keyword names a file, and gives a text in it and what takes its place."""

    def write(**changes):
        texts = {"model.xml": MODEL, "problem.yaml": YAML, **{f"{name}.tsv": text for name, text in TABLES.items()}}
        for file, text in texts.items():
            old, new = changes.get(file.partition(".")[0], ("", ""))
            assert old in text
            (tmp_path / file).write_text(text.replace(old, new, 1).replace("|", "\t"), encoding="utf-8")
        return tmp_path / "problem.yaml"

    return write


@pytest.fixture
def at_nominal():
    """The log-likelihood of a problem, and what is expected of each measurement, in the order of their sizes."""

    def found(path):
        study = load_study(path, nominal=True)
        nominal = petab.Problem.from_yaml(path).parameter_df[petab.NOMINAL_VALUE]
        values = {name: np.array([nominal[name]], dtype=float) for name in study.fitted}
        predictions = Problem(study).with_tolerance(1e-10).predictions(values)
        means = np.sort(np.concatenate([each.mean[0] for each in predictions]))
        return sum(each.log_likelihood().sum() for each in predictions), means

    return found


def _runner(problem, condition, values):
    """With the values written into the document, so that libroadrunner works out all initial assignments itself."""
    document = problem.model.sbml_document.clone()
    model, own = document.getModel(), problem.condition_df.loc[condition].drop("conditionName", errors="ignore")
    own = {key: values[each] if each in values else float(each) for key, each in own.dropna().items()}
    for key, value in (values | own).items():
        model.removeInitialAssignment(key)
        if species := model.getSpecies(key):
            (species.setInitialAmount if species.getHasOnlySubstanceUnits() else species.setInitialConcentration)(value)
        elif element := model.getParameter(key) or model.getCompartment(key):
            (element.setSize if model.getCompartment(key) else element.setValue)(value)
    runner = roadrunner.RoadRunner(document.toSBML().join(['<?xml version="1.0" encoding="UTF-8"?>', ""]))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-14, 1e-20
    runner.integrator.maximum_num_steps = 10**6
    return runner, own


def _symbol(problem, name):
    species = problem.model.sbml_model.getSpecies(name)
    return f"[{name}]" if species and not species.getHasOnlySubstanceUnits() else name


@pytest.fixture
def second_opinion():
    """As `at_nominal`, with none of our own code."""

    def found(path):
        problem = petab.Problem.from_yaml(path)
        values, table = problem.parameter_df[petab.NOMINAL_VALUE].to_dict(), problem.measurement_df.copy()
        before = table.get(petab.PREEQUILIBRATION_CONDITION_ID, pd.Series("", table.index)).astype(object).fillna("")
        for (first, condition), rows in table.groupby([before, petab.SIMULATION_CONDITION_ID]):
            (runner, own), now = _runner(problem, condition, values), 0.0
            if first:
                earlier = _runner(problem, first, values)[0]
                earlier.simulate(0, 1e6, 2)
                for name in {*runner.model.getFloatingSpeciesIds(), *runner.getRateRuleIds()} - own.keys():
                    runner[_symbol(problem, name)] = earlier[_symbol(problem, name)]
            for index, row in rows.sort_values(petab.TIME).iterrows():
                if (time := min(row[petab.TIME], 1e6)) > now:
                    runner.simulate(now, now := time, 2)
                observable = row[petab.OBSERVABLE_ID]
                formula = sympify_petab(problem.observable_df.loc[observable, petab.OBSERVABLE_FORMULA])
                given = petab.split_parameter_replacement_list(row.get(petab.OBSERVABLE_PARAMETERS))
                known = values | own | {"time": now}
                known |= {f"observableParameter{n}_{observable}": values.get(x, x) for n, x in enumerate(given, 1)}
                numbers = {
                    each: runner[_symbol(problem, each.name)]
                    if problem.model.has_entity_with_id(each.name)
                    else known[each.name]
                    for each in formula.free_symbols
                }
                table.loc[index, petab.SIMULATION] = float(sympy.S(formula).xreplace(numbers))
        simulated = table.drop(columns=petab.MEASUREMENT)
        # Row by row, since petab pairs a row that has a blank cell with any row that is otherwise like it.
        pairs = [(problem.measurement_df.loc[[index]], simulated.loc[[index]]) for index in table.index]
        total = sum(petab.calculate_llh(*pair, problem.observable_df, problem.parameter_df) for pair in pairs)
        return total, np.sort(table[petab.SIMULATION].to_numpy())

    return found
