"""Moves by the gradient, against distributions that are known. All data here are synthetic."""

from dataclasses import dataclass

import emcee
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import calibrate
from calibrate.inference.density.gradients import StudyGradients
from calibrate.inference.density.problem import Problem
from calibrate.inference.mcmc import choice, ensemble, starting
from calibrate.inference.mcmc.checkpoints import Checkpoints
from calibrate.inference.mcmc.geometry import fit_geometry
from calibrate.inference.mcmc.hamiltonian import Dynamics, HamiltonianMove
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.moves import Target
from calibrate.inference.posterior.sampling import sample
from calibrate.runtime.threads import one_thread


@dataclass
class Normals:
    """Two unit normals, with a fifth of the mass in the second."""

    apart: float
    cost = 1.0
    groups = ()

    def __call__(self, points):
        return self.gradient(points)[0]

    def gradient(self, points):
        gaps = np.array([points, points - self.apart])
        levels = np.log([[0.8], [0.2]]) - 0.5 * (gaps**2).sum(axis=2)
        return special.logsumexp(levels, axis=0), -(special.softmax(levels, axis=0)[..., None] * gaps).sum(axis=0)

    def curvature(self, point):
        return np.eye(len(point))

    def prior_curvature(self, point):
        return 0 * point

    def sampled(self, size, **options):
        means = np.unique(np.outer([0, self.apart], np.ones(size)), axis=0)
        count = len(means)
        modes = Mixture(np.full(count, 1 / count), means, np.array([np.eye(size)] * count), np.full(count, 5.0))
        rng = np.random.default_rng(0)
        return ensemble.EnsembleSampler(
            self, modes, rng, ess=1000, most_evaluations=10**6, gradients=self, **options
        ).run()


def test_the_move_keeps_a_skewed_distribution_that_is_far_from_the_one_it_expects():
    def gradient(points):
        return (3 * points - np.exp(points)).sum(axis=1), 3 - np.exp(points)

    def density(points):
        return gradient(points)[0]

    move = HamiltonianMove(Target(density, np.random.RandomState(0)), gradient, 0.5, 2.0)
    sampler = emcee.EnsembleSampler(512, 4, density, moves=move, vectorize=True)
    sampler.run_mcmc(np.log(np.random.default_rng(0).gamma(3, size=(512, 4))), 60)
    assert 0.5 < sampler.acceptance_fraction.mean() < 0.98
    assert stats.kstest(np.exp(sampler.get_chain()[9::10].ravel()), stats.gamma(3).cdf).pvalue > 0.001


def test_separate_modes_get_their_true_weights():
    chains = Normals(9.0).sampled(5, moves="hamiltonian")
    assert chains.converged and (chains.points[..., 0] > 4.5).mean() == pytest.approx(0.2, abs=0.055)


@pytest.mark.parametrize(
    ("size", "limit", "by_gradients"), [(9, "DEAR_IN_GRADIENTS", True), (12, "DEAR_IN_SOLVES", False)]
)
def test_the_other_kind_of_move_takes_over_from_one_that_is_dear(monkeypatch, size, limit, by_gradients):
    assert isinstance(Normals(0.0).sampled(size).proposal, Dynamics) != by_gradients
    monkeypatch.setattr(choice, limit, 0)
    monkeypatch.setattr(starting, "MOST_FOR_HEAD_START", 0)
    monkeypatch.setattr(ensemble, "SETTLING_ROUNDS", 0)
    answers = iter([False])
    monkeypatch.setattr(ensemble, "_mixed", lambda paths: next(answers, True))
    chains = Normals(0.0).sampled(size)
    assert chains.converged and isinstance(chains.proposal, Dynamics) == by_gradients
    assert np.abs(chains.points.var(axis=(0, 1)) - 1).max() < 4.5 * np.sqrt(2 / 1000)


def walk_study(steps, noise, **keys):
    """The logs of the rows are linear in the level and the steps, so the sd has a posterior in closed form."""
    days, random = np.arange(steps + 1.0), np.random.default_rng(0)
    logs = np.append(0, random.normal(0, 0.1, steps).cumsum()) + random.normal(0, noise, steps + 1)
    series = {"file": pd.DataFrame({"day": days, "y": np.exp(logs)}), "time": "day", "column": "y", "mean": "level"}
    study = {
        "model": {"time_unit": "year", "parameters": {"level": 1}, "initial": {"x": 1}, "equations": {"x": "-x"}},
        "start": 0,
        "data": {"calendar": False},
        "observe": {"y": series | {"likelihood": "lognormal", "sd": noise}},
        "drift": {"level": {"sd": "pace", "knots": days.tolist()}},
        "fit": {"level": {"prior": "lognormal(0, 1)"}, "pace": {"prior": "lognormal(log(0.1), 1)"}},
    }
    return study | keys, days, logs


