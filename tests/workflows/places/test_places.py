"""`run --by`, on synthetic counts whose posteriors and totals have closed forms."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate.study.loading import study_parts
from calibrate.study.places import find_places
from calibrate.study.priors import parse_prior
from calibrate.workflows.places import jobs
from calibrate.workflows.places.empirical_bayes import EmpiricalBayes
from calibrate.workflows.places.jobs import folder_name

HOSTILE = "=<script>../../a|b</script>$x$"
COUNTS = {
    "North": [100] * 8,
    "NORTH": [400] * 8,
    HOSTILE: [200] * 6,
    "Total": [700] * 8,
    "Short": [5, 6],
    "Clear": [0] * 8,
    "Wrong": [1, 2, 3, -4, 5, 6],
}
SUMMED = ("North", "NORTH", HOSTILE)
HALVED = 'projection.until = 2018\nscenarios.half = { start = 2009, set.slope = "slope / 2" }\n'


def exact(counts):
    return stats.gamma(2 + sum(counts), scale=1 / (0.01 + len(counts)))


@pytest.fixture(scope="module")
def country(places_study):
    study = places_study(COUNTS, HALVED)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CALIBRATE_THREADS", "1")
        return calibrate.run_places(study, by="place", out=study.parent / "out"), study.parent / "out"


def test_each_place_gets_its_own_posterior_and_the_rest_their_reasons(country):
    places = json.loads((country[1] / "summary.json").read_text(encoding="utf-8"))["places"]
    assert list(places) == list(COUNTS)
    for name in SUMMED:
        found, wanted = places[name]["posterior"]["slope"], exact(COUNTS[name])
        assert found["mean"] == pytest.approx(wanted.mean(), abs=0.25 * wanted.std())
    assert "2 observed" in places["Short"]["error"] and "zero" in places["Clear"]["error"]
    assert "negative" in places["Wrong"]["error"] and not country[0].converged


def test_totals_are_summed_draw_by_draw_without_the_files_own_total(country):
    totals, each = country[0].summary()["totals"], [exact(COUNTS[name]) for name in SUMMED]
    mean, sd = 10 * sum(one.mean() for one in each), 10 * np.sqrt(sum(one.var() for one in each))
    assert (totals["places"], totals["start"], totals["end"]) == (3, "2009-01-01", "2019-01-01")
    baseline, half = totals["scenarios"]["baseline"], totals["scenarios"]["half"]
    assert baseline["cases"]["mean"] == pytest.approx(mean, abs=0.3 * sd)
    assert baseline["cases"]["sd"] == pytest.approx(sd, rel=0.15)  # adding the sds would give 70% more
    assert half["cases_averted"]["mean"] == pytest.approx(baseline["cases"]["mean"] / 2)


def test_an_uncertain_efficacy_does_not_average_away_over_places(places_study, tmp_path):
    more = 'levers.a.scale.slope = "1 - effect"\ninterventions.a = { coverage = 1, efficacy = "uniform(0, 1)" }\n'
    study = places_study(dict.fromkeys("abc", [1000] * 6), more + 'scenarios.a.use = ["a"]\nprojection.draws = 5000')
    averted = calibrate.run_places(study, by="place", out=tmp_path).summary()["totals"]["scenarios"]["a"][
        "cases_averted"
    ]
    assert averted["sd"] / averted["mean"] == pytest.approx(3**-0.5, rel=0.02)  # that of one uniform draw


def test_totals_that_miss_what_was_reported_say_by_how_much(country, places_study, tmp_path):
    study = places_study({"a": [200] * 6})
    study.write_text(study.read_text().replace("gamma(2, 0.01)", "normal(100, 0.1)"))
    assert "reported 2.00 times" in calibrate.run_places(study, by="place", out=tmp_path).warnings[0]
    assert not any("reported" in warning for warning in country[0].warnings)


def test_the_index_ranks_places_and_links_to_their_reports(country):
    result, folder = country
    assert list(result.table.dropna(subset="rank")["place"]) == ["NORTH", HOSTILE, "North"]
    page = (folder / "index.html").read_text(encoding="utf-8")
    links = re.findall(r'href="(places/[^"]+)"', page)
    assert len(links) == 4 and all((folder / link).is_file() for link in links)


def test_a_name_stays_text_and_inside_the_folder(country):
    folder = country[1]
    assert {path.name for path in folder.parent.iterdir()} == {"data.csv", "model.toml", "study.toml", "out"}
    assert not any("<script" in page.read_text(encoding="utf-8") for page in folder.rglob("*.html"))
    assert f"'{HOSTILE}" in set(pd.read_csv(folder / "places.csv")["place"])


def test_new_questions_can_be_put_to_one_place(country):
    answer = calibrate.project(
        country[1] / "places" / folder_name("North"), {"scenarios": {"off": {"set": {"slope": 0}}}}
    )
    assert answer.summary()["scenarios"]["off"]["cases"]["q975"] == 0


@settings(derandomize=True, deadline=None)
@given(st.sets(st.text() | st.sampled_from(["a", "A", "á", "a.", "..", "CON", "a/b", "a\\b", "a" * 999]), min_size=2))
def test_folder_names_are_plain_and_never_collide(names):
    folders = {folder_name(name) for name in names}
    assert len(folders) == len(names) and all(re.fullmatch(r"[a-z0-9][a-z0-9-]{12,53}", each) for each in folders)


def test_a_short_series_borrows_from_the_others(places_study, tmp_path):
    counts = {"a": [98] * 8, "b": [100] * 8, "c": [102] * 8, "short": [140]}
    result = calibrate.run_places(places_study(counts), by="place", out=tmp_path, min_periods=1, borrow=5)
    places = result.summary()["places"]
    # The others say 100 ± 4.2, and its own count 140 ± 12.
    assert places["short"]["posterior"]["slope"]["mean"] == pytest.approx(106, abs=2.5)
    assert places["short"]["borrowed"]["slope"].startswith("lognormal(4.6") and not places["a"]["borrowed"]


def test_a_place_that_meets_a_fault_of_ours_does_not_stop_the_rest(places_study, tmp_path, monkeypatch):
    real = jobs.files_of
    monkeypatch.setattr(jobs, "files_of", lambda result: 1 / 0 if result.study.title == "a" else real(result))
    study = places_study({"a": [9] * 6, "b": [9] * 6})
    assert list(calibrate.run_places(study, by="place", out=tmp_path).table["status"]) == ["converged", "failed"]
    monkeypatch.undo()
    assert calibrate.run_places(study, by="place", out=tmp_path, resume=True).converged


def found(study, by, skip=()):
    return {place.name: place for place in find_places(*study_parts(study), by, 1, skip)}


def test_spellings_are_one_place_unless_they_repeat_a_period(places_study):
    study = places_study({"East": [1, 2], "east ": [3], "West": [4], "WEST": [5]}, first_years={"east ": 2003})
    assert {name: place.periods for name, place in found(study, "place").items()} == {"East": 3, "West": 1, "WEST": 1}


def test_each_place_gets_its_own_rows_of_another_file(places_study):
    more = 'covariates.rain = { file = "rain.csv", column = "mm", time = "year" }\nset.level = "rain"'
    study = places_study({"a": [1], "b": [2], "c": [3]}, more)
    (study.parent / "rain.csv").write_text("place,year,mm\na,2001,10\nb,2001,20\n")
    places = found(study, "place")
    assert [places[name].saved["tables"][0]["columns"]["mm"]["values"][0] for name in "ab"] == [10, 20]
    assert "no row has 'c'" in places["c"].reason.message


@pytest.mark.parametrize("by", ["Cases *", "cases"])
def test_the_columns_of_a_pivot_are_places(places_study, by):
    study = places_study({})
    study.write_text(study.read_text().replace('column = "cases"', 'column = "Cases Zomba"'))
    (study.parent / "data.csv").write_text("year,Cases Zomba,Cases Dedza,Cases South Zone,Tests Zomba\n2001,1,2,3,4\n")
    places = found(study, by, skip=["*zone"])
    assert list(places) == ["Zomba", "Dedza", "South Zone"] and places["South Zone"].reason.place.key == "--skip"
    assert places["Dedza"].saved["tables"][0]["columns"]["Cases Dedza"]["values"] == [2]


def test_a_pivots_other_columns_follow_the_place_only_if_they_have_a_star(places_study):
    more = 'covariates = { own.column = "Rain *", common.column = "Cases B" }\nset.level = "own + common"'
    study = places_study({}, more)
    study.write_text(study.read_text().replace('column = "cases"', 'column = "Cases *"'))
    (study.parent / "data.csv").write_text("year,Cases A,Cases B,Rain A,Rain B\n2001,1,2,3,4\n")
    covariates = found(study, "Cases *")["A"].saved["study"]["covariates"]
    assert (covariates["own"]["column"], covariates["common"]["column"]) == ("Rain A", "Cases B")


@pytest.mark.parametrize(
    ("by", "more", "message"),
    [
        ("plcae", "", "Did you mean 'place'"),
        ("place", "set.slop = 1", "set.slop"),
        ("cases", "", "no place can be run"),
    ],
)
def test_a_fault_of_the_study_is_refused_before_any_work(places_study, calibrate_command, tmp_path, by, more, message):
    study = places_study({"a": range(1, 9), "b": range(11, 19)}, more)
    code, _, said = calibrate_command("run", study, "--by", by, "--out", tmp_path / "out")
    assert code == 2 and message in said and not (tmp_path / "out").exists()


def test_a_table_of_the_users_called_places_is_not_replaced(places_study, tmp_path):
    (tmp_path / "places.csv").write_text("mine")
    with pytest.raises(calibrate.InputError, match="would be replaced"):
        calibrate.run_places(places_study({"a": [9] * 6}), by="place", out=tmp_path)


def test_a_drafted_study_gives_each_place_its_population_and_one_compilation(
    seasonal_cases, calibrate_command, tmp_path
):
    from calibrate.decisions.questions import Questions
    from calibrate.study.snapshot import restored

    frames = [seasonal_cases[size : 50 + size].assign(site=size, population=size * 10**4) for size in (1, 7)]
    pd.concat(frames).to_csv(tmp_path / "sites.csv", index=False)
    code, printed, _ = calibrate_command(
        "init", tmp_path / "sites.csv", "--by", "site", "--value", "cases", "--out", tmp_path
    )
    assert code == 0 and "--by site\n" in printed
    plan = {"scenarios": {"fewer": {"set": {"m": "0.7 * m"}}}}
    studies = [restored(place.saved, "", plan) for place in found(tmp_path / "study.toml", "site").values()]
    assert [study.covariates["residents"].values[-1] for study in studies] == [10**4, 7 * 10**4]
    assert len({Questions(study).scenario_model.solver.generator.rates_source for study in studies}) == 1


@pytest.mark.parametrize("seed", range(2))
def test_totals_are_the_sum_of_places_and_avert_nothing_in_the_past(places_study, tmp_path, seed):
    random = np.random.default_rng(seed)
    counts = {"a": random.poisson(300, 9), "b": random.poisson(80, 9), "stopped": random.poisson(200, 6)}
    scenarios = (
        f'scenarios.now.set.slope = "{random.random()} * slope"\nscenarios.old = {{ start = 2005, set.slope = 9 }}'
    )
    study = places_study(counts, f"projection = {{ until = {2012 + seed}, draws = 100 }}\n{scenarios}")
    lasting = '"lognormal", sd = 0.1, discrepancy = [{ sd = 0.3, memory = 5 }]'
    study.write_text(study.read_text().replace('"poisson"', lasting))
    result = calibrate.run_places(study, by="place", out=tmp_path)
    places = pd.concat(pd.read_csv(path, parse_dates=["start"]) for path in tmp_path.glob("places/*/projections.csv"))
    summed = places.query("quantity == 'cases'").groupby(["scenario", "start"])["mean"].sum()
    totals = result.totals.set_index(["scenario", "start"])["mean"]
    assert totals.sort_index().to_numpy() == pytest.approx(summed.to_numpy())
    assert totals["now"].iloc[:9].tolist() == totals["baseline"].iloc[:9].tolist()
    assert totals["baseline"].iloc[:6].sum() == pytest.approx(sum(each[:6].sum() for each in counts.values()), rel=0.03)
    assert result.table["cases_mean"].sum() == pytest.approx(totals["baseline"].iloc[9])
    for name, each in result.summary()["totals"]["scenarios"].items():
        assert each["cases_averted"]["mean"] == pytest.approx((totals["baseline"] - totals[name]).iloc[9:].sum())


def test_rates_of_places_are_ranked_but_not_summed(places_study, tmp_path):
    study = places_study({"a": [9] * 6, "b": [20] * 6}, 'outcomes = { cases = "gain", population = 1000 }')
    for path in (study, study.with_name("data.csv")):
        path.write_text(path.read_text().replace('"cases"', '"per 1000"').replace(",cases", ",per 1000"))
    result = calibrate.run_places(study, by="place", out=tmp_path)
    assert result.totals.empty and "There are no totals" in result.warnings[0]
    assert list(result.table["place"]) == ["b", "a"]


def lenders(places_study, more, origins, **draws):
    study = calibrate.load_study(places_study({"a": [9] * 6}, more))
    noise = np.random.default_rng(0).normal(0, 1e-3, (3, 50))
    each = [{name: values[place] + noise[place] for name, values in draws.items()} for place in range(3)]
    return EmpiricalBayes(study, [np.datetime64(day) for day in origins], each)


@pytest.mark.parametrize("month", [1, 4, 7, 11])
def test_a_borrowed_season_peaks_in_the_same_month_wherever_a_place_starts(places_study, month):
    def terms(origin):
        angle = 2 * np.pi * (np.datetime64("2001-09-01") - np.datetime64(origin)).astype(int) / 365.25
        return {f"slope_{wave.__name__}_{order}": wave(order * angle) for order in (1, 2) for wave in (np.cos, np.sin)}

    origins = ["2001-01-01", "2001-03-01", "2003-08-01"]
    draws = {name: [terms(origin)[name] for origin in origins] for name in terms(origins[0])}
    own = f"2006-{month:02d}-01"
    priors = lenders(places_study, "season.slope.harmonics = 2", origins, slope=[9] * 3, **draws).priors(
        np.datetime64(own)
    )
    assert {name: parse_prior(priors[name]).arguments[0] for name in draws} == pytest.approx(terms(own), abs=0.01)


def test_a_season_written_by_hand_is_lent_only_in_phase(places_study):
    more = 'set.slope = "slope * (1 + size * cos(2 * pi * (t - peak)))"\n'
    more += 'fit.size.prior = "beta(2, 2)"\nfit.peak.prior = "normal(0, 1)"'
    found = lenders(places_study, more, ["2001-01-01"] * 3, slope=[9] * 3, size=[0.5] * 3, peak=[0.2] * 3)
    assert list(found.priors(np.datetime64("2005-01-01"))) == ["slope", "size", "peak"]
    assert list(found.priors(np.datetime64("2005-07-01"))) == ["slope"]
