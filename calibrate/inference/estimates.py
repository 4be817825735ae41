"""A study's maximum-likelihood estimates, and how far the search for them can be trusted."""

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from lmfit.minimizer import MinimizerResult

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine import compile_seconds
from calibrate.errors import InputError
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.protocols import Penalty
from calibrate.inference.optimise.mle import maximise_likelihood
from calibrate.inference.optimise.polish import Optimum
from calibrate.inference.optimise.standard_errors import Obstacle, StandardErrors, penalty_curvature, standard_errors
from calibrate.inference.slips import study_notices
from calibrate.model import names_in
from calibrate.notices import Notice, WithNotices, notice_keys
from calibrate.runtime.notebook import as_html
from calibrate.runtime.seeds import Stage, stream
from calibrate.storage.files import Document
from calibrate.study import Study
from calibrate.study.observations import RESIDUAL_SD

FINE_TOLERANCE, MODEST_TOLERANCE = 1e-9, 1e-7
ADVICE = "Give start values of about the right size in [fit], or narrower bounds."


@dataclass(frozen=True, eq=False)
class Fit(WithNotices):
    """What `fit` returns: maximum-likelihood estimates and their standard errors.

    Attributes
    ----------
    converged : bool
        Whether the search ended at an optimum. If it did not, the values are only where it stopped.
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
        How many searches were made, and how many of them reached this fit.
    lmfit : lmfit.minimizer.MinimizerResult
        lmfit's own result, which is in rescaled, unconstrained coordinates.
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
    lmfit: MinimizerResult = field(repr=False)
    point: Array = field(repr=False)
    errors: StandardErrors = field(repr=False)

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
            "converged": self.converged,
            **notice_keys(self.notices),
        }

    def _repr_html_(self) -> str:
        return as_html(self.estimates, self.warnings)


def smoothing_penalty(problem: Problem) -> Penalty:
    """Priors play no part in a fit, but for a drift's and a season's: without them those could follow every point."""
    drifts = problem.study.drifts.values()
    generated = {name for name, each in problem.study.fitted.items() if each.generated} - {RESIDUAL_SD}
    held = generated | names_in(*(drift.sd for drift in drifts))
    kept = np.array([name in held and problem.study.fitted[name].proper for name in problem.names])
    return lambda points: np.where(kept, problem.transform.penalties(points), 0.0) if kept.any() else 0 * points


def estimate(problem: Problem, seed: int) -> Fit:
    began, study = time.perf_counter() - compile_seconds(), problem.study
    penalty, precise = (
        smoothing_penalty(problem),
        problem.with_tolerance(MODEST_TOLERANCE if study.modest else FINE_TOLERANCE),
    )
    found = maximise_likelihood(problem, precise, penalty, stream(seed, Stage.FIT), study.sampler.starts)
    optimum, values = found.optimum, problem.values(found.optimum.point[None])
    if not np.isfinite(np.concatenate(list(values.values()))).all():
        raise InputError(
            f"the best fit found has an infinite value. {ADVICE}", Code.NO_OPTIMUM, study.place(), about="fit"
        )
    errors = _standard_errors(precise, penalty, optimum)
    own = [name for name, each in study.fitted.items() if not each.generated]
    flat = [name for name in errors.with_obstacle(Obstacle.NO_EFFECT) if name in own]
    doubts = _doubts(study, optimum, flat)
    rss = 0.0
    for each in precise.predictions(values):
        series = each.observation
        rss += float(np.sum((series.values - each.mean if series.least_squares else each.terms().residuals) ** 2))
    columns = {"value": [value[0] for value in values.values()], "stderr": errors.values, "reason": errors.reasons}
    return Fit(
        study=study,
        estimates=pd.DataFrame(columns, index=problem.names),
        log_likelihood=float(precise.log_likelihood(optimum.point[None])[0]),
        rss=rss,
        starts=found.starts,
        # Starts that stall on one plateau have the same cost, which is no sign that it is the lowest.
        starts_agreeing=1 if doubts else found.starts_agreeing,
        converged=optimum.at_optimum and not (flat and flat == own),
        notices=[*study_notices(study, values), *doubts],
        seed=seed,
        seconds=time.perf_counter() - compile_seconds() - began,
        lmfit=optimum.lmfit,
        point=optimum.point,
        errors=errors,
    )


def _standard_errors(problem: Problem, penalty: Penalty, optimum: Optimum) -> StandardErrors:
    if not optimum.at_optimum:
        return StandardErrors.none(problem.names, Obstacle.UNFINISHED)
    errors = standard_errors(problem, penalty, optimum)
    if RESIDUAL_SD not in problem.names or Obstacle.UNSOLVABLE in errors.obstacles:
        return errors
    # Least squares estimates the error variance with the degrees of freedom that are left.
    rows = sum(len(each.values) for each in problem.observations)
    unknowns = int(((penalty_curvature(penalty, optimum) == 0) & (np.array(problem.names) != RESIDUAL_SD)).sum())
    if rows <= unknowns:
        return StandardErrors.none(problem.names, Obstacle.TOO_FEW_ROWS)
    return replace(errors, values=errors.values * np.sqrt(rows / (rows - unknowns)))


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
