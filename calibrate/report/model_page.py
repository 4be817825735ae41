"""The HTML page of a model's analysis."""

import pandas as pd
import sympy

from calibrate.analysis.results import Analysis
from calibrate.analysis.simulation import Simulation
from calibrate.analysis.system.parameters import description, parameter_values
from calibrate.model import Expression, Model, parse
from calibrate.model.schema import ByLevel
from calibrate.model.strata import stem
from calibrate.notices import and_list
from calibrate.report import model_figures as figures
from calibrate.report.model_diagram import flow_diagram
from calibrate.report.model_mathml import mathml
from calibrate.report.model_text import headlines, inferred_table, stratified, summed_over_levels
from calibrate.report.page import Picture, embed, render
from calibrate.report.style import readable

LARGEST_TABLE = 30  # rows of a matrix, eigenvalues, or compartments shown one by one
LARGEST_TYPESET_MATRIX = 8
LARGEST_TYPESET_OPERATIONS = 600
MATRIX_TITLES = {"F": "F: new infections", "V": "V: transfers", "next_generation": "F V⁻¹: the next-generation matrix"}


def model_page(result: Analysis, simulation: Simulation | None) -> str:
    model, found = result.model, result.formulas
    names = {*model.names}
    symbolic = dict(zip(MATRIX_TITLES, (found.new, found.transfer, found.next_generation), strict=True))
    return render(
        "model.html",
        result=result,
        model=model,
        headlines=headlines(result),
        mathml=mathml,
        symbol=sympy.Symbol,
        inferred=inferred_table(result),
        equations=_equations(model),
        definitions={
            name: parse(text, names) for name, text in model.file.define.items() if not isinstance(text, ByLevel)
        },
        parameters=_parameters(model),
        matrices=[
            (
                title,
                symbolic[name] if _fits(symbolic[name]) else None,
                result.matrices.get(name) if len(model.infected) <= LARGEST_TABLE else None,
            )
            for name, title in MATRIX_TITLES.items()
        ],
        roots={
            label: ", ".join(
                [*map(_root, state.eigenvalues[:LARGEST_TABLE]), *["…"] * (len(state.eigenvalues) > LARGEST_TABLE)]
            )
            for label, state in result.equilibria.items()
        },
        strata=_strata(model),
        totals=summed_over_levels(result.states.T).T if stratified(model) else None,
        endemic_sensitivity=_endemic_sensitivity(result),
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
    """dX/dt in the file's own names, with definitions not written out. Movement and stages go by their flows' names."""
    names, file = {*model.names}, model.file
    rates = {
        name: parse(file.equations.get(name, 0), names)
        for name in [*file.initial, *file.equations]
        if name == stem(name) or name in file.equations
    }
    for key, flow in file.flows.items():
        for origin in flow.origins or [""]:
            rate = parse(flow.rate, names) if flow.rate is not None else parse(f"({flow.per_capita}) * {origin}", names)
            if flow.stages > 1:
                rate = sympy.Symbol(key)
            if flow.along:
                rates[stem(origin)] += sympy.Function(key)(sympy.Symbol(origin))
                continue
            for end, sign in ((origin, -1), (flow.destination, 1)):
                if end:
                    chosen = sympy.Function("at")(sympy.Symbol(end[len(stem(end)) :])) if end != stem(end) else 1
                    rates[stem(end)] += sign * rate * chosen
    return rates


def _strata(model: Model) -> list[str]:
    """Sentences on what the names in the equations stand for."""
    found = []
    for name, entry in model.file.strata.items():
        levels = model.strata[name].levels
        listed = (
            and_list(levels) if len(levels) <= LARGEST_TABLE else f"{levels[0]} to {levels[-1]}, {len(levels):,} in all"
        )
        holders = f" They divide {and_list(entry.compartments)}." if entry.compartments else ""
        found.append(f"The levels of {name} are {listed}.{holders} {entry.about}")
    for name, flow in model.file.flows.items():
        rate = f"{flow.rate} in all" if flow.per_capita is None else f"{flow.per_capita} for each"
        if flow.along:
            found.append(f"{name}(X) is what X gains less what it loses as people move along {flow.along}, at {rate}.")
        if flow.stages > 1:
            found.append(
                f"{name} comes after a wait of {flow.stages} stages, with the same mean as at the rate {rate}."
            )
    return found


def _endemic_sensitivity(result: Analysis) -> pd.DataFrame | None:
    """Of each compartment's sum over its levels."""
    table = result.endemic_sensitivity
    if table is None or not stratified(result.model):
        return table
    sizes = max(reversed(result.endemic), key=lambda state: bool(state.stable)).state[table.columns]
    return summed_over_levels(table * sizes) / summed_over_levels(sizes.to_frame().T).iloc[0]


def _parameters(model: Model) -> pd.DataFrame:
    values, rows = parameter_values(model), []
    for name in (key for key in model.file.parameters if key == stem(key)):
        entry = description(model, name)
        written = entry.value if isinstance(entry.value, str) else ""
        if name in model.strata.tables:
            numbers = [values[flat] for flat in model.strata.members(name) if flat in values] or [0.0]
            listed = (
                ", ".join(map(readable, numbers))
                if len(numbers) <= LARGEST_TABLE
                else f"{readable(min(numbers))} to {readable(max(numbers))}"
            )
            by = and_list(model.strata[axis].name for axis in model.strata.tables[name].axes)
            written = f"By {by}: {written or listed}"
        written = f"Such that {entry.such_that}" if entry.such_that else written
        rows.append((name, values.get(name), written, entry.unit, entry.about, entry.source))
    table = pd.DataFrame(rows, columns=["Parameter", "Value", "Written as", "Unit", "Meaning", "Source"])
    return table.loc[:, (table != "").any()]


def _model_pictures(model: Model, simulation: Simulation | None) -> dict[str, Picture]:
    pictures = {}
    if model.flows:
        flows = pd.DataFrame(
            [
                {"flow": name, **flow.model_dump(by_alias=True), "from": " ".join(flow.origins) or None}
                for name, flow in model.file.flows.items()
            ]
        ).dropna(axis=1, how="all")
        caption = (
            "Orange boxes are infected compartments, and thick orange arrows are new infections. "
            "Grey arrows enter or leave the model."
        )
        if model.equations:
            caption += " Terms under [equations] are not drawn."
        if stratified(model):
            caption += " A stack of boxes has several levels or stages, and movement between them is not drawn."
        pictures["flows"] = embed(flow_diagram(model), alt="Flow diagram", caption=caption, numbers=flows)
    if simulation:
        caption = "The trajectory from the model's starting values."
        pictures["trajectory"] = embed(
            figures.trajectory_figure(simulation),
            alt="Trajectory",
            caption=caption,
            numbers=figures.in_brief(simulation),
        )
    return pictures


def _result_pictures(result: Analysis) -> dict[str, Picture]:
    model, pictures = result.model, {}
    if diagram := result.bifurcation:
        pictures["bifurcation"] = embed(
            figures.bifurcation_figure(diagram, parameter_values(model)[diagram.parameter], bool(model.infected)),
            alt=f"Bifurcation diagram in {diagram.parameter}",
            caption=f"Steady states as {diagram.parameter} changes. Any disease-free state is in blue.",
            numbers=diagram.points.join(summed_over_levels(diagram.states).add_prefix("state.")),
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
