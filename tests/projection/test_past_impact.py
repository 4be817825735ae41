import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from calibrate import InputError, run
from calibrate.report.decision_text import impact_sentences

MONTHS = pd.date_range("2020-01-01", periods=37, freq="MS")
EDGES = (MONTHS - MONTHS[0]).days.to_numpy()
START = 366  # 2021-01-01


def monthly_cases(effect):
    def slopes(_, state):
        infection = 0.2 * (1 - effect) * (1 - state[0] / 1e4) * state[0]
        return [infection - 0.1 * state[0], infection]

    later = solve_ivp(slopes, (START, EDGES[-1]), [5000, 0], t_eval=EDGES[12:], rtol=1e-10).y[1]
    return np.append(500 * np.diff(EDGES[:13]), np.diff(later))


def fitted(sis_study, effect):
    synthetic = pd.DataFrame({"month": MONTHS[:-1], "cases": np.random.default_rng(1).poisson(monthly_cases(effect))})
    study = sis_study(
        data=synthetic,
        fit={"beta": {"prior": "lognormal(log(0.2), 0.3)"}, "power": {"prior": "uniform(-1, 1)"}},
        interventions={"nets": {"coverage": 0.5, "efficacy": "power", "in_place": True, "start": 2021}},
        sampler={"ess": 200},
    )
    return run(study).decisions


@pytest.mark.parametrize("effect", [0.3, 0.0], ids=["real", "placebo"])
def test_the_fitted_impact_is_the_one_that_made_the_data(sis_study, effect):
    decisions = fitted(sis_study, effect)
    averted = decisions.past_impact["nets"].between()["cases_averted"]
    assert averted["mean"] == pytest.approx((monthly_cases(0) - monthly_cases(effect)).sum(), abs=4 * averted["sd"])
    assert averted["sd"] < 0.01 * monthly_cases(0).sum()
    assert "cannot rule out other causes" in impact_sentences(decisions)[-1]


def test_each_year_is_set_against_the_same_draws_without_the_intervention(ask):
    data = pd.DataFrame({"month": MONTHS[:-1], "cases": 1})
    in_place = {"in_place": True, "start": 2021}
    decisions = ask(
        data=data, interventions={"nets": {"coverage": 0.3, **in_place}, "care": {"coverage": 0, **in_place}}
    )
    impacts = decisions.past_impact
    expected = 1 - monthly_cases(0.3).reshape(3, 12).sum(axis=1) / monthly_cases(0).reshape(3, 12).sum(axis=1)
    assert impacts["nets"].table["q50"].tolist() == pytest.approx(expected[1:], rel=1e-4)
    assert impacts["nets + care"].between() == impacts["nets"].between()
    assert impacts["care"].between()["cases_averted"]["mean"] == 0
    assert "was assumed, so this is no evidence" in impact_sentences(decisions)[0]


def test_a_prior_on_an_intervention_in_place_is_fitted(sis_study):
    nets = {"coverage": 0.5, "efficacy": "normal(0.5, 1)", "in_place": True, "start": 2021}
    efficacy = sis_study(interventions={"nets": nets}).fitted["nets_efficacy"]
    assert (efficacy.lower, efficacy.upper) == (0, 1)


def test_an_intervention_may_not_leak_into_the_cycle_that_starts_the_model(sis_study):
    nets = {"coverage": 0.5, "in_place": True, "start": "2020-06-01"}
    with pytest.raises(InputError, match="Give the study a 'start' of 2019-06-01 or earlier"):
        sis_study(start=2020, initial="cycle", season={"beta": {}}, interventions={"nets": nets})
    assert sis_study(initial="cycle", season={"beta": {}}, interventions={"nets": nets}).clock.label(0) < "2019-06-02"
