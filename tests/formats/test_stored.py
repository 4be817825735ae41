"""What was stored in each format must open in every later version. Never edit the folders beside this file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import calibrate
from calibrate.arrays import describe
from calibrate.inference.posterior.arviz_adapter import convergence

EXACT_MEAN = (2 + 240) / (0.01 + 8)  # of the gamma posterior of North's synthetic counts


@pytest.fixture(params=sorted(path.name for path in Path(__file__).parent.glob("format_*")))
def folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored"))


def summary(name):
    return json.loads(Path(name, "summary.json").read_text(encoding="utf-8"))


pytestmark = pytest.mark.usefixtures("folder")


def test_the_model_and_study_give_the_same_fit():
    assert calibrate.fit("study.toml").estimates.loc["rate", "value"] == pytest.approx(30, rel=1e-4)


def test_a_result_gives_the_same_projections_and_takes_a_plan():
    scenarios, stored = calibrate.project("result", "plan.toml").summary()["scenarios"], summary("result")["scenarios"]
    assert scenarios["half"]["cases_averted"]["q50"] == pytest.approx(stored["half"]["cases_averted"]["q50"], rel=1e-4)
    assert scenarios["none"]["cases"]["q95"] == 0


def test_the_stored_draws_have_the_stored_summary_under_this_arviz():
    with xarray.open_dataset("result/posterior.nc", group="posterior", engine="h5netcdf") as posterior:
        draws = posterior["rate"].to_numpy()
    stored, (bulk, tail, r_hat) = summary("result")["posterior"]["rate"], convergence(draws[..., None])
    found = describe(draws.ravel()) | {"ess": bulk[0], "ess_tail": tail[0]}
    assert found == pytest.approx({key: stored[key] for key in found}, rel=1e-6)
    assert r_hat[0] <= stored["r_hat"] + 1e-9  # the stored one also compares early steps with late


def test_a_checkpoint_goes_on():
    stages = []
    result = calibrate.run("study.toml", out="unfinished", resume=True, progress=lambda stage, _: stages.append(stage))
    assert result.converged and result.table.loc["rate", "mean"] == pytest.approx(EXACT_MEAN, abs=0.4)
    assert stages.count("Warming up") < 4


def test_a_run_of_places_is_resumed_without_fitting_again():
    stored = summary("country")
    found = calibrate.run_places("study.toml", by="place", out="country", resume=True).summary()
    assert found["places"] == stored["places"]
    assert found["totals"]["scenarios"]["half"]["cases"] == pytest.approx(
        stored["totals"]["scenarios"]["half"]["cases"]
    )


def test_a_chap_model_predicts(calibrate_command):
    code, _, said = calibrate_command("chap", "predict", "chap.json", "chap.csv", "future.csv", "out.csv")
    assert code == 0 and "Warning" not in said
    assert np.median(pd.read_csv("out.csv").iloc[:, 2:]) == pytest.approx(30, rel=0.3)


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("model.toml", "analyse model.toml"),
        ("study.toml", "fit study.toml"),
        ("plan.toml", "project result plan.toml"),
        ("result/study.json", "project result"),
        ("unfinished/unfinished-run/inputs.json", "run study.toml --out unfinished --resume"),
        ("unfinished/unfinished-run/checkpoint.npz", "run study.toml --out unfinished --resume"),
        ("chap.json", "chap predict chap.json chap.csv future.csv out.csv"),
    ],
)
def test_a_newer_format_gets_a_clear_message(calibrate_command, file, command):
    path = Path(file)
    if path.suffix == ".npz":
        np.savez(path, format=99)
    else:
        path.write_text(path.read_text().replace("format = ", "format = 9", 1).replace('"format": ', '"format": 9', 1))
    code, _, said = calibrate_command(*command.split())
    assert code == 2 and path.name in said and "Upgrade calibrate" in said
