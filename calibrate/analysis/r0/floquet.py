"""Growth and R0 under periodic forcing (Bacaër and Guernaoui 2006; Wang and Zhao 2008).

R0 is the number by which F must be divided for infection neither to grow nor to fall over one period.
"""

from collections.abc import Callable

import numpy as np

from calibrate.analysis.r0.next_generation import NextGeneration
from calibrate.analysis.system.algebra import chosen, eigenvalues, interleaved, product
from calibrate.analysis.system.forcing import (
    across_cells,
    disease_free_cycle,
    exponentials,
    fastest_rate,
    halved,
    jump_times,
    merged,
    time_switches,
)
from calibrate.analysis.system.uninfected import without_remnants
from calibrate.arrays import Array, Values

FEWEST_CELLS = 23
HALVINGS = 8
NONLINEAR_HALVINGS = 5  # a nonlinear cycle is marched cell by cell, many times over
TOLERANCE = 5e-5
SECANT_STEPS = 40
CACHED_ENTRIES = 40_000  # of matrices that are multiplied together, so that they stay in the processor's cache
NEWTON_REACH = 1e-4  # in log R0; a slope that is 1% out then costs a millionth
ROUNDING = 1e-9
REMNANT_ALLOWANCE = 1e-4  # cycles are settled less tightly than steady states, and leave larger remnants

# From F and V in each cell, the cells' widths, and what coarser cells suggest (NaN at first): a guess at each draw's
# answer, and the slope met in solving for it. It gives the answer and that slope.
Measure = Callable[[Array, Array, Array, Array, Array], tuple[Array, Array]]


