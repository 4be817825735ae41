"""A model's rates as numbers: their Jacobian, the totals that they conserve, and states to try them at."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from scipy.linalg import null_space, qr

from calibrate.analysis.system.algebra import (
    Matrices,
    Matrix,
    derivatives,
    entries_of,
    named,
    one_for_each,
    with_entries,
)
from calibrate.analysis.system.uninfected import TRACE, cleaned
from calibrate.arrays import Array, Values
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Model, Vectorised, names_in
from calibrate.model.graph import closed_groups, populations
from calibrate.model.model import DAYS_PER_YEAR
from calibrate.sparse import LARGEST_DENSE, SparseMatrices


class Dynamics:
    """`names` leaves out tallies: compartments, such as a count of cases, that no rate depends on."""

    def __init__(self, model: Model, time: float = 0.0, *, tallies: bool = False) -> None:
        self.model = model
        self.values: dict[str, float] = {**model.parameters, "t": time}
        used = names_in(*model.rates.values())
        self.timed = "t" in used
        self.forced = self.timed and model.period is not None
        used.update(model.infected)
        self.names = [name for name in model.compartments if tallies or name in used]
        self.names = self.names or list(model.compartments)
        self.large = len(self.names) > LARGEST_DENSE
        self.places = places = {name: place for place, name in enumerate(self.names)}
        self.infected = np.isin(self.names, model.infected)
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
        groups = [[places[name] for name in group if name in places] for group in populations(model)]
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
        if self.large:
            rates[...] = np.moveaxis(self._rates.rows(self.known(states, values)), 0, -1)
            return rates
        for index, rate in enumerate(self._rates.each(self.known(states, values))):
            rates[..., index] = rate
        return rates

    @cached_property
    def symbolic_jacobian(self) -> Matrix:
        return Matrix(derivatives(self.expressions, self.names), len(self.names), len(self.names))

    def jacobian(self, states: Array, values: Values | None = None) -> Matrices:
        at = self.symbolic_jacobian.fitting
        jacobian = one_for_each(at(self.known(np.where(self.infected & (states == 0), TRACE, states), values)), states)
        if not np.isfinite(entries := entries_of(jacobian)).all():
            limit = entries_of(at(self.known(np.maximum(states, TRACE), values)))
            jacobian = with_entries(jacobian, np.where(np.isfinite(entries), entries, limit))
        return cleaned(jacobian)

    @cached_property
    def anchors(self) -> Array:
        """For each conserved total, where to pull it back. One compartment keeps a large Jacobian sparse."""
        if not self.large:
            return self.conserved
        return (np.arange(len(self.names)) == self.conserved.argmax(axis=1)[:, None]) / self.conserved.max(axis=1)[
            :, None
        ]

    def pinned(self, states: Array, values: Values) -> Array:
        """The rates, plus a pull towards the conserved totals of [initial], which makes the roots isolated."""
        if not len(self.conserved):
            return self.rates(states, values)
        drift = (states - self.initial({**self.values, **values})) @ self.conserved.T
        return self.rates(states, values) - drift @ self.anchors

    def pinned_jacobian(self, states: Array, values: Values) -> Matrices:
        if not self.large:
            return self.jacobian(states, values) - self.conserved.T @ self.conserved
        totals, members = np.nonzero(self.conserved)
        pull = SparseMatrices(len(self.names), self.anchors.argmax(axis=1)[totals], members, np.ones((1, len(members))))
        return self.jacobian(states, values) - pull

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
        if self.large:  # only the totals of populations, which need no dense matrix to find
            groups = [group for group in closed_groups(self.model) if all(name in self.places for name in group)]
            rows = np.zeros((len(groups), len(self.names)))
            for row, group in zip(rows, groups, strict=True):
                row[[self.places[name] for name in group]] = len(group) ** -0.5
            return rows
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
            if self.large:  # whose totals have no member in common
                move = states * ((gap / np.maximum(states @ self.conserved.T**2, TRACE)) @ self.conserved)
            else:
                weighted = self.conserved * states[:, None, :]
                move = np.einsum("kci,kcd,kd->ki", weighted, np.linalg.pinv(weighted @ self.conserved.T), gap)
            states = np.maximum(states + move, states / 2)
            if (np.abs(move) <= 1e-13 * self.scale).all():
                break
        return states

    def with_infected_returned(self) -> Model:
        """The model whose disease-free state has the conserved totals of [initial], its infected people included."""
        initial = dict(self.model.initial)
        # Compartments that count alike in every total count alike in an arbitrary blend of them.
        blend = np.random.default_rng(0).uniform(1, 2, len(self.conserved)) @ self.conserved
        levels = np.array([name.partition("[")[2].partition(",stage")[0].rstrip("]") for name in self.names])
        for index in np.flatnonzero(self.infected & (np.abs(self.conserved) > 1e-9).any(axis=0)):
            alike = ~self.infected & np.isclose(blend, blend[index], rtol=0, atol=1e-7 if not self.large else 1e-12)
            alike = at_home if (at_home := alike & (levels == levels[index])).any() else alike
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
