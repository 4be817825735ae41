"""One period of forcing, cut into cells in which the rates are held constant, and the disease-free cycle on them.

Each cell is crossed by a matrix exponential. Arrays here have the axes (draw, cell, ...), and an axis has length one
where nothing varies along it.

Jumps in the rates are found by a scan and bisection, which gives all their times at once and needs no formula. The
engine's `switches` solves for one at a time as it goes, so both stay. tests/analysis/test_against_engine.py holds them
to one answer.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from calibrate.analysis.system.algebra import applied, chosen, eigenvalues, named, product
from calibrate.analysis.system.steady_state import settle
from calibrate.analysis.system.uninfected import UninfectedSystem
from calibrate.arrays import Array, Values
from calibrate.model import Expression, Vectorised, names_in
from calibrate.model.functions import Floor, Positive
from calibrate.model.sharing import parts_of

SCAN_POINTS = 733
BISECTIONS = 36
LONGEST_SUBSTEP = 0.5  # in units of the fastest time scale
MOST_SQUARINGS = 60


def time_switches(expressions: Iterable[Expression], compartments: Iterable[str]) -> list[Vectorised]:
    """The jumps that depend on time and not on the state, inner ones first."""
    found = {switch for switch in parts_of(*expressions) if isinstance(switch, Positive | Floor)}
    timed = [switch for switch in found if "t" in names_in(switch) and names_in(switch).isdisjoint(compartments)]
    return [Vectorised([switch]) for switch in sorted(timed, key=lambda s: (len(s.atoms(Positive, Floor)), str(s)))]


def across_cells(values: Values) -> dict[str, Array]:
    return {name: np.reshape(value, (-1, 1)) for name, value in values.items()}


def jump_times(switches: list[Vectorised], values: Values, period: float, seasons: int = 1) -> Array:
    """How long after `values["t"]` each switch jumps, as (draw, jump). Short rows are padded with zeros."""
    columns = across_cells(values)
    scan, jumps = np.linspace(0, period, SCAN_POINTS * seasons)[None], np.zeros((1, 0))
    for switch in switches:
        level = switch.each({**columns, "t": columns["t"] + scan})[0]
        changes = np.abs(np.diff(level, axis=1)) > 0
        cells = np.argsort(~changes, axis=1, kind="stable")[:, : changes.sum(axis=1).max()]
        points = np.broadcast_to(scan, level.shape)
        low, high, before = (np.take_along_axis(part, cells, axis=1) for part in (points, points[:, 1:], level))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            same = switch.each({**columns, "t": columns["t"] + middle})[0] == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        jumps = merged(jumps, np.where(np.take_along_axis(changes, cells, axis=1), high, 0.0))
        # A pulse that starts at this jump may be narrower than the scan.
        scan = merged(scan, low, high)
    return jumps


def merged(*times: Array) -> Array:
    draws = max(len(part) for part in times)
    return np.sort(np.hstack([np.broadcast_to(part, (draws, part.shape[1])) for part in times]), axis=1)


def halved(edges: Array) -> Array:
    return merged(edges, (edges[:, 1:] + edges[:, :-1]) / 2)


def fastest_rate(matrices: Array) -> float:
    """A bound on all the eigenvalues which, unlike a norm, does not depend on the units of the compartments."""
    envelope = np.fmax.reduce(np.abs(matrices), axis=tuple(range(matrices.ndim - 2)))
    return float(np.abs(eigenvalues(np.nan_to_num(envelope, nan=0.0, posinf=0.0))).max())


def exponentials(matrices: Array, widths: Array, fastest: float) -> Array:
    """exp(matrix * width), by scaling and squaring. scipy's loops over the matrices, which is slow."""
    squarings = min(int(np.ceil(np.log2(max(fastest * widths.max() / LONGEST_SUBSTEP, 1.0)))), MOST_SQUARINGS)
    small = matrices * (widths / 2**squarings)[..., None, None]
    square = product(small, small)
    tail = square * (1 / 24)
    tail += small * (1 / 6)
    np.einsum("...ii->...i", tail)[...] += 0.5
    result = product(square, tail)
    result += small
    np.einsum("...ii->...i", result)[...] += 1.0
    for _ in range(squarings):
        result = product(result, result)
    return result


def _propagators(jacobians: Array, widths: Array, fastest: float) -> tuple[Array, Array]:
    """exp(J w) and its integral over w, which turns a rate into a move."""
    count = jacobians.shape[-1]
    if count == 1:
        exponents = jacobians * widths[..., None, None]
        return np.exp(exponents), exprel(exponents) * widths[..., None, None]
    block = np.zeros((*jacobians.shape[:-2], 2 * count, 2 * count))
    block[..., :count, :count] = jacobians
    block[..., :count, count:] = np.eye(count)
    both = exponentials(block, widths, fastest)
    return both[..., :count, :count], both[..., :count, count:]


class Marched(NamedTuple):
    end: Array  # the states after a period
    monodromy: Array  # their derivative by the starting states
    path: Array  # the states in the middle of each cell


March = Callable[[Array, Array], Marched]  # from starting states and their draws


