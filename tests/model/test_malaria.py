"""The model `malaria` against the published equations on fine grids. The two rows of data are synthetic."""

import numpy as np
import pytest

from calibrate import InputError, load_model, load_study
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.model import Vectorised
from calibrate.model.steady_start import SteadyStart

EIRS = np.array([0.5, 1.36, 8.24, 53.5, 200])  # the middle three give a prevalence of 10%, 30% and 60%
ROUNDS = {"lever": "drug_rounds", "coverage": 0.8, "half_life": "15 days"}
DRUGS = {
    "care": {"lever": "case_management", "coverage": 0.67},
    "one_round": ROUNDS | {"rounds": 1},
    "chemoprevention": {"coverage": 0.8, "every": "1 year", "cycles": 4},
}
VECTOR_CONTROL = {
    "nets": {"coverage": 0.6, "efficacy": 1, "rounds": 1, "half_life": "1.64 years"},
    "spraying": {"coverage": 0.6, "efficacy": 1, "every": "1 year"},
}


def test_its_equilibria_are_the_published_models():
    model, values = load_model("malaria"), {"EIR": np.array([1.0, 10, 100]), "imported": 0.0}
    state = {**model.parameters, **values, **SteadyStart(model)(values)}
    prevalence, cases = Vectorised([model.outcomes["prevalence_2_10"], model.outcomes["cases"]]).each(state)
    assert 100 * prevalence == pytest.approx([8.0, 32.9, 68.9], rel=0.02)
    assert 365_000 * cases == pytest.approx([211, 578, 777], rel=0.035)
    assert state["m"] == pytest.approx([0.983, 5.27, 45.0], rel=0.03)
    assert np.abs(Vectorised(list(model.rates.values()))(state)).max() < 1e-10


@pytest.fixture(scope="module")
def decisions():
    study = {
        "model": "malaria",
        "data": {"rows": [{"month": "2019-11", "cases": 1}, {"month": "2019-12", "cases": 1}]},
        "observe": {"cases": {"column": "cases", "mean": "total(falling_ill)", "likelihood": "poisson"}},
        "fit": {"EIR": {"lower": 0}},
        "projection": {"until": 2022},
        "interventions": DRUGS | VECTOR_CONTROL,
        "scenarios": {name: {"use": [name]} for name in DRUGS | VECTOR_CONTROL}
        | {"cured": {"set": {"p_treated": 0.802}}},
    }
    return Decisions.of(Questions(load_study(study)), {"EIR": EIRS}, 1)


def fewer(decisions, scenario):
    projection = decisions.projection
    with_it, without = (
        projection.by_scenario[name].paths["cases"][:, projection.horizon.present :].sum(axis=1)
        for name in (scenario, "baseline")
    )
    return 100 * (1 - with_it / without)


@pytest.mark.slow
def test_nets_and_spraying_do_what_they_do_in_the_published_model(decisions):
    assert fewer(decisions, "nets")[1:4] == pytest.approx([70, 52, 35], abs=2.5)
    assert fewer(decisions, "spraying")[1:4] == pytest.approx([94, 92, 83], abs=1)


@pytest.mark.slow
def test_treatment_and_drugs_never_add_cases_or_change_the_mosquitoes(decisions):
    assert all((fewer(decisions, name) > 0).all() for name in DRUGS)
    assert fewer(decisions, "cured") == pytest.approx(fewer(decisions, "care"), abs=0.01)


@pytest.mark.slow
def test_a_scenario_may_not_set_the_eir_which_only_fixes_the_start(decisions):
    study = decisions.study.file.model_dump(exclude_unset=True) | {"scenarios": {"half": {"set": {"EIR": "EIR / 2"}}}}
    with pytest.raises(InputError, match=r"set\.EIR.*Change m instead"):
        load_study(study)
