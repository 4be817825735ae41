"""Saved results come back as they were. The cases are synthetic, but for the boarding school's."""

import json
import shutil
import tomllib

import lmfit
import numpy as np
import pandas as pd
import pytest
import xarray
from matplotlib.figure import Figure

import calibrate
from calibrate import Code, InputError
from calibrate.storage.files import plain

# The efficacy is drawn from its prior, with the seed that all places share.
PLACES = """outcomes = { cases = "gain" }
levers.care.scale = { slope = "1 - effect" }
interventions.care = { coverage = 0.5, efficacy = "beta(2, 2)" }
scenarios.care.use = { care = 0.5 }
projection.draws = 20"""
NEW = {"scenarios": {"new": {"set": {"beta": "beta / 3"}}}}


@pytest.fixture(scope="module")
def saved(sis_study, tmp_path_factory):
    """A run on a calendar, with Rt, a scenario and costs."""
    months = pd.date_range("2020-01-01", periods=12, freq="MS")
    study = sis_study(
        pd.DataFrame({"month": months, "cases": np.random.default_rng(0).poisson(15_000, 12)}),
        sampler={"ess": 100, "starts": 4},
        projection={"until": 2022, "draws": 32},
        interventions={"nets": {"coverage": 0.4, "efficacy": "beta(4, 4)", "cost_per_year": 2}},
        scenarios={"nets": {"use": {"nets": 0.4}}},
        economics={"willingness_to_pay": 100},
    )
    folder = tmp_path_factory.mktemp("saved") / "run"
    return calibrate.run(study, seed=5, out=folder), folder


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def drawn(plot, *arguments):
    axes = plot(*arguments, ax=Figure().subplots())
    lines = [line.get_xydata() for line in axes.lines] + [each.get_paths()[0].vertices for each in axes.collections]
    return np.vstack(lines)


def test_a_run_comes_back_with_its_numbers_and_without_a_search_or_sampling(saved, monkeypatch, tmp_path, stored):
    monkeypatch.setattr("calibrate.inference.mcmc.ensemble.EnsembleSampler.run", None)
    monkeypatch.setattr("calibrate.inference.estimates.fit.maximise_likelihood", None)
    (result, folder), loaded = saved, calibrate.load(saved[1])
    for key in ("table", "draws", "projections", "Rt"):
        pd.testing.assert_frame_equal(getattr(loaded, key), getattr(result, key), check_exact=True)
    pd.testing.assert_frame_equal(loaded.fit.estimates, result.fit.estimates, check_exact=True)
    assert plain(loaded.summary()) == plain(result.summary()) and loaded.notices == result.notices
    for group in ("posterior", "posterior_predictive", "log_likelihood", "observed_data"):
        xarray.testing.assert_equal(loaded.to_arviz()[group], result.to_arviz()[group])
    for plot, *more in [(calibrate.plot_fit,), (calibrate.plot_posterior, "beta"), (calibrate.plot_projection,)]:
        np.testing.assert_array_equal(drawn(plot, loaded, *more), drawn(plot, result, *more))
    assert str(loaded.decisions.required_coverage("nets")) == str(result.decisions.required_coverage("nets"))
    loaded.save(tmp_path)
    assert stored(tmp_path) == {name: each for name, each in stored(folder).items() if name != "inputs.json"}


def test_project_takes_a_result_as_it_does_its_folder(saved):
    known = calibrate.project(saved[1], NEW)
    for result in (saved[0], calibrate.load(saved[1])):
        pd.testing.assert_frame_equal(calibrate.project(result, NEW).projections, known.projections, check_exact=True)
    assert "new" in known.summary()["scenarios"] and "new" not in saved[0].study.scenarios


def test_new_projections_come_back_without_their_run_and_plot_as_it_does(saved, tmp_path):
    answers = calibrate.project(saved[0], NEW)
    answers.save(tmp_path)
    loaded = calibrate.load(tmp_path)
    assert isinstance(loaded, calibrate.Projected) and plain(loaded.summary()) == plain(answers.summary())
    for plot, *more in [(calibrate.plot_fit,), (calibrate.plot_posterior, "beta"), (calibrate.plot_reproduction,)]:
        np.testing.assert_array_equal(drawn(plot, loaded, *more), drawn(plot, saved[0], *more))


