import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from calibrate import InputError, load_study
from calibrate.inference.density.problem import Problem
from calibrate.runtime import threads


@settings(derandomize=True, deadline=None, max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(1, 4), st.integers(0, 3000))
def test_every_row_comes_back_in_order(monkeypatch, cores, count):
    monkeypatch.setenv("CALIBRATE_THREADS", str(cores))
    split, rows = threads.Splitter(), np.arange(count)
    split.seconds_per_row = 1.0
    assert np.array_equal(np.concatenate(split(np.negative, rows)), -rows)


@pytest.mark.parametrize("name", ["ghana", "ghana-planning"])
def test_a_density_does_not_depend_on_the_points_beside_it(name):
    problem = Problem(load_study(name))
    points = problem.transform.start + 0.3 * np.random.default_rng(0).standard_normal((80, len(problem.names)))
    apart = np.concatenate([problem(part) for part in np.split(points, [16, 48])])
    assert np.isfinite(apart).any() and np.array_equal(problem(points), apart)


def test_a_senseless_number_of_threads_is_refused(monkeypatch):
    monkeypatch.setenv("CALIBRATE_THREADS", "many")
    with pytest.raises(InputError, match="whole number"):
        threads.cores()


@pytest.mark.parametrize("cores", ["1", "2"])
def test_work_in_the_background_is_done_by_the_end_and_its_error_is_raised(monkeypatch, cores):
    monkeypatch.setenv("CALIBRATE_THREADS", cores)
    done, interval = [], sys.getswitchinterval()
    with threads.in_background(lambda: done.append("work")):
        done.append("body")
    assert sorted(done) == ["body", "work"]
    with pytest.raises(ZeroDivisionError), threads.in_background(lambda: 1 / 0):
        pass
    assert sys.getswitchinterval() == interval


def test_an_interrupt_stops_work_in_the_background_that_would_never_end(monkeypatch):
    monkeypatch.setenv("CALIBRATE_THREADS", "2")
    begun = threading.Event()

    def search(_):
        while True:
            threads.in_threads(lambda _: begun.set(), range(2))

    with pytest.raises(KeyboardInterrupt), threads.in_background(lambda: threads.in_threads(search, range(2))):
        begun.wait()
        raise KeyboardInterrupt


def test_a_shared_property_is_found_once_for_all_threads(monkeypatch):
    monkeypatch.setenv("CALIBRATE_THREADS", "2")

    class Slow:
        @threads.shared_property
        def answer(self):
            time.sleep(0.02)
            return object()

    slow = Slow()
    first, second = threads.in_threads(lambda _: slow.answer, range(2))
    assert first is second is slow.answer
