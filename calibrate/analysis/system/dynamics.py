"""A model's rates as numbers: their Jacobian, the totals that they conserve, and states to try them at."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from scipy.linalg import null_space, qr

from calibrate.analysis.system.algebra import Matrix, derivatives, named
from calibrate.analysis.system.uninfected import TRACE, cleaned
from calibrate.arrays import Array, Values
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Model, Vectorised, names_in
from calibrate.model.graph import populations
from calibrate.model.model import DAYS_PER_YEAR


class Dynamics:
    """`names` leaves out tallies: compartments, such as a count of cases, that no rate depends on."""

    def __init__(self, model: Model, time: float = 0.0, *, tallies: bool = False) -> None:
        self.model = model
        self.values: dict[str, float] = {**model.parameters, "t": time}
        used = names_in(*model.rates.values())
        self.timed = "t" in used
        self.forced = self.timed and model.period is not None
        self.names = [name for name in model.compartments if tallies or name in used or name in model.infected]
        self.names = self.names or list(model.compartments)
        self.infected = np.array([name in model.infected for name in self.names])
        self.expressions = [model.rates[name] for name in self.names]
        self._rates = Vectorised(self.expressions)
        self.initial = Vectorised([model.initial[name] for name in self.names])
        self.start = self.initial(self.values)
        for name, value in zip(self.names, self.start, strict=True):
            if not np.isfinite(value):
                raise InputError(
                    "has no finite value. Look for a division by zero.",
                    Code.BAD_EXPRESSION,
                    model.place(f"initial.{name}"),
                )
        groups = [[self.names.index(name) for name in group if name in self.names] for group in populations(model)]
        self.populations = [group for group in groups if group]
        self.scale = np.zeros(len(self.names))
        self.widen(self.start)
        self.scale[self.scale == 0] = self.scale.max() or 1.0
        # The time over which rates that depend on t are looked at.
        self.window = model.period or DAYS_PER_YEAR / model.days_per_unit

    def widen(self, state: Array) -> None:
        """Let each compartment's `scale` be at least the size of its population in `state`."""
        for group in self.populations:
            self.scale[group] = np.fmax(self.scale[group], np.abs(state[group]).sum())

    def known(self, states: Array, values: Values | None = None) -> dict[str, Array | float]:
        return {**self.values, **(values or {}), **named(self.names, states)}

    def rates(self, states: Array, values: Values | None = None) -> Array:
        """dX/dt. Where an empty population makes a rate 0/0, it is the limit from above."""
        rates = self._evaluated(states, values)
        if np.isfinite(rates).all():
            return rates
        return np.where(np.isfinite(rates), rates, cleaned(self._evaluated(np.maximum(states, TRACE), values)))

    def _evaluated(self, states: Array, values: Values | None) -> Array:
        rates = np.empty(states.shape)
        for index, rate in enumerate(self._rates.each(self.known(states, values))):
            rates[..., index] = rate
        return rates

    @cached_property
    def symbolic_jacobian(self) -> Matrix:
        return Matrix(derivatives(self.expressions, self.names), len(self.names), len(self.names))

    def jacobian(self, states: Array, values: Values | None = None) -> Array:
        jacobian = self.symbolic_jacobian(self.known(np.where(self.infected & (states == 0), TRACE, states), values))
        if not np.isfinite(jacobian).all():
            limit = self.symbolic_jacobian(self.known(np.maximum(states, TRACE), values))
            jacobian = np.where(np.isfinite(jacobian), jacobian, limit)
        return np.broadcast_to(cleaned(jacobian), (*states.shape, len(self.names)))

    def infection(self, states: Array) -> Array:
        """The sum of the infected compartments, or of all if none is marked."""
        return states[..., self.infected | ~self.infected.any()].sum(axis=-1)

    def scattered(self, count: int, decades: float = 4.0) -> Array:
        """Repeatable random states that split each population's `scale`, with infection from common to rare."""
        rng = np.random.default_rng(count)
        weights = rng.exponential(size=(count, len(self.names))) ** 2
        weights[:, self.infected] *= 10 ** rng.uniform(-decades, 0, (count, 1))
        for group in self.populations:
            if not self.infected[group].all():
                weights[:, group] /= weights[:, group].sum(axis=1, keepdims=True)
            else:
                weights[:, group] /= np.maximum(weights[:, group].sum(axis=1, keepdims=True), 1.0)
        return weights * self.scale

    def scattered_times(self, count: int) -> dict[str, Array]:
        return {"t": self.values["t"] + np.random.default_rng(count).uniform(0, self.window, count)}

    @cached_property
    def conserved(self) -> Array:
        """Orthonormal rows c for which c·X never changes."""
        count = 40 + 4 * len(self.names)
        states = self.scattered(count) * 10 ** np.random.default_rng(0).uniform(-1, 1, (count, 1))
        values = self.scattered_times(count) if self.forced else {}
        rates = self.rates(states, values)
        gross = np.abs(rates) + np.einsum("kij,kj->ki", np.abs(self.jacobian(states, values)), states)
        usable = np.isfinite(gross).all(axis=1)
        if usable.sum() < len(self.names):
            return np.zeros((0, len(self.names)))
        # Scaled so that rounding is the same size everywhere, and a slow leak stands out from it.
        size = np.where(gross[usable].any(axis=0), gross[usable].mean(axis=0), 1.0)
        weight = np.maximum((gross[usable] / size).max(axis=1, keepdims=True), 1e-300)
        _, singular, directions = np.linalg.svd(rates[usable] / size / weight, full_matrices=False)
        null = directions[singular < 1e-12]
        projector = null.T @ null
        return _orthonormal(_independent(np.where(np.abs(projector) < 1e-9, 0.0, projector), len(null)) / size)

    @cached_property
    def free(self) -> Array:
        """Orthonormal columns that span the directions in which the state can move."""
        return null_space(self.conserved) if len(self.conserved) else np.eye(len(self.names))

    def with_own_totals(self, states: Array) -> Array:
        """Positive states near `states` whose conserved totals are those of [initial]."""
        for _ in range(200 if len(self.conserved) else 0):
            gap = (self.start - states) @ self.conserved.T
            weighted = self.conserved * states[:, None, :]
            move = np.einsum("kci,kcd,kd->ki", weighted, np.linalg.pinv(weighted @ self.conserved.T), gap)
            states = np.maximum(states + move, states / 2)
            if (np.abs(move) <= 1e-13 * self.scale).all():
                break
        return states

    def with_infected_returned(self) -> Model:
        """The model whose disease-free state has the conserved totals of [initial], its infected people included."""
        initial = dict(self.model.initial)
        for index in np.flatnonzero(self.infected & (np.abs(self.conserved) > 1e-9).any(axis=0)):
            alike = ~self.infected & np.isclose(self.conserved, self.conserved[:, [index]], atol=1e-7).all(axis=0)
            if alike.any():
                home = self.names[int(np.where(alike, self.start, -np.inf).argmax())]
                initial[home] += initial[self.names[index]]
                initial[self.names[index]] = sympy.S.Zero
        return replace(self.model, initial=initial, disease_free=None)


def _independent(rows: Array, count: int) -> Array:
    """`count` of the rows that span them all. Rows of a projector keep separate populations separate."""
    return rows[qr(rows.T, mode="r", pivoting=True)[1][:count]]


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.T).Q.T if len(rows) else rows
