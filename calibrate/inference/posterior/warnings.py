"""The warnings that go with a posterior."""

from collections.abc import Iterator

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.inference.density.derived import closed_population_of
from calibrate.inference.mcmc.ensemble import LARGEST_R_HAT
from calibrate.inference.posterior.draws import CHECKED_DRAWS
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.posterior.pseudo_marginal import most_evaluations
from calibrate.inference.posterior.remedies import for_scatter, for_slow_mixing, for_streaks
from calibrate.inference.slips import study_notices
from calibrate.inference.stochastic.warnings import filter_notices
from calibrate.notices import Notice, and_list

MANY_FAILURES = 0.02
VISIBLE_MODE = 0.01
UNLIKELY = 0.01  # a posterior predictive p-value
FEWEST_ROWS = 10  # for an autocorrelation


def posterior_notices(posterior: Posterior) -> list[Notice]:
    study = posterior.study
    found = [*_about_sampling(posterior), *study_notices(study, posterior.thinned(CHECKED_DRAWS))]
    found += [*_about_modes(posterior), *_about_priors(posterior), *_about_model(posterior), *_about_checks(posterior)]
    for name, draws in posterior.draws.items():
        if (share := draws.isna().mean()) > 0:
            message = f"{name} has no value in {share:.1%} of the draws, and is summarised over the rest."
            place = study.place(f"derive.{name}" if name in study.derived else "")
            found.append(Notice(Code.UNDEFINED_DRAWS, message, place))
    return found


def _about_sampling(posterior: Posterior) -> Iterator[Notice]:
    chains, names, study = posterior.chains, posterior.problem.names, posterior.study
    yield from filter_notices(study)
    if not chains.converged:
        slowest, widest, cap = np.argmin(chains.ess), np.argmax(chains.r_hat), most_evaluations(study)
        yield Notice(
            Code.NOT_CONVERGED,
            f"The sampler did not converge within its cap of {cap:,} evaluations, so do not rely "
            f"on these results. The smallest effective sample size is {chains.ess[slowest]:,.0f} ({names[slowest]}; "
            f"{chains.wanted_ess:,} wanted) and the largest R-hat is {chains.r_hat[widest]:.3f} ({names[widest]}; "
            f"{LARGEST_R_HAT} wanted). {for_slow_mixing(study, names[slowest])}",
            study.place("sampler"),
        )
    if (counts := chains.statistics).stuck_walkers:
        yield Notice(
            Code.STUCK_WALKERS,
            f"{counts.stuck_walkers} of {counts.ensembles * counts.walkers} walkers were stuck for half of the "
            "sampling, so a narrow part of the posterior may have the wrong weight. Compare a run with another seed.",
            study.place("sampler"),
        )
    solves = posterior.problem.solves
    if solves["failed"] > MANY_FAILURES * solves["total"]:
        yield Notice(
            Code.FAILED_SOLVES,
            f"The model could not be solved for {solves['failed'] / solves['total']:.0%} of the parameter sets tried. "
            "They were treated as impossible, which cuts them out of the posterior.",
            study.place("fit"),
        )


def mode_shares(posterior: Posterior) -> Array:
    """The share of the draws that lies nearest to each mode."""
    points = posterior.chains.points.reshape(-1, len(posterior.problem.names))
    nearest = posterior.modes.assess(points).responsibilities.argmax(axis=0)
    return np.bincount(nearest, minlength=len(posterior.modes.weights)) / len(points)


def _about_modes(posterior: Posterior) -> Iterator[Notice]:
    shares, peaks = mode_shares(posterior), posterior.modes.means
    visible = np.flatnonzero(shares >= VISIBLE_MODE)
    if len(visible) < 2:
        return
    widths = np.linalg.norm(posterior.modes.factors[visible], axis=2).mean(axis=0)
    telling = int(np.argmax(np.ptp(peaks[visible], axis=0) / widths))
    values = posterior.problem.values(peaks)[name := posterior.problem.names[telling]]
    listed = ", ".join(f"{name} near {values[mode]:.3g} ({shares[mode]:.0%} of draws)" for mode in visible)
    yield Notice(
        Code.MULTIMODAL,
        f"The posterior has {len(visible)} separate modes: {listed}. A mean or an interval may fall between them.",
        posterior.study.place(f"fit.{name}"),
    )


def _about_priors(posterior: Posterior) -> Iterator[Notice]:
    study = posterior.study
    if posterior.unbounded:
        yield Notice(
            Code.IMPROPER_POSTERIOR,
            f"The data put no limit on {', '.join(posterior.unbounded)}, and nor does a prior, "
            "so there is no posterior and these results mean nothing. Give a prior, or both bounds, under [fit].",
            study.place(f"fit.{posterior.unbounded[0]}"),
        )
    elif flat := [name for name, each in study.fitted.items() if not each.proper]:
        message = f"No prior is given for {', '.join(flat)}, so all allowed values count as equally likely."
        yield Notice(Code.FLAT_PRIOR, message, study.place(f"fit.{flat[0]}"))
    for name in posterior.prior_sensitivity.conflicts:
        prior = study.fitted[name].prior
        if not study.fitted[name].generated:
            yield Notice(
                Code.PRIOR_CONFLICT,
                f"The data push {name} to {np.median(posterior.values[name]):.3g}, far into a tail of its prior"
                f"{' ' + prior.text if prior else ''}. Either the prior, a bound or the model is wrong.",
                study.place(f"fit.{name}"),
            )


def _about_model(posterior: Posterior) -> Iterator[Notice]:
    study = posterior.study
    if len(pooled := [each.label for each in study.observations.values() if each.least_squares]) > 1:
        yield Notice(
            Code.POOLED_SD,
            f"Least squares gives {and_list(pooled)} one size of error, so the series with the larger values decides "
            "the fit. Unless their errors are alike, give each its own fitted sd.",
            study.place("observe"),
        )
    if (closed := closed_population_of(study, posterior.values)) and closed.differs():
        yield Notice(
            Code.CLOSED_POPULATION,
            "The population is closed, and R0 counts only those who start uninfected. With everyone counted it is "
            f"about {closed.whole:.3g}, not {closed.uninfected:.3g}. "
            "State the sizes under [disease_free] in the model.",
            study.model.place("disease_free"),
        )


def _about_checks(posterior: Posterior) -> Iterator[Notice]:
    """Each ends with the remedy that suits the study."""
    study = posterior.study
    for name, check in posterior.checks.items():
        series, place = study.observations[name], study.place(f"observe.{name}")
        if check.p_misfit < UNLIKELY:
            yield Notice(
                Code.OVERDISPERSION,
                f"'{series.label}' scatters more than the model and its likelihood allow, so every interval is too "
                f"narrow: {check.coverage_90:.0%} of rows lie in the 90% band. {for_scatter(study, series)}",
                place,
            )
        if check.p_autocorrelation < UNLIKELY and len(series.values) >= FEWEST_ROWS:
            yield Notice(
                Code.AUTOCORRELATION,
                f"The errors of '{series.label}' run in streaks (autocorrelation {check.autocorrelation[0]:.2f}), "
                f"more than the likelihood allows for, so intervals are too narrow. {for_streaks(study, series)}",
                place,
            )
