"""The stages of an analysis, in order, with a plain reason for each that does not apply."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.analysis.equilibria import well_posedness as well_posedness
from calibrate.analysis.equilibria.bifurcation import bifurcation
from calibrate.analysis.equilibria.disease_free import disease_free_equilibrium, disease_free_state
from calibrate.analysis.equilibria.endemic import is_steady, steady_states
from calibrate.analysis.equilibria.periodic import endemic_cycle
from calibrate.analysis.equilibria.stability import LARGEST_SPECTRUM, equilibrium, with_outcomes
from calibrate.analysis.r0.closed_population import closed_population
from calibrate.analysis.r0.formula import Formulas, formulas
from calibrate.analysis.r0.next_generation import NextGeneration
from calibrate.analysis.r0.readings import readings, unlisted_carriers
from calibrate.analysis.r0.reproduction import Reproduction, growth_rates, next_generation
from calibrate.analysis.results import Analysis
from calibrate.analysis.sensitivity.local import elasticities, state_elasticities, thresholds
from calibrate.analysis.sensitivity.sobol import Spread, default_ranges, distributions, global_sensitivity
from calibrate.analysis.slips import slips
from calibrate.analysis.system.algebra import as_dense
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.parameters import freed, parameter_values, targets
from calibrate.analysis.system.uninfected import cleaned
from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Model, names_in
from calibrate.model.strata import stem
from calibrate.notices import Notice, and_list
from calibrate.sparse import LARGEST_DENSE

MOST_DEFAULT_RANGES = 20
LARGEST_FOLLOWED = 200  # states of a stratified model, for trajectories and for global indices that nobody asked for
MOST_VARIED_LEVELS = 20  # of one parameter, each of which gets a row of sensitivities
LARGEST_MATRIX = 500  # infected states, for F and V to be given in full


def analysis_of(
    model: Model,
    time: float,
    vary: str | None,
    between: tuple[float, float] | None,
    ranges: Mapping[str, Spread] | None,
    formula_seconds: float,
) -> Analysis:
    freed(model, [*([vary] if vary else []), *distributions(ranges or {})])
    for name in targets(model) & {vary, *(ranges or {})}:
        raise InputError(
            f"'{name}' only fixes the value of {and_list(model.conditions)}. Vary that instead.",
            Code.NOT_APPLICABLE,
            model.place(),
        )
    if between and not vary:
        raise InputError(
            "a range for the bifurcation diagram needs a parameter. Name the one to vary.",
            Code.MISSING_KEY,
            about="vary",
        )
    if not np.isfinite(time):
        raise InputError(f"time is {time}. Give a finite number.", Code.BAD_VALUE, about="time")
    time = float(time)  # an array of one number could not be the key of a cache
    dynamics = Dynamics(model, time)
    result = Analysis(model, periodic=dynamics.forced, notices=slips(model, time))
    if model.events:
        result.notes.append(
            f"R0, the equilibria and all else but the trajectory leave out the events ({and_list(model.events)})."
        )
    if dynamics.timed and not dynamics.forced:
        _warn(
            result,
            Code.RATES_HELD,
            "period",
            f"Rates depend on t and the model has no period, so all results hold them as they are at t = {time:g}. "
            "If they repeat, give 'period' in the model file.",
        )
    reproduction = _add_reproduction(result, dynamics)
    if reproduction:
        _add_matrices(result, reproduction, dynamics, formula_seconds)
    if reproduction and 0 < result.R0 < np.inf:
        _add_sensitivity(result, reproduction, time, ranges)
    _add_steady_states(result, dynamics, vary, between)
    _add_well_posedness(result, dynamics)
    result.disease_free = result.disease_free and with_outcomes(dynamics, result.disease_free)
    for found in (result.endemic, result.steady_states):
        found[:] = [with_outcomes(dynamics, each) for each in found]
    return result


def _warn(result: Analysis, code: Code, key: str, message: str) -> None:
    result.notices.append(Notice(code, message, result.model.place(key)))


def _too_large_to_follow(model: Model) -> bool:
    return len(model.compartments) > (LARGEST_FOLLOWED if model.file.strata else LARGEST_SPECTRUM)


def _add_reproduction(result: Analysis, dynamics: Dynamics) -> Reproduction | None:
    """The disease-free state and R0, as far as the model has them."""
    model, time = result.model, dynamics.values["t"]
    if unlisted_carriers(model, time):
        return None  # a warning says so
    try:
        ngm = NextGeneration(model)
    except InputError as reason:
        result.notes.append(str(reason))
        return None
    result.importation = ngm.importation
    result.growth_rate = float(growth_rates(ngm, {}, time)[0])
    course = disease_free_state(dynamics)
    if course is None:
        _warn(
            result,
            Code.NO_DISEASE_FREE_STATE,
            "disease_free",
            "There is no disease-free state: without infection, the other compartments never settle. "
            f"Balance births and deaths, or state {'more' if model.disease_free else 'the'} sizes under "
            "[disease_free].",
        )
    elif np.isnan(result.growth_rate):
        _warn(
            result,
            Code.NO_R0,
            "flows",
            "R0 is not defined, because the rates have no single slope at the disease-free state. Look for a power "
            "such as I^0.9, or a population that dies out; for the latter, state its size under [disease_free].",
        )
    if ngm.importation:
        _warn(
            result,
            Code.IMPORTATION,
            ngm.importation[0],
            f"There is no disease-free state: infection arrives from outside ({', '.join(ngm.importation)}). "
            "R0 is that of local transmission alone, and bringing it below 1 does not end all cases.",
        )
    if course is not None:
        state = course[dynamics.names].to_numpy()
        dynamics.widen(state.max(axis=0))
        if not ngm.importation:
            result.disease_free = disease_free_equilibrium(dynamics, course, result.growth_rate)
            if model.disease_free and not dynamics.forced and not is_steady(dynamics, state[0], {}, 1e-6):
                _warn(
                    result,
                    Code.NO_DISEASE_FREE_STATE,
                    "disease_free",
                    "[disease_free] is not a steady state. R0 holds only while the sizes are those.",
                )
    try:
        reproduction = Reproduction(model)
    except InputError as reason:
        result.notes.append(str(reason))
        return None
    result.R0, result.cycle_length = float(reproduction.numbers({}, time)[0]), reproduction.cycle_length
    result.other_readings = readings(model, time)[1:]
    if np.isinf(result.R0):
        _warn(
            result,
            Code.NO_R0,
            "flows",
            "R0 is infinite: infections never end, or multiply without any flow of new infection.",
        )
    elif np.isnan(result.R0) and np.isfinite(result.growth_rate):
        _warn(
            result,
            Code.NO_R0,
            "flows",
            "R0 is not defined: a flow of new infection is negative, or infections never end.",
        )
    elif (closed := closed_population(dynamics, result.R0)) and closed.differs(1e-6):
        message = (
            f"The population is closed, and R0 = {closed.uninfected:.6g} counts only those who start uninfected. With "
            f"those who start infected returned to it, R0 is {closed.whole:.6g}. State the sizes under [disease_free]."
        )
        if closed.differs():
            _warn(result, Code.CLOSED_POPULATION, "disease_free", message)
        else:
            result.notes.append(message)
    return None if np.isnan(result.R0) else reproduction


def _add_matrices(result: Analysis, reproduction: Reproduction, dynamics: Dynamics, seconds: float) -> None:
    model, ngm = result.model, reproduction.ngm
    if not ngm.periodic and len(model.infected) <= LARGEST_MATRIX:
        new, transfer = ngm.matrices(dynamics.values, ngm.uninfected.steady(dynamics.values)[0][0])
        new, transfer = as_dense(new), as_dense(transfer)
        found = {"F": cleaned(new), "V": cleaned(transfer), "next_generation": next_generation(new, transfer)}
        result.matrices = {name: pd.DataFrame(found[name] + 0.0, model.infected, model.infected) for name in found}
    if ngm.large:
        result.formulas = Formulas(
            remark="The model is too large for a formula: R0 is the largest eigenvalue of F V⁻¹."
        )
    elif np.isfinite(result.R0):
        untied = Reproduction(freed(model, parameter_values(model)))
        result.formulas = formulas(untied, seconds, dynamics.values["t"])


def _variants(model: Model) -> list[tuple[Model, list[str]]]:
    """Models in which to vary each parameter. Changing one changes those that it defines, as --set does."""
    names = _varied(model)
    tied = [name for name in names if name not in model.parameters]
    return [
        (model, [name for name in names if name in model.parameters]),
        *((freed(model, [name]), [name]) for name in tied),
    ]


def _varied(model: Model) -> list[str]:
    """A parameter that others define needs the model to be built again, which a large one cannot afford."""
    values, fixed, small = parameter_values(model), targets(model), len(model.compartments) <= LARGEST_DENSE
    levels = Counter(map(stem, values))
    return [
        name
        for name in values
        if levels[stem(name)] <= MOST_VARIED_LEVELS and name not in fixed and (small or name in model.parameters)
    ]


def _add_sensitivity(
    result: Analysis, reproduction: Reproduction, time: float, ranges: Mapping[str, Spread] | None
) -> None:
    model, parts = result.model, []
    for variant, names in _variants(model):
        varied = reproduction if variant is model else Reproduction(variant)
        parts.append(
            pd.DataFrame({"index": elasticities(varied, names, time), "threshold": thresholds(varied, names, time)})
        )
    values, shown = parameter_values(model), _varied(model)
    table = pd.Series(values, name="value", dtype=float)[shown].to_frame().join(pd.concat(parts))
    if left_out := list(dict.fromkeys(map(stem, values.keys() - {*shown}))):
        held = (
            f" All others are varied with {and_list(dict.fromkeys(map(stem, model.conditions)))} held."
            if model.conditions
            else ""
        )
        result.notes.append(
            f"No sensitivity is given for {and_list(sorted(left_out))}, which follow from other parameters, "
            f"only fix the start, or have over {MOST_VARIED_LEVELS} levels.{held}"
        )
    result.sensitivity = table.rename_axis("parameter")
    if undefined := list(table.index[table["index"].isna()]):
        result.notes.append(f"No index for {', '.join(undefined)}: changing one alone leaves no disease-free state.")
    strength = table["index"][table.index.isin(list(model.parameters))].abs()
    names = list(strength[strength > 0].nlargest(MOST_DEFAULT_RANGES).index)
    if not ranges and _too_large_to_follow(model):
        result.notes.append(f"With over {LARGEST_FOLLOWED} states, global indices need ranges. Give them with --range.")
    elif ranges or names:
        try:
            result.global_sensitivity = global_sensitivity(model, ranges or default_ranges(model, names), time=time)
        except InputError as reason:
            if ranges:
                result.notices.append(Notice.of(reason))
            else:
                result.notes.append(str(reason))


def _add_steady_states(
    result: Analysis, dynamics: Dynamics, vary: str | None, between: tuple[float, float] | None
) -> None:
    model = result.model
    found = result.endemic if model.infected else result.steady_states
    if dynamics.forced:
        found += filter(None, [endemic_cycle(dynamics)])
        result.notes.append(
            "A forced model has cycles in place of steady states, and states shown are means over one period. Only the "
            "cycle of one period near the trajectory from [initial] is sought, and there is no bifurcation diagram."
        )
    else:
        states = steady_states(dynamics, {})
        for state in states:
            dynamics.widen(state)
        if hints := _add_bifurcation(result, dynamics, vary, between, states):
            states = steady_states(dynamics, {}, hints=np.vstack([states, *hints]))
        found += [equilibrium(dynamics, state) for state in states]
        if any((state.eigenvalues == 0).any() for state in found):
            result.notes.append(
                "A steady state has a zero eigenvalue: it may be one of a continuum, of which one is shown."
            )
    if not dynamics.forced and result.endemic:
        shown = max(reversed(result.endemic), key=lambda state: bool(state.stable)).state.to_numpy()
        time = dynamics.values["t"]
        parts = [
            state_elasticities(dynamics if variant is model else Dynamics(variant, time), shown, names)
            for variant, names in _variants(model)
        ]
        result.endemic_sensitivity = pd.concat(parts).loc[_varied(model)].rename_axis("parameter")
    if result.growth_rate > 0 and not found:
        result.notes.append("Infection can invade, but no endemic state was found: it may burn out, swing or grow.")
    if result.disease_free and result.disease_free.stable and any(state.stable for state in found):
        _warn(
            result,
            Code.BISTABLE,
            "",
            "A stable endemic state exists although infection cannot invade: once present, it can stay.",
        )


def _add_bifurcation(
    result: Analysis, dynamics: Dynamics, vary: str | None, between: tuple[float, float] | None, known: Array
) -> list[Array]:
    """Draw the diagram, and return its states nearest the model's own value, as starts for the search."""
    model, table = result.model, result.sensitivity
    may_choose = vary is None and len(dynamics.names) <= LARGEST_SPECTRUM
    if may_choose and model.conditions:
        vary = next(iter(model.conditions))
    elif may_choose and table is not None and table["index"].abs().max() > 0:
        transmits = table.index.isin(names_in(*(flow.rate for flow in model.flows.values() if flow.new_infection)))
        ranked = table.assign(crosses=table.threshold.notna(), transmits=transmits, raises=table["index"].round(3))
        vary = ranked.sort_values(["crosses", "transmits", "raises"], ascending=False, kind="stable").index[0]
    if vary is None:
        result.notes.append("For a bifurcation diagram, name a parameter to vary.")
        return []
    varied = dynamics
    if vary not in model.parameters:
        varied = Dynamics(freed(model, [vary]), dynamics.values["t"])
        varied.scale = dynamics.scale
    threshold = np.nan if table is None else table.threshold.get(vary, np.nan)
    result.bifurcation = diagram = bifurcation(varied, vary, threshold, between, known)
    if diagram.critical is not None:
        depth = f", where R0 is {diagram.critical.R0:.4g}" if np.isfinite(diagram.critical.R0) else ""
        _warn(
            result,
            Code.BACKWARD_BIFURCATION,
            f"parameters.{vary}",
            f"The bifurcation in {vary} is backward, so R0 < 1 does not ensure elimination. "
            f"Endemic states were found as far as {vary} = {diagram.critical.value:.4g}{depth}.",
        )
    endemic = diagram.points[diagram.points.branch > 0]
    crossing = np.sign(endemic.value - varied.values[vary]).diff().fillna(0) != 0
    hints = list(diagram.states.loc[endemic.index[crossing]].to_numpy())
    # A branch is met twice where it only passes through a known state.
    return [] if dynamics.large and len(hints) <= 2 * len(known) else hints


def _add_well_posedness(result: Analysis, dynamics: Dynamics) -> None:
    result.non_negative = well_posedness.non_negativity(Dynamics(result.model, dynamics.values["t"], tallies=True))
    if _too_large_to_follow(result.model):
        result.notes.append(f"With over {LARGEST_FOLLOWED} states, trajectories from other starts are not tried.")
    else:
        _add_trajectories(result, dynamics)
    for code, check in ((Code.NEGATIVE_COMPARTMENT, result.non_negative), (Code.UNBOUNDED_GROWTH, result.bounded)):
        if check and check.holds is False:
            _warn(result, code, "", check.text)


def _add_trajectories(result: Analysis, dynamics: Dynamics) -> None:
    elapsed, paths = well_posedness.many_trajectories(dynamics, list(result.equilibria.values()))
    result.bounded = well_posedness.boundedness(dynamics, paths)
    targets = {label: found for label, found in result.equilibria.items() if found is not result.disease_free}
    result.convergence = well_posedness.convergence(dynamics, elapsed, paths, targets, result.growth_rate)
