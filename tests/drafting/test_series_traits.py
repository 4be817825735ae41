"""What `init` makes of running totals, plain times, populations and zeros, on synthetic series."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from calibrate import InputError, draft_study, load_study
from calibrate.codes import Code
from calibrate.tables import places

WAVE = np.array([1, 2, 4, 7, 12, 20, 33, 52, 70, 85, 88, 80, 64, 47, 31, 20, 12, 7, 4, 2])


def daily(cases, **more):
    return pd.DataFrame({"date": pd.date_range("2021-03-01", periods=len(cases)), "cases": cases, **more})


def study_of(frame, **options):
    return load_study(tomllib.loads(draft_study(frame, **options).text), data=frame)


def test_a_running_total_that_falls_once_keeps_its_cases(drafted):
    totals = WAVE.cumsum()
    totals[-2] = totals[-3] - 1
    _, remarks, path = drafted(daily(totals))
    assert "running total" in remarks and "correction" in remarks
    assert load_study(path).observations["cases"].values.sum() == WAVE[1:].sum()


def test_a_total_for_the_year_to_date_gives_back_each_month(seasonal_cases):
    totals = seasonal_cases["cases"].groupby(np.arange(60) // 12).cumsum()
    study = study_of(seasonal_cases.assign(cases=totals), model="seirs")
    assert study.observations["cases"].values.tolist() == seasonal_cases["cases"].tolist()


@pytest.mark.parametrize(
    ("rows", "flag", "fitted"), [(8, "--cumulative", WAVE[1:8]), (20, "--no-cumulative", WAVE.cumsum())]
)
def test_the_user_has_the_last_word_on_a_running_total(drafted, rows, flag, fitted):
    study = load_study(drafted(daily(WAVE.cumsum()[:rows]), flag)[2])
    assert study.observations["cases"].values.tolist() == fitted.tolist() and not study.notices


@pytest.mark.parametrize(("heading", "days"), [("week", 7), ("Months", 365.25 / 12), ("t", 1)])
def test_plain_times_are_in_the_unit_of_their_heading(heading, days):
    cases = study_of(pd.DataFrame({heading: range(1, 21), "cases": WAVE}), calendar=False).observations["cases"]
    assert cases.end - cases.start == pytest.approx(days)
    assert cases.clock.marks(cases.end).tolist() == list(range(1, 21))


def test_zeros_before_an_outbreak_change_neither_its_priors_nor_its_start():
    short, long = (study_of(daily([*[0] * zeros, *WAVE])) for zeros in (1, 60))
    assert short.file.fit == long.file.fit
    assert long.observations["cases"].values.tolist() == [0, *WAVE] and long.observations["cases"].start[0] == 0


@pytest.mark.parametrize(
    "heading",
    ["Estimated_Population", "Population totale", "População", "Population denominator for incidence and mortality"],
)
@pytest.mark.parametrize("outbreak", [False, True])
def test_the_population_is_found_by_its_heading(drafted, seasonal_cases, heading, outbreak):
    _, remarks, path = drafted((daily(WAVE) if outbreak else seasonal_cases).assign(**{heading: 52_000}))
    assert json.loads(path.with_name("summary.json").read_text())["population"] == {"column": heading}
    assert "No population" not in remarks and "reporting" in load_study(path).fitted


def test_what_may_be_part_of_a_population_is_used_only_on_request(seasonal_cases):
    frame = seasonal_cases.assign(**{"Population <5": 9000})
    assert any("--population" in guess and "<5" in guess for guess in draft_study(frame, value="cases").guesses)
    assert draft_study(frame, value="cases", population="Population <5").population == {"column": "Population <5"}


def test_absent_zeros_are_a_warning_until_they_are_filled(seasonal_cases):
    cases = np.random.default_rng(0).poisson(0.5, 60) + np.isin(np.arange(60), (0, 59))
    exported = seasonal_cases.assign(cases=cases, population=4000)[cases > 0]
    assert [each.code for each in study_of(exported).notices] == [Code.ABSENT_ZEROS]
    filled = study_of(exported, zero="absent")
    assert filled.observations["cases"].values.tolist() == cases.tolist() and not filled.notices


def test_places_are_counted_before_any_is_read_and_then_show_progress(monkeypatch):
    frame, shares = pd.concat([daily(WAVE, place=name) for name in "ABCD"]), []
    draft_study(frame, by="place", progress=lambda _, share: shares.append(share))
    assert shares == [0, 0.25, 0.5, 0.75]
    monkeypatch.setattr(places, "MOST_PLACES", 3)
    with pytest.raises(InputError, match="gives 4 places, and the limit is 3"):
        draft_study(frame, by="place", progress=lambda *_: pytest.fail("A place was read."))
