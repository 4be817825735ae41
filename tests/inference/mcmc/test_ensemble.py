"""Each move, and the whole sampler, against distributions that are known."""

import tomllib

import emcee
import numpy as np
import pytest
from scipy import signal, special, stats

import calibrate
from calibrate.inference.density.problem import Problem
from calibrate.inference.mcmc.adaptation import Proposal
from calibrate.inference.mcmc.convergence import diagnose
from calibrate.inference.mcmc.ensemble import EnsembleSampler
from calibrate.inference.mcmc.mixture import Mixture, fit_mixture
from calibrate.inference.mcmc.moves import Target
from calibrate.inference.mcmc.transport import Identity, fit_transport
from calibrate.inference.posterior.arviz_adapter import convergence
from calibrate.inference.posterior.sampling import sample
from calibrate.runtime.threads import one_thread


def parts(means, sd=1.0):
    means = np.array(means, dtype=float)
    factors = np.repeat(sd * np.eye(means.shape[1])[None], len(means), axis=0)
    return Mixture(np.full(len(means), 1 / len(means)), means, factors, np.full(len(means), 5.0))


def unit_normal(points):
    return -0.5 * (points**2).sum(axis=1)


def target():
    return Target(unit_normal, np.random.RandomState(0))


def unbent(points):
    """Makes a unit normal of a banana, whose width also changes along it."""
    return np.column_stack([points[:, 0], (points[:, 1:] - points[:, :1] ** 2) * np.exp(-0.4 * points[:, :1])])


def banana(points):
    return unit_normal(unbent(points)) - 0.4 * (points.shape[1] - 1) * points[:, 0]


@one_thread
def run(density, modes, seed=0, ess=1000, most_evaluations=2_000_000, moves="adaptive"):
    return EnsembleSampler(
        density, modes, np.random.default_rng(seed), ess=ess, most_evaluations=most_evaluations, moves=moves
    ).run()


def assert_unit_normal(points, draws):
    """Within 4.5 standard errors, for that many effective draws."""
    assert np.abs(points.mean(axis=0)).max() < 4.5 / np.sqrt(draws)
    assert np.abs(points.var(axis=0) - 1).max() < 4.5 * np.sqrt(2 / draws)


@pytest.mark.parametrize("number", range(3), ids=["fresh", "partial", "differential"])
def test_each_move_keeps_an_eight_dimensional_normal_though_its_mixture_is_wrong(number):
    move = Proposal(Identity(), parts([[0.5] * 8, [-0.2] * 8], 0.9)).moves(target(), 4)[number]
    move.turns = 100
    sampler = emcee.EnsembleSampler(512, 8, unit_normal, moves=move, vectorize=True)
    start = np.random.default_rng(0).standard_normal((512, 8))
    sampler.run_mcmc(start, 300)
    assert sampler.acceptance_fraction.mean() > 0.15
    assert sampler.get_chain(discard=50).var() == pytest.approx(1, abs=0.03)
    assert_unit_normal(sampler.get_chain(discard=50, flat=True), 3000)


def test_a_mixture_has_the_density_of_its_parts_and_draws_from_it():
    random = np.random.default_rng(0)
    mixture = fit_mixture(np.vstack([random.normal(-4, 1, (900, 2)), random.normal(4, 0.5, (300, 2))]), 2, 8.0, random)
    points = mixture.draw(20_000, random)
    each = [
        stats.multivariate_t(mean, factor @ factor.T, 8).pdf(points)
        for mean, factor in zip(mixture.means, mixture.factors, strict=True)
    ]
    assert mixture.log_density(points) == pytest.approx(np.log(mixture.weights @ each))
    assert (points.sum(axis=1) > 0).mean() == pytest.approx(0.25, abs=0.02)


def test_the_transport_straightens_a_banana_and_keeps_track_of_volume():
    normal = np.random.default_rng(0).standard_normal((4000, 3))
    points = np.column_stack([normal[:, 0], normal[:, :1] ** 2 + normal[:, 1:] * np.exp(0.4 * normal[:, :1])])
    transport = fit_transport(points)
    straight, log_jacobian = transport.forward(points)
    assert np.corrcoef(straight[:, 1], normal[:, 1])[0, 1] > 0.99
    assert transport.inverse(straight)[0] == pytest.approx(points)
    slopes = (transport.inverse(straight[0] + 1e-6 * np.eye(3))[0] - points[0]) / 1e-6
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian[0], abs=1e-4)


