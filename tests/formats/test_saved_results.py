"""Saved results must load in every later version. Never edit the folders beside this file."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import calibrate

HERE = Path(__file__).parent


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["result", "country/places/north-43f853bbb592"])
def test_a_run_of_the_first_release_loads_plots_projects_and_saves(name, tmp_path):
    folder = HERE / "format_1" / name
    result, stored = calibrate.load(folder), summary(folder)
    assert result.converged and not result.warnings and result.table.to_dict("index") == stored["posterior"]
    assert result.draws["rate"].mean() == pytest.approx(stored["posterior"]["rate"]["mean"], rel=1e-12)
    assert result.fit.lmfit.params["rate"].stderr == stored["fit"]["estimates"]["rate"]["stderr"]
    assert result.fit.lmfit.chisqr == pytest.approx(stored["fit"]["rss"])
    assert result.to_arviz().posterior["rate"].size == len(result.draws)
    known = pd.read_csv(folder / "projections.csv")
    assert result.projections["mean"].to_numpy() == pytest.approx(known["mean"].to_numpy(), rel=1e-4)
    for plot in (calibrate.plot_fit, calibrate.plot_projection):
        assert plot(result, ax=Figure().subplots()).has_data()
    assert (
        calibrate.project(result, HERE / "format_1" / "plan.toml").summary()["scenarios"]["none"]["cases"]["q95"] == 0
    )
    result.save(tmp_path)
    assert summary(tmp_path)["versions"] == stored["versions"] and calibrate.load(tmp_path).table.equals(result.table)


def test_an_unfinished_run_is_told_how_to_finish():
    with pytest.raises(calibrate.InputError, match=r"unfinished run.*resume=True"):
        calibrate.load(HERE / "format_1" / "unfinished")


def test_a_saved_fit_and_saved_projections_load():
    fit, answers = (calibrate.load(HERE / "saved_result_1" / name) for name in ("fit", "project"))
    assert fit.estimates.loc["rate", "value"] == pytest.approx(30) and fit.lmfit.ndata == 8
    stored = summary(HERE / "saved_result_1" / "project")["scenarios"]
    for name in ("baseline", "half", "none"):
        assert answers.summary()["scenarios"][name]["cases"] == pytest.approx(stored[name]["cases"], rel=1e-4)


@pytest.mark.parametrize(("change", "said"), [('"format": 9', "Upgrade calibrate"), ('"format": [', "is damaged")])
def test_a_newer_or_damaged_file_gets_a_clear_message(tmp_path, change, said):
    path = shutil.copytree(HERE / "saved_result_1" / "fit", tmp_path / "fit") / "saved-result.json"
    path.write_text(path.read_text().replace('"format": ', change, 1))
    with pytest.raises(calibrate.InputError, match=said):
        calibrate.load(path.parent)


def test_a_stochastic_fit_and_its_projections_load_with_their_filter(tmp_path):
    fit, answers = (calibrate.load(HERE / "filter_1" / name) for name in ("fit", "project"))
    stored = summary(HERE / "filter_1" / "project")
    assert fit.summary()["estimates"] == summary(HERE / "filter_1" / "fit")["fit"]["estimates"]
    assert answers.summary()["process"] == stored["process"]
    for name, each in stored["scenarios"].items():
        assert answers.summary()["scenarios"][name]["cases"]["mean"] == pytest.approx(each["cases"]["mean"], rel=0.15)
    path = shutil.copytree(HERE / "filter_1" / "fit", tmp_path / "fit") / "saved-result.json"
    path.write_text(path.read_text().replace('"filter": {"version": 1', '"filter": {"version": 2'))
    with pytest.raises(calibrate.InputError, match="Upgrade"):
        calibrate.load(path.parent)
