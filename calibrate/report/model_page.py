"""The HTML page of a model's analysis."""

import pandas as pd
import sympy

from calibrate.analysis.results import Analysis
from calibrate.analysis.simulation import Simulation
from calibrate.analysis.system.parameters import description, parameter_values
from calibrate.model import Expression, Model, parse
from calibrate.report import model_figures as figures
from calibrate.report.model_diagram import flow_diagram
from calibrate.report.model_mathml import mathml
from calibrate.report.model_text import headlines
from calibrate.report.page import Picture, embed, render
from calibrate.report.style import readable

LARGEST_TYPESET_MATRIX = 8
LARGEST_TYPESET_OPERATIONS = 600
MATRIX_TITLES = {"F": "F: new infections", "V": "V: transfers", "next_generation": "F V⁻¹: the next-generation matrix"}


def model_page(result: Analysis, simulation: Simulation | None) -> str:
    model, found = result.model, result.formulas
    symbolic = dict(zip(MATRIX_TITLES, (found.new, found.transfer, found.next_generation), strict=True))
    return render(
        "model.html",
        result=result,
        model=model,
        headlines=headlines(result),
        mathml=mathml,
        symbol=sympy.Symbol,
        equations=_equations(model),
        definitions={name: parse(text, model.names) for name, text in model.file.define.items()},
        parameters=_parameters(model),
        matrices=[
            (title, symbolic[name] if _fits(symbolic[name]) else None, result.matrices.get(name))
            for name, title in MATRIX_TITLES.items()
        ],
        roots={label: ", ".join(map(_root, state.eigenvalues)) for label, state in result.equilibria.items()},
        pictures=_model_pictures(model, simulation) | _result_pictures(result),
    )


def _fits(matrix: sympy.Matrix | None) -> bool:
    if matrix is None or matrix.rows > LARGEST_TYPESET_MATRIX:
        return False
    return bool(sum(map(sympy.count_ops, matrix)) <= LARGEST_TYPESET_OPERATIONS)


def _root(root: complex) -> str:
    return readable(root.real, 4) + (
        f" {'+' if root.imag > 0 else '−'} {readable(abs(root.imag), 4)}i" * bool(root.imag)
    )


def _equations(model: Model) -> dict[str, Expression]:
    """dX/dt in the file's own names, with definitions not written out."""
    rates = {name: parse(model.file.equations.get(name, 0), model.names) for name in model.compartments}
    for flow in model.file.flows.values():
        for end, sign in ((flow.origin, -1), (flow.destination, 1)):
            if end:
                rates[end] += sign * parse(flow.rate, model.names)
    return rates


def _parameters(model: Model) -> pd.DataFrame:
    values = parameter_values(model)
    rows = []
    for name in model.file.parameters:
        entry = description(model, name)
        written = entry.value if isinstance(entry.value, str) else ""
        rows.append((name, values.get(name), written, entry.unit, entry.about, entry.source))
    table = pd.DataFrame(rows, columns=["Parameter", "Value", "Written as", "Unit", "Meaning", "Source"])
    return table.loc[:, (table != "").any()]


def _model_pictures(model: Model, simulation: Simulation | None) -> dict[str, Picture]:
    pictures = {}
    if model.flows:
        flows = pd.DataFrame(
            [{"flow": name, **flow.model_dump(by_alias=True)} for name, flow in model.file.flows.items()]
        )
        caption = (
            "Orange boxes are infected compartments, and thick orange arrows are new infections. "
            "Grey arrows enter or leave the model. Terms under [equations] are not drawn."
        )
        pictures["flows"] = embed(flow_diagram(model), alt="Flow diagram", caption=caption, numbers=flows)
    if simulation:
        caption = "The trajectory from the model's starting values."
        pictures["trajectory"] = embed(
            figures.trajectory_figure(simulation), alt="Trajectory", caption=caption, numbers=simulation.trajectory
        )
    return pictures


def _result_pictures(result: Analysis) -> dict[str, Picture]:
    model, pictures = result.model, {}
    if diagram := result.bifurcation:
        pictures["bifurcation"] = embed(
            figures.bifurcation_figure(diagram, parameter_values(model)[diagram.parameter], bool(model.infected)),
            alt=f"Bifurcation diagram in {diagram.parameter}",
            caption=f"Steady states as {diagram.parameter} changes. Any disease-free state is in blue.",
            numbers=diagram.points.join(diagram.states.add_prefix("state.")),
        )
    if result.convergence and len(result.convergence.infection) > 2:
        pictures["convergence"] = embed(
            figures.convergence_figure(result.convergence, model.time_unit, result.periodic, bool(model.infected)),
            alt="Trajectories from many starts",
            caption="Each line starts from a different split of the populations.",
            numbers=result.convergence.infection.reset_index(),
        )
    if result.sensitivity is not None and result.sensitivity["index"].notna().any():
        pictures["sensitivity"] = embed(
            figures.sensitivity_figure(result.sensitivity["index"].dropna()),
            alt="Sensitivity indices of R0",
            caption=f"Normalised indices of R0 per generation. From host to host, multiply by {result.cycle_length}.",
            numbers=result.sensitivity.reset_index(),
        )
    if result.global_sensitivity is not None:
        pictures["variance"] = embed(
            figures.variance_figure(result.global_sensitivity),
            alt="Sobol and PRCC indices of R0",
            caption="All parameters vary at once and independently, over the ranges below. Lines are 95% intervals.",
            numbers=result.global_sensitivity.reset_index(),
        )
    return pictures
