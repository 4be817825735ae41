"""The settings of a study whose flows move whole people at random during the data."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import sympy

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine.stochastic import Stepping, check_countable
from calibrate.errors import InputError, at, suggest
from calibrate.model import Expression, Model
from calibrate.model.flows import per_capita
from calibrate.model.schema import Formula
from calibrate.model.strata import stem
from calibrate.study.schema import StochasticEntry, StudyFile
from calibrate.study.scope import Scope

MOST_FIXED_STEPS = 100_000  # within the data
NO_EXPOSURE = 1e-7  # keeps a compartment that nobody leaves from 0/0
USUAL_PARTICLES = 64  # until their number is chosen


@dataclass(frozen=True, eq=False)
class Stochastic:
    """`particles` and `seed` fix the filter, so that a posterior draw meets the same path whenever it is filtered."""

    stepping: Stepping
    population: float  # the people in one of the model's units
    particles: int
    seed: int = 0
    log_likelihood_sd: float | None = None  # near the mode, once it has been measured
    # Only a memo: the particles on each path that a filter has found, by filter and then by parameter set.
    lineages: dict[Hashable, dict[int, Array | None]] = field(default_factory=dict, init=False, repr=False)


def at_mean_rates(model: Model, stochastic: Stochastic | None) -> Model:
    """The model whose rates are the mean ones of a fixed step, which has the R0 of the process that was fitted.

    Nobody leaves in the step of their arrival, so stays are longer than the written rates say.
    """
    if not (stochastic and (step := stochastic.stepping.step)):
        return model
    exposures = dict.fromkeys({*model.compartments} - {*model.continuous}, sympy.Float(NO_EXPOSURE))
    for flow in model.flows.values():
        if flow.origin in exposures:
            exposures[flow.origin] += step * per_capita(flow.rate, sympy.Symbol(flow.origin))
    factors = {name: (1 - sympy.exp(-each)) / each for name, each in exposures.items()}
    flows = {
        name: replace(each, rate=each.rate * factors.get(each.origin or "", 1)) for name, each in model.flows.items()
    }
    return replace(model, flows=flows)


def read_stochastic(
    file: StudyFile, scope: Scope, model: Model, read: Callable[[Formula], Expression], end: float
) -> Stochastic | None:
    """`model` has the study's own events. None for a deterministic study."""
    if file.process != "stochastic":
        if file.stochastic:
            problem = 'has no effect on a deterministic fit. Write process = "stochastic" at the top, or remove it.'
            raise InputError(problem, Code.CONFLICTING_KEYS, "stochastic")
        return None
    _check_parts(file, model)
    entry, step, noise = file.stochastic or StochasticEntry(), None, dict[tuple[str, ...], Expression]()
    if entry.step is not None:
        with at("stochastic.step"):
            if not (step := scope.clock.length(entry.step)) > 0:
                raise InputError("must be longer than zero.", Code.BAD_VALUE)
            if end > MOST_FIXED_STEPS * step:
                problem = f"makes over {MOST_FIXED_STEPS:,} steps within the data, the limit. Lengthen or remove it."
                raise InputError(problem, Code.OVER_LIMIT)
    for key, sd in entry.noise.items():
        with at(f"stochastic.noise.{key}"):
            if stem(key) not in model.file.flows:
                raise InputError(f"is not a flow. {suggest(key, model.file.flows)}", Code.UNKNOWN_NAME)
            if step is None:
                problem = 'needs a fixed step. Add one under [stochastic], as in step = "1 day".'
                raise InputError(problem, Code.MISSING_KEY)
            levels = {*scope.strata.members(key)}
            flows = tuple(name for name in model.flows if name.partition("#")[0] in levels)
            if any({*flows} & {*others} for others in noise):
                raise InputError("has noise from another key too. Keep one.", Code.CONFLICTING_KEYS)
            noise[flows] = size = read(sd)
            if size.is_number and not size >= 0:
                raise InputError("is an sd, and must not be negative.", Code.BAD_VALUE)
    return Stochastic(Stepping(step, noise), entry.population or 1.0, entry.particles or USUAL_PARTICLES)


def _check_parts(file: StudyFile, model: Model) -> None:
    check_countable(model)
    if file.sampler.moves == "hamiltonian":
        problem = 'needs gradients, which process = "stochastic" does not have. Remove it.'
        raise InputError(problem, Code.NOT_APPLICABLE, "sampler.moves")
    for name in model.events:
        raise InputError(
            'cannot be simulated with process = "stochastic". Write it as a flow that acts for a short time, or as an '
            "intervention whose lever moves people.",
            Code.NOT_APPLICABLE,
            f"events.{name}" if name in file.events else model.place(f"events.{name}"),
        )
    for name in [name for name, each in file.observe.items() if each.discrepancy]:
        raise InputError(
            'cannot be fitted with process = "stochastic", where lasting departures come from the flows. Remove it. '
            "For more of them, give a flow noise under [stochastic] or a parameter a [drift].",
            Code.NOT_APPLICABLE,
            f"observe.{name}.discrepancy",
        )