def disease_free_cycle(
    system: UninfectedSystem, values: Values, edges: Array, near: Array | None
) -> tuple[Array, Array]:
    """The cycle's state at its start and in the middle of each cell. `near` is the start found on coarser cells.

    Compartments that the forcing does not reach are simply at rest.
    """
    parts = system.apart({"t"})
    firsts, paths = [], []
    for part in parts:
        known = None if near is None else near[:, np.isin(system.compartments, part.compartments)]
        if "t" in part.inputs:
            first, path = _cycle(part, values, edges, known)
        else:
            first = part.steady(values)[0] if known is None else known
            path = first[:, None]
        firsts.append(first)
        paths.append(path)
    return system.together(parts, firsts), system.together(parts, paths)


def _cycle(system: UninfectedSystem, values: Values, edges: Array, near: Array | None) -> tuple[Array, Array]:
    own = {**system.own(values), "t": values["t"]}
    start = np.atleast_2d(system.start(own))
    start = np.broadcast_to(start, (max(len(start), len(edges)), start.shape[1]))
    halves = np.diff(edges, axis=1) / 2
    middles = across_cells(own)["t"] + edges[:, :-1] + halves
    everyone = np.arange(len(start))
    if system.linear:
        march = _linear_march(system, own, middles, halves)
        end, monodromy, _ = march(start, everyone)

        def period_map(states: Array, draws: Array) -> tuple[Array, Array]:
            return end[draws] + applied(monodromy[draws], states - start[draws]), monodromy[draws]
    else:
        march = _nonlinear_march(system, own, *np.broadcast_arrays(middles, halves, start[:, :1])[:2])

        def period_map(states: Array, draws: Array) -> tuple[Array, Array]:
            return march(states, draws)[:2]

    def change(states: Array, draws: Array) -> tuple[Array, Array]:
        after, slope = period_map(states, draws)
        moved = after - states
        return np.where(np.abs(moved) < 1e-13 * np.abs(states), 0.0, moved), slope - np.eye(states.shape[1])

    if system.linear:
        first = settle(change, start, tolerance=1e-12, most_steps=60)
    elif near is None or np.isnan(near).all():
        first = settle(change, start, tolerance=1e-8, first_step=3.7, most_steps=40)
    else:
        near = np.where(np.isnan(near), start, near)[: len(start)]  # draws may differ only in other compartments
        first = settle(change, near, tolerance=1e-8, first_step=1e4, most_steps=20)
    return first, march(first, everyone).path


def _linear_march(system: UninfectedSystem, values: Values, middles: Array, halves: Array) -> March:
    known: Values = {**across_cells(values), "t": middles, **dict.fromkeys(system.compartments, 0.0)}
    jacobian = system.jacobian(known)
    decay, integral = _propagators(jacobian, halves, fastest_rate(jacobian))
    inflow = applied(integral, system.rates(known))

    # Neighbours are joined in pairs, and those again, so that numpy and not Python goes through the cells.
    spans = [(decay @ decay, applied(decay, inflow) + inflow)]
    while spans[-1][0].shape[1] > 1:
        slope, offset = spans[-1]
        later, odd = slope[:, 1::2], slice(slope.shape[1] // 2 * 2, None)
        joined = later @ slope[:, :-1:2], applied(later, offset[:, :-1:2]) + offset[:, 1::2]
        spans.append((np.hstack([joined[0], slope[:, odd]]), np.hstack([joined[1], offset[:, odd]])))

    def march(states: Array, draws: Array) -> Marched:
        monodromy, gain = (each[:, 0] for each in spans[-1])
        starts = states[:, None]
        for slope, offset in spans[-2::-1]:
            starts = starts.repeat(2, axis=1)[:, : slope.shape[1]]
            starts[:, 1::2] = applied(slope[:, :-1:2], starts[:, :-1:2]) + offset[:, :-1:2]
        end, path = applied(monodromy, states) + gain, applied(decay, starts) + inflow
        return Marched(end, np.broadcast_to(monodromy, (len(draws), *monodromy.shape[1:])), path)

    return march


def _nonlinear_march(system: UninfectedSystem, values: Values, middles: Array, halves: Array) -> March:
    def march(states: Array, draws: Array) -> Marched:
        monodromy, path, known = np.eye(states.shape[1]), [], chosen(values, draws)
        for middle, half in zip(middles[draws].T, halves[draws].T, strict=True):
            rates, jacobian = system.field({**known, "t": middle}, states)
            # What leaves one compartment is all that can enter others, so the diagonal bounds the fast modes.
            fastest = 2 * np.fmax.reduce(np.abs(np.einsum("...ii->...i", jacobian)), axis=None, initial=0.0)
            decay, integral = _propagators(jacobian, half, min(fastest, 1e9))
            path.append(states + applied(integral, rates))
            rates = system.rates({**known, "t": middle, **named(system.compartments, path[-1])})
            states, monodromy = path[-1] + applied(integral, rates), decay @ (decay @ monodromy)
        return Marched(states, monodromy, np.stack(path, axis=1))

    return march
