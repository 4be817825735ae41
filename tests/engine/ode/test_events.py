"""Events, in the engine and in `simulate`, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate import InputError, load_model, simulate
from calibrate.engine import Solver

DECAY = {
    "parameters": {"k": 0.1, "first": 2.0, "second": 5.0, "dose": 3.0},
    "initial": {"x": 1.0, "y": 0.0},
    "flows": {"loss": {"from": "x", "rate": "k * x"}},
}
TWO_EVENTS = {
    "add": {"at": "first", "set": {"x": "x + dose"}},
    "halve": {"at": "second", "move": {"x": "y"}, "share": 0.5},
}
TIMES = np.arange(11.0)


def exact(time, first, second):
    """x, y and all that was lost."""
    x, y, lost, now = 1.0, 0.0, 0.0, 0.0
    for when, kind in [*sorted(each for each in [(first, 0), (second, 1)] if 0 <= each[0] <= time), (time, 2)]:
        left = x * np.exp(-0.1 * (when - now))
        lost, now = lost + x - left, when
        x, y = [(left + 3, y), (left / 2, y + left / 2), (left, y)][kind]
    return x, y, lost


@pytest.fixture(scope="module")
def solver():
    model = load_model(DECAY | {"events": TWO_EVENTS})
    return Solver(model, [model.flows["loss"].rate])


MOMENTS = st.one_of(st.integers(-1, 11).map(float), st.floats(0.01, 12))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(MOMENTS, MOMENTS), min_size=1, max_size=6))
def test_each_parameter_set_meets_its_events_at_its_own_times_and_in_its_own_order(solver, pairs):
    first, second = np.array(pairs).T
    found = solver.solve({"first": first, "second": second}, TIMES, tolerance=1e-9)
    expected = np.array([[exact(time, *pair) for time in TIMES] for pair in pairs])
    reached = np.stack([found.states["x"], found.states["y"], found.totals[0].cumsum(axis=1)], axis=-1)
    assert reached == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("first", "second"), [(2, 5), (0, 0), (5.5, 2.25), (4, 4), (10, 11), (-1, 3)])
def test_simulate_gives_the_state_just_after_an_event(first, second):
    model = DECAY | {"events": TWO_EVENTS}
    table = simulate(model, until=10, step=1, values={"first": first, "second": second}).trajectory
    assert table[["x", "y"]].to_numpy() == pytest.approx(
        np.array([exact(t, first, second)[:2] for t in TIMES]), abs=1e-7
    )


def test_a_row_that_rounding_puts_just_before_an_event_is_at_it():
    table = simulate(DECAY | {"events": {"e": {"at": 0.9, "set": {"y": 1}}}}, until=1.2, step=0.3).trajectory
    assert table["t"][3] < 0.9 and list(table["y"]) == [0, 0, 0, 1, 1]


def test_a_solve_that_goes_on_from_an_event_does_not_meet_it_again(solver):
    begun = solver.solve({"first": 0.0}, np.array([0.0, 5.0]), tolerance=1e-9)
    for place, start in enumerate((0.0, 5.0)):
        states = np.column_stack([each[:, place] for each in begun.states.values()])
        later = solver.solve({"first": 0.0}, np.array([9.0]), start=start, initial=states, tolerance=1e-9)
        assert later.states["x"].item() == pytest.approx(exact(9, 0, 5)[0])


def test_a_time_with_no_value_fails_that_parameter_set_alone(solver):
    found = solver.solve({"first": np.array([np.nan, 2.0])}, TIMES)
    assert list(found.solved) == [False, True] and np.isnan(found.states["x"][0]).all()


def test_all_changes_see_the_values_from_just_before():
    model = load_model(DECAY | {"events": {"swap": {"at": [1, 2, 3], "set": {"x": "y", "y": "x"}}}})
    found = Solver(model).solve({"k": 0.0}, np.array([0.5, 1.5, 2.5, 3.5]))
    assert found.states["y"][0] == pytest.approx([0, 1, 0, 1])


def test_a_move_keeps_levels_and_empties_every_stage():
    model = load_model(
        {
            "strata": {"age": {"levels": ["child", "adult"], "compartments": ["I", "R"]}},
            "parameters": {"reach": {"by": "age", "value": [0.5, 0.25]}},
            "initial": {"I": 8, "R": 0},
            "flows": {"recovery": {"from": "I", "to": "R", "rate": "I", "stages": 2}},
            "events": {"round": {"at": 1, "move": {"I": "R"}, "share": "reach"}},
        }
    )
    last = simulate(model, until=1, step=1).trajectory.iloc[-1]
    waiting = 8 * np.exp(-2) * (1 + 2)
    assert [last["R[child]"], last["R[adult]"]] == pytest.approx([8 - 0.5 * waiting, 8 - 0.75 * waiting])


@pytest.mark.parametrize(
    ("event", "key", "words"),
    [
        ({"at": 1}, "events.e", "changes nothing"),
        ({"at": "x", "set": {"y": 1}}, "events.e.at", "set time"),
        ({"at": 1, "set": {"k": 1}}, "events.e.set", "not a compartment"),
        ({"at": 1, "move": {"x": "y"}, "share": 80}, "events.e.share", "from 0 to 1"),
        ({"at": 1, "set": {"x": 0}, "share": 0.5}, "events.e.share", "Add 'move'"),
        ({"at": 1, "set": {"x": 0}, "move": {"x": "y"}}, "events.e.set.x", "both set and moved"),
        ({"at": list(range(1001)), "set": {"x": 0}}, "events", "limit is 1,000"),
    ],
)
def test_a_faulty_event_is_refused_at_its_key(event, key, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_model(DECAY | {"events": {"e": event}})
    assert refusal.value.place.key == key