def test_a_fit_comes_back_and_plots_its_estimates(school_text, tmp_path):
    fit = calibrate.fit(tomllib.loads(school_text))
    calibrate.save(fit, tmp_path)
    loaded = calibrate.load(tmp_path)
    assert loaded.summary() == fit.summary() and lmfit.fit_report(loaded.lmfit) == lmfit.fit_report(fit.lmfit)
    beta, gamma = loaded.estimates["value"][["beta", "gamma"]]
    assert calibrate.plot_reproduction(loaded, ax=Figure().subplots()).lines[0].get_ydata() == pytest.approx(
        beta / gamma
    )
    alone = calibrate.simulate("outbreak", until=14, step=1, values={"N": 763, "beta": beta, "gamma": gamma})
    line = calibrate.plot_fit(loaded, ax=Figure().subplots()).lines[0]
    assert line.get_label() == "Best fit"
    assert line.get_ydata() == pytest.approx(alone.trajectory["I"].to_numpy()[1:], rel=1e-4)


def test_a_place_comes_back_with_the_draws_that_it_shared_with_the_others(places_study, tmp_path):
    country = calibrate.run_places(places_study({"a": [9, 12] * 3}, PLACES), by="place", out=tmp_path / "all", seed=3)
    folder = tmp_path / "all" / country.table["folder"][0]
    with pytest.raises(InputError, match=f"many places.*{folder.name}"):
        calibrate.load(tmp_path / "all")

    def same(folder):
        return plain(calibrate.load(folder).summary()["scenarios"]) == summary(folder)["scenarios"]

    assert same(shutil.copytree(folder, tmp_path / "moved"))
    # Earlier versions kept the shared seed only in the folder of all places.
    earlier = json.loads((folder / "study.json").read_text())
    del earlier["name"], earlier["common_seed"]
    (folder / "study.json").write_text(json.dumps(earlier))
    assert same(folder)
    moved = calibrate.load(shutil.copytree(folder, tmp_path / "moved earlier"))
    assert Code.OTHER_VERSIONS in [each.code for each in moved.notices]


@pytest.mark.parametrize("name", ["summary.json", "posterior.nc", "study.json"])
@pytest.mark.parametrize("damage", ["lost", "cut"])
def test_a_damaged_run_is_refused(saved, tmp_path, name, damage):
    path = shutil.copytree(saved[1], tmp_path / "run") / name
    path.unlink() if damage == "lost" else path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=f"{name}.*Run the study again"):
        calibrate.load(path.parent)


def test_the_summary_of_another_run_is_refused(saved, tmp_path):
    folder, other = shutil.copytree(saved[1], tmp_path / "run"), summary(saved[1])
    other["posterior"]["beta"]["mean"] *= 1.0001
    (folder / "summary.json").write_text(json.dumps(other))
    with pytest.raises(InputError, match="not from the same run"):
        calibrate.load(folder)


def test_a_fit_that_another_result_has_replaced_is_not_loaded(saved, tmp_path):
    calibrate.save(saved[0].fit, tmp_path)
    (tmp_path / "saved-result.json").rename(tmp_path / "aside")
    with pytest.raises(InputError, match="Use fit again"):
        calibrate.load(tmp_path)
    (tmp_path / "aside").rename(tmp_path / "saved-result.json")
    calibrate.save(calibrate.simulate("sir"), tmp_path)
    for path, said in [("", "results of simulate"), ("none", "does not exist"), ("summary.json", "is a file")]:
        with pytest.raises(InputError, match=f"{said}.*Give a folder that run, fit or project wrote"):
            calibrate.load(tmp_path / path)


@pytest.mark.parametrize("conditions", ["", "ab"], ids=["replicates", "conditions"])
def test_several_rows_at_one_time_and_several_conditions_come_back(school_text, tmp_path, conditions):
    data = calibrate.load_dataset("boarding-school")
    study = tomllib.loads(school_text) | {"sampler": {"ess": 50, "starts": 4}}
    study["data"] = {"file": pd.concat([data, data]), "time": "day", "calendar": False, "replicates": True}
    if conditions:
        study["conditions"] = {"a": {}, "b": {"set": {"beta": "1.01 * beta"}}}
        study["observe"] = {name: study["observe"]["in_bed"] | {"condition": name} for name in conditions}
    calibrate.run(study, out=tmp_path)
    loaded = calibrate.load(tmp_path)
    assert loaded.headline_names[:2] == (["R0[a]", "R0[b]"] if conditions else ["R0", "beta"])
    name, groups = next(iter(study["observe"])), loaded.to_arviz()
    assert list(groups.observed_data[f"{name}_time"]) == list(np.repeat(data["day"], 2))
    assert conditions or list(groups.reproduction["Rt_time"]) == list(data["day"])
    assert len(calibrate.plot_fit(loaded, ax=Figure().subplots()).lines[-1].get_xdata()) == 28