class Floquet:
    def __init__(self, ngm: NextGeneration, seasons: int = 1) -> None:
        """A period that holds several `seasons` starts with as many times the cells."""
        self.ngm, self.seasons = ngm, seasons
        self.period = float(ngm.model.period or 0.0)
        rates = [*ngm.new.entries.values(), *ngm.transfer.entries.values()]
        self.switches = time_switches([*rates, *ngm.uninfected.expressions], ngm.model.compartments)

    def edges(self, values: Values, cells: int) -> Array:
        jumps = jump_times(self.switches, values, self.period, self.seasons)
        return merged(np.linspace(0, self.period, cells + 1)[None], jumps)

    def refined(self, measure: Measure, values: Values, floor: float = 0.0) -> Array:
        """`measure` on ever finer cells, extrapolated to none. NaN where it does not settle, even to within `floor`."""
        system = self.ngm.uninfected
        edges = self.edges(values, FEWEST_CELLS * self.seasons * (1 if system.linear else 2))
        draws = np.arange(max(np.size(value) for value in values.values()))
        results, coarse, estimate, slope = np.full((4, len(draws)), np.nan)
        start = None
        with np.errstate(all="ignore"):
            for level in range(1 + (HALVINGS if system.linear else NONLINEAR_HALVINGS)):
                widths, columns = np.diff(edges, axis=1), across_cells(values)
                known = {**columns, "t": columns["t"] + edges[:, :-1] + widths / 2}
                start, path = disease_free_cycle(system, values, edges, start)
                # A compartment that has emptied may be left a hair below zero, which is not negative transmission.
                path = np.where(
                    (path < 0) & (path > -ROUNDING * np.abs(path).max(axis=-1, keepdims=True, initial=0)), 0, path
                )
                guess = np.where(np.isfinite(estimate), (coarse + 3 * estimate) / 4, coarse)
                new, transfer = map(interleaved, np.broadcast_arrays(*self.ngm.matrices(known, path)))
                measured = measure(new, transfer, widths, guess, slope)
                fine, slope = (np.broadcast_to(each, draws.shape) for each in measured)
                improved = np.where(fine == coarse, fine, fine + (fine - coarse) / 3)
                agreed = np.isclose(improved, estimate, rtol=TOLERANCE, atol=floor)
                if agreed.any():
                    results[draws] = np.where(agreed & self._defined(values, known, path), improved, np.nan)
                going = ~agreed & ~(np.isnan(fine) & (level >= 1))
                if not going.any():
                    break
                values, draws = chosen(values, going), draws[going]
                coarse, estimate, slope = fine[going], improved[going], slope[going]
                start, edges = (part[going] if len(part) > 1 else part for part in (start, halved(edges)))
        return results

    def _defined(self, values: Values, known: dict[str, Array], path: Array) -> Array:
        system = self.ngm.uninfected
        peak = np.abs(path).max(axis=1)
        _, died_out = without_remnants(peak * REMNANT_ALLOWANCE, np.atleast_2d(system.start(system.own(values))))
        some = slice(None, None, 1 + known["t"].shape[1] // 8)
        sample = np.where(died_out[:, None], 0.0, path[:, some])
        defined = self.ngm.defined({**known, "t": known["t"][:, some]}, sample, died_out[:, None])
        return np.asarray(defined.all(axis=1))

    def growth_rates(self, values: Values) -> Array:
        """The dominant Floquet exponent of the infected compartments."""

        def measure(new: Array, transfer: Array, widths: Array, guess: Array, slope: Array) -> tuple[Array, Array]:
            return _log_multiplier(new - transfer, widths, fastest_rate(new - transfer)) / self.period, slope

        return self.refined(measure, values, floor=TOLERANCE / self.period)


def periodic_numbers(new: Array, transfer: Array, widths: Array, guess: Array, slope: Array) -> tuple[Array, Array]:
    """R0 by the secant method on log R0, in which the log multiplier is convex, and the last slope.

    Guesses of 0, inf or NaN stand. A `slope` that is known saves all further steps from a good guess.
    """
    sought = np.isfinite(guess) & (guess > 0)
    place = np.log(np.where(sought, guess, np.nan))

    def excess(place: Array) -> Array:
        rates = new * np.exp(-place)[:, None, None, None] - transfer
        return _log_multiplier(rates, widths, fastest_rate(rates))

    height = excess(place)
    if (np.abs(height / slope)[sought] < NEWTON_REACH).all():
        return np.where(sought, np.exp(place - height / slope), guess), slope
    move = np.where(slope < 0, np.clip(-height / slope, -1.5, 1.5), np.where(height > 0, 1e-3, -1e-3))
    for _ in range(SECANT_STEPS):
        place = place + move
        previous, height = height, excess(place)
        slope = np.where(np.abs(move) < 1e-9, slope, (height - previous) / move)
        move = np.where(np.abs(move) < 1e-9, 0.0, np.clip(height * move / (previous - height), -1.5, 1.5))
        # The error of a secant step is about the product of the last two.
        if not (np.abs(move) > 1e-3).any() and not (np.abs(move * height / (previous - height)) > 1e-4).any():
            break
    return np.where(sought, np.where(np.abs(move) > 1e-3, np.nan, np.exp(place + move)), guess), slope


def _log_multiplier(rates: Array, widths: Array, fastest: float) -> Array:
    """The log of the spectral radius of the monodromy matrix, which itself may overflow."""
    step = max(CACHED_ENTRIES // rates[0].size, 1)
    if len(rates) > step:
        widths = np.broadcast_to(widths, rates.shape[:2])
        parts = [slice(first, first + step) for first in range(0, len(rates), step)]
        return np.concatenate([_log_multiplier(rates[part], widths[part], fastest) for part in parts])
    # Taking out the slowest decay keeps a cell's exponential from underflowing.
    shift = np.minimum(np.einsum("...ii->...i", rates).max(axis=-1), 0.0) if fastest * widths.max() > 200 else 0.0
    if np.ndim(shift):
        rates = rates - np.multiply.outer(shift, np.eye(rates.shape[-1]))
    factors = exponentials(rates, widths, fastest)
    total = (shift * widths).sum(axis=1)
    rescale = fastest * widths.sum(axis=1).max() > 300
    while factors.shape[1] > 1:
        if rescale:
            sizes = np.abs(factors).max(axis=(-2, -1))
            factors, total = factors / sizes[..., None, None], total + np.log(sizes).sum(axis=1)
        paired = product(factors[:, 1::2], factors[:, :-1:2])
        factors = np.concatenate([paired, factors[:, -1:]], axis=1) if factors.shape[1] % 2 else paired
    return total + np.log(np.abs(eigenvalues(factors[:, 0])).max(axis=-1))
