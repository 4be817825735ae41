"""A study's posterior density as a plain function, for samplers and optimisers of the user's own."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, suggest
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.stochastic import StochasticProblem
from calibrate.inference.estimates.likelihood import precise
from calibrate.inference.stochastic.fit import fine_log_likelihood, found_posterior
from calibrate.notices import and_list
from calibrate.runtime.arguments import checked
from calibrate.runtime.seeds import DEFAULT_SEED, Stage, stream


class LogPosterior:
    """What `log_posterior` returns: a study's log posterior density, as a function of unconstrained points.

    Call it with an array of shape (n, d) to get n values, or of shape (d,) to get one. A value is minus infinity where
    the model cannot be solved or the data are impossible, and is never NaN. It is the sum of `log_likelihood` and
    `log_prior`. The object can be pickled, and so sent to a pool of processes.

    For a stochastic study the likelihood is a particle filter's unbiased estimate. It is noisy from point to point, but
    always the same at one point, so it suits Metropolis-Hastings samplers and not optimisers.

    Attributes
    ----------
    names : list of str
        The d fitted parameters, in the order of a point's coordinates.
    start : numpy.ndarray
        The point of the study's starting values. It may be far from the best fit.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.names, self.start = list(problem.names), problem.transform.start

    def __repr__(self) -> str:
        return f"LogPosterior({self._problem.study.name!r}, names={self.names})"

    @cached_property
    def _density(self) -> Problem:
        """The particles of a stochastic study are chosen when they are first needed, unless it states them."""
        problem, entry = self._problem, self._problem.study.file.stochastic
        if not isinstance(problem, StochasticProblem) or (entry and entry.particles):
            return problem
        return found_posterior(problem, DEFAULT_SEED).centred.problem

    def __getstate__(self) -> dict[str, object]:
        # Or each process of a pool would choose the particles again.
        return vars(self) | {"_density": self._density}

    def _numbers(self, given: object, argument: str, most_axes: int | None = None) -> Array:
        try:
            array = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(())
        if array.shape[-1:] != (size := len(self.names),) or array.ndim > (most_axes or array.ndim):
            raise InputError(
                f"{argument} must be numbers of shape ({size},) or (n, {size}), for {and_list(self.names)}.",
                Code.BAD_VALUE,
                about=argument,
            )
        return array

    @np.errstate(all="ignore")
    def _at(self, function: Callable[[Array], Array], points: ArrayLike) -> Array | float:
        given = self._numbers(points, "points", 2)
        rows = np.atleast_2d(given)
        found, usable = np.full(len(rows), -np.inf), np.isfinite(rows).all(axis=1)
        if usable.any():
            found[usable] = function(rows[usable])
        return found if given.ndim == 2 else float(found[0])

    def __call__(self, points: ArrayLike) -> Array | float:
        return self._at(self._density, points)

    def log_likelihood(self, points: ArrayLike) -> Array | float:
        """Return the log-likelihood, with all its constants.

        Parameters
        ----------
        points : array of shape (n, d) or (d,)
            In unconstrained coordinates.

        Returns
        -------
        numpy.ndarray or float
            A value for each point.
        """
        return self._at(self._density.log_likelihood, points)

    def log_prior(self, points: ArrayLike) -> Array | float:
        """Return the log prior density of the coordinates, but for a constant. It includes the log Jacobian.

        Parameters
        ----------
        points : array of shape (n, d) or (d,)
            In unconstrained coordinates.

        Returns
        -------
        numpy.ndarray or float
            A value for each point.
        """
        return self._at(lambda rows: self._problem.transform.log_priors(rows).sum(axis=1), points)

    def constrain(self, points: ArrayLike) -> Array:
        """Return the parameters' own values at unconstrained points.

        Parameters
        ----------
        points : array of shape (..., d)
            Such as a whole chain of emcee's.

        Returns
        -------
        numpy.ndarray
            Of the same shape.
        """
        return self._problem.transform.constrain(self._numbers(points, "points"))

    def unconstrain(self, values: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """Return the unconstrained points of the parameters' own values.

        Parameters
        ----------
        values : array of shape (..., d), dict, pandas.Series or pandas.DataFrame
            In the order of `names`, or else by name, as in ``fit.estimates["value"]`` and ``result.draws``.

        Returns
        -------
        numpy.ndarray
            Of shape (..., d). A coordinate is NaN where its value is beyond a bound.
        """
        return self._problem.transform.unconstrain(self._in_order(values))

    def _in_order(self, values: object) -> Array:
        if hasattr(values, "keys"):
            given = dict(values)  # type: ignore[call-overload]
            if missing := [name for name in self.names if name not in given]:
                raise InputError(f"values has none for {and_list(missing)}.", Code.MISSING_KEY, about="values")
            try:
                values = np.stack(np.broadcast_arrays(*(given[name] for name in self.names)), axis=-1)
            except ValueError:
                values = None
        return self._numbers(values, "values")

    @checked
    @np.errstate(all="ignore")
    def log_likelihood_at(self, values: Mapping[str, float]) -> float:
        """Return the log-likelihood at the parameters' own values, solved as finely as `fit` does.

        For a stochastic study it is the average of many filters, with a Monte Carlo error of about 0.03.

        Parameters
        ----------
        values : dict
            A number for each of `names`. It may be on a bound, or beyond it.

        Returns
        -------
        float
            Minus infinity if the model cannot be solved there, or cannot give the data.
        """
        for name in [name for name in dict(values) if name not in self.names]:
            problem = f"'{name}' is not a fitted parameter. {suggest(str(name), self.names)}"
            raise InputError(problem, Code.UNKNOWN_NAME, about="values")
        if (numbers := self._in_order(values)).ndim > 1:
            raise InputError("values must have one number for each name.", Code.BAD_VALUE, about="values")
        given = dict(zip(self.names, numbers[:, None], strict=True))
        if isinstance(self._problem, StochasticProblem):
            return fine_log_likelihood(self._problem, given, stream(DEFAULT_SEED, Stage.FIT))[0]
        predictions = precise(self._problem).predictions(given)
        total = float(sum(each.log_likelihood().sum() for each in predictions))
        return total if np.isfinite(total) else -np.inf
