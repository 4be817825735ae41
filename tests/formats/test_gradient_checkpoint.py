"""A checkpoint of Hamiltonian moves must open in every later version. Never edit its folder."""

import shutil
from pathlib import Path

import pytest

import calibrate


def test_it_goes_on_to_the_posterior_that_other_moves_give(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "gradient_checkpoint_1", tmp_path / "stored"))
    monkeypatch.setattr("calibrate.report.study_page.study_page", lambda result: "A page takes a second to draw.")
    stages = []
    result = calibrate.run("study.toml", out="unfinished", resume=True, progress=lambda stage, _: stages.append(stage))
    assert result.converged and "Warming up" not in stages and result.summary()["sampler"]["by_gradients"]
    Path("other.toml").write_text(Path("study.toml").read_text().replace("hamiltonian", "mixture"))
    expected = calibrate.run("other.toml").table.loc["rate"]
    assert result.table.loc["rate", "mean"] == pytest.approx(
        expected["mean"], abs=4.5 * expected["sd"] * (2 / 200) ** 0.5
    )
