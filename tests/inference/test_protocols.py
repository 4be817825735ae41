"""The algorithms work on any density, and leave the one that they are given as it was."""

from dataclasses import dataclass

import numpy as np

from calibrate.inference.density.problem import Problem
from calibrate.inference.density.transforms import ParameterTransform
from calibrate.inference.estimates import estimate
from calibrate.inference.mcmc.ensemble import EnsembleSampler
from calibrate.inference.mcmc.modes import find_modes
from calibrate.inference.optimise.mle import Subproblem, maximise_likelihood
from calibrate.inference.optimise.profiles import profile_likelihoods
from calibrate.inference.optimise.standard_errors import standard_errors
from calibrate.inference.optimise.surface import scaled_derivatives
from calibrate.inference.posterior.sampling import sample
from calibrate.study import Fitted
from calibrate.study.likelihoods import Terms

X = np.linspace(0, 4, 25)
Y = 1 + 2 * X + np.random.default_rng(0).normal(0, 0.5, 25)
DESIGN = np.column_stack([np.ones(25), X]) / 0.5
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN)
BEST = COVARIANCE @ DESIGN.T @ Y / 0.5


@dataclass(frozen=True)
class Regression:
    """A straight line through synthetic points, with a known sd. It has no study, model or solver."""

    names = ["a", "b"]
    transform = ParameterTransform([Fitted(name, None, start=0.5) for name in names])

    def __call__(self, points):
        return self.log_likelihood(points)

    def log_likelihood(self, points):
        return self.terms(points).log_likelihood().sum(axis=1)

    def terms(self, points):
        residuals = Y / 0.5 - self.transform.constrain(points) @ DESIGN.T
        return Terms(residuals, np.zeros_like(residuals))

    def information(self, point, units, step):
        shifts = step * np.diag(units)
        return self.terms(point + np.vstack([0 * point, shifts, -shifts])).information(step)

    def concentrated(self, points):
        return points


def test_estimates_errors_and_profiles_of_a_density_with_no_study_are_those_of_least_squares():
    line = Regression()
    whole = Subproblem(line, line, np.arange(2), np.arange(2))
    optimum = maximise_likelihood([whole], line, np.zeros_like, np.random.default_rng(0), starts=4).optimum
    np.testing.assert_allclose(line.transform.constrain(optimum.point), BEST, rtol=1e-6)
    units = scaled_derivatives(line, np.zeros_like, optimum.point[None]).units[0]
    errors = standard_errors(line, np.zeros_like, optimum.point, units)
    np.testing.assert_allclose(errors.values, np.sqrt(np.diag(COVARIANCE)), rtol=1e-5)
    found = profile_likelihoods(line, np.zeros_like, optimum.point, np.zeros(2, dtype=bool))
    gaps = (line.transform.constrain(found.points) - BEST)[np.arange(len(found.profiled)), found.profiled]
    np.testing.assert_allclose(found.fall, gaps**2 / np.diag(COVARIANCE)[found.profiled] / 2, atol=1e-3)


def test_a_density_with_no_study_is_sampled_from_its_modes():
    line, rng = Regression(), np.random.default_rng(0)
    modes = find_modes(line, rng, np.empty((0, 2)), starts=4)
    chains = EnsembleSampler(line, modes, rng, ess=1000, most_evaluations=200_000).run()
    draws = line.transform.constrain(chains.points.reshape(-1, 2))
    assert chains.converged and (np.abs(draws.mean(axis=0) - BEST) < 0.13 * np.sqrt(np.diag(COVARIANCE))).all()
    np.testing.assert_allclose(np.cov(draws.T), COVARIANCE, rtol=0.2)


def test_sampling_tunes_a_copy_so_a_fit_is_the_same_after_it(line_study):
    text = 'observe.y = { column = "y", mean = "y", likelihood = "normal", sd = 0.5 }\nfit.slope.lower = 0'
    problem = Problem(line_study(text, x=X[1:], y=Y[1:]))

    def settings(each):
        return each.tolerance, each.simulator.solver.most_steps, each.transform.fence.item()

    before, first, solves = settings(problem), estimate(problem, 1), dict(problem.solves)
    tuned = sample(problem, 1, ess=100).problem
    assert settings(problem) == before and problem.solves == solves
    assert all(own != other for own, other in zip(settings(tuned), before, strict=True))
    assert estimate(problem, 1).estimates.equals(first.estimates)
