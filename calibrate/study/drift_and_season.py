"""Parameters that vary over time: by a smooth random walk between knots, or with the seasons."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy.interpolate import CubicHermiteSpline

from calibrate.arrays import Array, Values
from calibrate.codes import Code
from calibrate.engine import Curve
from calibrate.errors import InputError
from calibrate.model import TIME, Expression, Vectorised
from calibrate.study.clock import Clock
from calibrate.study.priors import Fitted, parse_prior
from calibrate.study.schema import DriftEntry, SeasonEntry

MOST_KNOTS = 200
DRIFT_DEGREE = 3


def drift_symbol(parameter: str) -> str:
    return f"{parameter}#drift"


@dataclass(frozen=True)
class Drift:
    """The log of a parameter's multiplier: zero at the first knot, then a random walk with `sd` per root year."""

    parameter: str
    knots: Array
    sd: Expression
    year: float
    continues: bool

    @cached_property
    def steps(self) -> list[Fitted]:
        """The walk's steps in units of their own sd, which sample better than the knots' values would."""
        prior, about = parse_prior("normal(0, 1)"), f"A step in the drift of {self.parameter}"
        names = [f"{self.parameter}_step_{number}" for number in range(1, len(self.knots))]
        return [Fitted(name, prior, about=about, generated=True) for name in names]

    @cached_property
    def _sd(self) -> Vectorised:
        return Vectorised([self.sd])

    @cached_property
    def _basis(self) -> Array:
        return _walk_basis(self.knots, self.year)

    def curve(self, values: Values, until: float = 0.0, rng: np.random.Generator | None = None) -> Curve:
        """The drift of each parameter set. After the last knot it holds, or with `rng` walks on to `until`."""
        sd = np.reshape(self._sd.each(values)[0], (-1, 1))
        steps = sd * np.column_stack([values[step.name] for step in self.steps])
        # Not by BLAS, whose rounding depends on the size of the batch.
        knots, coefficients = self.knots, np.einsum("ds,spk->dpk", steps, self._basis)
        if rng is not None and self.continues and until > knots[-1]:
            spacing = min(knots[-1] - knots[-2], self.year, until - knots[-1])
            later = knots[-1] + spacing * np.arange(math.ceil((until - knots[-1]) / spacing) + 1)
            steps = sd * rng.standard_normal((len(later) - 1, len(steps))).T
            onward = np.tensordot(steps, _walk_basis(later, self.year), 1)[:, 1:]
            onward[..., 0] += coefficients[:, -1:, 0]
            knots, coefficients = np.append(knots[:-1], later), np.concatenate([coefficients[:, :-1], onward], axis=1)
        return Curve(np.append(knots[0] - self.year, knots), coefficients)


def _walk_basis(knots: Array, year: float) -> Array:
    """[step, piece, power]: the smooth curve of each unit step, with a flat piece before and after the knots."""
    levels = np.tril(np.ones((len(knots), len(knots) - 1)), -1) * np.sqrt(np.diff(knots) / year)
    slopes = np.gradient(levels, knots, axis=0)
    slopes[[0, -1]] = 0
    basis = np.zeros((len(knots) - 1, len(knots) + 1, DRIFT_DEGREE + 1))
    basis[:, 1:-1] = CubicHermiteSpline(knots, levels, slopes).c[::-1].T
    basis[:, -1, 0] = levels[-1]
    return basis


def drift(parameter: str, entry: DriftEntry, sd: Expression, clock: Clock, first: float, last: float) -> Drift:
    """`first` and `last` bound the data."""
    if entry.knots is not None and entry.every is not None:
        raise InputError("has both 'every' and 'knots'. Keep one.", Code.CONFLICTING_KEYS)
    if entry.knots is not None:
        knots = np.array([clock.time(knot) for knot in entry.knots])
    else:
        spacing = clock.length(entry.every) if entry.every is not None else (last - first) / 8
        if not spacing > 0:
            raise InputError("must be longer than zero, and the data must span some time.", Code.BAD_VALUE, "every")
        knots = np.linspace(first, last, int(np.clip(round((last - first) / spacing), 1, MOST_KNOTS)) + 1)
    if not 2 <= len(knots) <= MOST_KNOTS or (np.diff(knots) <= 0).any():
        raise InputError(
            f"needs from 2 to {MOST_KNOTS} knots, in rising order. Change 'every' or 'knots'.", Code.BAD_VALUE
        )
    return Drift(parameter, knots, sd, clock.year, entry.future == "drift")


def season_terms(parameter: str, entry: SeasonEntry) -> list[tuple[str, str]]:
    """The names of the coefficients of each harmonic's cosine and sine."""
    return [(f"{parameter}_cos_{order}", f"{parameter}_sin_{order}") for order in range(1, entry.harmonics + 1)]


def season(parameter: str, entry: SeasonEntry, period: float) -> tuple[Expression, list[Fitted]]:
    """The log of a parameter's multiplier, and its coefficients. Higher harmonics are expected to be smaller."""
    angle = 2 * sympy.pi * TIME / period
    cosine, sine = sympy.cos(angle), sympy.sin(angle)
    waves, terms, fitted = {"cos": cosine, "sin": sine}, [], []
    for order, names in enumerate(season_terms(parameter, entry), start=1):
        for name, wave in zip(names, waves.values(), strict=True):
            prior = parse_prior(f"normal(0, {entry.sd / order:.3g})")
            terms.append(sympy.Symbol(name) * wave)
            fitted.append(Fitted(name, prior, about=f"A term in the season of {parameter}", generated=True))
        # The sum rule gives each harmonic from the one before, at far less cost than another cosine.
        waves = {"cos": waves["cos"] * cosine - waves["sin"] * sine, "sin": waves["sin"] * cosine + waves["cos"] * sine}
    return sympy.Add(*terms), fitted
