"""The commands that need a model and no data: analyse, simulate, export and list."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli.app import Out, app, output, pairs, remarks
from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.storage.folders import check_room

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.analysis.results import Analysis
    from calibrate.analysis.sensitivity.sobol import Spread

MOST_ROWS = 40  # compartments. Beyond it, each is summed over its levels
ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A model file, a text file of equations, an SBML file, or a bundled name."),
]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Replace a parameter.")]
SetName = Annotated[str | None, typer.Option("--parameter-set", metavar="NAME", help="Use one of the model's [sets].")]
Infected = Annotated[
    str | None, typer.Option(metavar="E,I", help="The infected compartments, in the place of the model's own list.")
]


@app.command()
def analyse(
    model: ModelName,
    settings: Settings = None,
    parameter_set: SetName = None,
    infected: Infected = None,
    vary: Annotated[
        str | None, typer.Option(metavar="NAME[=LOW,HIGH]", help="The parameter of the bifurcation diagram.")
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW,HIGH", help="A range, or NAME=PRIOR, for Sobol and PRCC indices."),
    ] = None,
    time: Annotated[float, typer.Option(metavar="T", help="The time at which to take rates that change.")] = 0.0,
    formula_seconds: Annotated[float, typer.Option(min=0, metavar="S", help="Time limit for symbolic work.")] = 5.0,
    out: Out = None,
) -> None:
    """Find R0, steady states, stability and sensitivity. With --out, also write report.html."""
    from calibrate.storage.saving import save_result
    from calibrate.workflows.analyse import FILES, analyse

    if out is not None:
        check_room(out, FILES)
    varied, _, ends = (part.strip() for part in (vary or "").partition("="))
    result = analyse(
        model,
        parameter_set=parameter_set,
        values=pairs("--set", settings),
        time=time,
        vary=varied or None,
        between=_ends(f"--vary {vary}", ends) if ends else None,
        ranges={name: _spread(f"--range {name}={text}", text) for name, text in pairs("--range", ranges).items()},
        formula_seconds=formula_seconds,
        infected=infected,
    )
    _show(result)
    if result.inferred_flows is not None:
        source = "MODEL" if "=" in model else shlex.quote(model)
        listed = f" --infected {shlex.quote(infected)}" if infected else ""
        remarks.print(
            f"To keep or change the inferred flows, write them out: calibrate export {source} model.toml{listed}"
        )
    if out is not None:
        save_result(result, out)
        remarks.print(f"Wrote report.html and summary.json in {out}")


@app.command()
def simulate(
    model: ModelName,
    settings: Settings = None,
    parameter_set: SetName = None,
    until: Annotated[float | None, typer.Option(metavar="T", help="End time, in the model's time unit.")] = None,
    step: Annotated[float | None, typer.Option(metavar="T", help="Time between rows.")] = None,
    out: Out = None,
) -> None:
    """Print a trajectory as CSV, with prevalence and R(t). With --out, write it and its plot instead."""
    from calibrate.storage.files import csv_text
    from calibrate.storage.saving import save_result
    from calibrate.workflows.simulate import FILES, simulate

    if out is not None:
        check_room(out, FILES)
    values = pairs("--set", settings)
    result = simulate(model, until=until, step=step, parameter_set=parameter_set, values=values)
    for warning in result.warnings:
        remarks.print(f"Warning: {warning}")
    if out is None:
        typer.echo(csv_text(result.trajectory), nl=False)
        return
    save_result(result, out)
    remarks.print(f"Wrote trajectory.csv, trajectory.png and summary.json in {out}")


@app.command()
def export(
    model: ModelName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="NAME.toml for a model file, or NAME.xml for SBML.")],
    settings: Settings = None,
    parameter_set: SetName = None,
    infected: Infected = None,
) -> None:
    """Write a model as a model file or as SBML, with any flows that were found from its equations."""
    from calibrate.analysis.slips import slips
    from calibrate.model import load_model
    from calibrate.workflows.export import export_model

    values = pairs("--set", settings)
    export_model(model, file, parameter_set=parameter_set, values=values, infected=infected)
    for slip in slips(load_model(model, parameter_set=parameter_set, values=values, infected=infected)):
        remarks.print(f"Warning: {slip.message}")
    remarks.print(f"Wrote {file}")


@app.command("list")
def list_bundled(out: Out = None) -> None:
    """Show the bundled models, data sets and studies."""
    from calibrate.storage.saving import save_result
    from calibrate.workflows.bundled import catalogue

    found = catalogue()
    sections = {"Models": found.models, "\nData sets": found.datasets, "\nStudies": found.studies}
    width = max(len(name) for entries in sections.values() for name in entries)
    for heading, entries in sections.items():
        typer.echo(heading)
        for name, title in entries.items():
            typer.echo(f"  {name:{width}}  {title}")
            if entries is found.models and name in found.parameter_sets:
                typer.echo(f"  {'':{width}}    parameter sets: {', '.join(found.parameter_sets[name])}")
    if out is not None:
        save_result(found, out)


def _ends(place: str, text: str) -> tuple[float, float]:
    from calibrate.model import constant

    with at(place):
        if text.count(",") != 1:
            raise InputError("write the range as LOW,HIGH.", Code.BAD_VALUE)
        low, high = map(constant, text.split(","))
        if not low < high:
            raise InputError("give the lower end first.", Code.BAD_VALUE)
    return low, high


def _spread(place: str, text: str) -> "Spread":
    """A prior is one call, such as normal(2, 1); a range has its comma outside all brackets."""
    from calibrate.study.priors import parse_prior

    before = text.partition(",")[0]
    if "(" not in before or ("," in text and before.count("(") == before.count(")")):
        return _ends(place, text)
    with at(place):
        return parse_prior(text).distribution


def _show(result: "Analysis") -> None:
    from calibrate.analysis.system.notation import free_name
    from calibrate.report.model_text import headlines, inferred_table, stability_row, summed_over_levels

    def say(text: str) -> None:
        output.print(text, soft_wrap=True)

    def table(frame: "pd.DataFrame") -> None:
        say("\n" + frame.rename_axis(None).to_string(float_format="{:.6g}".format, na_rep="-"))

    say(result.model.file.title or result.model.name)
    for label, value, note in headlines(result):
        say(f"  {label}: {value}" + (f" ({note})" if note else ""))
    for name in result.model.conditions:
        say(f"  {name}: {result.model.parameters[name]:.6g} (follows from the steady start)")
    if written := result.formulas.written()["R0"]:
        say(f"  R0 = {written['text']}")
        for name, size in result.formulas.states.items():
            say(f"    {free_name(name)} = {size:.6g} at the disease-free state")
    if (flows := inferred_table(result)) is not None:
        say("\nFlows and new infections, as inferred:")
        arrows = flows["from"] + " -> " + flows["to"]
        for name, arrow, rate, reading in zip(flows.index, arrows, flows["rate"], flows["reading"], strict=True):
            ends = f"{name:{flows.index.str.len().max()}}  {arrow:{arrows.str.len().max()}}"
            say(f"  {ends}  {rate}" + (f"  ({reading})" if reading else ""))
    if result.equilibria:
        table(result.states if len(result.states) <= MOST_ROWS else summed_over_levels(result.states.T).T)
        if shown := [name for name in result.model.outcomes if "[" not in name]:
            table(result.outcomes.loc[shown])
        say(stability_row(result))
    if result.sensitivity is not None:
        table(result.sensitivity.set_axis(["value", "sensitivity of R0", "R0 is 1 at"], axis="columns"))
    say("")
    # Of the checks, these two are among the warnings when they fail.
    warned = [check for check in (result.non_negative, result.bounded) if check and check.holds is False]
    checks = [check.text for check in result.findings.values() if all(check is not each for each in warned)]
    for text in filter(None, [*checks, result.formulas.remark, *result.notes]):
        say(text)
    for warning in result.warnings:
        remarks.print(f"Warning: {warning}")
