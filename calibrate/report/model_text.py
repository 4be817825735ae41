"""The headline results of an analysis in words, for the page and for the terminal."""

import math

import pandas as pd

from calibrate.analysis.results import Analysis
from calibrate.model import Model
from calibrate.model.strata import stem
from calibrate.report.style import readable


def headlines(result: Analysis) -> list[tuple[str, str, str]]:
    """Each as a label, a value and a note."""
    lines = []
    if not math.isnan(result.R0):
        kind = "periodic, per generation" if result.periodic else "per generation"
        lines.append(("R0", readable(result.R0, 6), kind + (", local transmission only" * bool(result.importation))))
        power = f"R0 to the power {result.cycle_length}" if result.cycle_length > 1 else "the same as R0"
        lines.append(("R0 from host to host", readable(result.R0_cycle, 6), power))
    noun = "cycle" if result.periodic else "state"
    if result.disease_free:
        growth = f"growth rate {readable(result.growth_rate, 6)} per {result.model.time_unit}"
        lines.append((f"Disease-free {noun}", result.disease_free.verdict, growth))
    elif result.model.infected:
        lines.append((f"Disease-free {noun}", "none", ""))
    label, states = ("Endemic", result.endemic) if result.model.infected else ("Steady", result.steady_states)
    lines.append((f"{label} {noun}s found", str(len(states)), ", ".join(state.verdict for state in states)))
    return lines


def inferred_table(result: Analysis) -> pd.DataFrame | None:
    """`inferred_flows`, with how each was read in words."""
    table, inferred = result.inferred_flows, result.model.inferred
    if table is None or inferred is None:
        return None
    doubts = {name: f"taken for {doubt}" for name, doubt in inferred.doubts.items()}
    words = [
        ", ".join(filter(None, ["new infection" * new, doubts.get(name)]))
        for name, new in table.pop("new_infection").items()
    ]
    return table.assign(reading=words)


def stability_row(result: Analysis) -> str:
    return "; ".join(f"{label}: {found.verdict}" for label, found in result.equilibria.items())


def stratified(model: Model) -> bool:
    return any(name != stem(name) for name in model.compartments)


def summed_over_levels(table: pd.DataFrame) -> pd.DataFrame:
    """With one column for all the levels and stages of a compartment."""
    return table.T.groupby(stem, sort=False).sum(min_count=1).T
