"""A study's maximum-likelihood estimates, and how far the search for them can be trusted."""

import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from lmfit.minimizer import MinimizerResult

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.inference.density.parts import Part, independent_parts
from calibrate.inference.density.problem import Problem
from calibrate.inference.estimates.likelihood import errors_at, precise, smoothing_penalty
from calibrate.inference.estimates.minimizer import StudyMinimizer, lmfit_names
from calibrate.inference.estimates.subproblems import subproblems
from calibrate.inference.optimise.methods import LEAST_SQUARES, Method, method_named
from calibrate.inference.optimise.mle import MaximumLikelihood, Searched, maximise_likelihood
from calibrate.inference.optimise.polish import Optimum
from calibrate.inference.optimise.standard_errors import Obstacle, StandardErrors
from calibrate.inference.slips import study_notices
from calibrate.notices import Notice, WithNotices, notice_keys
from calibrate.runtime.notebook import as_html
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import Stage, stream
from calibrate.storage.files import Document
from calibrate.storage.resume import versions
from calibrate.study import Study
from calibrate.tables.findings import listed

MANY_QUANTITIES = 50
ADVICE = "Give start values of about the right size in [fit], or narrower bounds."


@dataclass(frozen=True, eq=False)
class Fit(WithNotices):
    """What `fit` returns: maximum-likelihood estimates and their standard errors.

    Attributes
    ----------
    converged : bool
        Whether the search ended at an optimum. If it did not, the values are only where it stopped.
    confirmed : bool
        Whether independent searches found this same optimum, and not on a plateau. If not, there is a warning, and a
        better fit may exist.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    estimates : pandas.DataFrame
        A row for each fitted parameter, with its `value`, and its `stderr` or else the `reason` that it has none.
    log_likelihood : float
        At the estimates.
    rss : float
        The sum of squared errors under least squares, and otherwise of squared standardised or deviance residuals.
    starts, starts_agreeing : int
        How many descents were made, and how many independent ones reached this fit. Where parts of the study share no
        parameter, they are those of the part with the least agreement.
    lmfit : lmfit.minimizer.MinimizerResult
        The fit in lmfit's terms, for `lmfit.fit_report` and the like. It has the study's own parameters and a residual
        for each observed value.
    minimizer : lmfit.Minimizer
        Fits again with any parameters held, as in ``lmfit.conf_interval(fit.minimizer, fit.lmfit)``. That gives the
        intervals of `profile`, but under least squares those of lmfit's F-test, unless its `prob_func` is
        ``fit.minimizer.likelihood_ratio``.
    lmfit_names : dict
        The name in lmfit of each row of `estimates`. It differs only where lmfit refuses ours.
    """

    study: Study
    estimates: pd.DataFrame
    log_likelihood: float
    rss: float
    starts: int
    starts_agreeing: int
    converged: bool
    notices: list[Notice]
    seed: int
    seconds: float
    method: str
    evaluations: int | None  # by lmfit. The first release did not keep the count
    point: Array = field(repr=False)
    versions: dict[str, str] = field(default_factory=versions, repr=False)
    ends: Array | None = field(default=None, repr=False)  # of the search's descents. They are not stored

    @property
    def confirmed(self) -> bool:
        """Whether independent searches found this same optimum, and not on a plateau."""
        doubted = any(each.code in (Code.UNCONFIRMED_OPTIMUM, Code.FLAT_LIKELIHOOD) for each in self.notices)
        return self.converged and not doubted and self.starts_agreeing >= min(self.starts, 2)

    @property
    def hints(self) -> Array:
        """Points from which to look for the posterior's modes, the estimates first."""
        return self.point[None] if self.ends is None else np.vstack([self.point, self.ends])

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.study)

    @cached_property
    def errors(self) -> StandardErrors:
        stated = self.estimates["stderr"].to_numpy()
        reached = not self.estimates["reason"].eq(Obstacle.UNFINISHED.value).any()
        return replace(errors_at(precise(self.problem), self.point, reached), values=stated)

    @property
    def lmfit_names(self) -> dict[str, str]:
        """The name in lmfit of each row of `estimates`."""
        return lmfit_names(list(self.estimates.index))

    @cached_property
    def minimizer(self) -> StudyMinimizer:
        """An lmfit Minimizer of this study, which sets out from the estimates."""
        return StudyMinimizer(self.problem, self.estimates["value"].to_dict())

    @cached_property
    def lmfit(self) -> MinimizerResult:
        """The fit in lmfit's terms."""
        message = "Fit succeeded." if self.converged else " ".join(self.warnings)
        return self.minimizer.best_fit(
            self.errors, method=self.method, nfev=self.evaluations, success=self.converged, message=message
        )

    def summary(self) -> Document:
        """Return the `fit` block of `summary.json`."""
        estimates = {
            name: {key: value for key, value in row.items() if key != "reason" or value}
            for name, row in self.estimates.to_dict("index").items()
        }
        return {
            "estimates": estimates,
            "rss": self.rss,
            "log_likelihood": self.log_likelihood,
            "starts": self.starts,
            "starts_agreeing": self.starts_agreeing,
            "method": self.method,
            "evaluations": self.evaluations,
            "converged": self.converged,
            "confirmed": self.confirmed,
            **notice_keys(self.notices),
        }

    def _repr_html_(self) -> str:
        return as_html(self.estimates, self.warnings)


