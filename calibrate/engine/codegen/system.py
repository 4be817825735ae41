"""What every solver does before it runs: turn rates into routines, and lay out their memory and inputs."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy

from calibrate.arrays import Array, Values
from calibrate.autodiff import contiguous, stacked
from calibrate.engine.codegen.generate import Generator
from calibrate.engine.codegen.lanes import LANES
from calibrate.engine.curves import Curve
from calibrate.model import TIME, Expression, Model, names_in, substitution

CLOSE_LOOK_DAYS = 0.5  # the longest step where a switch has no formula


@lru_cache(maxsize=16)  # a sampler asks for the same ones thousands of times
def _segments(start: float, time_bytes: bytes, knot_bytes: bytes) -> tuple[Array, Array]:
    times = np.frombuffer(time_bytes)
    if not (len(times) and start <= times[0] and (np.diff(times) > 0).all() and np.isfinite(times[-1] - start)):
        raise ValueError("times must be finite and rise, from the start or later")
    stops = np.unique(np.concatenate([[start], times, np.frombuffer(knot_bytes)]))
    stops = stops[(stops >= start) & (stops <= times[-1])]
    slots = np.full(len(stops), -1, dtype=np.int64)
    slots[np.searchsorted(stops, times)] = np.arange(len(times))
    return stops, slots


class System:
    def __init__(
        self,
        model: Model,
        states: Sequence[str],
        slopes: Sequence[Expression],
        curve_degrees: Mapping[str, int] | None,
    ) -> None:
        self.model = model
        used = names_in(*slopes)
        self.curve_degrees = {name: degree for name, degree in (curve_degrees or {}).items() if name in used}
        self.parameters = sorted(used - {*states, *self.curve_degrees, TIME.name})
        inputs = [sympy.Symbol(name) for name in self.parameters]
        polynomials = {}
        for name, degree in self.curve_degrees.items():
            knot, *coefficients = (sympy.Symbol(f"{name}#{index}") for index in range(degree + 2))
            inputs += [knot, *coefficients]
            polynomials[name] = coefficients.pop()
            while coefficients:
                polynomials[name] = polynomials[name] * (TIME - knot) + coefficients.pop()
        self.generator = Generator(
            [sympy.Symbol(name) for name in states],
            list(map(substitution(polynomials), slopes)),
            inputs,
            CLOSE_LOOK_DAYS / model.days_per_unit,
        )

    def __getstate__(self) -> dict[str, object]:
        # Addresses mean nothing in another process.
        return {name: value for name, value in vars(self).items() if not name.endswith("routines")}

    def _memory(self, more_rows: int, kind: type = float) -> Array:
        """For the routines that have been loaded. Their scratch rows lie before the array that this returns."""
        scratch = self.generator.scratch_rows
        size = (scratch + self.generator.row_count + more_rows) * LANES
        # Starting on a cache line keeps every vector load within one.
        spare: Array = np.zeros(size + 8, kind)
        skip = -spare.ctypes.data % 64 // spare.itemsize
        memory = spare[skip : skip + size].reshape(-1, LANES)[scratch:]
        memory[self.generator.first_constant : self.generator.row_count].T[:] = self.generator.constants
        return memory

    def _stops(self, start: float, times: Array, curves: Mapping[str, Curve]) -> tuple[Array, Array]:
        """The ends of the segments, and for each its place among `times`, or -1."""
        knots = np.concatenate([[], *(curves[name].knots for name in self.curve_degrees)])
        return _segments(float(start), times.tobytes(), knots.tobytes())

    def _for_each_set(self, states: Array, values: Values, curves: Mapping[str, Curve]) -> Array:
        """A copy of `states` with a row for every parameter set, be they told apart by states, values or curves."""
        shapes = {np.shape(values[name]) for name in self.parameters}
        shapes |= {curves[name].coefficients.shape[:-2] for name in self.curve_degrees}
        shape = *np.broadcast_shapes((1,), np.shape(states)[:-1], *shapes), len(self.model.compartments)
        return stacked([states], shape)[0]

    def _inputs(
        self, values: Values, curves: Mapping[str, Curve], beginnings: Array, count: int
    ) -> tuple[Array, Array, Array]:
        """Each parameter set's own numbers, the shared ones, and where every segment finds its inputs among them."""
        own = [stacked([values[name] for name in self.parameters], (count,)).T]
        shared = np.zeros(0)
        sources = [np.broadcast_to(np.arange(len(self.parameters)), (len(beginnings), len(self.parameters)))]
        for name, degree in self.curve_degrees.items():
            curve = curves[name]
            if curve.coefficients.shape[-2:] != (len(curve.knots), degree + 1):
                raise ValueError(f"the curve '{name}' must have a polynomial of degree {degree} for each knot")
            pieces = curve.pieces(beginnings)[:, None]
            shared = np.concatenate([curve.knots, shared])
            sources.append(pieces - len(shared))
            offsets = pieces * (degree + 1) + np.arange(degree + 1)
            if curve.coefficients.ndim == 2:
                shared = np.concatenate([curve.coefficients.ravel(), shared])
                sources.append(offsets - len(shared))
            else:
                sources.append(offsets + sum(part.shape[1] for part in own))
                width = len(curve.knots) * (degree + 1)
                own.append(np.broadcast_to(curve.coefficients.reshape(-1, width), (count, width)))
        return np.ascontiguousarray(np.hstack(sources), dtype=np.int64), contiguous(np.hstack(own)), shared
