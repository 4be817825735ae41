import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.model import Vectorised
from calibrate.study.control.schedules import Schedule


def levels(schedule, times):
    return Vectorised([schedule.level()])({"t": np.asarray(times, dtype=float)})[:, 0]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    start=st.integers(0, 50),
    every=st.integers(40, 90),
    rounds=st.none() | st.integers(1, 4),
    cycles=st.integers(1, 3),
    half_life=st.integers(5, 100),
    ramp=st.sampled_from([0, 100]),
)
def test_the_level_is_what_is_left_of_the_latest_round(start, every, rounds, cycles, half_life, ramp):
    schedule = Schedule(start, ramp=ramp, every=every, rounds=rounds, cycles=cycles, cycle_gap=10, half_life=half_life)
    held = [start + every * number + 10 * cycle for number in range(rounds or 20) for cycle in range(cycles)]
    times = np.arange(500) + 0.5

    def expected(time):
        latest = max((each for each in held if each < time), default=None)
        if latest is None:
            return 0.0
        return min(1, (latest - start + every) / (ramp + every)) * 0.5 ** ((time - latest) / half_life)

    assert levels(schedule, times) == pytest.approx([expected(time) for time in times])
    assert schedule.round_times(500).tolist() == [each for each in held if each < 500]


def test_steady_delivery_ramps_up_holds_and_decays_after_its_end():
    schedule = Schedule(10, end=50, ramp=20, half_life=5)
    assert levels(schedule, [5, 15, 30, 49, 55, 60]) == pytest.approx([0, 0.25, 1, 1, 0.5, 0.25])


def test_without_a_half_life_the_last_round_lasts_one_interval():
    assert levels(Schedule(0, every=10, rounds=2), [1, 19, 21]).tolist() == [1, 1, 0]


def test_rounds_on_dates_stop_at_the_end():
    schedule = Schedule(10, end=45, dates=(10, 30, 50), half_life=10)
    assert levels(schedule, [20, 40, 60]) == pytest.approx([0.5, 0.5, 0.125])


@pytest.mark.parametrize("schedule", [Schedule(13, end=200, ramp=70), Schedule(13, ramp=100, every=40, rounds=5)])
def test_the_time_that_is_paid_for_is_the_integral_of_the_coverage_delivered(schedule):
    fine = levels(schedule, (np.arange(3000) + 0.5) / 10).reshape(10, -1).sum(axis=1) / 10
    assert schedule.time_covered_in(np.linspace(0, 300, 11)) == pytest.approx(fine)


def test_each_round_is_paid_for_once_by_the_share_that_it_reaches():
    schedule = Schedule(0, ramp=30, every=10, rounds=5)
    assert schedule.rounds_in(np.array([0, 10, 20, 100])) == pytest.approx([0.25, 0.5, 2.75])


def test_the_long_run_level_is_the_mean_over_one_repeat():
    schedule = Schedule(0, every=365, cycles=4, cycle_gap=30, half_life=20)
    year = levels(schedule, 365 + (np.arange(36_500) + 0.5) / 100)
    assert schedule.long_run(1000) == pytest.approx((year.mean(), year.min(), 4 / 365), rel=1e-3)


def test_a_programme_that_stops_has_no_long_run_level():
    assert Schedule(0, end=100).long_run(1000) == (0, 0, 0)
    assert Schedule(0, dates=(0,), half_life=10).long_run(1000) == (0, 0, 0)
    assert Schedule(0, end=math.inf).long_run(1000) == (1, 1, 0)
