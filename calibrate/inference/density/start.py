"""Where a study's model starts: as its file says, at a steady state, or on its seasonal cycle."""

from collections.abc import Mapping

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.engine import Curve, Solver
from calibrate.engine.ode.periodic import cycle
from calibrate.study import Study
from calibrate.study.drift_and_season import drift_symbol


def starting_states(
    study: Study, solver: Solver, values: Values, curves: Mapping[str, Curve], tolerance: float
) -> tuple[dict[str, Array], Array]:
    """The parameters that follow from the start, and the states of the solver's compartments."""
    model, steady, kind = solver.model, study.at_start(values), study.file.initial
    solved = {name: steady[name] for name in model.conditions if name in steady}
    # The start is as the parameters stand at t = 0, so drift plays no part in a cycle.
    now = {**values, **solved, "t": 0.0} | {name: curve(np.zeros(1))[..., 0] for name, curve in curves.items()}
    states = np.column_stack([steady[name] for name in model.compartments]) if steady else solver.starting_states(now)
    period = model.period if kind == "cycle" else None
    uninfected = model.infected and not (states @ solver.infected[: states.shape[1]]).all()
    if not steady and kind != "model" and (uninfected or period is None):
        states = solver.equilibrium(now, curves=curves)  # which seeds the infection
    if period is not None:
        held = {name: curves[name].held(0.0) for name in map(drift_symbol, study.drifts)}
        states = cycle(solver, now, {**curves, **held}, period, states, tolerance)
    return solved, states
