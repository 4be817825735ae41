"""The basic reproduction number, for many parameter sets at once.

It is the spectral radius of the next-generation matrix F V⁻¹ (van den Driessche and Watmough 2002), or under seasonal
forcing the periodic R0 of `floquet`.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np

from calibrate.analysis.r0.floquet import Floquet, periodic_numbers
from calibrate.analysis.r0.next_generation import NextGeneration
from calibrate.analysis.r0.perron import sparse_growth, sparse_radii
from calibrate.analysis.r0.power_method import PowerMethod
from calibrate.analysis.system.algebra import Matrices, chosen, eigenvalues, inverses
from calibrate.analysis.system.uninfected import cleaned
from calibrate.arrays import Array, Values
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Model
from calibrate.model.graph import period_of_edges, reachable
from calibrate.sparse import SparseMatrices

# Matrix entries in one batch: enough to hide Python's overhead, and few enough to stay in the cache.
STEADY_BATCH = 400_000
PERIODIC_BATCH = 12_000


class Reproduction:
    """R0: the spectral radius of the next-generation matrix, or with `period` its periodic counterpart.

    `R0 ** cycle_length` is the number from host to host. `leaves_out_importation` says that infection also arrives
    from outside, and R0 is that of local transmission. Both take a parameter that is zero to switch its terms off,
    unless it is named in `varied`. `seasons` says how many shorter cycles the period holds.
    """

    def __init__(self, model: Model, varied: Collection[str] = (), seasons: int = 1) -> None:
        self.ngm = ngm = NextGeneration(model, varied)
        if not any(flow.new_infection for flow in model.flows.values()):
            why = (
                f"None was inferred: {model.inferred.obstacle} Otherwise mark it yourself, in a model file. "
                if model.inferred
                else ""
            )
            fix = (
                "Move transmission out of [equations] and into [flows], with new_infection = true."
                if model.equations.keys() & model.infected
                else "Add new_infection = true to each flow of transmission."
            )
            raise InputError(
                f"has no flow marked as new infection, so R0 is not defined. {why}{fix}",
                Code.NO_R0,
                model.place(),
                about="flows",
            )
        self.model = model
        self.leaves_out_importation = bool(ngm.importation)
        self.floquet = _floquet(ngm, seasons) if ngm.periodic else None

    @cached_property
    def cycle_length(self) -> int:
        ngm = self.ngm
        return period_of_edges(len(ngm.infected), ngm.pattern(ngm.new), ngm.pattern(ngm.transfer))

    def numbers(self, values: Mapping[str, float | Array], time: float | Array = 0.0) -> Array:
        """R0 for each draw of `values`, which override the model's parameters; always one-dimensional.

        It is NaN for a draw with no disease-free state or with negative transmission, and infinite for one whose
        infections never end. With a period it is taken over the cycle that starts at `time`; without one, rates are
        frozen at `time`.
        """
        return in_batches(self.ngm, self._periodic if self.floquet else self._steady, values, time)

    def _steady(self, values: Values) -> Array:
        state, died_out = self.ngm.uninfected.steady(values)
        numbers = spectral_radii(*self.ngm.matrices(values, state))
        return np.where(self.ngm.defined(values, state, died_out), numbers, np.nan)

    def _periodic(self, values: Values) -> Array:
        def measure(new: Array, transfer: Array, widths: Array, guess: Array, slope: Array) -> tuple[Array, Array]:
            if not (guess > 0).all():
                weights = (widths / widths.sum(axis=1, keepdims=True))[..., None, None]
                averaged = spectral_radii((new * weights).sum(axis=1), (transfer * weights).sum(axis=1))
                guess = np.where(guess > 0, guess, averaged)
            return periodic_numbers(new, transfer, widths, guess, slope)

        assert self.floquet
        if isinstance(self.floquet, PowerMethod):
            return self.floquet.numbers(values, self._steady(values))
        return self.floquet.refined(measure, values, floor=1e-7)


def _floquet(ngm: NextGeneration, seasons: int = 1) -> Floquet | PowerMethod:
    return PowerMethod(ngm, seasons) if ngm.large else Floquet(ngm, seasons)


def growth_rates(ngm: NextGeneration, values: Values, time: float = 0.0) -> Array:
    """How fast a little infection grows at the disease-free state. It needs no flow marked as new infection."""

    def steady(batch: Values) -> Array:
        state, died_out = ngm.uninfected.steady(batch)
        new, transfer = ngm.matrices(batch, state)
        net = cleaned(new - transfer)
        rates = sparse_growth(net) if ngm.large else eigenvalues(net).real.max(axis=-1)
        return np.where(ngm.defined(batch, state, died_out), rates, np.nan)

    return in_batches(ngm, _floquet(ngm).growth_rates if ngm.periodic else steady, values, time)


def in_batches(ngm: NextGeneration, compute: Callable[[Values], Array], values: Values, time: float | Array) -> Array:
    """`compute` for every draw, a batch at a time, and only once if the draws differ in nothing that it uses."""
    known = {**ngm.model.parameters, **values, "t": time}
    (count,) = np.broadcast_shapes((1,), *(np.shape(value) for value in known.values()))
    if missing := ngm.inputs - known.keys():
        raise InputError(f"'{min(missing)}' has no value. Give it one.", Code.MISSING_KEY, ngm.model.place())
    used = {name: np.asarray(known[name], dtype=float) for name in {*ngm.inputs, "t"}}
    if "t" not in ngm.inputs:
        used["t"] = np.zeros(())
    used = {name: value.flat[0] if count and (value == value.flat[0]).all() else value for name, value in used.items()}
    width = max(len(ngm.infected), len(ngm.uninfected.compartments)) ** 2
    size = max((PERIODIC_BATCH if ngm.periodic else STEADY_BATCH) // width, 1)
    if ngm.large:
        size = max(STEADY_BATCH // (len(ngm.new.entries) + len(ngm.transfer.entries)), 1)
    if not any(np.ndim(value) for value in used.values()):
        size = max(count, 1)
    results = np.empty(count)
    for first in range(0, count, size):
        results[first : first + size] = compute(chosen(used, slice(first, first + size)))
    return results


def next_generation(new: Array, transfer: Array) -> Array:
    """F V⁻¹, which is infinite where infections never end. A stage that leads to no new infection may last for ever."""
    new, transfer = np.broadcast_arrays(cleaned(new), cleaned(transfer))
    count = new.shape[-1]
    infects = (np.abs(new) > 0).reshape(-1, count).any(axis=0)
    matters = np.flatnonzero(infects @ reachable(np.nansum(np.abs(transfer).reshape(-1, count, count), axis=0) > 0))
    block = transfer[..., matters[:, None], matters]
    endless = np.asarray((eigenvalues(block).real <= 0).any(axis=-1))
    matrix = np.zeros(new.shape)
    with np.errstate(invalid="ignore"):
        matrix[..., matters] = np.where(endless[..., None, None], np.inf, new[..., matters] @ inverses(block))
    # Negative transmission, as from a coverage above 1, would otherwise pass for a positive spectral radius.
    senseless = np.isnan(new + transfer) | (new < -1e-9 * np.abs(new).max(axis=-1, keepdims=True))
    return np.where(senseless.any(axis=(-2, -1), keepdims=True), np.nan, matrix)


def spectral_radii(new: Matrices, transfer: Matrices) -> Array:
    if isinstance(new, SparseMatrices):
        return sparse_radii(cleaned(new), cleaned(transfer))
    matrix = next_generation(new, transfer)
    entered = np.flatnonzero((matrix != 0).any(axis=-1).reshape(-1, matrix.shape[-1]).any(axis=0))
    radii = np.abs(eigenvalues(matrix[..., entered[:, None], entered])).max(axis=-1, initial=0.0)
    return np.where(np.isinf(matrix).any(axis=(-2, -1)), np.inf, radii)
