"""A study as an lmfit problem, in its own parameters and with one residual for each observed value.

lmfit knows only sums of squares. Under least squares the residuals are the plain errors, and all is as lmfit has it.
Otherwise they are standardised or deviance residuals, and chi-square is -2 log-likelihood plus a constant. A fitted sd
or dispersion, and the prior of a drift, add terms that are no squares: away from the best fit, the residuals are then
stretched by the one factor that keeps this true.
"""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from typing import Concatenate, ParamSpec

import lmfit
import numpy as np
from lmfit.confidence import ConfidenceInterval, f_compare
from lmfit.minimizer import MinimizerResult
from scipy import stats

from calibrate.arrays import Array
from calibrate.inference.density.problem import Problem
from calibrate.inference.estimates.likelihood import errors_at, precise, smoothed, smoothing_penalty
from calibrate.inference.optimise.levenberg_marquardt import levenberg_marquardt
from calibrate.inference.optimise.standard_errors import Obstacle, StandardErrors
from calibrate.inference.optimise.surface import Surface
from calibrate.study import Study
from calibrate.study.observations import RESIDUAL_SD

FAILED_RESIDUAL = 1e50
OFF_THE_BOUND = 7.0  # in the log or logit

Options = ParamSpec("Options")


def _accepted(name: str) -> bool:
    with suppress(KeyError):
        lmfit.Parameters().add(name, 0.0)
        return True
    return False


def lmfit_names(names: Sequence[str]) -> dict[str, str]:
    """`I[child]` becomes `I_child`. A name that is still refused, as `lambda` is, or is taken, gains underscores."""
    found = {name: name for name in names if _accepted(name)}
    for name in names:
        if name not in found:
            new = re.sub(r"\W+", "_", name).strip("_")
            new = new if new.isidentifier() and _accepted(f"{new}_") else "p_" + re.sub("[^A-Za-z0-9_]", "", new)
            while new in found.values() or not _accepted(new):
                new += "_"
            found[name] = new
    return {name: found[name] for name in names}


def _is_least_squares(study: Study) -> bool:
    """Whether the best fit is simply that with the least sum of squared errors."""
    plain = all(
        each.least_squares and not (each.discrepancy or each.likelihood.degrees_of_freedom)
        for each in study.observations.values()
    )
    return plain and study.fitted[RESIDUAL_SD].generated and not smoothed(study).any()


class Residuals:
    """The function that lmfit minimises. Under least squares the errors' sd is no parameter, as in lmfit's own fits."""

    def __init__(self, problem: Problem, best: Mapping[str, float]) -> None:
        self.problem, self.best = precise(problem), dict(best)
        self.least_squares = _is_least_squares(problem.study)
        self.names = {
            own: name
            for own, name in lmfit_names(self.problem.names).items()
            if not (self.least_squares and own == RESIDUAL_SD)
        }
        _, self._normalisers, self._penalty = self._parts(np.array([best[name] for name in self.problem.names]))

    def values(self, params: lmfit.Parameters) -> Array:
        given = self.best | {own: params[name].value for own, name in self.names.items()}
        return np.array([given[name] for name in self.problem.names], dtype=float)

    def point(self, values: Array) -> Array:
        transform = self.problem.transform
        return transform.unconstrain(np.clip(values, transform.lower, transform.upper))

    @np.errstate(all="ignore")
    def _parts(self, values: Array) -> tuple[Array, float, float]:
        """The residuals, and the two costs that are not their squares."""
        predictions = self.problem.predictions(dict(zip(self.problem.names, values[:, None], strict=True)))
        if self.least_squares:
            return np.hstack([each.observation.values - each.mean[0] for each in predictions]), 0.0, 0.0
        residuals, normalisers = (
            np.hstack(part)[0] for part in zip(*(each.terms() for each in predictions), strict=True)
        )
        return residuals, normalisers.sum(), smoothing_penalty(self.problem)(self.point(values)[None]).sum()

    @np.errstate(all="ignore")
    def __call__(self, params: lmfit.Parameters) -> Array:
        residuals, normalisers, penalty = self._parts(self.values(params))
        if rise := 2 * (normalisers - self._normalisers + penalty - self._penalty):
            residuals = residuals * np.sqrt(np.maximum(1 + rise / (residuals @ residuals), 0))
        return residuals if np.isfinite(residuals).all() else np.full(len(residuals), FAILED_RESIDUAL)

    @np.errstate(all="ignore")
    def log_likelihood(self, params: lmfit.Parameters) -> float:
        residuals, normalisers, _ = self._parts(self.values(params))
        if self.least_squares:
            return float(-len(residuals) / 2 * (np.log(2 * np.pi * np.mean(residuals**2)) + 1))
        return float(-(residuals @ residuals) / 2 - normalisers)


def _completed(
    method: Callable[Concatenate["StudyMinimizer", Options], MinimizerResult],
) -> Callable[Concatenate["StudyMinimizer", Options], MinimizerResult]:
    @wraps(method)
    def complete(self: "StudyMinimizer", /, *arguments: Options.args, **options: Options.kwargs) -> MinimizerResult:
        result = method(self, *arguments, **options)
        return self._complete(result, self._errors_of(result))

    return complete


