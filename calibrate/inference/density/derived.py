"""What follows from the fitted parameters: R0, and the study's own derived quantities."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibrate.analysis.r0.closed_population import ClosedPopulation, closed_population
from calibrate.analysis.r0.readings import unlisted_carriers
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.arrays import BATCH, Array, Values, batches
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.inference.density.simulator import Readout
from calibrate.inference.density.stochastic import simulator_of
from calibrate.model import Model, Vectorised, names_in, substitute
from calibrate.model.functions import Total
from calibrate.model.sharing import holds
from calibrate.runtime.threads import in_threads
from calibrate.study import Study
from calibrate.study.stochastic import at_mean_rates

SEASONAL_BATCH = 240  # small enough to share among threads
SAMPLES_PER_CYCLE = 120


def reproduction_of(study: Study, model: Model | None = None) -> Reproduction | None:
    """None where the model does not say what an infection is. `model` may repeat over several of the study's years."""
    model = at_mean_rates(model or study.model, study.stochastic)
    if unlisted_carriers(study.scope.model):
        return None  # R0 would be wrong, and a warning says so
    seasons = max(round((model.period or 0) / (study.model.period or study.clock.year)), 1)
    try:
        return Reproduction(model, [*study.fitted, *study.curve_degrees], seasons)
    except InputError:
        return None


def held_inputs(study: Study, values: Mapping[str, Array], time: float) -> dict[str, Array]:
    """Drifts and covariates as they stand at `time`. In a seasonal model a covariate takes its last cycle's mean."""
    time, period = min(time, study.end), study.model.period
    held = {}
    for name, curve in study.curves(values, study.end).items():
        times = np.array([time])
        if period and name in study.covariates:
            times = max(time - period, 0) + period * (np.arange(SAMPLES_PER_CYCLE) + 0.5) / SAMPLES_PER_CYCLE
        held[name] = curve(times, before=True).mean(axis=-1)
    return held


def reproduction_numbers(study: Study, reproduction: Reproduction, values: Mapping[str, Array], time: float) -> Array:
    def of(part: Mapping[str, Array]) -> Array:
        return reproduction.numbers({**part, **held_inputs(study, part, time)}, time)

    size = math.ceil(SEASONAL_BATCH / reproduction.floquet.seasons) if reproduction.floquet else BATCH
    parts = in_threads(of, batches(values, size))
    return np.concatenate(parts)


def closed_population_of(study: Study, values: Mapping[str, Array]) -> ClosedPopulation | None:
    """At the median values, and at the end of the data."""
    if study.model.disease_free is not None or not reproduction_of(study):
        return None
    middle = {name: np.median(each, keepdims=True) for name, each in values.items()}
    known = {name: float(np.squeeze(each)) for name, each in (middle | held_inputs(study, middle, study.end)).items()}
    model = at_mean_rates(study.model, study.stochastic)
    return closed_population(Dynamics(replace(model, parameters=model.parameters | known), study.end))


def _without_control(study: Study, values: Mapping[str, Array]) -> dict[str, Array]:
    """R0 with the same mosquitoes or contacts, but none of the interventions that are in place."""
    absent = {
        key: zero for each in study.interventions.values() if each.entry.in_place for key, zero in each.absent.items()
    }
    if not (absent and (reproduction := reproduction_of(study, study.under(absent)))):
        return {}
    numbers = reproduction_numbers(study, reproduction, values, study.end)
    found = {"R0_without_control": numbers}
    if reproduction.cycle_length > 1:
        found["R0_cycle_without_control"] = numbers**reproduction.cycle_length
    return {name: each for name, each in found.items() if name not in {*values, *study.derived}}


def derived_quantities(study: Study, values: Mapping[str, Array]) -> dict[str, Array]:
    """R0 and all of [derive], at the end of the data. What differs between conditions is named as in `R0[north]`."""
    if not study.conditions:
        return _under_one_condition(study, values)
    parts = {name: _under_one_condition(study.within(name), values) for name in study.conditions}
    found: dict[str, Array] = {}
    for key in dict.fromkeys(key for part in parts.values() for key in part):
        own = {f"{key}[{name}]": part[key] for name, part in parts.items() if key in part}
        first, *others = own.values()
        alike = len(own) == len(parts) and all(np.array_equal(first, each, equal_nan=True) for each in others)
        found |= {key: first} if alike else own
    return found


def _under_one_condition(study: Study, values: Mapping[str, Array]) -> dict[str, Array]:
    found = study.solved(values)
    values = {**values, **found}
    if reproduction := reproduction_of(study):
        numbers = reproduction_numbers(study, reproduction, values, study.end)
        # A study that has its own R0 keeps the name.
        found["R0_next_generation" if "R0" in {*values, *study.derived} else "R0"] = numbers
        if reproduction.cycle_length > 1 and "R0_cycle" not in {*values, *study.derived}:
            found["R0_cycle"] = numbers**reproduction.cycle_length
        found |= _without_control(study, values)
    elif missing := names_in(*study.derived.values()) & {"R0", "R0_cycle"} - {*values, *study.model.parameters}:
        raise InputError(
            f"uses {min(missing)}, but the model marks no flow as new infection.",
            Code.NO_R0,
            study.place("derive"),
        )
    own = {name: each for name, each in found.items() if name not in study.model.parameters}
    known: dict[str, float | Array] = {"R0_cycle": found.get("R0", np.nan), **own, **values}
    expressions = [substitute(each, study.scope.switches) for each in study.derived.values()]
    count = len(next(iter(values.values())))
    draws = {name: np.broadcast_to(each, count) for name, each in known.items()}
    if names_in(*expressions) & {*study.model.compartments} or any(holds(each, Total) for each in expressions):
        simulator = simulator_of(study, [Readout.at(expressions, np.array([study.end]))])
        parts = []
        for part in batches(draws):
            (results,), solution = simulator(part)
            parts.append(np.hstack([each + np.zeros((len(solution.solved), 1)) for each in results]))
        table = np.vstack(parts)
    else:
        inputs: Values = {**study.model.parameters, **draws, **held_inputs(study, values, study.end), "t": study.end}
        table = Vectorised(expressions)(inputs)
    return found | dict(zip(study.derived, table.T, strict=True))


def reproduction_over_time(study: Study, values: Mapping[str, Array], count: int) -> tuple[Array, Array] | None:
    """Times through the data and R0 at each, as [parameter set, time]; None where there is no one R0."""
    if not ((followed := study.followed) and (reproduction := reproduction_of(followed))):
        return None
    study = followed
    first = max(0.0, min(float(each.start[0]) for each in study.observations.values()))
    times = np.linspace(first, study.end, count)
    values = {**values, **study.solved(values)}
    held = [{**values, **held_inputs(study, values, time)} for time in times]
    size = len(next(iter(values.values())))
    stacked = {name: np.concatenate([np.broadcast_to(each[name], size) for each in held]) for name in held[0]}
    return times, reproduction.numbers(stacked, np.repeat(times, size)).reshape(count, size).T
