"""Growth and R0 of a large model under periodic forcing, by following a little infection from period to period.

This is the power method on the monodromy matrix, which is never formed. R0 is as `floquet` defines it.
"""

import numpy as np
import sympy

from calibrate.analysis.r0.next_generation import NextGeneration
from calibrate.analysis.system.algebra import chosen
from calibrate.analysis.system.cycles import PeriodicSolver, UninfectedCycle
from calibrate.arrays import Array, Values
from calibrate.model import Expression
from calibrate.model.importation import emptied
from calibrate.model.sharing import is_undefined

DIVISOR = "#divisor"  # of new infections
MOST_PERIODS = 400
CLOSE = 1e-4  # in log R0, and in the log of a period's growth
LONGEST_MOVE = 1.5  # in log R0


class PowerMethod:
    def __init__(self, ngm: NextGeneration, seasons: int = 1) -> None:
        self.ngm, self.seasons, self.period = ngm, seasons, float(ngm.model.period or 0)
        self.uninfected = UninfectedCycle(ngm.model, ngm.uninfected)
        # Under names of their own, since the entries take the real compartments to hold a mere trace.
        names, infected = [f"{name}#little" for name in ngm.infected], {*ngm.infected}
        terms: list[list[Expression]] = [[] for _ in names]
        for matrix, factor in ((ngm.new, 1 / sympy.Symbol(DIVISOR)), (ngm.transfer, -1)):
            for (row, column), entry in matrix.entries.items():
                limit = emptied(entry, infected)
                terms[row].append(factor * (entry if is_undefined(limit) else limit) * sympy.Symbol(names[column]))
        rates = {name: sympy.Add(*each) for name, each in zip(names, terms, strict=True)}
        self.periodic = PeriodicSolver(ngm.model, rates | self.uninfected.moving, names)

    def _period(self, known: Values, infection: Array, others: Array, going: Array) -> Array:
        """The log of the growth of `infection` over a period. It is left as it then stands, with a sum of 1."""
        start = np.hstack([infection, others])[going]
        end = self.periodic.after(chosen(known, going), start, np.array([self.period]))[:, 0, : infection.shape[1]]
        growth, total = np.full(len(going), np.nan), np.abs(end).sum(axis=1, keepdims=True)
        infection[going], growth[going] = np.abs(end) / total, np.log(total[:, 0])
        return growth

    def _begin(self, values: Values) -> tuple[dict[str, float | Array], Array, Array]:
        count, size = max(np.size(each) for each in values.values()), len(self.ngm.infected)
        known, others = self.uninfected.start(values, count)
        return known, np.full((count, size), 1 / size), others

    @np.errstate(all="ignore")
    def growth_rates(self, values: Values) -> Array:
        known, infection, others = self._begin(values)
        growth, going = np.full(len(infection), np.inf), np.ones(len(infection), dtype=bool)
        for _ in range(MOST_PERIODS):
            earlier, growth = (
                growth,
                np.where(going, self._period(known | {DIVISOR: 1.0}, infection, others, going), growth),
            )
            if not (going := going & (np.abs(growth - earlier) > CLOSE / 100)).any():
                break
        return np.where(going, np.nan, growth / self.period)

    @np.errstate(all="ignore")
    def numbers(self, values: Values, guess: Array) -> Array:
        """By the secant method on log R0. Each of its points is measured only as closely as the next step needs."""
        known, infection, others = self._begin(values)
        count = len(infection)
        place = np.log(np.where((guess > 0) & np.isfinite(guess), guess, 1.0)) + np.zeros(count)
        earlier, last_place, last_height, found = np.full((4, count), np.nan)
        going = np.ones(count, dtype=bool)
        for _ in range(MOST_PERIODS):
            height = self._period(known | {DIVISOR: np.exp(place)}, infection, others, going)
            slope = (height - last_height) / (place - last_place)
            measured = np.abs(height - earlier) <= np.maximum(0.02 * np.abs(height), CLOSE / 10)
            move = np.clip(np.where(slope < 0, -height / slope, 0.2 * np.sign(height)), -LONGEST_MOVE, LONGEST_MOVE)
            # The error of a secant step is about the product of the last two.
            done = measured & (np.abs(move) * np.maximum(np.abs(place - last_place), 0.05) < CLOSE / 2) & (slope < 0)
            done |= measured & (np.abs(height) < CLOSE / 100)
            none = measured & (place < np.log(1e-7))
            found = np.where(done, np.exp(place + move * (slope < 0)), np.where(none, 0.0, found))
            last_place, last_height = np.where(measured, place, last_place), np.where(measured, height, last_height)
            place, earlier = np.where(measured, place + move, place), np.where(measured, np.nan, height)
            if not (going := going & ~done & ~none & np.isfinite(height)).any():
                break
        return found
