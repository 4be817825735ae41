"""The steady state in which a model's `such_that` conditions hold, with the parameters that make them hold.

Unknowns are matched to equations and sorted into the smallest blocks that can be solved in turn (Duff, Erisman and
Reid 2017). Fixing the force of infection cuts the loop of transmission, which leaves most blocks tiny and linear. A
model by age is then solved in one pass up the ages.
"""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
import sympy
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from calibrate.arrays import Array, Values
from calibrate.autodiff import any_traced, plain, stacked
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.implicit import implicit_root
from calibrate.model.derivatives import partial_derivative
from calibrate.model.expressions import names_in, substitution
from calibrate.model.functions import Expression, Floor, Positive
from calibrate.model.graph import closed_groups
from calibrate.model.model import Model
from calibrate.model.numeric import Vectorised
from calibrate.model.sharing import parts_of
from calibrate.model.strata import stem
from calibrate.sparse import LARGEST_DENSE, SparseMatrices

NEWTON_STEPS = 80
SETTLED = 1e-11
LARGEST_FACTOR = 5.0  # by which one step may change an unknown, which keeps it above zero


class _Block:
    """Equations that must be solved together, and their unknowns."""

    def __init__(self, equations: list[Expression], unknowns: list[str]) -> None:
        self.unknowns = unknowns
        columns = {name: column for column, name in enumerate(unknowns)}
        places = [(row, name) for row, each in enumerate(equations) for name in sorted(names_in(each) & columns.keys())]
        slopes = [partial_derivative(equations[row], sympy.Symbol(name)) for row, name in places]
        switches = [part for part in parts_of(*equations) if isinstance(part, Positive | Floor)]
        self.linear = names_in(*slopes, *switches).isdisjoint(columns)
        at_zero = substitution(dict.fromkeys(unknowns if self.linear else (), sympy.S.Zero))
        self.expressions = [*map(at_zero, equations), *slopes]
        self.rows, self.columns = np.array([(row, columns[name]) for row, name in places]).T

    def moves(self, results: list[Array], count: int) -> Array:
        """Newton's step as [unknown, parameter set], from the values of `expressions`."""
        size = len(self.unknowns)
        if size == 1:
            return (-results[0] / results[1] + np.zeros(count))[None]
        table = np.empty((count, len(results)))
        for column, each in enumerate(results):
            table[:, column] = each
        if size <= LARGEST_DENSE:
            matrices = np.zeros((count, size, size))
            matrices[:, self.rows, self.columns] = table[:, size:]
            with suppress(np.linalg.LinAlgError):
                return -np.linalg.solve(matrices, table[:, :size, None])[..., 0].T
        return -SparseMatrices(size, self.rows, self.columns, table[:, size:]).solver()(table[:, :size]).T