@pytest.mark.parametrize("size", [1, 3, 32])
def test_the_sampler_gets_a_curved_funnel_right(size):
    chains = run(banana, parts([[0.0] * size]))
    assert chains.converged and chains.ess.min() >= 1000 and chains.r_hat.max() <= 1.01
    assert_unit_normal(unbent(chains.points.reshape(-1, size)), 1000)


@pytest.mark.by_hand
@pytest.mark.parametrize("order", [1, -1], ids=["governor first", "governor last"])
def test_a_funnels_governor_is_unbiased_over_many_runs(order):
    runs = [run(lambda points: banana(points[:, ::order]), parts([[0.0] * 32]), seed) for seed in range(12)]
    assert all(each.converged for each in runs)
    governor = np.concatenate([each.points[..., ::order][..., 0].ravel() for each in runs])
    assert_unit_normal(governor[:, None], sum(each.ess[::order][0] for each in runs))


def test_the_transport_puts_first_the_coordinate_that_sets_the_spread_of_the_others():
    normal = np.random.default_rng(0).standard_normal((4000, 8))
    assert list(fit_transport(normal).order) == list(range(8))
    funnel = np.column_stack([normal[:, 1:] * np.exp(normal[:, :1]), normal[:, 0]])
    transport = fit_transport(funnel)
    straight = transport.forward(funnel)[0]
    assert np.corrcoef(straight[:, 1], normal[:, 1])[0, 1] > 0.99
    assert transport.inverse(straight)[0] == pytest.approx(funnel)


def test_separate_modes_get_their_true_weights():
    def density(points):
        narrow = np.log(0.2) + unit_normal((points - 20) / 0.1) - 3 * np.log(0.1)
        return special.logsumexp([narrow, np.log(0.8) + unit_normal(points)], axis=0)

    modes = parts([[0, 0, 0]]).joined(parts([[20, 20, 20]], 0.1), 0.5)
    chains = EnsembleSampler(
        density, modes, np.random.default_rng(0), ess=2000, most_evaluations=10**6, landmarks=modes
    ).run()
    assert chains.converged
    assert (chains.points[..., 0] > 10).mean() == pytest.approx(0.2, abs=0.035)


def test_no_move_lets_one_ensemble_feel_another():
    def first_ensemble(move_number, shift):
        start = np.random.default_rng(0).standard_normal((64, 2))
        start[16:] += shift
        move = Proposal(Identity(), parts([[0, 0]])).moves(target(), 4)[move_number]
        sampler = emcee.EnsembleSampler(64, 2, unit_normal, moves=move, vectorize=True)
        return sampler.run_mcmc(start, 20).coords[:16]

    for number in range(3):
        assert np.array_equal(first_ensemble(number, 0), first_ensemble(number, 3))


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(monkeypatch, school):
    monkeypatch.setattr("calibrate.runtime.threads.LEAST_SHARED_SECONDS", 1e-9)

    def draws(threads, seed):
        monkeypatch.setenv("CALIBRATE_THREADS", threads)
        chains = one_thread(sample)(Problem(school), seed, ess=100).chains
        return np.dstack([chains.points, chains.log_density])

    assert np.array_equal(draws("1", 3), draws("3", 3))
    assert not np.array_equal(draws("1", 3)[:, :9], draws("1", 4)[:, :9])


@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.6, 0.99])
def test_the_stopping_rule_has_the_diagnostics_of_arviz(memory):
    random = np.random.default_rng(0)
    draws = signal.lfilter([1], [1, -memory], random.standard_t(3, (4, 8, 50, 3)), axis=2).round(1)
    draws[0, ..., 2] *= 2
    bulk, tails, r_hat = convergence(draws.reshape(4, -1, 3))
    ours = diagnose(draws)
    assert ours[0] == pytest.approx(bulk) and ours[1] == pytest.approx(tails)
    assert (ours[2] > r_hat - 1e-9).all() and ours[2][2] == pytest.approx(r_hat[2], abs=0.03)


def test_walkers_that_all_drift_together_have_a_high_r_hat():
    draws = np.random.default_rng(0).standard_normal((4, 32, 50, 1)) + np.linspace(0, 2, 50)[:, None]
    assert diagnose(draws)[2] > 1.05


