"""Priors for places with short series, estimated from the others: empirical Bayes, in two stages.

The posterior draws of the long places are pooled, and a distribution is matched to their mean and variance. That
variance is the spread between places plus the uncertainty within them, so it errs on the wide side.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from calibrate.arrays import Array
from calibrate.model import TIME, names_in
from calibrate.model.functions import Floor, Positive
from calibrate.model.sharing import parts_of, symbols_of
from calibrate.study import Fitted, Study
from calibrate.study.clock import Mark
from calibrate.study.drift_and_season import season_terms

FEWEST_LENDERS = 3
SAME_PHASE = 0.01  # of a cycle


def _moment_matched(fitted: Fitted, draws: Array) -> str | None:
    """`draws` are [place, draw]."""
    count, logged = len(draws), fitted.lower >= 0 and fitted.upper != 1
    scaled = np.log(draws) if logged else draws
    # A new place differs from the mean of these, which is itself an estimate.
    variance = scaled.var(axis=1).mean() + scaled.mean(axis=1).var(ddof=1) * (1 + 1 / count)
    mean = scaled.mean()
    if not (np.isfinite(mean) and 0 < variance < np.inf):
        return None
    if (fitted.lower, fitted.upper) == (0, 1):
        size = max(mean * (1 - mean) / variance - 1, 1.0)
        return f"beta({mean * size:.4g}, {(1 - mean) * size:.4g})"
    return f"{'lognormal' if logged else 'normal'}({mean:.6g}, {np.sqrt(variance):.4g})"


@dataclass(frozen=True)
class EmpiricalBayes:
    """Each place counts time from its own start, in `origins`. `study` is any one place's."""

    study: Study
    origins: Sequence[Mark]
    draws: Sequence[Mapping[str, Array]]

    @cached_property
    def timed(self) -> set[str]:
        """Fitted names that say when something happens, in the model's own use of t."""
        study, found = self.study, set()
        written = [*study.scope.model.rates.values(), *(each.mean for each in study.observations.values())]
        written += study.scope.assignments("set", study.file.set).values()
        meanings = study.scope.meanings()
        for node in parts_of(*written):
            waves = [part for part in sympy.Mul.make_args(node) if isinstance(part, sympy.sin | sympy.cos)]
            if isinstance(node, sympy.sin | sympy.cos | Positive | Floor | sympy.exp) and TIME in symbols_of(node):
                found |= names_in(node)
            elif any(TIME in symbols_of(wave) for wave in waves):
                found |= {part.name for part in node.args if part.is_Symbol}
        generated = {name for name, each in study.fitted.items() if each.generated}
        found |= names_in(*(meanings[name] for name in found & meanings.keys()))
        found -= {name for name in study.fitted if name in study.file.season}
        return found & study.fitted.keys() - generated

    def _cycles_until(self, origin: Mark) -> Array:
        """From each lender's start."""
        clock = self.study.clock
        return (clock.times(origin) - clock.times(np.array(self.origins))) / (self.study.model.period or clock.year)

    def unlent(self, origin: Mark) -> set[str]:
        """What would be out of phase in a place that starts at `origin`, and cannot be turned as a [season] can."""
        cycles = self._cycles_until(origin)
        return self.timed if np.abs(cycles - cycles.round()).max() > SAME_PHASE else set()

    @np.errstate(all="ignore")
    def priors(self, origin: Mark) -> dict[str, str]:
        """For a place that starts at `origin`. The steps of a drift fall on other dates in each, and are not lent."""
        study = self.study
        draws = {name: np.array([each[name] for each in self.draws]) for name in study.fitted}
        for parameter, entry in study.file.season.items():
            for order, (cosine, sine) in enumerate(season_terms(parameter, entry), start=1):
                angles = 2 * np.pi * order * self._cycles_until(origin)[:, None]
                turned = (draws[cosine] + 1j * draws[sine]) * np.exp(-1j * angles)
                draws[cosine], draws[sine] = turned.real, turned.imag
        kept = {step.name for drift in study.drifts.values() for step in drift.steps} | self.unlent(origin)
        priors = {
            name: _moment_matched(fitted, draws[name]) for name, fitted in study.fitted.items() if name not in kept
        }
        return {name: prior for name, prior in priors.items() if prior}
