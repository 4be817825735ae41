"""Where a study's model starts: as its file says, at a steady state, on its cycle, or where a condition left it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.autodiff import columns, plain
from calibrate.engine import Curve, Solver
from calibrate.engine.ode.periodic import cycle
from calibrate.study import Study
from calibrate.study.drift_and_season import drift_symbol


class Start(NamedTuple):
    solved: dict[str, Array]  # the parameters that follow from it
    states: Array  # of the solver's compartments


def starting_states(
    study: Study,
    solver: Solver,
    values: Values,
    curves: Mapping[str, Curve],
    tolerance: float,
    at_rest: dict[str, Start] | None = None,
) -> Start:
    """Under the study's condition, for a solver of its `joint_model`.

    `at_rest` gathers the steady state of each earlier condition, so that those which follow the same one share it.
    """
    rested = {} if at_rest is None else at_rest

    def before_events(study: Study) -> Start:
        own = {**values, **study.scope.switches}
        if (earlier := study.earlier) is None:
            return _first_start(study, solver, own, curves, tolerance)
        if earlier.condition not in rested:
            solved, states = before_events(earlier)
            held = {**values, **solved, **earlier.scope.switches}
            rested[earlier.condition] = Start(solved, solver.settled(held, states, curves, tolerance))
        solved, states = rested[earlier.condition]
        return Start(solved, study.arrival(states, _now({**solver.model.parameters, **own, **solved}, curves)))

    solved, states = before_events(study)
    return Start(solved, solver.begun(states, {**values, **solved, **study.scope.switches}))


def _now(values: Values, curves: Mapping[str, Curve]) -> Values:
    return {**values, "t": 0.0} | {name: curve(np.zeros(1))[..., 0] for name, curve in curves.items()}


def _first_start(study: Study, solver: Solver, values: Values, curves: Mapping[str, Curve], tolerance: float) -> Start:
    model, steady, kind = solver.model, study.at_start(values), study.file.initial
    solved = {name: steady[name] for name in model.conditions if name in steady}
    # The start is as the parameters stand at t = 0, so drift plays no part in a cycle.
    now = _now({**values, **solved}, curves)
    states = columns([steady[name] for name in model.compartments]) if steady else solver.starting_states(now)
    period = model.period if kind == "cycle" else None
    uninfected = model.infected and not (plain(states) @ solver.infected[: states.shape[1]]).all()
    if not steady and kind != "model" and (uninfected or period is None):
        states = solver.equilibrium(now, curves=curves)  # which seeds the infection
    if period is not None:
        held = {name: curves[name].held(0.0) for name in map(drift_symbol, study.drifts)}
        states = cycle(solver, now, {**curves, **held}, period, states, tolerance)
    return Start(solved, states)
