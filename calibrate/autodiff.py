"""Automatic differentiation of numpy code, in forward and reverse mode (Griewank and Walther 2008).

A `Traced` array remembers how it was made. Code that is written for plain arrays runs on it unchanged, and compiled
kernels join in through `derived`. What cannot be followed raises an error, so a derivative is never lost in silence.

A tangent has a first axis of directions, and then the shape of its array. A cotangent has the shape of its array.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special
from scipy.sparse import csr_array

from calibrate.arrays import Array

Forward = Callable[..., Array]  # from a tangent, or None, for each input
Backward = Callable[[Array], Sequence[Array | None]]  # to a cotangent for each input

# Each gives a partial derivative from the arguments and then the result.
PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda *_: 1.0, lambda *_: 1.0),
    np.subtract: (lambda *_: 1.0, lambda *_: -1.0),
    np.multiply: (lambda x, y, z: y, lambda x, y, z: x),
    np.divide: (lambda x, y, z: 1 / y, lambda x, y, z: -z / y),
    np.power: (lambda x, y, z: y * x ** (y - 1), lambda x, y, z: np.where(z == 0, 0.0, z * np.log(x))),
    np.maximum: (lambda x, y, z: x >= y, lambda x, y, z: x < y),
    np.minimum: (lambda x, y, z: x <= y, lambda x, y, z: x > y),
    np.hypot: (lambda x, y, z: x / z, lambda x, y, z: y / z),
    np.copysign: (lambda x, y, z: np.sign(x * z), lambda *_: 0.0),
    np.negative: (lambda *_: -1.0,),
    np.absolute: (lambda x, z: np.sign(x),),
    np.exp: (lambda x, z: z,),
    np.expm1: (lambda x, z: z + 1,),
    np.log: (lambda x, z: 1 / x,),
    np.log1p: (lambda x, z: 1 / (1 + x),),
    np.sqrt: (lambda x, z: np.where(z == 0, 0.0, 0.5 / z),),
    special.expit: (lambda x, z: z * (1 - z),),
    np.sin: (lambda x, z: np.cos(x),),
    np.cos: (lambda x, z: -np.sin(x),),
    np.tan: (lambda x, z: 1 + z * z,),
    np.sinh: (lambda x, z: np.cosh(x),),
    np.cosh: (lambda x, z: np.sinh(x),),
    np.tanh: (lambda x, z: 1 - z * z,),
    np.arcsin: (lambda x, z: (1 - x * x) ** -0.5,),
    np.arccos: (lambda x, z: -((1 - x * x) ** -0.5),),
    np.arctan: (lambda x, z: 1 / (1 + x * x),),
}
STEPWISE = {np.floor, np.heaviside, np.sign}
MEASURES = {np.shape, np.ndim, np.size}

_made = itertools.count()


class Traced(NDArrayOperatorsMixin):
    """An array that was made from `inputs`. One with no inputs is a variable."""

    def __init__(
        self,
        value: Array,
        inputs: Sequence[object] = (),
        forward: Forward | None = None,
        backward: Backward | None = None,
    ) -> None:
        self.value, self.inputs, self.forward, self.backward = value, inputs, forward, backward
        self.shape, self.ndim, self.number = value.shape, value.ndim, next(_made)

    def __len__(self) -> int:
        return len(self.value)

    def __array__(self, *_: object, **__: object) -> Array:
        raise TypeError("a plain array would lose the derivative")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        if method != "__call__" or options:
            return NotImplemented
        values = [plain(each) for each in inputs]
        result = ufunc(*values)
        if ufunc in STEPWISE or result.dtype == bool:
            return result
        return elementwise(result, inputs, [partial(rule, *values, result) for rule in PARTIALS[ufunc]])

    def __array_function__(
        self, function: Callable[..., Any], _: object, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> object:
        if function in MEASURES:
            return function(self.value)
        return FUNCTIONS[function](*arguments, **options) if function in FUNCTIONS else NotImplemented

    def __getitem__(self, key: object) -> Array:
        parts: Any = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, np.ndarray | list) for part in parts):
            return _rearranged(lambda each: each[parts], self)

        def backward(cotangent: Array) -> list[Array]:
            whole = np.zeros(self.shape)
            whole[parts] = cotangent
            return [whole]

        return derived(self.value[parts], [self], lambda tangent: tangent[:, *parts], backward)

    def reshape(self, *shape: int) -> Array:
        value = self.value.reshape(shape)
        return derived(
            value, [self], lambda each: each.reshape(len(each), *value.shape), lambda each: [each.reshape(self.shape)]
        )

    @property
    def T(self) -> Array:
        return derived(self.value.T, [self], lambda each: np.moveaxis(each.T, -1, 0), lambda each: [each.T])

    def sum(self, axis: int) -> Array:
        last = axis % self.ndim - self.ndim
        return derived(
            self.value.sum(axis),
            [self],
            lambda each: each.sum(last),
            lambda each: [np.broadcast_to(np.expand_dims(each, axis), self.shape)],
        )


def plain(array: object) -> Array:
    return array.value if isinstance(array, Traced) else cast(Array, array)


def any_traced(arrays: Iterable[object]) -> bool:
    return Traced in map(type, arrays)


def variable(value: Array) -> Array:
    """An array by which derivatives can be taken."""
    return cast(Array, Traced(value))


def derived(value: Array, inputs: Sequence[object], forward: Forward, backward: Backward) -> Array:
    """`value`, as a function of `inputs` with these derivatives. It stays plain if they all are."""
    return cast(Array, Traced(value, inputs, forward, backward)) if any_traced(inputs) else value


def _times(change: Array, factor: Array | float) -> Array:
    """No change stays none, even where a branch that is not taken has no derivative."""
    if isinstance(factor, float) and factor == 1:
        return change
    product = change * factor
    return product if np.isfinite(np.sum(factor)) else np.where(change == 0, 0.0, product)


def _aligned(tangent: Array, axes: int) -> Array:
    return tangent.reshape(len(tangent), *[1] * (axes + 1 - tangent.ndim), *tangent.shape[1:])


def _summed_to(cotangent: Array, shape: tuple[int, ...]) -> Array:
    """Undoes broadcasting."""
    extra = cotangent.ndim - len(shape)
    for axis in reversed(range(cotangent.ndim)):
        if axis < extra or cotangent.shape[axis] != shape[axis - extra]:
            # The order of a sum follows the layout in memory, which must not vary with the size of the batch.
            cotangent = np.ascontiguousarray(cotangent).sum(axis, keepdims=True)
    return cotangent.reshape(shape)


def elementwise(value: Array, inputs: Sequence[object], partials: Sequence[Callable[[], Array | float]]) -> Array:
    """A `value` each of whose elements depends on the matching ones of `inputs`, which broadcast to it."""

    def forward(*tangents: Array | None) -> Array:
        terms = [
            _times(_aligned(each, value.ndim), by())
            for each, by in zip(tangents, partials, strict=True)
            if each is not None
        ]
        return np.broadcast_to(sum(terms[1:], terms[0]), (len(terms[0]), *value.shape))

    def backward(cotangent: Array) -> list[Array | None]:
        return [
            _summed_to(_times(cotangent, by()), each.shape) if isinstance(each, Traced) else None
            for each, by in zip(inputs, partials, strict=True)
        ]

    return derived(value, inputs, forward, backward)


def _where(condition: Array, *branches: Array) -> Array:
    value = np.where(condition, *map(plain, branches))

    def forward(*tangents: Array | None) -> Array:
        found = np.where(condition, *(0.0 if each is None else _aligned(each, value.ndim) for each in tangents))
        return np.broadcast_to(found, (len(found), *value.shape))

    def backward(cotangent: Array) -> list[Array | None]:
        return [
            _summed_to(np.where(taken, cotangent, 0.0), each.shape) if isinstance(each, Traced) else None
            for each, taken in zip(branches, (condition, np.logical_not(condition)), strict=True)
        ]

    return derived(value, branches, forward, backward)


def _rearranged(move: Callable[[Array], Array], array: Traced) -> Array:
    """`move` only picks and repeats elements."""
    places = cache(lambda: move(np.arange(array.value.size).reshape(array.shape)))
    return derived(
        move(array.value),
        [array],
        lambda each: each.reshape(len(each), -1)[:, places()],
        lambda each: [np.bincount(places().ravel(), each.ravel(), array.value.size).reshape(array.shape)],
    )


def _concatenate(arrays: Sequence[Array], axis: int = 0) -> Array:
    value = np.concatenate([plain(each) for each in arrays], axis)

    def forward(*tangents: Array | None) -> Array:
        count = next(len(each) for each in tangents if each is not None)
        pairs = zip(tangents, arrays, strict=True)
        filled = [np.zeros((count, *array.shape)) if each is None else each for each, array in pairs]
        return np.concatenate(filled, axis % value.ndim + 1)

    return derived(
        value, arrays, forward, lambda each: np.split(each, np.cumsum([part.shape[axis] for part in arrays[:-1]]), axis)
    )


def _broadcast_to(array: Array, shape: tuple[int, ...]) -> Array:
    return elementwise(np.broadcast_to(plain(array), shape), [array], [lambda: 1.0])


def _cumsum(array: Traced, axis: int) -> Array:
    return derived(
        array.value.cumsum(axis),
        [array],
        lambda each: each.cumsum(axis % array.ndim + 1),
        lambda each: [np.flip(np.flip(each, axis).cumsum(axis), axis)],
    )


FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: _where,
    np.concatenate: _concatenate,
    np.hstack: partial(_concatenate, axis=1),  # of tables
    np.reshape: lambda array, shape: array.reshape(*shape),
    np.moveaxis: lambda array, *axes: _rearranged(lambda each: np.moveaxis(each, *axes), array),
    np.broadcast_to: _broadcast_to,
    np.broadcast_arrays: lambda *arrays: [
        _broadcast_to(each, np.broadcast_shapes(*map(np.shape, arrays))) for each in arrays
    ],
    np.cumsum: _cumsum,
}


def stacked(arrays: Sequence[Array | float], shape: tuple[int, ...]) -> Array:
    """The arrays, each broadcast to `shape`, along a new first axis."""
    value = np.empty((len(arrays), *shape))
    for row, each in enumerate(arrays):
        value[row] = each.value if isinstance(each, Traced) else each

    def forward(*tangents: Array | None) -> Array:
        found = np.zeros((next(len(each) for each in tangents if each is not None), *value.shape))
        for row, each in enumerate(tangents):
            if each is not None:
                found[:, row] = _aligned(each, len(shape))
        return found

    def backward(cotangent: Array) -> list[Array | None]:
        pairs = zip(arrays, cotangent, strict=True)
        return [_summed_to(own, each.shape) if isinstance(each, Traced) else None for each, own in pairs]

    return derived(value, arrays, forward, backward)


def linear(matrix: csr_array, array: Array) -> Array:
    """The matrix times each row. Unlike that of BLAS, its rounding does not depend on the other rows."""

    def times(by: csr_array, rows: Array) -> Array:
        return (by @ rows.reshape(-1, rows.shape[-1]).T).T.reshape(*rows.shape[:-1], -1)

    return derived(times(matrix, plain(array)), [array], partial(times, matrix), lambda each: [times(matrix.T, each)])


def columns(arrays: Sequence[Array | float]) -> Array:
    """A table of numbers, and of arrays that have one axis and broadcast together."""
    return contiguous(stacked(arrays, np.broadcast_shapes((1,), *{np.shape(each) for each in arrays})).T)


def contiguous(array: Array) -> Array:
    """As a compiled kernel needs it."""
    return derived(np.ascontiguousarray(plain(array)), [array], lambda each: each, lambda each: [each])


def on_duals(
    kernel: Callable[..., Array], inputs: Sequence[Array], tangents: Sequence[Array | None], result: Array
) -> Array:
    """The tangent of the `result` of a kernel, whose arrays all lead with the parameter set.

    The kernel is given only the pairs of a set and a direction in which something changes: the set of each, and then
    the inputs as complex numbers with the tangents for their imaginary parts.
    """
    given = [each for each in tangents if each is not None]
    changing = np.any([(each != 0).reshape(*each.shape[:2], -1).any(axis=2) for each in given], axis=0)
    sets, directions = np.nonzero((changing & ~np.isnan(result).reshape(len(result), -1).all(axis=1)).T)
    found, duals = np.zeros((len(changing), *result.shape)), [plain(each)[sets].astype(complex, "C") for each in inputs]
    for dual, tangent in zip(duals, tangents, strict=True):
        dual.imag = 0.0 if tangent is None else tangent[directions, sets]
    if len(sets):
        reached = kernel(sets, *duals)
        found[directions, sets] = np.where(np.isnan(reached.real), np.nan, reached.imag)
    return found


def _ancestors(outputs: Iterable[object]) -> list[Traced]:
    """In the order in which they were made."""
    found, waiting = dict[int, Traced](), list(outputs)
    while waiting:
        if isinstance(node := waiting.pop(), Traced) and node.number not in found:
            found[node.number] = node
            waiting += node.inputs
    return [found[number] for number in sorted(found)]


def _number(array: object) -> int:
    return array.number if isinstance(array, Traced) else -1


@np.errstate(all="ignore")
def tangents_of(outputs: Sequence[Array], seeds: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Forward mode. `seeds` are variables, each with its tangent. The cost grows with the number of directions."""
    found, nodes = {_number(array): tangent for array, tangent in seeds}, _ancestors(outputs)
    uses = Counter(map(_number, itertools.chain(outputs, *(node.inputs for node in nodes))))
    for node in nodes:
        numbers = list(map(_number, node.inputs))
        if node.forward and not found.keys().isdisjoint(numbers):
            found[node.number] = node.forward(*map(found.get, numbers))
        uses.subtract(numbers)
        for number in numbers:
            if not uses[number]:
                found.pop(number, None)
    count = len(seeds[0][1])
    return [found[n] if (n := _number(each)) in found else np.zeros((count, *np.shape(each))) for each in outputs]


@np.errstate(all="ignore")
def gradient_of(output: Array, variables: Mapping[str, Array]) -> dict[str, Array]:
    """Reverse mode: the derivative of the sum of `output` by each variable, at one cost for any number."""
    found = {_number(output): np.ones(output.shape)}
    for node in reversed(_ancestors([output])):
        if node.backward and node.number in found:
            for each, cotangent in zip(node.inputs, node.backward(found.pop(node.number)), strict=True):
                if isinstance(each, Traced) and cotangent is not None:
                    found[each.number] = found[each.number] + cotangent if each.number in found else cotangent
    return {name: found.get(_number(each), np.zeros(each.shape)) for name, each in variables.items()}
