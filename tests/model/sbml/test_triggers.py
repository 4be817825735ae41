"""Events at set times."""

import pytest

import calibrate
from calibrate import Code

SETTINGS = ['<parameter id="T" value="2"/>', '<parameter id="x" value="1" constant="false"/>']


@pytest.mark.parametrize(
    ("trigger", "options"),
    [
        ("time >= 2", {}),
        ("T / 2 + 2 < time", {}),
        ("time > T", {"delay": "T + 1"}),
        ("time > T", {"delay": "1", "from_trigger": "false"}),
        ("time >= 0", {}),
        ("time >= 0", {"before": "false"}),
        ("time >= T - 2", {}),
        ("time >= T - 3", {"before": "false", "delay": "1"}),
        ("time >= T - 3", {"delay": "2"}),
        ("time > 0", {"delay": "1"}),
        ("time >= 1 && T > 1", {}),
        ("time >= 1 && T > 3", {}),
        ("time > 1 && time <= T + 1", {"delay": "3"}),
        ("time > 1 && time <= T + 1", {"delay": "3", "persistent": "false"}),
        ("time >= 3 && T > time", {}),
    ],
)
def test_an_event_fires_when_libroadrunner_fires_it(sbml, agrees, trigger, options):
    event = sbml.event(trigger, A="B + 1", B="A", x="time + 3", **options)
    model = agrees(sbml.decay(*SETTINGS, event, sbml.reaction("inflow", "-> B", "x")))
    assert "x" in model.continuous and model.rates["x"] == 0


def test_level_2_and_a_name_for_time(sbml, agrees):
    clock = ['<parameter id="now" constant="false"/>', '<assignmentRule variable="now">{time}</assignmentRule>']
    events = [sbml.event("now >= T", A="9"), sbml.event("time >= 0", B="9")]
    assert len(agrees(sbml.decay(*SETTINGS, *clock, *events, level=2)).events) == 2


@pytest.mark.parametrize("from_trigger", ["true", "false"])
def test_events_at_one_time_follow_their_priorities(sbml, agrees, from_trigger):
    events = [
        sbml.event("time >= 2", priority=1, from_trigger=from_trigger, B="B + decay"),
        sbml.event("time >= T", priority=2, from_trigger=from_trigger, A="A + 10", B="0"),
    ]
    model = agrees(sbml.decay(*SETTINGS, *events))
    assert (len(model.compartments) > 2) == (from_trigger == "true")


def test_the_time_of_an_event_follows_its_parameter(sbml):
    path = sbml.decay(*SETTINGS, sbml.event("time >= T", x="time"))
    models = [calibrate.load_model(path, values={"T": time}) for time in (3.5, 0)]
    assert [calibrate.simulate(model, until=5).table["x"].iloc[-1] for model in models] == [3.5, 1]


@pytest.mark.parametrize(
    ("trigger", "options", "words"),
    [
        ("A < 1", {}, "triggered by the state 'A'"),
        ("time >= decay", {}, "triggered by the state 'A'"),
        ("time >= x", {}, "triggered by the state 'x'"),
        ("sin(time) > 0", {}, "not one set time"),
        ("time < 3", {}, "not one set time"),
        ("time > 1 || time < 3", {}, "not one set time"),
        ("time > 1", {"delay": "A"}, "delay that changes"),
        ("time > 1", {"priority": "A"}, "priority"),
    ],
)
def test_other_events_are_refused(sbml, refusal, trigger, options, words):
    error = refusal(sbml.decay(*SETTINGS, sbml.event(trigger, x="2", **options)))
    assert error.code is Code.UNSUPPORTED and words in str(error) and "event 'event_1'" in str(error)
