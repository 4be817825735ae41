"""The bootstrap particle filter (Gordon, Salmond and Smith 1993) of one condition's series, and its paths.

Its estimate of the likelihood is unbiased. Every random number follows from a parameter set's key, the time and the
particle's number. A path is therefore known by its particle at each time, and can be made again with other totals.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.engine import Curve, Solution, Solver
from calibrate.engine.ode.solver import TOLERANCE
from calibrate.engine.stochastic import Particles, StochasticSolver
from calibrate.engine.stochastic.resampling import resampled
from calibrate.engine.stochastic.rng import as_uniform, mixed, substreams
from calibrate.engine.stochastic.simulation import failed
from calibrate.inference.density.rows import Rows, times_of, total_name, totals_in
from calibrate.inference.density.simulator import Readout
from calibrate.inference.density.start import starting_states
from calibrate.model import Expression
from calibrate.runtime.threads import cores, in_threads
from calibrate.study import Observation, Study

DROPPED_BITS = 22  # of a value's 52, which leaves about nine digits
PARTICLES_AT_ONCE = 16_384  # over all parameter sets, so that their arrays stay in the processor's cache
MOST_ANCESTORS = 30_000_000  # that a thread keeps, to trace paths back
LEAST_PATHS = 4  # traced from each filter, as a chain repeats the draws that it does not leave
MOVE, RESAMPLE, ROUND, CHOOSE, GO_ON = range(5)  # what random numbers are for


def readout_of(series: Observation) -> Readout:
    return Readout(
        series.expressions, series.start, series.end, series.time, series.columns, series.delay, series.condition
    )


def keys_of(study: Study, values: Mapping[str, Array], seed: int) -> Array:
    """A word for each parameter set, from its fitted values. Rounding in their last digits does not change it."""
    digest = hashlib.sha256(f"{seed} {study.condition}".encode(errors="backslashreplace")).digest()
    keys = np.frombuffer(digest[:8], "<u8")
    for name in study.fitted:
        bits = np.array(values[name], dtype=float, ndmin=1).view(np.uint64)
        keys = mixed(keys ^ ((bits + (1 << DROPPED_BITS - 1)) >> DROPPED_BITS))
    return keys


def words(keys: Array, purpose: int, number: int | Array = 0) -> Array:
    return mixed(mixed(keys + np.uint64(purpose)) ^ np.asarray(number).astype(np.uint64))


class Inputs(NamedTuple):
    """Of some parameter sets."""

    values: Values  # with those that follow from the start
    curves: dict[str, Curve]
    initial: Array
    keys: Array

    def of(self, chosen: Array) -> "Inputs":
        values = {name: each[chosen] if isinstance(each, np.ndarray) else each for name, each in self.values.items()}
        curves = {name: curve.of(chosen) for name, curve in self.curves.items()}
        return Inputs(values, curves, self.initial[chosen], self.keys[chosen])


class Filtered(NamedTuple):
    log_likelihood: Array
    failed: Array  # whether a set's particles could not be simulated, as against being unable to give the data
    lost_at: Array  # the index of the time at which no particle could give the data, or -1
    lineages: Array  # [set, path, time]: the particle that each path was


class Paths(NamedTuple):
    solution: Solution  # at the filter's times, and NaN where no particle could give the data
    inputs: Inputs  # whose keys now differ between repeats of a parameter set


class ParticleFilter:
    """`totals` are recorded on its paths after those of the series. Rows with no value are passed over."""

    def __init__(self, study: Study, totals: Sequence[Expression] = ()) -> None:
        assert study.stochastic
        self.study, self.settings, model = study, study.stochastic, study.joint_model
        everything = list(study.observations.values())
        self.series = [each.rows(np.isfinite(each.values)) for each in everything]
        end = max((float(each.end[-1]) for each in self.series), default=0.0)
        times = times_of(study, [readout_of(each) for each in (*self.series, *everything)])
        self.times = times[times <= end]
        self.totals = list(dict.fromkeys([*totals_in(list(map(readout_of, everything))), *totals]))
        rates = [each.args[0] for each in self.totals]
        self.solver = StochasticSolver(model, (), study.curve_degrees, rates, self.settings.stepping)
        self.starter = Solver(model, (), study.curve_degrees)
        self.rows = [Rows(study, readout_of(each), self.totals, self.times) for each in self.series]
        self.read = sorted({name for rows in self.rows for name in rows.weights} & {*model.compartments})
        # At each time: what to add to the inputs of the rows that are open, and which rows are then complete.
        self.additions: list[list[tuple[int, int, str, float]]] = [[] for _ in self.times]
        self.complete: list[list[tuple[int, int]]] = [[] for _ in self.times]
        for number, (series, rows) in enumerate(zip(self.series, self.rows, strict=True)):
            last = np.zeros(len(series.values), dtype=int)
            for name, weights in rows.weights.items():
                entries = weights.tocoo()
                np.maximum.at(last, entries.row, entries.col)
                for row, time, weight in zip(entries.row.tolist(), entries.col, entries.data, strict=True):
                    self.additions[time].append((number, row, name, weight))
            for row, time in enumerate(last):
                self.complete[time].append((number, row))

    def inputs(self, values: Mapping[str, Array], seed: int) -> Inputs:
        study, keys = self.study, keys_of(self.study, values, seed)
        values = {name: np.broadcast_to(each, len(keys)) for name, each in values.items()}
        curves = study.curves(values, study.end)
        solved, states = starting_states(study, self.starter, values, curves, TOLERANCE)
        solved = {name: np.broadcast_to(each, len(keys)) for name, each in solved.items()}
        initial = np.broadcast_to(states, (len(keys), states.shape[1]))
        return Inputs({**values, **solved, **study.scope.switches}, curves, initial, keys)

    def _begun(self, inputs: Inputs, numbers: Array) -> tuple[Particles, Array]:
        values, curves, initial, keys = inputs
        particles = Particles(self.solver, values, curves, 0.0, self.times, self.settings.population, len(keys))
        return particles, particles.rounded(initial, as_uniform(substreams(words(keys, ROUND)[:, None], numbers)))

    @np.errstate(all="ignore")
    def _filtered(self, inputs: Inputs, count: int, paths: int) -> Filtered:
        keys, numbers, sets = inputs.keys[:, None], np.arange(count), np.arange(len(inputs.keys))[:, None]
        particles, states = self._begun(inputs, numbers)
        others = [rows.others(inputs.values, inputs.curves) for rows in self.rows]
        moves, offsets = (words(keys, purpose, np.arange(len(self.times))) for purpose in (MOVE, RESAMPLE))
        offsets, strides = np.ascontiguousarray(as_uniform(offsets).T), substreams(np.zeros(1, np.uint64), numbers)
        total, broken, lost_at = np.zeros(len(keys)), np.zeros(len(keys), dtype=bool), np.full(len(keys), -1)
        pending, family = defaultdict[tuple[int, int], dict[str, Array]](dict), {}
        for time, (additions, complete) in enumerate(zip(self.additions, self.complete, strict=True)):
            known, totals = particles.named(particles.advance(states, moves[:, time, None] + strides, time), self.read)
            known |= {total_name(index): each for index, each in enumerate(totals)}
            for number, row, name, weight in additions:
                pending[number, row][name] = pending[number, row].get(name, 0.0) + weight * known[name]
            if not complete and time < len(self.times) - 1:
                continue
            log_weights = np.zeros((len(keys), count))
            for number, row in complete:
                series, rows = self.series[number], self.rows[number]
                given = {name: each[:, [row if each.shape[1] > 1 else 0]] for name, each in others[number].items()}
                mean, noise = rows.function.each(
                    dict.fromkeys(rows.weights, 0.0) | given | pending.pop((number, row), {})
                )
                log_weights += series.likelihood.terms(series.values[row], mean, noise).log_likelihood()
            before = states
            states, ancestors, mean_weight = resampled(states, log_weights, offsets[time])
            if (lost := np.isfinite(total) & ~np.isfinite(mean_weight)).any():
                lost_at[lost], broken[lost] = time, failed(before[lost]).all(axis=1)
            total += mean_weight
            if not np.isfinite(total).any():
                break
            for own in pending.values():
                own.update({name: each[sets, ancestors] for name, each in own.items()})
            if paths:
                family[time] = ancestors
        lineages = np.empty((len(keys), paths, len(self.times)), np.int32)
        chosen = (count * as_uniform(words(keys, CHOOSE, np.arange(paths)))).astype(int)
        for time in reversed(range(len(self.times) if paths else 0)):
            lineages[..., time] = chosen = family[time][sets, chosen] if time in family else chosen
        return Filtered(total, broken, lost_at, lineages)

    def run(self, inputs: Inputs, particles: int, paths: int = 0) -> Filtered:
        """With so many `paths` for each parameter set, drawn given all the data."""
        count = len(inputs.keys)
        at_once = min(PARTICLES_AT_ONCE, MOST_ANCESTORS // len(self.times) if paths else PARTICLES_AT_ONCE)
        turns = -(-count * particles // (at_once * cores()))
        parts = np.array_split(np.arange(count), max(min(turns * cores(), count), 1))
        found = in_threads(lambda part: self._filtered(inputs.of(part), particles, paths), parts)
        return Filtered(*map(np.concatenate, zip(*found, strict=True)))

    def _lineages(self, inputs: Inputs, repeats: Array) -> Iterator[Array | None]:
        data = b"".join(each.values.tobytes() for each in self.series)
        memo = self.settings.lineages.setdefault((self.solver.pacing, self.times.tobytes(), data), {})
        keys, needed = inputs.keys.tolist(), dict[int, int]()
        for row, (key, repeat) in enumerate(zip(keys, repeats, strict=True)):
            if key not in memo or ((known := memo[key]) is not None and len(known) <= repeat):
                needed[key] = row
        if rows := list(needed.values()):
            found = self.run(inputs.of(np.array(rows)), self.settings.particles, max(repeats.max() + 1, LEAST_PATHS))
            for key, row, level, lineages in zip(needed, rows, found.log_likelihood, found.lineages, strict=True):
                memo[key] = lineages[: max(repeats[row] + 1, LEAST_PATHS)].copy() if np.isfinite(level) else None
        for key, repeat in zip(keys, repeats, strict=True):
            yield None if (known := memo[key]) is None else known[repeat]

    @np.errstate(all="ignore")
    def paths(self, values: Mapping[str, Array], free: np.random.Generator | None = None) -> Paths:
        """One for each parameter set, given all the data. With `free`, which gives their chance, they ignore it.

        For a posterior draw this is the filter that the sampler accepted, so the path is an exact draw from the
        posterior however few the particles (Andrieu, Doucet and Holenstein 2010).
        """
        inputs = self.inputs(values, self.settings.seed)
        count, lost = len(inputs.keys), np.zeros(len(inputs.keys), dtype=bool)
        lineages, repeats, seen = np.zeros((count, len(self.times)), np.int32), np.zeros(count, int), Counter[int]()
        if free:
            inputs = inputs._replace(keys=free.integers(2**64, size=count, dtype=np.uint64))
        else:
            for row, key in enumerate(inputs.keys.tolist()):
                repeats[row], seen[key] = seen[key], seen[key] + 1
            for row, lineage in enumerate(self._lineages(inputs, repeats)):
                lineages[row], lost[row] = 0 if lineage is None else lineage, lineage is None
        particles, states = self._begun(inputs, lineages[:, :1])
        randoms = substreams(words(inputs.keys[:, None], MOVE, np.arange(len(self.times))), lineages)
        results = np.dstack([particles.advance(states, randoms[:, [time]], time) for time in range(len(self.times))])
        results[:, lost | failed(states)[:, 0]] = np.nan
        return Paths(particles.solution(results), inputs._replace(keys=words(inputs.keys, GO_ON, repeats)))


def carried_on(
    solver: StochasticSolver, inputs: Inputs, population: float, past: Solution, index: int, times: Array
) -> Solution:
    """`past` up to its time of that `index`, which is the first of `times`, and then at the rest by chance alone."""
    values, curves, _, keys = inputs
    particles = Particles(solver, values, curves, times[0], times, population, len(keys))
    initial = np.column_stack([each[:, index] for each in past.states.values()])
    future = particles.solution(
        particles.whole_way(particles.rounded(initial, np.full((len(keys), 1), 0.5)), keys[:, None])
    )

    def joined(before: Array, after: Array) -> Array:
        return np.where(future.solved[:, None], np.hstack([before[:, : index + 1], after[:, 1:]]), np.nan)

    states = {name: joined(each, future.states[name]) for name, each in past.states.items()}
    totals = [joined(*pair) for pair in zip(past.totals, future.totals, strict=True)]
    return Solution(states, totals, future.solved, future.stiff)
