import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from calibrate import InputError, load_study
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions

PRESENT = 731.0  # days from 2020 to 2022
NETS = {"coverage": 0.6, "efficacy": 0.5}


def cases(decisions, scenario):
    projection = decisions.projection
    return projection.by_scenario[scenario].paths["cases"][:, projection.horizon.present :]


def test_repeated_decaying_nets_with_ramped_care_match_an_independent_solver(ask):
    interventions = {
        "nets": NETS | {"start": "2022-03-01", "every": 700, "half_life": 300},
        "care": {"coverage": 0.2, "ramp": 1000},
    }
    decisions = ask(interventions=interventions, scenarios={"both": {"use": ["nets", "care"]}})
    edges, start = decisions.projection.horizon.edges[24:], PRESENT + 59
    rounds = start + 700 * np.arange(6)

    def slopes(time, state, latest):
        effect = 0.3 * 0.5 ** ((time - latest) / 300) if latest else 0
        infection = 0.2 * (1 - effect) * (1 - state[0] / 1e4) * state[0]
        return [infection - (0.1 + 0.04 * min(1, (time - PRESENT) / 1000)) * state[0], infection]

    state, running = [5000.0, 0.0], {PRESENT: 0.0}
    for first, last in itertools.pairwise(np.union1d(edges, rounds)):
        latest = max(rounds[rounds <= first], default=0)
        state = solve_ivp(slopes, (first, last), state, args=(latest,), rtol=1e-10, atol=1e-10).y[:, -1]
        running[last] = state[1]
    assert cases(decisions, "both")[0] == pytest.approx(np.diff([running[edge] for edge in edges]), rel=1e-4)


def test_a_lever_on_a_flow_also_changes_the_outcomes_that_name_it(ask):
    decisions = ask(
        interventions={"nets": NETS, "masks": NETS}, scenarios={name: {"use": [name]} for name in ("nets", "masks")}
    )
    assert cases(decisions, "masks") == pytest.approx(cases(decisions, "nets"), rel=1e-6)
    assert cases(decisions, "masks")[0, -1] == pytest.approx(31 * 0.1 * 1e4 * (1 - 0.1 / 0.14), rel=1e-4)


def test_levers_act_on_top_of_a_parameter_that_the_scenario_sets(ask):
    decisions = ask(interventions={"nets": NETS}, scenarios={"wet": {"use": ["nets"], "set": {"beta": 0.4}}})
    assert decisions.projection.Rc["wet"] == pytest.approx([2.8])
    assert cases(decisions, "wet")[0, -1] == pytest.approx(31 * 0.1 * 1e4 * (1 - 1 / 2.8), rel=1e-4)


def test_each_drug_round_moves_the_covered_share_of_people(ask):
    decisions = ask(
        beta=[0.0],
        initial="model",
        set={"gamma": 0},
        outcomes={"cases": "I"},
        interventions={"drugs": {"coverage": 0.8, "efficacy": 0.75, "every": "1 year", "rounds": 2, "cycles": 2}},
        scenarios={"rounds": {"use": ["drugs"]}},
    )
    assert cases(decisions, "rounds")[0, -1] / 31 == pytest.approx(2 * 0.4**4, rel=1e-4)


def test_scenarios_that_change_nothing_avert_exactly_nothing(ask):
    pulsed = {"start": "2023-05-17", "every": 100, "half_life": 30}
    decisions = ask(
        beta=np.linspace(0.12, 0.4, 9),
        interventions={
            "nets": {"coverage": 0.5, "efficacy": "beta(2, 2)", **pulsed},
            "masks": {"coverage": 0.5, "efficacy": 0, **pulsed},
            "drugs": {"coverage": 0.0, "every": 45},
        },
        scenarios={
            "real": {"use": ["nets"]},
            "empty": {},
            "same": {"set": {"beta": "beta"}, "start": "2020-06-03"},
            "uncovered": {"use": {"nets": 0, "drugs": 0}},
            "useless": {"use": ["masks"]},
        },
    )
    assert (decisions.projection.averted("real")[:, -1] > 0).all()
    for name in ("empty", "same", "uncovered", "useless"):
        assert not decisions.projection.averted(name).any(), name


def test_a_scenario_that_starts_later_puts_its_interventions_off(sis_study):
    scenarios = {str(year): {"use": ["nets"], "start": year} for year in (2022, 2025)}
    study = sis_study(interventions={"nets": NETS | {"start": 2023}}, scenarios=scenarios)
    starts = [study.clock.label(each.deliveries["nets"].schedule.start) for each in study.scenarios.values()]
    assert starts == ["2023-01-01", "2025-01-01"]


def test_withdrawing_control_brings_cases_back_to_where_they_were(ask):
    decisions = ask(
        interventions={"nets": NETS | {"in_place": True, "start": "2020-06-01"}},
        scenarios={"stop": {"withdraw": ["nets"], "start": 2025}},
    )
    assert cases(decisions, "stop")[:, :36] == pytest.approx(cases(decisions, "baseline")[:, :36])
    assert cases(decisions, "stop")[0, -1] == pytest.approx(31 * 500, rel=1e-4)
    numbers = decisions.projection.Rc
    assert (numbers["baseline"][0], numbers["stop"][0]) == pytest.approx((1.4, 2.0))


def test_an_uncertain_efficacy_is_drawn_from_its_prior_and_shared_by_all_scenarios(ask):
    decisions = ask(
        beta=np.full(200, 0.2),
        interventions={"nets": {"coverage": 1.0, "efficacy": "uniform(0.2, 0.6)"}},
        scenarios={"full": {"use": ["nets"]}, "half": {"use": {"nets": 0.5}}},
    )
    efficacy = 1 - decisions.projection.Rc["full"] / 2
    assert np.quantile(efficacy, [0.25, 0.75]) == pytest.approx([0.3, 0.5], abs=0.005)
    assert decisions.projection.Rc["half"] == pytest.approx(2 - efficacy)
    assert decisions.influences.index.tolist() == ["nets_efficacy"]