def test_walkers_that_cannot_move_are_reported_and_do_not_converge():
    def needle(points):
        return np.where(
            (points == 0).all(axis=1),
            0.0,
            -1e30 * np.abs(points).sum(axis=1) ** 0.01 - 1e30 * np.sin(1e9 * points[:, 0]),
        )

    chains = run(needle, parts([[0, 0]]), ess=100, most_evaluations=40_000)
    assert not chains.converged and chains.statistics.stuck_walkers > 0


STOCK = pytest.mark.parametrize("moves", ["stretch", "differential"])


@STOCK
def test_emcees_own_moves_get_a_correlated_normal_and_a_banana_right(moves):
    mixing = np.array([[30, 0, 0], [29, 1, 0], [0, 0.5, 0.01]])

    def unmixed(points):
        return points @ np.linalg.inv(mixing).T

    for straightened, density, size in ((unmixed, lambda points: unit_normal(unmixed(points)), 3), (unbent, banana, 2)):
        chains = run(density, parts([[0.0] * size]), moves=moves)
        assert chains.converged and 0.1 < chains.acceptance < 0.8 and isinstance(chains.proposal.transport, Identity)
        assert_unit_normal(straightened(chains.points.reshape(-1, size)), 1000)


@STOCK
def test_emcees_own_moves_agree_with_ours_on_the_boarding_school(moves, school, school_text):
    other = calibrate.load_study(tomllib.loads(school_text) | {"sampler": {"moves": moves}})
    ours, theirs = (one_thread(sample)(Problem(study), 1) for study in (school, other))
    assert theirs.converged and not np.array_equal(ours.chains.points[:, 0], theirs.chains.points[:, 0])
    for name, draws in ours.values.items():
        shares = [(theirs.values[name] < cut).mean() for cut in np.quantile(draws, [0.1, 0.5, 0.9])]
        assert shares == pytest.approx([0.1, 0.5, 0.9], abs=4.5 * np.sqrt(2 * 0.25 / 1000))


def test_the_stretch_move_cannot_weigh_distant_modes_and_says_so():
    def density(points):
        return special.logsumexp([np.log(0.1) + unit_normal(points - 200), np.log(0.9) + unit_normal(points)], axis=0)

    assert not run(density, parts([[0] * 4, [200] * 4]), ess=100, most_evaluations=60_000, moves="stretch").converged


@STOCK
def test_a_run_with_emcees_own_moves_is_resumed_as_if_unbroken(moves, places_study, tmp_path, monkeypatch):
    monkeypatch.setattr("calibrate.inference.mcmc.checkpoints.SECONDS_BETWEEN", -1)
    path = places_study({"a": [28, 33, 30, 25]})
    path.write_text(path.read_text().replace("ess = 400", f'ess = 400, moves = "{moves}"'))
    stages = []

    def interrupt(stage, share):
        if stage == "Sampling":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate.run(path, out=tmp_path, progress=interrupt)
    resumed = calibrate.run(path, out=tmp_path, resume=True, progress=lambda stage, _: stages.append(stage))
    assert "Warming up" not in stages and resumed.draws.equals(calibrate.run(path).draws)
    assert resumed.table.loc["slope", "mean"] == pytest.approx((2 + 116) / 4.01, abs=4.5 * 2.7 / np.sqrt(400))


def test_importance_sampling_takes_the_place_of_warm_up_only_where_it_finds_nothing_out_of_reach():
    def thin_arm(points):
        """A fiftieth of the mass lies along a narrow line that leads far away."""
        arm = np.log(0.02) + unit_normal((points - [8, 0]) / [3, 0.3]) - np.log(0.9)
        return np.logaddexp(np.log(0.98) + unit_normal(points), arm)

    easy, hard = (run(density, parts([[0.0, 0.0]])) for density in (unit_normal, thin_arm))
    assert easy.converged and easy.warm_up_steps < 30 and easy.acceptance > 0.8
    assert_unit_normal(easy.points.reshape(-1, 2), easy.ess.min())
    assert hard.converged and (hard.points[..., 0] > 8).mean() == pytest.approx(0.01, abs=4.5 * (0.01 / 1000) ** 0.5)
