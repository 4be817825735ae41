"""Simulates a model for many parameter sets: one path for each, or many particles a stretch at a time."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from calibrate.arrays import Array, Values
from calibrate.codes import Code
from calibrate.engine.codegen import layout as at
from calibrate.engine.codegen.cache import load
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.codegen.system import System
from calibrate.engine.curves import Curve
from calibrate.engine.ode.solution import Solution
from calibrate.engine.stochastic import driver, routines
from calibrate.engine.stochastic.network import PATH, PERSON, TERM, Network
from calibrate.engine.stochastic.totals import parts_of_total, unmarked
from calibrate.errors import InputError, suggest
from calibrate.model import TIME, Expression, Model, Vectorised, names_in, substitution
from calibrate.model.strata import stem

MOST_STEPS = 300_000
STEPS_PER_STOP = 50
LEAST_STEPS = 2000  # that a particle may take between two times
LARGEST_SHARE = 1.5  # shares are often written to add up to a little over 1
LEAST_POPULATION = 100.0
# Follows a copy of the driver's source: numba caches beside the source, and a wrapper would compile it all twice.
ENTRY = f"""
from numba import f8, from_dtype, i8, njit, u8
from {Network.__module__} import CHANNEL, NODE, PATH, TERM

records = [from_dtype(dtype)[::1] for dtype in (PATH, NODE, CHANNEL, TERM)]
memory = f8[:, ::1], f8[::1], f8[::1], f8[::1]
inputs = i8, i8[::1], i8[::1], i8[:, ::1], f8[:, ::1], f8[::1], f8[::1], i8[::1]
signature = (*records, *memory, *inputs, f8[:, :, ::1], u8[:, ::1], f8[:, ::1], f8[:, :, :, ::1])
entry = njit(signature, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)(simulate)
"""


@dataclass(frozen=True)
class StochasticPaths:
    """Arrays are [draw, time], in whole people. A draw that is not `solved` is NaN throughout."""

    states: dict[str, Array]
    counts: dict[str, Array]  # over the interval that ends at the time; the first interval begins at the start
    local: dict[str, Array]
    imported: dict[str, Array]
    solved: Array


@dataclass(frozen=True)
class Stepping:
    """How a study that is fitted in whole people moves them. Without a `step`, time is continuous.

    `noise` has the sd of each gamma white noise, by the flows whose rates it multiplies. It needs a step.
    """

    step: float | None = None
    noise: Mapping[tuple[str, ...], Expression] = field(default_factory=dict)


def check_countable(model: Model) -> None:
    if bare := [stem(name) for name in model.equations if name not in model.continuous]:
        raise InputError(
            "an equation does not say who moves where, "
            "so it cannot be simulated in whole people. Write it as [flows], or list it in 'continuous' if it "
            "counts nobody.",
            Code.NOT_APPLICABLE,
            model.place(f"equations.{bare[0]}"),
        )
    for name, flow in model.flows.items():
        if (
            flow.origin
            and flow.destination
            and (flow.origin in model.continuous) != (flow.destination in model.continuous)
        ):
            problem = "joins a continuous state to a count, so it cannot be simulated. Write it as two flows."
            raise InputError(problem, Code.NOT_APPLICABLE, model.place(f"flows.{stem(name)}"))


class StochasticSolver(System):
    def __init__(
        self,
        model: Model,
        counted: Sequence[str],
        curve_degrees: Mapping[str, int] | None = None,
        totals: Sequence[Expression] = (),
        stepping: Stepping | None = None,
    ) -> None:
        """`counted` names flows, and `totals` are rates. Names in `curve_degrees` are curves, given when simulating.

        With a `stepping`, paths are precise enough for a likelihood, and imported infections are not traced onwards.
        """
        check_countable(model)
        for name in counted:
            if name not in model.flows:
                raise InputError(
                    f"'{name}' is not a flow to count. {suggest(name, model.flows)}",
                    Code.UNKNOWN_NAME,
                    model.place(),
                )
        self.counted, self.stepping, self.total_count = list(dict.fromkeys(counted)), stepping, len(totals)
        self.network = network = Network(unmarked(model), tracing=stepping is None)
        states, in_nodes = [symbol.name for symbol in network.symbols], substitution(network.amounts)
        self.first_total = len(model.compartments) + 2 * len(self.counted)
        terms = []
        for column, total in enumerate(totals, start=self.first_total):
            per_event, per_time = parts_of_total(model, total)
            terms += [(-1, column, in_nodes(per_time))] * (per_time != 0)
            for index, channel in enumerate(network.channels):
                if channel.flow in per_event:
                    grains = network.grains[str(channel.origin[0] or channel.destination[0])]
                    terms.append((index, column, in_nodes(per_event[channel.flow]) * PERSON / grains))
        moving = {*states, TIME.name, *(curve_degrees or {})}
        fixed = [term for term in terms if term[0] >= 0 and moving.isdisjoint(names_in(term[2]))]
        terms = [term for term in terms if term not in fixed] + fixed
        self.terms = np.array([(channel, column, 0, 0) for channel, column, _ in terms], TERM)
        self.moving_terms, self.noise = len(terms) - len(fixed), stepping.noise if stepping else {}
        rates = [*network.rates(), *(weight for *_, weight in terms), *map(in_nodes, self.noise.values())]
        self.rate_count = len(rates)
        # The generator gives each state the memory of a slope, so there must be as many.
        super().__init__(model, states, [*rates, *network.symbols[len(rates) :]], curve_degrees)
        self.timed = TIME.name in names_in(*self.generator.slopes)
        self.node_columns = np.array([model.compartments.index(name) for name, _ in network.nodes], np.int64)
        self.grains = np.array(list(network.grains.values()))

    @cached_property
    def routines(self) -> dict[str, int]:
        precise = bool(self.stepping and not self.stepping.step)
        unrolled = precise and not self.moving_terms and 0 < len(self.network.channels) <= routines.MOST_UNROLLED
        module = load(routines.source(self.generator, self.network, self.rate_count, unrolled))
        names = "enter", "rates", "entry_rates", *["direct"] * unrolled
        return {name: getattr(module, name).address for name in names}

    @cached_property
    def tables(self) -> tuple[Array, ...]:
        """The path's settings, the nodes, the channels and the terms. The driver writes in them, so it needs copies."""
        network, path, (nodes, channels) = self.network, np.zeros(1, PATH), self.network.tables()
        path["infected_nodes"], path["entries"] = network.infected_count, network.entry_count
        path["first_birth"], path["last_birth"] = network.births.start, network.births.stop
        path["timed"], path["precise"], path["moving_terms"] = self.timed, self.stepping is not None, self.moving_terms
        path["noises"], path["fixed_step"] = len(self.noise), (self.stepping and self.stepping.step) or 0.0
        for number, flows in enumerate(self.noise):
            channels["noise"][[each.flow in flows for each in network.channels]] = number
        return path, nodes, channels, self.terms

    @property
    def pacing(self) -> Hashable:
        """All by which totals can change the steps. Solvers of one model that share it make the same paths."""
        switches = self.generator.switches
        return self.timed, frozenset(switches.times), frozenset(switches.longest_steps), frozenset(self.curve_degrees)

    def simulate(
        self,
        values: Values,
        times: Array,
        *,
        initial: Array,
        start: float,
        population: float | Array,
        curves: Mapping[str, Curve] | None = None,
        seed: int,
    ) -> StochasticPaths:
        """One path from each row of `initial`, which is [draw, compartment] in the model's units.

        `population` is the number of people in one such unit. All who are infected at `start` count as local.
        """
        words = np.random.SeedSequence(seed).generate_state(2 * len(initial), np.uint64).reshape(-1, 2, 1)
        course = Particles(self, values, curves or {}, start, times, population, len(initial))
        results = course.whole_way(course.rounded(initial, words[:, 0] / 2.0**64), words[:, 1])
        compartments = self.model.compartments
        results[: len(compartments)] /= self.grains[:, None, None]
        local, imported = (
            dict(zip(self.counted, results[len(compartments) + kind :: 2], strict=False)) for kind in (0, 1)
        )
        counts = {name: local[name] + imported[name] for name in self.counted}
        states = dict(zip(compartments, results, strict=False))
        return StochasticPaths(states, counts, local, imported, ~np.isnan(results[0, :, 0]))


