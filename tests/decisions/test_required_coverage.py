import math

import numpy as np
import pytest

from calibrate import InputError

BETAS = np.linspace(0.15, 0.25, 101)
INTERVENTIONS = {
    "nets": {"coverage": 0.5, "efficacy": 0.8},
    "care": {"coverage": 0.5, "highest_coverage": 0.4},
}


@pytest.fixture(scope="module")
def decisions(ask):
    return ask(beta=BETAS, interventions=INTERVENTIONS)


@pytest.mark.parametrize("probability", [0.5, 0.9])
def test_the_coverage_for_rc_below_one_is_a_quantile_of_the_herd_threshold(decisions, probability):
    exact = np.quantile((1 - 0.1 / BETAS) / 0.8, probability, method="inverted_cdf")
    effort = decisions.required_coverage("nets", probability=probability)
    assert effort.coverage == math.ceil(100 * exact) / 100
    assert effort.reached >= probability


def test_it_says_so_when_no_coverage_is_enough(decisions):
    effort = decisions.required_coverage("care")
    assert effort.coverage is None
    assert effort.reached == pytest.approx(0.3, abs=0.011)
    assert str(effort).startswith("No coverage of care alone, up to 40%, gives a 90% chance of Rc below 1.")


def test_the_coverage_for_a_target_meets_it_in_a_scenario_and_one_point_less_does_not(ask, decisions):
    coverage = decisions.required_coverage("nets", below=1, by=2024).coverage
    scenarios = {"enough": {"use": {"nets": coverage}}, "short": {"use": {"nets": coverage - 0.01}}}
    by_scenario = ask(beta=BETAS, interventions=INTERVENTIONS, scenarios=scenarios).projection.by_scenario
    deadline = decisions.study.clock.time("2025-01-01")
    enough, short = ((by_scenario[name].times_below(1) <= deadline).mean() for name in scenarios)
    assert short < 0.9 <= enough


def test_a_target_that_is_met_already_needs_no_coverage(decisions):
    assert decisions.required_coverage("nets", below=1e6).coverage == 0


def test_the_map_gives_the_share_of_draws_with_rc_below_one(decisions):
    chances = decisions.coverage_map("nets", "care")
    assert (chances.index.max(), chances.columns.max()) == (1.0, 0.4)
    for (nets, care), chance in chances.stack().items():
        assert chance == pytest.approx(np.mean(BETAS * (1 - 0.8 * nets) < 0.1 + 0.2 * care), abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": 2025}, "'by' needs 'below'"),
        ({"below": 1, "by": 2050}, "no later than"),
        ({"probability": 90}, "0 and 1"),
    ],
)
def test_a_goal_that_cannot_be_judged_is_refused(decisions, options, message):
    with pytest.raises(InputError, match=message):
        decisions.required_coverage("nets", **options)