class StudyMinimizer(lmfit.Minimizer):
    """An lmfit Minimizer whose results have the standard errors, AIC and BIC of the study's own likelihood."""

    def __init__(self, problem: Problem, best: Mapping[str, float]) -> None:
        residuals = Residuals(problem, best)
        super().__init__(residuals, None, scale_covar=residuals.least_squares, calc_covar=False)
        self.params = self._best_params()

    def _best_params(self) -> lmfit.Parameters:
        params, fitted = lmfit.Parameters(), self.userfcn.problem.study.fitted
        for own, name in self.userfcn.names.items():
            params.add(name, self.userfcn.best[own], min=fitted[own].lower, max=fitted[own].upper, user_data=own)
        return params

    def best_fit(self, errors: StandardErrors, **about: object) -> MinimizerResult:
        """The result at the estimates, with no search. `about` are the attributes that tell of the search."""
        result, fitted = self.prepare_fit(self._best_params()), self.userfcn.problem.study.fitted
        vars(result).update(about)
        result.init_values = {name: fitted[own].start for own, name in self.userfcn.names.items()}
        result.init_vals = list(result.init_values.values())
        for name, start in result.init_values.items():
            result.params[name].init_value = start
        return self._complete(result, errors)

    def likelihood_ratio(self, best: MinimizerResult, new: MinimizerResult) -> float:
        """The `prob_func` for `lmfit.conf_interval` that gives profile-likelihood intervals, as `profile` does."""
        squares = new.chisqr - best.chisqr
        statistic = best.ndata * np.log1p(squares / best.chisqr) if self.userfcn.least_squares else squares
        return float(stats.chi2.cdf(statistic, best.nvarys - new.nvarys))

    def leastsq(
        self, params: lmfit.Parameters | None = None, max_nfev: int | None = None, **kws: object
    ) -> MinimizerResult:
        """As lmfit's own, but from the end of our descent, which copes better with a fitted sd or dispersion."""
        # conf_interval lets no Minimizer choose its test, and its F-test holds only for least squares.
        caller = sys._getframe(1).f_locals.get("self")
        if isinstance(caller, ConfidenceInterval) and caller.prob_func is f_compare and not self.userfcn.least_squares:
            caller.prob_func = self.likelihood_ratio
        result = super().leastsq(self._descended(self.params if params is None else params), max_nfev, **kws)
        return self._complete(result, self._errors_of(result))

    least_squares = _completed(lmfit.Minimizer.least_squares)
    scalar_minimize = _completed(lmfit.Minimizer.scalar_minimize)
    basinhopping = _completed(lmfit.Minimizer.basinhopping)
    dual_annealing = _completed(lmfit.Minimizer.dual_annealing)
    ampgo = _completed(lmfit.Minimizer.ampgo)
    brute = _completed(lmfit.Minimizer.brute)
    shgo = _completed(lmfit.Minimizer.shgo)

    def _held(self, params: lmfit.Parameters) -> Array | None:
        """Which of the study's parameters do not vary. None if some are tied by expressions, or have been added."""
        names = self.userfcn.names
        if any(each.expr for each in params.values()) or len(params) != len(names):
            return None
        return np.array([own in names and not params[names[own]].vary for own in self.userfcn.problem.names])

    def _descended(self, params: lmfit.Parameters) -> lmfit.Parameters:
        if (held := self._held(params)) is None:
            return params
        problem, params = self.userfcn.problem, params.copy()
        point = self.userfcn.point(self.userfcn.values(params))
        # A value that presses on its bound is so far out that nothing could move it.
        inside = np.clip(point, -OFF_THE_BOUND, np.where(problem.transform.both, OFF_THE_BOUND, np.inf))
        starts = np.unique([point, np.where(held | problem.transform.free, point, inside)], axis=0)
        starts = np.where(held, starts, problem.concentrated(starts))
        found = levenberg_marquardt(
            Surface(problem, smoothing_penalty(problem)), starts, np.tile(~held, (len(starts), 1)), None
        )
        for own, value in problem.values(found.points[found.costs.argmin()]).items():
            if own in self.userfcn.names and (parameter := params[self.userfcn.names[own]]).vary:
                parameter.value = float(value)
        return params

    def _errors_of(self, result: MinimizerResult) -> StandardErrors | None:
        """None where lmfit's own are right."""
        problem, held = self.userfcn.problem, self._held(result.params)
        if held is None:
            return None if self.userfcn.least_squares else StandardErrors.none(problem.names, Obstacle.UNFINISHED)
        point = self.userfcn.point(self.userfcn.values(result.params))
        point = np.where(held, point, problem.concentrated(point[None])[0]) if self.userfcn.least_squares else point
        return errors_at(problem, point, result.success, held)

    def _complete(self, result: MinimizerResult, errors: StandardErrors | None) -> MinimizerResult:
        result.residual = self.userfcn(result.params)
        rows, count = len(result.residual), result.nvarys
        result.ndata, result.nfree, result.chisqr = rows, rows - count, max(result.residual @ result.residual, 1e-250)
        result.redchi = result.chisqr / max(result.nfree, 1)
        result.log_likelihood = self.userfcn.log_likelihood(result.params)
        misfit = rows * np.log(result.chisqr / rows) if self.userfcn.least_squares else -2 * result.log_likelihood
        result.aic, result.bic = misfit + 2 * count, misfit + np.log(rows) * count
        if errors is not None:
            self._set_errors(result, errors)
        return result

    def _set_errors(self, result: MinimizerResult, errors: StandardErrors) -> None:
        places = {name: errors.names.index(own) for own, name in self.userfcn.names.items()}
        known = {
            name: places[name]
            for name in result.var_names
            if name in places and np.isfinite(errors.values[places[name]])
        }
        for name, parameter in result.params.items():
            parameter.stderr = parameter.correl = None
            if name in known:
                row = errors.correlations[known[name]]
                parameter.stderr = float(errors.values[known[name]])
                parameter.correl = {other: float(row[place]) for other, place in known.items() if other != name}
        result.errorbars, result.covar, result.uvars = len(known) == result.nvarys, None, None
        if result.errorbars and known:
            rows = list(known.values())
            result.covar = (errors.correlations * np.outer(errors.values, errors.values))[np.ix_(rows, rows)]
            result.uvars = result.params.create_uvars(result.covar)
