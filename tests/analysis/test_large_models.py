"""The sparse routes, on a synthetic row of patches whose answers are known from small dense matrices."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from calibrate import analyse, load_model
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.engine import Solver

PATCHES = 70
RISK = np.random.default_rng(0).uniform(1, 2, PATCHES)
MIXING = RISK[:, None] * (np.eye(PATCHES) + (np.eye(PATCHES, k=1) + np.eye(PATCHES, k=-1)) / 10)
RADIUS = np.abs(np.linalg.eigvals(MIXING)).max()


def patches(season="1", recovery="I / 5", **keys):
    force = f"beta * {season} * risk * (I + (previous(I) + next(I)) / 10)"
    return load_model(
        {
            "infected": ["I"],
            "strata": {"patch": {"levels": PATCHES, "compartments": ["S", "I"]}},
            "parameters": {"beta": 0.3, "risk": {"by": "patch", "value": RISK.tolist()}},
            "initial": {"S": 1, "I": 0.01},
            "flows": {
                "infection": {"from": "S", "to": "I", "per_capita": force, "new_infection": True},
                "recovery": {"from": "I", "to": "S", "rate": recovery},
            },
            **keys,
        }
    )


def infected(beta, time, recovery=lambda ill: ill / 5):
    def slopes(_, ill):
        return beta * (MIXING @ ill) * (1.01 - ill) - recovery(ill)

    return solve_ivp(slopes, (0, time), np.full(PATCHES, 0.01), "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]


def test_r0_its_threshold_and_the_endemic_state_are_those_of_the_dense_matrices():
    result = analyse(patches())
    np.testing.assert_allclose(result.R0, 1.5 * RADIUS, rtol=1e-8)
    assert result.growth_rate == pytest.approx(0.3 * RADIUS - 0.2, rel=1e-6)
    assert result.sensitivity.loc["beta", ["index", "threshold"]].tolist() == pytest.approx([1, 0.2 / RADIUS], rel=1e-5)
    assert result.endemic[-1].stable
    assert result.endemic[-1].state.to_numpy()[PATCHES:] == pytest.approx(infected(0.3, 2000), rel=1e-6)


def test_a_season_that_all_patches_share_leaves_r0_at_its_mean():
    model = patches("(1 + 0.5 * cos(2 * pi * t / 365))", period=365)
    assert Reproduction(model).numbers({})[0] == pytest.approx(1.5 * RADIUS, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, 3000], ids=["explicit", "stiff"])
def test_the_compiled_loops_agree_with_scipy(speed):
    model, betas = patches(recovery=f"{speed} * (I + I^1.37) / 5"), speed * np.array([0.25, 0.4])
    solver = Solver(model)
    expected = [infected(beta, 30, lambda ill: speed * (ill + np.abs(ill) ** 1.37) / 5) for beta in betas]
    states = solver.solve({"beta": betas}, np.array([30.0])).states
    found = np.transpose([states[name][:, 0] for name in model.infected])
    assert found == pytest.approx(np.array(expected), rel=1e-4)
