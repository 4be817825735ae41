"""The examples of `help()` are run, with the least sampling. The districts' cases are synthetic."""

import doctest
from functools import cache

import pytest

import calibrate

EXAMPLES = [
    found
    for name in calibrate.__all__
    if callable(value := getattr(calibrate, name))
    for found in doctest.DocTestFinder().find(value, name, globs={"calibrate": calibrate})
    if found.examples
]
run_once = cache(calibrate.run)


@pytest.mark.slow
@pytest.mark.usefixtures("in_haste")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_gives_what_it_shows(example, seasonal_cases, monkeypatch):
    seasonal_cases[:8].assign(district="North").to_csv("districts.csv", index=False)
    monkeypatch.setattr(calibrate, "run", run_once)
    assert not doctest.DocTestRunner().run(example).failed
