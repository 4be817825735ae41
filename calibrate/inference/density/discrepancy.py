"""The discrepancy of one series, for many parameter sets: the filter that integrates it out, and draws of its path.

Paths are drawn by the simulation smoother of Durbin and Koopman (2002). A trend that accumulates is zero at the last
row, so that the model's parameters describe the present. The filter then runs from that row back to the first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calibrate.arrays import Array
from calibrate.autodiff import any_traced, derived, on_duals, plain, stacked, tangents_of, variable
from calibrate.engine import compiled, numba_type
from calibrate.inference.density import kalman, kalman_adjoint
from calibrate.study import Observation
from calibrate.study.lasting import Process, distinct_gaps
from calibrate.study.likelihoods.base import FilterInputs
from calibrate.study.observations import MONTHS, Discrepancy


class Filtered(NamedTuple):
    """What the filter finds, as [parameter set, row]."""

    mean: Array  # of the discrepancy, given the rows that the filter met before
    spread: Array  # its variance
    error: Array  # of that prediction, in the normal row that would have the same effect as the real one
    variance: Array
    residual: Array
    normaliser: Array
    mode: Array  # of the discrepancy, given a count too


class Paths(NamedTuple):
    """Draws of a discrepancy, as [parameter set, time]."""

    trend: Array  # the parts that accumulate
    rest: Array


class _Layout(NamedTuple):
    """Of the hidden states, as `kalman.filter_errors` takes it."""

    slots: ArrayLike
    levels: ArrayLike
    gaps: ArrayLike
    seen: ArrayLike


def _run(inputs: FilterInputs, steps: Array, layout: _Layout, loadings: Array, leave_one_out: bool) -> Array:
    given = stacked(inputs[:3], np.broadcast_shapes(*map(np.shape, inputs[:3])))
    nodes = np.empty((0, 2)) if inputs.mixture is None else inputs.mixture
    kind = kalman.BINOMIAL if inputs.binomial else kalman.MIXTURE if len(nodes) else kalman.NORMAL
    indices = [np.ascontiguousarray(each, dtype=np.int64) for each in layout]

    def run(given: Array, steps: Array) -> Array:
        found = np.empty((len(Filtered._fields), *given.shape[1:]), given.dtype)
        given, steps, weights = map(np.ascontiguousarray, (given, steps, loadings))
        kernel = compiled(kalman.filter_errors, kalman.SIGNATURE.format(numba_type(given)))
        kernel(kind, nodes, given, steps, *indices, weights, leave_one_out, found)
        return found

    found = run(plain(given), plain(steps))

    def forward(by_given: Array | None, by_steps: Array | None) -> Array:
        def by_set(_: Array, given: Array, steps: Array) -> Array:
            return run(given.swapaxes(0, 1), np.moveaxis(steps, 0, 2)).swapaxes(0, 1)

        inputs = [plain(given).swapaxes(0, 1), np.moveaxis(plain(steps), 2, 0)]
        tangents = [
            None if each is None else np.moveaxis(each, axis, 1) for each, axis in ((by_given, 2), (by_steps, 3))
        ]
        return on_duals(by_set, inputs, tangents, found.swapaxes(0, 1)).swapaxes(1, 2)

    def backward(by_found: Array) -> list[Array]:
        known, (observed, centre, noise) = Filtered(*found), plain(given)
        own = [variable(each) for each in (centre, known.spread, noise)]
        alone = filtered_alone(inputs._replace(observed=observed, centre=own[0], noise=own[2]), known.mean, own[1])
        axes = np.broadcast_to(np.eye(3)[..., None, None], (3, 3, *centre.shape))
        local = np.stack(tangents_of(alone, list(zip(own, axes, strict=True))), axis=1)
        arrays = map(np.ascontiguousarray, (plain(steps), *indices, loadings, found, local, by_found))
        cotangents = [np.zeros(given.shape), np.zeros(steps.shape)]
        compiled(kalman_adjoint.pull_back, kalman_adjoint.SIGNATURE)(*arrays, *cotangents)
        return cotangents

    assert not (leave_one_out and any_traced((given, steps)))
    return derived(found, [given, steps], forward, backward)


def filtered_alone(inputs: FilterInputs, mean: Array, spread: Array) -> Filtered:
    """Each row by itself, with a normal discrepancy of this mean and variance."""
    rows = np.broadcast_arrays(inputs.observed, inputs.centre + mean, inputs.noise)
    observed, centre, noise = (each.reshape(-1, 1) for each in rows)
    fields = [spread.reshape(-1, 1) if field == kalman.SHOCK else 0.0 for field in range(kalman.PER_STATE)]
    alone = inputs._replace(observed=observed, centre=centre, noise=noise)
    table = _run(alone, stacked(fields, (1, mean.size, 1)), _Layout([0], [], [0], [[0]]), np.ones((1, 1)), False)
    found = Filtered(*(table[field].reshape(*mean.shape) for field in range(len(table))))
    return found._replace(mean=mean, mode=found.mode + mean)


@dataclass(frozen=True)
class LastingErrors:
    """`processes` are those of the parts of the series' discrepancy."""

    series: Observation
    processes: Sequence[Process]

    def _waves(self, part: Discrepancy, times: Array) -> list[Array]:
        """What multiplies each of a part's independent processes."""
        angles = 2 * np.pi * times / self.series.clock.year
        return [np.cos(angles), np.sin(angles)] if part.seasonal else [np.ones(len(times))]

    def filtered(self, inputs: FilterInputs, leave_one_out: bool = False) -> Filtered:
        order = slice(None, None, -1 if self.series.trends else 1)
        gaps, which = distinct_gaps(self.series.time[order])
        table, slots, levels, seen, loadings = list[list[Array]](), list[int](), [], [], []
        for part, process in zip(self.series.discrepancy, self.processes, strict=True):
            step, waves = process.steps(gaps), self._waves(part, self.series.time[order])
            month = self.series.months[order] if part.by_month else 0 * which
            seen += [len(slots) + month + index for index in range(len(waves))]
            loadings += waves
            levels += [len(slots)] * bool(part.trend)
            slots += [len(table)] * (MONTHS if part.by_month else len(waves)) + [len(table) + 1] * bool(part.trend)
            table.append([step.level_decay, step.shear, step.level_variance, step.covariance])
            table += [[step.slope_decay, step.shear, step.slope_variance, step.covariance]] * bool(part.trend)
        observed, centre, noise = (each[:, order] for each in np.broadcast_arrays(*inputs[:3]))
        inputs = inputs._replace(observed=observed, centre=centre, noise=noise)
        shape = len(observed), len(gaps)
        steps = stacked([each for field in zip(*table, strict=True) for each in field], shape).reshape(
            -1, len(table), *shape
        )
        layout = _Layout(slots, levels, which, np.column_stack(seen))
        found = _run(inputs, steps, layout, np.column_stack(loadings), leave_one_out)
        return Filtered(*(found[field, :, order] for field in range(len(found))))

    def as_normal(self, inputs: FilterInputs) -> FilterInputs:
        """Rows with normal errors that tell the same of the discrepancy."""
        if inputs.normal:
            return inputs
        found = self.filtered(inputs)
        sd = np.sqrt(np.maximum(found.variance - found.spread, 0))
        return FilterInputs(found.mean + found.error, np.zeros(sd.shape), sd)

    def given_others(self, inputs: FilterInputs) -> tuple[Array, Array]:
        """The mean and variance of the discrepancy at each row, given all the other rows."""
        normal = self.as_normal(inputs)
        found = self.filtered(normal, leave_one_out=True)
        mean = normal.observed - normal.centre - found.error / found.variance
        return mean, np.maximum(1 / found.variance - normal.noise**2, 0)

    def _paths(self, times: Array, of_process: Callable[[Process, Array, Array], Array]) -> Paths:
        """`of_process` gives a path at some indices of `times`, in rising order, given the wave that multiplies it."""
        trend, rest = np.zeros((2, len(self.processes[0].sd), len(times)))
        for part, process in zip(self.series.discrepancy, self.processes, strict=True):
            groups = self.series.months_of(times) if part.by_month else np.zeros(len(times))
            for group in np.unique(groups):
                chosen = np.flatnonzero(groups == group)
                chosen = chosen[np.argsort(times[chosen], kind="stable")]
                for wave in self._waves(part, times[chosen]):
                    (trend if process.accumulates else rest)[:, chosen] += wave * of_process(process, chosen, wave)
        return Paths(trend - trend[:, len(self.series.time) - 1, None], rest)

    def free_paths(self, times: Array, rng: np.random.Generator) -> Paths:
        """From the prior, at the rows and then at `times`."""
        every = np.append(self.series.time, times)
        return self._paths(every, lambda process, chosen, _: process.free_path(every[chosen], rng))

    def paths_given(self, inputs: FilterInputs, times: Array, rng: np.random.Generator) -> Paths:
        """Given the data, at the rows and then at `times`: a free path, moved by the mean behind its misfit."""
        normal, free, rows = self.as_normal(inputs), self.free_paths(times, rng), len(self.series.time)
        made_up = (free.trend + free.rest)[:, :rows] + normal.noise * rng.standard_normal((len(free.rest), rows))
        moved = self.mean_paths(normal._replace(observed=normal.observed - made_up), times)
        return Paths(free.trend + moved.trend, free.rest + moved.rest)

    def mean_paths(self, inputs: FilterInputs, times: Array) -> Paths:
        """Given the data, at the rows and then at `times`."""
        scores, rows = self.filtered(self.as_normal(inputs), leave_one_out=True).error, len(self.series.time)
        every, weights = np.append(self.series.time, times), np.pad(scores, ((0, 0), (0, len(times))))
        anchored = weights.copy()
        anchored[:, rows - 1] -= scores.sum(axis=1)

        def pull(process: Process, chosen: Array, wave: Array) -> Array:
            own = anchored if process.accumulates else weights
            return process.covariance_times(every[chosen], wave * own[:, chosen])

        return self._paths(every, pull)
