"""The warnings that go with a posterior, in plain sentences."""

import numpy as np

from calibrate.inference.evidence import listed
from calibrate.inference.posterior import CHECKED_DRAWS, Posterior
from calibrate.inference.quantities import with_and_without_the_first_cases
from calibrate.inference.remedies import for_scatter, for_slow_mixing, for_streaks
from calibrate.inference.sampler import ENSEMBLES, LARGEST_R_HAT
from calibrate.inference.slips import study_warnings
from calibrate.model import Array
from calibrate.study.observations import RESIDUAL_SD

MANY_FAILURES = 0.02
VISIBLE_MODE = 0.01


def cautions(posterior: Posterior) -> list[str]:
    study = posterior.study
    found = [*_about_sampling(posterior), *study_warnings(study, posterior.thinned(CHECKED_DRAWS))]
    found += [*_about_modes(posterior), *_about_priors(posterior), *_about_model(posterior)]
    for name, check in posterior.checks.items():
        series = study.observations[name]
        found += check.warnings(
            series.label, len(series.values), for_scatter(study, series), for_streaks(study, series)
        )
    for name, draws in posterior.draws.items():
        if (share := draws.isna().mean()) > 0:
            found.append(f"{name} has no value in {share:.1%} of the draws, and is summarised over the rest.")
    return found


def _about_sampling(posterior: Posterior) -> list[str]:
    chains, names, settings = posterior.chains, posterior.problem.names, posterior.study.file.sampler
    found = []
    if not chains.converged:
        slowest, widest = np.argmin(chains.ess), np.argmax(chains.r_hat)
        found.append(
            f"The sampler did not converge within its cap of {settings.most_evaluations:,} evaluations, so do not rely "
            f"on these results. The smallest effective sample size is {chains.ess[slowest]:,.0f} ({names[slowest]}; "
            f"{chains.wanted_ess:,} wanted) and the largest R-hat is {chains.r_hat[widest]:.3f} ({names[widest]}; "
            f"{LARGEST_R_HAT} wanted). {for_slow_mixing(posterior.study, names[slowest])}"
        )
    if chains.stuck_walkers:
        found.append(
            f"{chains.stuck_walkers} of {ENSEMBLES * chains.walkers} walkers were stuck for half of the sampling, "
            "so a narrow part of the posterior may have the wrong weight. Compare a run with another seed."
        )
    solves = posterior.problem.solves
    if solves["failed"] > MANY_FAILURES * solves["total"]:
        found.append(
            f"The model could not be solved for {solves['failed'] / solves['total']:.0%} of the parameter sets tried. "
            "They were treated as impossible, which cuts them out of the posterior."
        )
    return found


def mode_shares(posterior: Posterior) -> Array:
    """The share of the draws that lies nearest to each peak."""
    points = posterior.chains.points.reshape(-1, len(posterior.problem.names))
    return np.bincount(posterior.modes.assess(points)[1].argmax(axis=0), minlength=len(posterior.modes.weights)) / len(
        points
    )


def _about_modes(posterior: Posterior) -> list[str]:
    shares, peaks = mode_shares(posterior), posterior.modes.means
    visible = np.flatnonzero(shares >= VISIBLE_MODE)
    if len(visible) < 2:
        return []
    widths = np.linalg.norm(posterior.modes.factors[visible], axis=2).mean(axis=0)
    telling = int(np.argmax(np.ptp(peaks[visible], axis=0) / widths))
    name, values = posterior.problem.names[telling], posterior.problem.coordinates.natural(peaks)[:, telling]
    listed = ", ".join(f"{name} near {values[mode]:.3g} ({shares[mode]:.0%} of draws)" for mode in visible)
    return [f"The posterior has {len(visible)} separate modes: {listed}. A mean or an interval may fall between them."]


def _about_model(posterior: Posterior) -> list[str]:
    study, found = posterior.study, []
    if len(pooled := [each.label for each in study.observations.values() if str(each.noise) == RESIDUAL_SD]) > 1:
        found.append(
            f"Least squares gives {listed(pooled)} one size of error, so the series with the larger values decides the "
            "fit. Unless their errors are alike, give each its own fitted sd."
        )
    if (numbers := with_and_without_the_first_cases(study, posterior.values)) and abs(
        numbers[0] / numbers[1] - 1
    ) > 0.01:
        found.append(
            f"The population is closed, and R0 counts only those who start uninfected. With everyone counted it is "
            f"about {numbers[0]:.3g}, not {numbers[1]:.3g}. State the sizes under [disease_free] in the model."
        )
    return found


def _about_priors(posterior: Posterior) -> list[str]:
    found = []
    if posterior.unbounded:
        found.append(
            f"The data put no limit on {', '.join(posterior.unbounded)}, and nor does a prior, "
            "so there is no posterior and these results mean nothing. Give a prior, or both bounds, under [fit]."
        )
    elif flat := [name for name, each in posterior.study.fitted.items() if not each.proper]:
        found.append(f"No prior is given for {', '.join(flat)}, so all allowed values count as equally likely.")
    for name in posterior.evidence.conflicts:
        prior = posterior.study.fitted[name].prior
        if not posterior.study.fitted[name].generated:
            found.append(
                f"The data push {name} to {np.median(posterior.values[name]):.3g}, far into a tail of its prior"
                f"{' ' + prior.text if prior else ''}. Either the prior, a bound or the model is wrong."
            )
    return found
