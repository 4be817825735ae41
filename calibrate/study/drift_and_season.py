"""Parameters that vary over time: by a smooth random walk between knots, or with the seasons."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy import sparse

from calibrate.arrays import Array, Values
from calibrate.autodiff import columns, linear
from calibrate.codes import Code
from calibrate.engine import Curve
from calibrate.errors import InputError
from calibrate.model import TIME, Expression, Vectorised
from calibrate.model.schema import Formula
from calibrate.study.clock import Clock
from calibrate.study.lasting import ENDLESS_YEARS, Process
from calibrate.study.priors import Fitted, parse_prior
from calibrate.study.schema import DriftEntry, SeasonEntry

MOST_KNOTS = 2000
DRIFT_DEGREE = 3


def drift_symbol(parameter: str) -> str:
    return f"{parameter}#drift"


@dataclass(frozen=True)
class Drift:
    """The log of a parameter's multiplier: zero at the first knot, then a random walk with `sd` per root year.

    A `trend` is the sd of a slope that is added to the walk, and the memory of that slope.
    """

    parameter: str
    knots: Array
    sd: Expression
    year: float
    continues: bool
    trend: tuple[Expression, ...] = ()

    @property
    def expressions(self) -> list[Expression]:
        return [self.sd, *self.trend]

    @cached_property
    def steps(self) -> list[Fitted]:
        """The walk's steps in units of their own sd, which sample better than the knots' values would."""
        prior, about = parse_prior("normal(0, 1)"), f"A step in the drift of {self.parameter}"
        names = [f"{self.parameter}_step_{number}" for number in range(1, len(self.knots))]
        return [Fitted(name, prior, about=about, generated=True) for name in names]

    @cached_property
    def _sizes(self) -> Vectorised:
        return Vectorised(self.expressions)

    @cached_property
    def _spline(self) -> sparse.csr_array:
        return _spline_through(self.knots)

    def step_size(self, values: Values) -> Array:
        """Roughly what multiplies the standardised steps."""
        sd, *slope = self._sizes.each(values)
        return np.hypot(sd, slope[0] * np.sqrt(np.diff(self.knots).mean() / self.year) if slope else 0.0)

    def curve(
        self, values: Values, until: float = 0.0, rng: np.random.Generator | None = None, trend: bool = True
    ) -> Curve:
        """The drift of each parameter set. After the last knot it holds, or with `rng` walks on to `until`.

        Without `trend`, it walks on without its trend.
        """
        sd, *slope = (np.reshape(each, (-1, 1)) for each in self._sizes.each(values))
        shocks, knots, later = columns([values[step.name] for step in self.steps]), self.knots, self.knots[-1:]
        if rng is not None and self.continues and until > knots[-1]:
            spacing = min(knots[-1] - knots[-2], self.year, until - knots[-1])
            later = knots[-1] + spacing * np.arange(math.ceil((until - knots[-1]) / spacing) + 1)
            shocks = np.hstack([shocks, rng.standard_normal((len(later) - 1, len(shocks))).T])
        steps, fitted = sd * shocks, len(self.steps)
        if slope:
            trending = _with_trend(shocks, np.append(knots, later[1:]) / self.year, sd, slope[0], slope[1] / self.year)
            steps = trending if trend else np.hstack([trending[:, :fitted], steps[:, fitted:]])
        coefficients = _walk(steps[:, :fitted], knots / self.year, self._spline)
        if len(later) > 1:
            onward = _walk(steps[:, fitted:], later / self.year, _spline_through(later))[:, 1:]
            onward[..., 0] += coefficients[:, -1:, 0]
            knots, coefficients = np.append(knots[:-1], later), np.concatenate([coefficients[:, :-1], onward], axis=1)
        return Curve(np.append(knots[0] - self.year, knots), coefficients)


@np.errstate(all="ignore")
def _with_trend(shocks: Array, years: Array, sd: Array, slope_sd: Array, memory: Array) -> Array:
    """Steps per root year, of a walk plus a trend. Each is its mean given those before it, plus one standard shock."""
    slope_sd, memory = np.broadcast_arrays(slope_sd, memory)
    moves = Process(np.where(slope_sd >= 0, slope_sd, np.nan), np.where(memory > 0, memory, np.nan), accumulates=True)
    slope, variance, steps = np.zeros(1), moves.sd[:, 0] ** 2, []
    for index, (gap, step) in enumerate(zip(np.diff(years), moves.along(years)[1:], strict=True)):
        spread = np.sqrt(step.shear**2 * variance + step.level_variance + sd[:, 0] ** 2 * gap)
        gain = np.where(spread > 0, (step.shear * step.slope_decay * variance + step.covariance) / spread, 0.0)
        steps.append((step.shear * slope + spread * shocks[:, index]) / math.sqrt(gap))
        slope = step.slope_decay * slope + gain * shocks[:, index]
        variance = np.maximum(step.slope_decay**2 * variance + step.slope_variance - gain**2, 0)
    return columns(steps)


def _walk(steps: Array, years: Array, spline: sparse.csr_array) -> Array:
    """[parameter set, piece, power], from steps per root year."""
    levels = np.cumsum(steps * np.sqrt(np.diff(years)), axis=1)
    return linear(spline, levels).reshape(len(levels), -1, DRIFT_DEGREE + 1)


def _spline_through(knots: Array) -> sparse.csr_array:
    """From the levels at all knots but the first, where it is zero, to the coefficients of each piece in turn.

    It is a cubic Hermite spline with the slopes of `numpy.gradient`, and with a flat piece before and after the knots.
    """
    gaps, count = np.diff(knots), len(knots) - 1
    by_gap, levels = sparse.diags_array(1 / gaps), sparse.eye_array(count + 1, count, k=-1, format="csr")
    secants, flat = (by_gap @ (levels[1:] - levels[:-1])).tocsr(), sparse.csr_array((1, count))
    later = gaps[:-1] / (gaps[:-1] + gaps[1:])
    inner = secants[:-1].multiply(1 - later[:, None]) + secants[1:].multiply(later[:, None])
    left, right = sparse.vstack([flat, inner]), sparse.vstack([inner, flat])
    bends = by_gap @ (3 * secants - 2 * left - right), by_gap @ by_gap @ (left + right - 2 * secants)
    powers = sparse.vstack([flat, levels, *(part for each in (left, *bends) for part in (flat, each, flat))], "csr")
    return powers[np.arange(powers.shape[0]).reshape(DRIFT_DEGREE + 1, -1).T.ravel()]


def drift(
    parameter: str, entry: DriftEntry, read: Callable[[Formula], Expression], clock: Clock, first: float, last: float
) -> Drift:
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
            f"needs from 2 to {MOST_KNOTS:,} knots, in rising order. Change 'every' or 'knots'.", Code.BAD_VALUE
        )
    trend: tuple[Expression, ...] = ()
    if entry.trend:
        memory = entry.trend.memory
        trend = read(entry.trend.sd), sympy.Float(ENDLESS_YEARS * clock.year) if memory is None else read(memory)
    return Drift(parameter, knots, read(entry.sd), clock.year, entry.future == "drift", trend)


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
