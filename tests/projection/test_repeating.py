"""Rc with each round at its own time of the season, against closed forms and an independent integrator."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import calibrate
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.projection.repeating import common_period

YEAR = 365.25
MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")


@pytest.mark.parametrize("every", [0.5, 1, 1.5, 3])
@pytest.mark.parametrize("start", ["2022-01-01", "2022-07-01"])
@pytest.mark.parametrize("source", ["season", "rain"])
def test_rc_of_one_compartment_is_the_mean_of_season_times_protection(ask, sis_study, source, start, every):
    wet = np.array([1.8] * 3 + [0.2] * 9)
    tables = {
        "interventions": {
            "nets": {"coverage": 0.9, "start": start, "every": f"{every} years", "half_life": "3 months"}
        },
        "scenarios": {"nets": {"use": ["nets"]}},
    }
    days, values = (np.arange(60_000) + 0.5) / 20_000 * YEAR, {"beta": np.array([0.2])}
    if source == "season":
        tables["season"], season = {"beta": {}}, np.exp(np.cos(2 * np.pi * days / YEAR))
        values |= {"beta_cos_1": np.ones(1), "beta_sin_1": np.zeros(1)}
    else:
        tables |= {"covariates": {"rain": {"column": "rain", "extend": "seasonal"}}, "set": {"beta": "beta * rain"}}
        tables["data"] = pd.DataFrame({"month": MONTHS, "cases": 1, "rain": np.tile(wet, 2)})
        season = wet[((days - 731) % YEAR / YEAR * 12).astype(int)]
    since = (days - (pd.Timestamp(start) - MONTHS[0]).days) % (every * YEAR)
    runner = Decisions.of(Questions(sis_study(**tables)), values, seed=1).projection.runner
    exact = 2 * np.mean(season * (1 - 0.9 * 0.5 ** (4 * since / YEAR)))
    assert runner.Rc(runner.scenario_model.plans["nets"]) == pytest.approx([exact], rel=1e-3)


def test_drug_rounds_clear_their_share_and_a_change_in_time_is_held(ask):
    decisions = ask(
        set={"beta": "beta * ifelse(t < 800, 1, 5)"},
        interventions={"drugs": {"coverage": 0.75, "every": 200}},
        scenarios={"drugs": {"use": ["drugs"]}},
    )
    assert decisions.projection.Rc["drugs"] == pytest.approx([0.2 / (0.1 + np.log(4) / 200)], rel=1e-4)


def multiplier(coverage, first):
    """The yearly growth of a little infection in malaria-planning, sprayed once a year from the day `first`."""

    def slopes(time, state):
        susceptible, (e, c, tr, a, em, im) = state[0], state[1:]
        death, biting, h = 0.132 + coverage * 0.5 ** ((time - first) / (YEAR / 2)) / 3, 0.92 / 3, 1 / 7665
        return [
            0.132 * 3 * np.exp(np.cos(2 * np.pi * time / YEAR)) - death * susceptible,
            biting * 0.59 * im - (1 / 12 + h) * e,
            0.792 * 0.6 / 12 * e - (0.2 + h) * c,
            0.792 * 0.4 / 12 * e - (0.2 + h) * tr,
            0.208 / 12 * e + 0.2 * c - (1 / 195 + h) * a,
            biting * (0.068 * c + 0.021896 * tr + 0.03 * a) * susceptible - (0.1 + death) * em,
            0.1 * em - death * im,
        ]

    state = np.ones(7)
    for _ in range(4):
        state[1:] /= state[1:].sum()
        state = solve_ivp(slopes, (first, first + YEAR), state, rtol=1e-7, atol=1e-12).y[:, -1]
    return state[1:].sum()


def test_required_coverage_is_where_infection_stops_growing_and_depends_on_the_month():
    starts = {"before": "2022-11-01", "after": "2022-04-01"}
    rounds = {"lever": "spraying", "coverage": 0.5, "every": "1 year", "half_life": "6 months"}
    study = {
        "model": "malaria-planning",
        "data": {"time": "month"},
        "observe": {"y": {"column": "y", "mean": "total(falling_ill)", "likelihood": "normal", "sd": 1}},
        "fit": {"m": {"prior": "uniform(1, 9)"}},
        "season": {"m": {}},
        "interventions": {name: rounds | {"start": start} for name, start in starts.items()},
    }
    study = calibrate.load_study(study, data=pd.DataFrame({"month": MONTHS, "y": 0.02}))
    decisions = Decisions.of(
        Questions(study), {"m": np.array([3.0]), "m_cos_1": np.ones(1), "m_sin_1": np.zeros(1)}, seed=1
    )
    found = {name: decisions.required_coverage(name).coverage for name in starts}
    assert found["after"] > found["before"] + 0.1
    for name, coverage in found.items():
        first = study.clock.time(starts[name])
        assert multiplier(coverage, first) < 1 < multiplier(coverage - 0.01, first)


@pytest.mark.parametrize(("intervals", "years"), [([365], 1), ([7, 3 * YEAR], 3), ([1.5 * YEAR], 3), ([20 * YEAR], 20)])
def test_the_common_period_is_the_shortest_that_fits(intervals, years):
    assert common_period(YEAR, intervals) == years * YEAR