class SteadyStart:
    """Rates are held as they are at t = 0. Parameters in `given` keep their values, and lose their conditions."""

    def __init__(self, model: Model, given: Collection[str] = ()) -> None:
        self.model = model
        used = names_in(*model.rates.values())
        self.solved = [name for name in model.conditions if name in used and name not in given]
        used |= names_in(*model.conditions.values())
        # A running total that nothing depends on has no steady value.
        equations = {name: rate for name, rate in model.rates.items() if name in used}
        for group in closed_groups(model) if self.solved else ():
            if all(name in used for name in group):
                equations[group[0]] = sympy.Add(*(sympy.Symbol(name) - model.initial[name] for name in group))
        equations |= {name: model.conditions[name] for name in self.solved}
        self.equations = equations
        self.guess = Vectorised(list(model.initial.values()))
        # One function serves all the linear blocks of a layer, since they have parts in common.
        self.steps: list[tuple[Vectorised, list[_Block]]] = []
        for layer in self._layers(equations) if self.solved else ():
            linear = [block for block in layer if block.linear]
            for blocks in filter(None, [linear, *([block] for block in layer if not block.linear)]):
                self.steps.append((Vectorised([each for block in blocks for each in block.expressions]), blocks))

    def _layers(self, equations: dict[str, Expression]) -> list[list[_Block]]:
        """Blocks that need only those of earlier layers."""
        names, expressions = list(equations), list(equations.values())
        index = {name: place for place, name in enumerate(names)}
        uses = [sorted(index[name] for name in names_in(each) if name in index) for each in expressions]
        rows, columns = np.repeat(np.arange(len(uses)), list(map(len, uses))), [each for row in uses for each in row]
        pattern = csr_array((np.ones(len(rows)), (rows, columns)), (len(names), len(names)))
        equation_of = maximum_bipartite_matching(pattern, perm_type="row")
        if (equation_of < 0).any():
            raise InputError(
                "cannot fix the parameter. The equation must use a compartment that the parameter acts on, and every "
                "compartment must be able to settle.",
                Code.UNSOLVABLE,
                self.model.place(f"parameters.{stem(self.solved[0])}.such_that"),
            )
        labels = connected_components(pattern[equation_of], connection="strong")[1].tolist()
        members, needs = dict[int, list[int]](), dict[int, set[int]]()
        for unknown, label in enumerate(labels):
            members.setdefault(label, []).append(unknown)
            needs.setdefault(label, set()).update({labels[other] for other in uses[equation_of[unknown]]} - {label})
        sorter, layers = TopologicalSorter(needs), []
        sorter.prepare()
        while ready := sorted(sorter.get_ready()):
            groups = [members[label] for label in ready]
            layers.append(
                [_Block([expressions[equation_of[i]] for i in each], [names[i] for i in each]) for each in groups]
            )
            sorter.done(*ready)
        return layers

    @np.errstate(all="ignore")
    def __call__(self, values: Values) -> dict[str, Array]:
        """Each compartment and solved parameter, for each parameter set. All are NaN where there is no such state."""
        if any_traced(values.values()):
            return self._with_derivatives({**self.model.parameters, **values, "t": 0.0})
        known = {**self.model.parameters, **values, "t": 0.0}
        (count,) = np.broadcast_shapes((1,), *{np.shape(each) for each in known.values()})
        known |= zip(self.model.compartments, self.guess.each(known), strict=True)
        for function, blocks in self.steps:
            if not blocks[0].linear:
                _newton(function, blocks[0], known, count)
                continue
            results = iter(function.each(known))
            for block in blocks:
                found = block.moves([next(results) for _ in block.expressions], count)
                known |= zip(block.unknowns, found, strict=True)
        names = [*self.model.compartments, *self.solved]
        table = np.empty((len(names), count))
        for row, name in enumerate(names):
            table[row] = known[name]
        sound = (np.isfinite(table) & (table >= -1e-12 * np.abs(table).max(axis=0))).all(axis=0)
        return dict(zip(names, np.where(sound, np.maximum(table, 0.0), np.nan), strict=True))

    @cached_property
    def _residuals(self) -> Vectorised:
        return Vectorised(list(self.equations.values()))

    def _with_derivatives(self, values: Values) -> dict[str, Array]:
        found = self({name: plain(each) for name, each in values.items()})
        shape = np.shape(found[self.solved[0]])
        guesses = stacked(self.guess.each(values), shape)
        idle = {name: guesses[row] for row, name in enumerate(self.model.compartments) if name not in self.equations}

        def named(unknowns: Array) -> dict[str, Array]:
            return {name: unknowns[:, column] for column, name in enumerate(self.equations)}

        def residuals(unknowns: Array) -> Array:
            return stacked(self._residuals.each({**values, **idle, **named(unknowns)}), shape).T

        return found | idle | named(implicit_root(residuals, np.column_stack([found[name] for name in self.equations])))


def _newton(function: Vectorised, block: _Block, known: dict[str, float | Array], count: int) -> None:
    """From the starting values. Each parameter set stops by itself, so that none depends on its neighbours."""
    point = np.array([known[name] + np.zeros(count) for name in block.unknowns])
    point = np.maximum(point, 1e-3 * point.max(axis=0) * (point <= 0))
    done = np.zeros(count, dtype=bool)
    for _ in range(NEWTON_STEPS):
        known |= zip(block.unknowns, point, strict=True)
        move = np.where(done, 0.0, block.moves(function.each(known), count))
        done = ~(np.abs(move) > SETTLED * (point + SETTLED * point.max(axis=0))).any(axis=0)
        point = np.clip(point + move, point / LARGEST_FACTOR, point * LARGEST_FACTOR)
        if done.all():
            break
    known |= zip(block.unknowns, np.where(done, point, np.nan), strict=True)
