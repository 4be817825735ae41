"""The loops that take groups of lanes through time. They serve every model, so they are compiled once.

`routines` holds the addresses of a model's `enter`, `rates` and `tangent`, then the first row after the model's own,
and the address of the tables of its `Sparsity`. On complex arrays, and with routines for those, `integrate` gives
the forward sensitivities too.
"""

import numpy as np
from numba import njit

from calibrate.arrays import Array
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.lanes import LANES, address_of
from calibrate.engine.ode.rodas import jacobian, settling_step, stiff_step
from calibrate.engine.ode.step_size import SMALLEST_AMOUNT, begin_piece, choose_step
from calibrate.engine.ode.tsit5 import explicit_step, retire_stiff_lanes

STEPS_BETWEEN_STIFFNESS_TESTS = 32
MOST_SETTLING_STEPS = 20_000
NEGLIGIBLE_SHARE = 1e-6  # of the smallest starting value

inlined = njit(inline="always")


@inlined
def fill(work: Array, row: int, value: float) -> None:
    for lane in range(LANES):
        work[row, lane] = value


@inlined
def _begin(work: Array, first: int, initial: Array, infected: Array, start: float) -> None:
    for row in range(at.HEAD):
        fill(work, row, 0.0)
    fill(work, at.NOW, start)
    for lane in range(LANES):
        # Spare lanes repeat the last parameter set, so they never hold the group up.
        draw = min(first + lane, len(initial) - 1)
        smallest = np.inf
        for state in range(len(infected)):
            value = initial[draw, state] if state < initial.shape[1] else 0.0
            work[at.HEAD + state * at.BLOCK + at.VALUE, lane] = value
            work[at.HEAD + state * at.BLOCK + at.INFECTED, lane] = infected[state]
            if value.real != 0:
                smallest = min(smallest, abs(value.real))
            if not abs(value.real) < np.inf:
                work[at.STATUS, lane] = at.FAILED
        work[at.NEGLIGIBLE, lane] = NEGLIGIBLE_SHARE * (smallest if smallest < np.inf else 1.0) + SMALLEST_AMOUNT


@inlined
def begin_solve(
    work: Array,
    first: int,
    initial: Array,
    infected: Array,
    stops: Array,
    tolerance: float,
    budget: float,
    dearness: float,
) -> None:
    _begin(work, first, initial, infected, stops[0])
    fill(work, at.TOLERANCE, tolerance)
    fill(work, at.BUDGET, budget)
    fill(work, at.SPAN, (stops[-1] - stops[0]) / dearness)
    fill(work, at.WISH, np.inf)


@inlined
def load(
    work: Array, first: int, size: int, sources: Array, segment: int, loaded: int, own: Array, shared: Array
) -> None:
    """Bring in the inputs that differ from those of the `loaded` segment, or all of them if that is negative.

    A negative source counts from the end of `shared`.
    """
    for entry in range(sources.shape[1]):
        source = sources[segment, entry]
        if loaded < 0 or source != sources[loaded, entry]:
            for lane in range(LANES):
                value = shared[source] if source < 0 else own[min(first + lane, len(own) - 1), source]
                work[at.HEAD + size * at.BLOCK + entry, lane] = value


def _integrator(stiff: bool) -> object:
    @inlined
    def integrate(
        work: Array,
        routines: Array,
        initial: Array,
        infected: Array,
        sources: Array,
        own: Array,
        shared: Array,
        stops: Array,
        slots: Array,
        kept: Array,
        tolerance: float,
        budget: float,
        dearness: float,
        results: Array,
        solved: Array,
    ) -> None:
        """Write the `kept` states at each stop that has a slot. The states beyond those of `initial` are totals.

        `dearness` is what a stiff step costs, against that of a small model.
        """
        memory, size = address_of(work), len(infected)
        enter, rates, tangent, matrix_row, sparsity = routines[0], routines[1], routines[2], routines[3], routines[4]
        for first in range(0, len(initial), LANES):
            count = min(LANES, len(initial) - first)
            begin_solve(work, first, initial, infected, stops, tolerance, budget, dearness)
            for stop in range(len(stops)):
                if stop:
                    load(work, first, size, sources, stop - 1, stop - 2, own, shared)
                    fill(work, at.EDGE, stops[stop])
                    switched, steps = True, 0
                    while True:
                        if switched:
                            begin_piece(memory, (size, enter, rates))
                        if not choose_step(memory, (size,)):
                            break
                        if stiff:
                            switched = stiff_step(memory, (size, rates, tangent, matrix_row, sparsity))
                        else:
                            switched = explicit_step(memory, (size, rates))
                            steps += 1
                            if steps % STEPS_BETWEEN_STIFFNESS_TESTS == 0:
                                retire_stiff_lanes(memory, (size,))
                if slots[stop] >= 0:
                    for column in range(len(kept)):
                        row = at.HEAD + kept[column] * at.BLOCK + at.VALUE
                        for lane in range(count):
                            results[column, first + lane, slots[stop]] = work[row, lane]
                    # The difference of two running totals would lose the small counts near elimination.
                    for total in range(initial.shape[1], size):
                        fill(work, at.HEAD + total * at.BLOCK + at.VALUE, 0.0)
            for lane in range(count):
                solved[first + lane] = work[at.STATUS, lane] == at.WORKING

    return integrate


integrate_explicit = _integrator(stiff=False)
integrate_stiff = _integrator(stiff=True)


@inlined
def settle(
    work: Array,
    routines: Array,
    states: Array,
    infected: Array,
    sources: Array,
    own: Array,
    shared: Array,
    start: float,
    jacobians: Array,
    solved: Array,
) -> None:
    """Move each row of `states` to the steady state that it leads to, and give the Jacobian's entries there."""
    memory, size = np.int64(work.ctypes.data), states.shape[1]
    enter, rates, tangent, matrix_row, sparsity = routines[0], routines[1], routines[2], routines[3], routines[4]
    for first in range(0, len(states), LANES):
        _begin(work, first, states, infected, start)
        load(work, first, len(infected), sources, 0, -1, own, shared)
        fill(work, at.WISH, 1e-3)
        for _ in range(MOST_SETTLING_STEPS):
            if not settling_step(memory, (size, enter, rates, tangent, matrix_row, sparsity)):
                break
        jacobian(memory, (size, tangent, matrix_row, sparsity))
        for lane in range(min(LANES, len(states) - first)):
            solved[first + lane] = work[at.STATUS, lane] == at.SETTLED
            for row in range(size):
                value = work[at.HEAD + row * at.BLOCK + at.VALUE, lane]
                # An infection that has died out must not come back from the solver's leftovers.
                gone = infected[row] > 0 and value < 1e-6 * work[at.NEGLIGIBLE, lane]
                states[first + lane, row] = 0.0 if gone else value
            for entry in range(jacobians.shape[1]):
                jacobians[first + lane, entry] = work[matrix_row + entry, lane]
