"""Priors, and the fitted parameters that carry them."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy import stats
from scipy.stats.distributions import rv_frozen

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model import Expression, constant, names_in, parse
from calibrate.model.functions import FUNCTIONS
from calibrate.study.schema import FitEntry


@dataclass(frozen=True)
class Family:
    arguments: tuple[str, ...]
    distribution: Callable[..., rv_frozen]
    # The log density but for a constant. scipy's own costs 60 µs a call, more than a solve.
    shape: Callable[..., Array]


FAMILIES = {
    "normal": Family(("mean", "sd"), stats.norm, lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2),
    "lognormal": Family(
        ("mean of log", "sd of log"),
        lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
        lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x),
    ),
    "beta": Family(("a", "b"), stats.beta, lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)),
    "gamma": Family(
        ("shape", "rate"),
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
    ),
    "exponential": Family(("rate",), lambda rate: stats.expon(scale=1 / rate), lambda x, rate: -rate * x),
    "cauchy": Family(
        ("centre", "scale"), stats.cauchy, lambda x, centre, scale: -np.log1p(((x - centre) / scale) ** 2)
    ),
    "laplace": Family(("centre", "scale"), stats.laplace, lambda x, centre, scale: -np.abs(x - centre) / scale),
    "loglaplace": Family(
        ("centre of log", "scale of log"),
        lambda centre, scale: stats.loglaplace(1 / scale, scale=np.exp(centre)),
        lambda x, centre, scale: -np.abs(np.log(x) - centre) / scale - np.log(x),
    ),
    "uniform": Family(("a", "b"), lambda a, b: stats.uniform(a, b - a), lambda x, a, b: 0 * x),
    "loguniform": Family(("a", "b"), stats.loguniform, lambda x, a, b: -np.log(x)),
}


@dataclass(frozen=True)
class Prior:
    """If it has `formulas` of other fitted quantities, its `arguments` are what those give at their starts."""

    text: str
    family: str
    arguments: tuple[float, ...]
    formulas: tuple[Expression, ...] = ()

    @cached_property
    def distribution(self) -> rv_frozen:
        return FAMILIES[self.family].distribution(*self.arguments)


def prior_call(text: str, names: Collection[str] = ()) -> tuple[str, tuple[Expression, ...]]:
    """The family and its arguments, which may use `names`."""
    call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)
    if not call:
        raise InputError(f"'{text}' is not a prior. Write one such as \"normal(2, 1)\".", Code.BAD_PRIOR)
    name = call[1]
    if name not in FAMILIES:
        raise InputError(f"'{name}' is not a known prior. {suggest(name, FAMILIES)}", Code.BAD_PRIOR)
    family = FAMILIES[name]
    call_of = sympy.Function(name)
    parsed = parse(text, names, {**FUNCTIONS, name: (len(family.arguments), call_of)})
    if parsed.func != call_of:
        raise InputError(f"'{text}' must be one distribution with numbers in its brackets.", Code.BAD_PRIOR)
    return name, parsed.args


def has_names(text: str | None) -> bool:
    """Of quantities, as against functions, pi, and the e of 1e6."""
    return bool({*re.findall(r"(?<![\w.])[^\W\d]\w*(?![\w\s]*\()", text or "")} - {"pi"})


def parse_prior(text: str) -> Prior:
    name, arguments = prior_call(text)
    if not all(argument.is_number for argument in arguments):
        raise InputError(f"'{text}' must be one distribution with numbers in its brackets.", Code.BAD_PRIOR)
    return prior_of(text, name, tuple(map(float, arguments)))


def prior_of(text: str, name: str, arguments: tuple[float, ...]) -> Prior:
    prior, family = Prior(text.strip(), name, arguments), FAMILIES[name]
    with np.errstate(all="ignore"), suppress(OverflowError, ZeroDivisionError):
        if (prior.arguments[-1] != 0 or name == "uniform") and np.isfinite(prior.distribution.ppf(0.5)):
            return prior
    rule = "a must be below b" if name.endswith("uniform") else "spreads, shapes and rates must be above zero"
    raise InputError(
        f"'{text}' is not a distribution. In {name}({', '.join(family.arguments)}), {rule}.", Code.BAD_PRIOR
    )


def _between(places: Array, levels: Array, wanted: Array) -> Array:
    return np.interp(wanted, places, levels)


class _Truncation(NamedTuple):
    """The probability of one tail, its inverse, and its values at the two bounds."""

    tail: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    first: float
    last: float


@dataclass(frozen=True)
class Fitted:
    """A fitted parameter. Its prior is cut at `lower` and `upper`; without one it is flat between them."""

    name: str
    prior: Prior | None
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0
    about: str = ""
    generated: bool = False  # a step of a drift or a term of a season, rather than a line of [fit]
    model_value: float | None = None  # a second place to search from, if the bounds allow it
    # Even quantiles of a prior that has parents, with those unknown. `quantile` and `share_below` are then of these.
    marginal: Array | None = field(default=None, compare=False, repr=False)

    @cached_property
    def parents(self) -> list[str]:
        """The fitted quantities that its prior names."""
        return sorted(names_in(*self.prior.formulas)) if self.prior else []

    @cached_property
    def _truncation(self) -> _Truncation:
        """Far to the right, only the upper tail's probability is exact."""
        if (draws := self.marginal) is not None:
            shares = np.linspace(0, 1, len(draws))
            return _Truncation(partial(_between, draws, shares), partial(_between, shares, draws), 0, 1)
        distribution = self.prior.distribution if self.prior else stats.uniform(self.lower, self.upper - self.lower)
        right = distribution.cdf(self.lower) > 0.5
        tail, inverse = (distribution.sf, distribution.isf) if right else (distribution.cdf, distribution.ppf)
        return _Truncation(tail, inverse, float(tail(self.lower)), float(tail(self.upper)))

    @property
    def proper(self) -> bool:
        return self.prior is not None or math.isfinite(self.upper - self.lower)

    @property
    def origin(self) -> float:
        """The allowed value nearest to zero."""
        return min(max(0.0, self.lower), self.upper)

    @cached_property
    def vague(self) -> bool:
        """Whether the prior leaves open that the value is many powers of ten smaller than its typical draw."""
        if self.generated or not self.prior:
            return not self.generated
        typical = self.quantile([0.3, 0.7])
        with np.errstate(all="ignore"):
            small = self.log_shape(self.origin + 1e-4 * (typical - self.origin))
        return bool((small > self.log_shape(typical) - 2).any())

    def quantile(self, probability: ArrayLike) -> Array:
        _, inverse, first, last = self._truncation
        return inverse(first + (last - first) * np.asarray(probability))

    def share_below(self, values: Array) -> Array:
        tail, _, first, last = self._truncation
        return np.clip((tail(values) - first) / (last - first), 0, 1)

    def log_shape(self, values: Array) -> Array:
        return FAMILIES[self.prior.family].shape(values, *self.prior.arguments) if self.prior else 0 * values


