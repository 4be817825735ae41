"""A readout's rows as weighted sums over the times at which a stochastic path is known."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from scipy.sparse import csr_array

from calibrate.arrays import Array, Values
from calibrate.engine import Curve
from calibrate.inference.density.simulator import Readout
from calibrate.model import Expression, Vectorised, names_in
from calibrate.model.functions import Total
from calibrate.model.sharing import holds, parts_of, replacer
from calibrate.study import Study


def totals_in(readouts: Sequence[Readout]) -> list[Expression]:
    parts = parts_of(*(sympy.S(each) for readout in readouts for each in readout.expressions))
    return [part for part in parts if isinstance(part, Total)]


def total_name(index: int) -> str:
    return f"total#{index}"


def times_of(study: Study, readouts: Sequence[Readout]) -> Array:
    """The start, and all at which the readouts need a path."""
    times = [np.zeros(1)]
    for each in readouts:
        expressions = [sympy.S(expression) for expression in each.expressions]
        outside = replacer(dict.fromkeys(totals_in([each]), sympy.Dummy()))
        times += [each.start, each.end] if any(holds(part, Total) for part in expressions) else [each.end[-1:]]
        times += [each.time] if names_in(*map(outside, expressions)) & {*study.model.compartments} else []
        times += [each.delay.stops(each.start, each.end)] if each.delay else []
    return np.unique(np.concatenate(times))


class Rows:
    """`weights` are [row, time], for each compartment and total that is read. Between times, a path is straight."""

    def __init__(self, study: Study, readout: Readout, totals: Sequence[Expression], times: Array) -> None:
        self.study, self.readout = study, readout
        symbols = {total: sympy.Symbol(total_name(index)) for index, total in enumerate(totals)}
        self.function = Vectorised([replacer(symbols)(sympy.S(each)) for each in readout.expressions])
        self.weights: dict[str, csr_array] = {}
        if states := [name for name in self.function.names if name in study.model.compartments]:
            self.weights |= dict.fromkeys(states, between(times, readout.time))
        if summed := [each.name for each in symbols.values() if each.name in self.function.names]:
            if readout.delay:
                at_rest = study.file.initial != "model" or bool(study.steady_start or study.earlier)
                shares = readout.delay.shares(times, readout.start, readout.end, at_rest)
            else:
                shares = overlaps(times, readout.start, readout.end)
            self.weights |= dict.fromkeys(summed, shares)

    def others(self, values: Values, curves: Mapping[str, Curve]) -> dict[str, Array]:
        """The inputs that no path changes, in arrays that broadcast to [parameter set, row]."""
        readout, found = self.readout, {}
        rest: Values = {**self.study.model.parameters, **readout.columns, "t": readout.time}
        for name in [name for name in self.function.names if name not in self.weights]:
            if name in curves:
                # A row at the very end of a period belongs to that period, not to the next.
                found[name] = np.atleast_2d(curves[name](readout.time, before=True))
            else:
                found[name] = np.reshape(values[name], (-1, 1)) if name in values else np.atleast_2d(rest[name])
        return found


def _sparse(weights: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> csr_array:
    kept = weights > 0
    return csr_array((weights[kept], (rows[kept], columns[kept])), shape)


def between(times: Array, wanted: Array) -> csr_array:
    """[wanted, time]: linear interpolation."""
    shares, before = np.modf(np.interp(wanted, times, np.arange(len(times))))
    rows, columns = np.tile(np.arange(len(wanted)), 2), np.append(before, before + 1).astype(int)
    return _sparse(np.append(1 - shares, shares), rows, columns, (len(wanted), len(times)))


def overlaps(times: Array, start: Array, end: Array) -> csr_array:
    """[period, time]: the share of the interval up to each time that lies within each period."""
    first = np.maximum(np.searchsorted(times, start, side="right"), 1)
    counts = np.maximum(np.minimum(np.searchsorted(times, end), len(times) - 1) + 1 - first, 0)
    rows = np.repeat(np.arange(len(start)), counts)
    columns = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    since, until = times[columns - 1], times[columns]
    shares = (np.minimum(end[rows], until) - np.maximum(start[rows], since)) / (until - since)
    return _sparse(shares, rows, columns, (len(start), len(times)))