def estimate(problem: Problem, seed: int, method: str = LEAST_SQUARES.name, progress: Progress = silent) -> Fit:
    began, study = time.perf_counter() - compile_seconds(), problem.study
    exact, finish = precise(problem), method_named(method, problem.transform, seed)
    found = _maximised(problem, seed, finish, progress)
    optimum, values = found.optimum, problem.values(found.optimum.point[None])
    if not np.isfinite(np.concatenate(list(values.values()))).all():
        raise InputError(
            f"the best fit found has an infinite value. {ADVICE}", Code.NO_OPTIMUM, study.place(), about="fit"
        )
    errors = errors_at(exact, optimum.point, optimum.at_optimum)
    parents = {name for each in study.fitted.values() for name in each.parents}
    own = [name for name, each in study.fitted.items() if not (each.generated or name in parents)]
    flat = [name for name in errors.with_obstacle(Obstacle.NO_EFFECT) if name in own]
    doubts, unconfirmed = _doubts(study, optimum, flat), _unconfirmed(study, found.searches)
    weakest = min(found.searches, key=lambda each: (each.confirmed, each.agreeing / each.starts))
    rss = 0.0
    for each in exact.predictions(values):
        series = each.observation
        rss += float(np.sum((series.values - each.mean if series.least_squares else each.terms().residuals) ** 2))
    columns = {"value": [value[0] for value in values.values()], "stderr": errors.values, "reason": errors.reasons}
    return Fit(
        study=study,
        estimates=pd.DataFrame(columns, index=problem.names),
        log_likelihood=float(exact.log_likelihood(optimum.point[None])[0]),
        rss=rss,
        starts=weakest.starts,
        # Starts that stall on one plateau have the same cost, which is no sign that it is the lowest.
        starts_agreeing=1 if doubts else weakest.agreeing,
        converged=optimum.at_optimum and not (flat and flat == own),
        notices=[*study_notices(study, values), *doubts, *unconfirmed],
        seed=seed,
        seconds=time.perf_counter() - compile_seconds() - began,
        method=finish.name,
        evaluations=optimum.evaluations,
        point=optimum.point,
        ends=found.ends,
    )


def _maximised(problem: Problem, seed: int, method: Method, progress: Progress) -> MaximumLikelihood:
    settings = problem.study.sampler

    def by(parts: list[Part]) -> MaximumLikelihood:
        return maximise_likelihood(
            subproblems(problem, parts),
            precise(problem),
            smoothing_penalty(problem),
            stream(seed, Stage.FIT),
            settings.starts,
            most_starts=settings.most_starts,
            method=method,
            large=problem.study.modest or len(problem.names) > MANY_QUANTITIES,
            progress=progress,
        )

    parts = independent_parts(problem.study)
    if parts and len(parts[0].coordinates) < len(problem.names):
        # A part's solves hold the other quantities at their starts, where the model may fail.
        with suppress(InputError):
            if np.isfinite((found := by(parts)).optimum.cost):
                return found
    return by([Part(list(range(len(problem.observations))), np.arange(len(problem.names)))])


def _unconfirmed(study: Study, searches: list[Searched]) -> list[Notice]:
    if not (doubtful := [each for each in searches if not each.confirmed]):
        return []
    names = np.array(list(study.fitted))[np.concatenate([each.coordinates for each in doubtful])]
    which = f" of {listed(names.tolist())}" * (len(doubtful) < len(searches))
    spent = max(each.starts for each in doubtful)
    message = (
        f"The best fit{which} was not confirmed by independent searches in {spent:,} starts, so a better one may "
        "exist. Raise most_starts (in [sampler], or as an option of fit), try another seed, or give narrower bounds."
    )
    return [Notice(Code.UNCONFIRMED_OPTIMUM, message, study.place("sampler.most_starts"))]


def _doubts(study: Study, optimum: Optimum, flat: list[str]) -> list[Notice]:
    """`flat` are the study's own parameters on which the likelihood does not depend."""
    if not np.isfinite(optimum.cost):
        code, doubt = Code.UNSOLVABLE, "The model cannot be solved accurately at the best fit found."
    elif not optimum.at_optimum:
        code, doubt = (
            Code.NO_OPTIMUM,
            "The search stopped where the likelihood still rises, so this is not the best fit.",
        )
    elif flat:
        code, doubt = (
            Code.FLAT_LIKELIHOOD,
            f"The likelihood is flat in {', '.join(flat)} where the search ended: either the data say nothing there, "
            "or this is a plateau and a better fit lies elsewhere.",
        )
    else:
        return []
    return [Notice(code, f"{doubt} {ADVICE}", study.place(f"fit.{flat[0]}" if flat else "fit"))]