def test_rc_under_pulses_is_of_the_mean_level_and_parts_growth_from_decline(ask):
    mean = 0.8 * 0.5 / math.log(2)
    decisions = ask(
        beta=0.1 / (1 - mean) * np.array([0.97, 1.03]),
        interventions={"nets": {"coverage": 0.8, "every": 60, "half_life": 60}},
        scenarios={"nets": {"use": ["nets"]}},
    )
    assert decisions.projection.Rc["nets"] == pytest.approx([0.97, 1.03])
    assert decisions.summary()["scenarios"]["nets"]["Rc_weakest"]["mean"] == pytest.approx(0.6 / (1 - mean))
    below, above = cases(decisions, "nets")[:, -12:].sum(axis=1)
    assert below < 1 < 1000 < above


def test_dates_of_reaching_each_class_follow_from_the_logistic_curve(ask):
    decisions = ask(scenarios={"less": {"set": {"beta": 0.099}}}, projection={"until": 2031, "milestones": [50]})
    edges = decisions.projection.horizon.edges[24:] - PRESENT
    # With r = beta - gamma, infections up to t are the change in I plus gamma times its integral.
    growth = 1 + 0.099 * 0.5 * np.expm1(-0.001 * edges) / -0.001
    running = 5000 * np.exp(-0.001 * edges) / growth + 0.1 * 1e4 / 0.099 * np.log(growth)
    yearly = (running[12:] - running[:-12]) / 10 * 365.25 / (edges[12:] - edges[:-12])
    found = decisions.summary()["scenarios"]["less"]
    for reached in (*found["classes"].values(), *found["milestones"]):
        day = edges[12 + np.argmax(yearly < reached["threshold"])]
        assert reached["date"]["q50"] == str(np.datetime64("2022-01-01") + int(day))
    assert [each["threshold"] for each in found["classes"].values()] == [450, 250, 100]


@pytest.mark.parametrize(
    ("model", "flow", "biting", "count"),
    [("malaria-planning", "falling_ill", 0.2, 7), ("ghana-speitr", "onset", 0.5, 6)],
)
def test_every_lever_of_a_bundled_model_averts_cases_at_modest_transmission(model, flow, biting, count):
    data = pd.DataFrame({"year": [2020, 2021], "cases": [1, 1]})
    study = {
        "model": model,
        "data": {"time": "year"},
        "observe": {"cases": {"column": "cases", "mean": f"total({flow})", "likelihood": "poisson"}},
        "fit": {"a": {"prior": "uniform(0.2, 0.6)"}},
        "projection": {"until": 2024},
    }
    levers = load_study(study, data=data).model.file.levers
    study["interventions"] = {name: {"coverage": 0.5, "every": "1 year", "half_life": "1 month"} for name in levers}
    study["scenarios"] = {name: {"use": [name]} for name in levers}
    projection = Decisions.of(Questions(load_study(study, data=data)), {"a": np.array([biting])}, seed=1).projection
    assert [projection.averted(name)[0, -1] > 0 for name in levers] == [True] * count


def nets(**keys):
    return {"interventions": {"nets": NETS | keys}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (nets(coverage=80), r"interventions.nets: coverage: .* from 0 to 1, not 80. For 80%, write 0.8"),
        (nets() | {"scenarios": {"a": {"use": {"nets": -0.1}}}}, "scenarios.a: use.nets: .* from 0 to 1"),
        (nets(efficacy=1.5), "efficacy: 1.5 must be from 0 to 1"),
        (nets(efficacy="gamma"), "'gamma', which is not in .fit."),
        (nets(lever="net"), "'net' is not a lever .* Did you mean 'nets'"),
        (nets(start=2019), "nets: start: is before the model's start, 2020-01-01"),
        ({"scenarios": {"a": {"start": "2019-12-31"}}}, "scenarios.a: start: is before the model's start"),
        (nets() | {"scenarios": {"a": {"use": ["net"]}}}, "'net' is not an intervention. Did you mean 'nets'"),
        (nets() | {"scenarios": {"a": {"withdraw": ["nets"]}}}, "not an intervention with in_place = true"),
        (nets(dates=[2023]) | {"scenarios": {"a": {"use": ["nets"], "start": 2024}}}, "has dates before"),
        (nets(start=2040) | {"scenarios": {"a": {"use": ["nets"]}}}, "starts after the projection ends"),
        (nets(in_place=True, every="1 year"), "needs 'start' or 'dates'"),
        (nets(half_life="2 years"), "half_life: does nothing while delivery is steady"),
        (nets(start=2024, end=2023), "end: must be after the start"),
        (nets(every="1 year", cycles=13), "cycles: run into the next round"),
        (nets(dates=[2024, 2023]), "dates: must rise"),
        (nets(lever="drugs"), "moves people in rounds"),
        (nets(cost_per_year=-1), "cost_per_year: -1 must be zero or more"),
        ({"levers": {"x": {"scale": {"bta": 0.5}}}}, "levers.x: scale: 'bta' is not a parameter or flow"),
        ({"levers": {"x": {"move": {"I": "R"}}}}, "levers.x: move: 'R' is not a compartment"),
    ],
)
def test_a_faulty_plan_is_refused_with_its_place(sis_study, tables, message):
    with pytest.raises(InputError, match=message):
        Questions(sis_study(**tables))