def _log_shape(family: str, arguments: Array, values: Array) -> Array:
    return FAMILIES[family].shape(values, *arguments)


def by_family(fitted: Sequence[Fitted]) -> list[tuple[Callable[[Array], Array], Array]]:
    """For each family of prior, `log_shape` of a table of its members, and their places. One call serves thousands."""
    members: dict[str, dict[int, tuple[float, ...]]] = {}
    for place, each in enumerate(fitted):
        family, arguments = (each.prior.family, each.prior.arguments) if each.prior else ("uniform", (0.0, 0.0))
        members.setdefault(family, {})[place] = arguments
    return [
        (partial(_log_shape, family, np.array([*own.values()]).T), np.array([*own])) for family, own in members.items()
    ]


def fitted_parameter(name: str, entry: FitEntry, default: float | None, prior: Prior | None = None) -> Fitted:
    """`default` is the model's value, which is the start unless the entry or its prior gives one.

    `prior` is the entry's own, where that has been read already.
    """
    given = {}
    for key in ("lower", "upper", "start"):
        if getattr(entry, key) is not None:
            with at(key):
                given[key] = constant(getattr(entry, key))
    prior = prior or (parse_prior(entry.prior) if entry.prior is not None else None)
    support = prior.distribution.support() if prior else (-math.inf, math.inf)
    lower = max(given.get("lower", -math.inf), float(support[0]))
    upper = min(given.get("upper", math.inf), float(support[1]))
    bare = Fitted(name, prior, lower, upper)
    if not lower < upper or (prior and not lower < bare.quantile(0.5) < upper):
        raise InputError(
            f"no value is left between the bounds {lower:g} and {upper:g}. Widen them, or move the prior.",
            Code.BAD_PRIOR,
        )
    start = given.get("start")
    if start is not None and not lower <= start <= upper:
        raise InputError(
            f"start = {start:g} is outside the allowed range {lower:g} to {upper:g}. Move it inside.", Code.BAD_VALUE
        )
    if start is None and not prior:
        start = default
    if start is None or not lower < start < upper:
        inward = lower + 1 if math.isfinite(lower) else upper - 1 if math.isfinite(upper) else 1.0
        start = float(bare.quantile(0.5)) if bare.proper else inward
    allowed = default if default is not None and lower < default < upper else None
    return Fitted(name, prior, lower, upper, start, entry.about, model_value=allowed)
