"""The warning that a deterministic fit leaves out chance that matters. The data are synthetic, but for Ghana's."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate import Code
from calibrate.inference.chance import chance_notices
from calibrate.inference.density.problem import Problem

INFECTION = {"from": "S", "to": "I", "rate": "beta * S * I / N", "new_infection": True}


def codes(people, first, beta=0.5, ends_in="R", weeks=20, infected=("I",), observe=(), **keys):
    """For data that are just what the equations expect."""
    model = {
        "infected": list(infected),
        "parameters": {"beta": beta, "N": people},
        "initial": {"S": people - first, "I": first, "R": 0},
        "flows": {
            "infection": INFECTION | {"new_infection": bool(infected)},
            "recovery": {"from": "I", "to": ends_in, "rate": "I / 4"},
        },
    }
    series = {"column": "cases", "mean": "total(infection) / 2", "likelihood": "negbin", "dispersion": 20}
    document = {"model": model, "start": 0, "data": {"time": "day", "calendar": False}, "fit": {"beta": {"lower": 0}}}
    document |= {"observe": {"cases": series | dict(observe)}}
    data, values = pd.DataFrame({"day": 7 * np.arange(1, weeks + 1), "cases": 1}), {"beta": np.array([beta])}
    data["cases"] = Problem(calibrate.load_study(document, data=data)).predictions(values)[0].mean[0].round()
    return [each.code for each in chance_notices(calibrate.load_study(document | keys, data=data), values)]


@pytest.mark.parametrize(
    "case",
    [
        {"people": 40, "first": 5, "beta": 0.33, "ends_in": "S"},
        {"people": 500, "first": 1},
        {"people": 1e8, "first": 5e4, "beta": 0.235, "weeks": 100},  # from many cases down to the last few
        {"people": 1, "first": 0.01, "observe": {"mean": "500 * total(infection)"}, "projection": {"population": 500}},
    ],
)
def test_few_infected_get_the_warning(case):
    assert codes(**case) == [Code.CHANCE_IGNORED]


@pytest.mark.parametrize(
    "case",
    [
        {"people": 1e6, "first": 1},  # which begins and ends with few
        {"people": 1e6, "first": 100, "weeks": 60},
        {"people": 1e6, "first": 1e5, "beta": 0.33, "ends_in": "S"},
        {"people": 4000, "first": 1000, "beta": 0.33, "ends_in": "S", "observe": {"dispersion": 2}},
        {"people": 500, "first": 1, "observe": {"mean": "1e4 * total(infection)"}},  # who stand for more
        {"people": 500, "first": 1, "observe": {"discrepancy": [{"sd": 0.5, "memory": 30}]}},
        {"people": 500, "first": 1, "infected": ()},
        {"people": 1, "first": 0.01, "observe": {"mean": "500 * total(infection)"}},
        {"people": 500, "first": 1, "process": "stochastic"},
    ],
)
def test_many_infected_wide_errors_or_an_unknown_number_do_not(case):
    assert not codes(**case)


def test_nor_does_ghana():
    study = calibrate.load_study("ghana")
    assert not chance_notices(study, {name: np.array([each.start]) for name, each in study.fitted.items()})