@pytest.mark.parametrize("noise", [0.003, 0.1, 3.0], ids=["precise", "between", "vague"])
def test_the_sd_of_a_drift_has_its_exact_posterior_however_much_the_data_tell(noise):
    study, days, logs = walk_study(60, noise)
    posterior = one_thread(sample)(Problem(calibrate.load_study(study)), 1)
    paces, walk = np.geomspace(1e-3, 5, 800), np.minimum.outer(days, days)
    levels = [stats.multivariate_normal(cov=1 + each**2 * walk + noise**2 * np.eye(61)).logpdf(logs) for each in paces]
    weights = np.exp(levels - np.max(levels)) * stats.norm.pdf(np.log(paces / 0.1))
    shares = np.interp(posterior.values["pace"], paces, (np.cumsum(weights) - weights / 2) / weights.sum())
    assert posterior.converged and isinstance(posterior.chains.proposal, Dynamics) and posterior.chains.steps < 200
    scores = special.ndtri(shares)
    assert abs(scores.mean()) < 4.5 / 1000**0.5 and abs(scores.var() - 1) < 4.5 * (2 / 1000) ** 0.5


def test_the_fit_of_a_long_drifts_sd_is_the_maximum_of_its_marginal_likelihood_times_its_prior():
    study, days, logs = walk_study(60, 0.1)
    paces, walk = np.geomspace(0.02, 1, 400), np.minimum.outer(days, days)
    levels = [stats.multivariate_normal(cov=1 + each**2 * walk + 0.01 * np.eye(61)).logpdf(logs) for each in paces]
    best = paces[np.argmax(levels + stats.norm.logpdf(np.log(paces / 0.1)))]
    assert calibrate.fit(study).estimates.loc["pace", "value"] == pytest.approx(best, rel=0.02)


def test_the_geometry_undoes_itself_and_carries_the_gradient():
    problem = Problem(calibrate.load_study(walk_study(6, 0.1)[0]))
    points = problem.transform.start + np.random.default_rng(0).normal(0, 0.3, (20, 8))
    density = StudyGradients(problem, points[0])
    geometry = fit_geometry(density, points.mean(axis=0), points, np.ones(8)).corrected(density, points)
    straight, volumes = geometry.forward(points)
    np.testing.assert_allclose(geometry.inverse(straight)[0], points, atol=1e-9)
    steps, logs = 1e-5 * np.eye(8), []
    for own, gradient in zip(straight[:3], geometry.gradient(density, straight)[1], strict=False):
        above, below = (geometry.gradient(density, own + each)[0] for each in (steps, -steps))
        np.testing.assert_allclose(gradient, (above - below) / 2e-5, rtol=1e-4, atol=1e-5)
        logs.append(np.linalg.slogdet(geometry.inverse(own + steps)[0] - geometry.inverse(own - steps)[0])[1])
    assert np.ptp(logs - volumes[:3]) < 1e-6


def test_a_run_shows_its_warm_up_and_is_resumed_as_if_unbroken_on_any_number_of_threads(tmp_path, monkeypatch):
    monkeypatch.setattr("calibrate.inference.mcmc.checkpoints.SECONDS_BETWEEN", -1)
    study, shares = calibrate.load_study(walk_study(24, 0.1, sampler={"ess": 100})[0]), []
    checkpoints = Checkpoints(*[tmp_path / "checkpoint.npz"] * 2)

    def interrupt(stage, share):
        if stage == "Warming up":
            shares.append(share)
            if len(shares) == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        one_thread(sample)(Problem(study), 1, checkpoints=checkpoints, progress=interrupt)
    resumed = one_thread(sample)(Problem(study), 1, checkpoints=checkpoints, progress=interrupt)
    monkeypatch.setenv("CALIBRATE_THREADS", "3")
    assert np.array_equal(resumed.chains.points, one_thread(sample)(Problem(study), 1).chains.points)
    assert isinstance(resumed.chains.proposal, Dynamics) and (np.diff([0, *shares, 1]) > 0).all()


@pytest.mark.by_hand
def test_simulation_based_calibration_passes_for_a_drift_with_a_fitted_sd():
    rows = pd.DataFrame({"day": np.arange(1, 101), "cases": 1})
    series = {"file": rows, "time": "day", "column": "cases", "mean": "total(infection)", "likelihood": "negbin"}
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 1e5"},
        "recovery": {"from": "I", "to": "S", "rate": "0.2 * I"},
    }
    priors = {"beta": "lognormal(log(0.24), 0.1)", "pace": "lognormal(log(0.4), 0.6)", "k": "lognormal(log(30), 0.5)"}
    study = {
        "model": {"parameters": {"beta": 0.24}, "initial": {"S": 99_000, "I": 1000}, "flows": flows},
        "start": 0,
        "data": {"calendar": False},
        "observe": {"cases": series | {"dispersion": "k"}},
        "drift": {"beta": {"sd": "pace", "every": 4}},
        "fit": {name: {"prior": prior} for name, prior in priors.items()},
    }
    result = calibrate.sbc(study, data_sets=200)
    print(result.table.loc[[*priors, "log-likelihood"]])
    assert result.passed and not result.unconverged