class Particles:
    """A solver with the inputs of `count` parameter sets. One thread at a time may use it.

    Its states are [set, particle, column], and mean something only to itself and to others of the same model.
    """

    def __init__(
        self,
        solver: StochasticSolver,
        values: Values,
        curves: Mapping[str, Curve],
        start: float,
        times: Array,
        population: float | Array,
        count: int,
    ) -> None:
        self.solver, self.population = solver, np.broadcast_to(np.asarray(population, dtype=float), count)
        if (self.population <= 0).any():
            raise InputError(
                "the population must be above zero. Give the number of people.",
                Code.NO_POPULATION,
                solver.model.place(),
            )
        self.times, network = np.asarray(times, dtype=float), solver.network
        self.stops, _ = solver._stops(start, self.times, curves)
        self.places = np.searchsorted(self.stops, self.times)
        values = {**solver.model.parameters, **values, PERSON.name: 1 / self.population}
        self.inputs = solver._inputs(values, curves, self.stops, count)
        size, addresses = len(network.nodes), solver.routines
        work = solver._memory((2 * size + solver.rate_count + routines.HANDED_OVER) // LANES + 1)
        path, *tables = (each.copy() for each in solver.tables)
        for name, address in (addresses | {"memory": work.ctypes.data}).items():
            path[name] = address
        column_of = {name: len(solver.grains) + 2 * index for index, name in enumerate(solver.counted)}
        columns = [column_of[c.flow] + c.imported if c.flow in column_of else -1 for c in network.channels]
        self._simulate = partial(
            _entry(),
            *(path, *tables, work, *np.split(work[solver.generator.row_count :].ravel(), [size, 2 * size])),
            *(at.HEAD + len(solver.generator.slopes) * at.BLOCK, solver.node_columns, np.array(columns, np.int64)),
        )

    def rounded(self, initial: Array, offsets: Array) -> Array:
        """States from `initial`, which is [set, compartment], and a uniform number for each [set, particle]."""
        people = np.asarray(initial) * self.population[:, None] * self.solver.grains
        people, usable = _whole(np.repeat(people, offsets.shape[1], axis=0), offsets.ravel())
        people = people[:, self.solver.node_columns] * [not imported for _, imported in self.solver.network.nodes]
        return np.ascontiguousarray(np.c_[people, np.where(usable, np.inf, np.nan)]).reshape(*offsets.shape, -1)

    def _moved(self, states: Array, randoms: Array, stops: slice, slots: Array, steps: float) -> Array:
        (sources, own, shared), solver = self.inputs, self.solver
        results = np.zeros((solver.first_total + solver.total_count, *randoms.shape, slots[-1] + 1))
        budgets = np.full(randoms.shape, steps + STEPS_PER_STOP * len(slots), dtype=float)
        self._simulate(sources[stops], own, shared, self.stops[stops], slots, states, randoms.copy(), budgets, results)
        return results

    def whole_way(self, states: Array, randoms: Array) -> Array:
        """[column, set, time] for one particle in each set, which is NaN throughout if it fails."""
        slots = np.searchsorted(self.times, self.stops)
        results = self._moved(states, randoms, slice(None), slots, MOST_STEPS)[:, :, 0]
        results[:, failed(states)[:, 0]] = np.nan
        return results

    def advance(self, states: Array, randoms: Array, index: int) -> Array:
        """Move `states` on to that of the times, from the one before. The result is [column, set, particle]."""
        first, last = self.places[index - 1] if index else 0, self.places[index]
        share = (self.stops[last] - self.stops[first]) / (self.stops[-1] - self.stops[0] or 1.0)
        slots, steps = np.zeros(last - first + 1, np.int64), max(share * MOST_STEPS, LEAST_STEPS)
        return self._moved(states, randoms, slice(first, last + 1), slots, steps)[..., 0]

    def named(self, results: Array, names: Iterable[str]) -> tuple[dict[str, Array], list[Array]]:
        """Some compartments and all the totals, in the model's units."""
        solver, people = self.solver, self.population[:, None]
        columns = {name: solver.model.compartments.index(name) for name in names}
        states = {name: results[column] / (solver.grains[column] * people) for name, column in columns.items()}
        return states, list(results[solver.first_total :])

    def solution(self, results: Array) -> Solution:
        """Of results that are [column, set, time]."""
        solved = ~np.isnan(results[0, :, 0])
        return Solution(*self.named(results, self.solver.model.compartments), solved, np.zeros_like(solved))


def failed(states: Array) -> Array:
    return np.isnan(states[..., -1])


@cache
def _entry() -> Callable[..., None]:
    return load(inspect.getsource(driver) + ENTRY).entry


def _whole(people: Array, offsets: Array) -> tuple[Array, Array]:
    """Round at random, keeping each mean and a whole total: a third of a case is a case in a third of the paths."""
    usable = np.asarray((np.isfinite(people) & (people > -0.5)).all(axis=1))
    people = np.where(usable[:, None], np.maximum(people, 0), 0)
    fractions, whole = np.modf(people)
    return whole + np.diff(np.floor(fractions.cumsum(axis=1) + offsets[:, None]), prepend=0), usable


def needs_population(model: Model) -> bool:
    """Whether the model is in shares, by its stated population or else by its starting values."""
    starting = Vectorised(list(model.initial.values()))(model.parameters)
    if "population" in model.outcomes:
        state = dict(zip(model.compartments, starting, strict=True))
        return bool(
            Vectorised([model.outcomes["population"]])({**model.parameters, **state, "t": 0})[0] < LARGEST_SHARE
        )
    if {*model.compartments} <= {*model.infected}:  # a count of cases may be as small as any share
        return False
    # Mosquitoes per person can be well above 1, but then the people are not whole numbers.
    fractional = (starting != np.round(starting)).any()
    return bool(starting.max() < (LEAST_POPULATION if fractional else LARGEST_SHARE))


def years_without(counts: Array, times: Array, year_length: float, years: int = 3, start: float | None = None) -> Array:
    """For each draw, the first of `times` that completes `years` in a row with no count.

    It is inf if there is none, and NaN for an unsolved draw. The first interval counts only if its `start` is given.
    """
    times = np.asarray(times, dtype=float)
    clear_since = np.maximum.accumulate(np.where(counts == 0, times[0] if start is None else start, times), axis=1)
    # Calendar years differ from `year_length` by up to a day.
    complete = times - clear_since >= (years - 1 / 365) * year_length
    return np.where(np.isnan(counts).any(axis=1), np.nan, np.where(complete, times, np.inf).min(axis=1))
