"""However a run is cut short, going on gives exactly what an unbroken run does."""

import errno
import json
import os
import zipfile
from itertools import count
from pathlib import Path

import pytest

import calibrate
from calibrate.inference.mcmc import checkpoints
from calibrate.inference.mcmc.ensemble import EnsembleSampler
from calibrate.storage import folders
from calibrate.workflows.places import run as running

COUNTS = {"a": [20, 24, 19, 22, 25, 18], "b": [7, 9, 4, 8, 6, 9]}


class Cut(BaseException):
    """Stands for a kill: nothing catches it."""


def cut_at(stages, turn):
    turns = count(1)

    def progress(stage, share):
        if stage.startswith(stages) and next(turns) == turn:
            raise Cut

    return progress


@pytest.fixture
def study(places_study, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", -1)
    return places_study({"a": COUNTS["a"]})


@pytest.fixture
def no_pages(monkeypatch):
    monkeypatch.setattr("calibrate.report.study_page.study_page", lambda result: "A page takes a second to draw.")


@pytest.mark.usefixtures("no_pages")
def test_a_run_that_is_cut_at_every_checkpoint_ends_as_an_unbroken_one(school, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", -1)
    calibrate.run(school, out=tmp_path / "whole")
    cuts = 0
    while cuts < 30:  # each try gets one stretch further, so this ends only if none starts again
        try:
            calibrate.run(school, out=tmp_path / "cut", resume=True, progress=cut_at(("Warming", "Sampling"), 1))
            break
        except Cut:
            cuts += 1
            assert not (tmp_path / "cut" / "summary.json").exists()
    assert cuts >= 4 and stored(tmp_path / "cut") == stored(tmp_path / "whole")


@pytest.mark.usefixtures("no_pages")
def test_a_full_disk_leaves_the_earlier_results_and_can_be_resumed(study, stored, tmp_path, monkeypatch):
    calibrate.run(study, seed=2, out=tmp_path / "whole")
    calibrate.run(study, seed=1, out=tmp_path / "out")
    earlier, real = stored(tmp_path / "out"), os.fsync
    for room in (5, 21):  # while sampling, and among the results
        turns = count()

        def fsync(descriptor, room=room, turns=turns):
            if next(turns) >= room or (tmp_path / "out" / folders.UNFINISHED / "study.json").exists():
                raise OSError(errno.ENOSPC, "No space left on device")
            real(descriptor)

        with monkeypatch.context() as patch, pytest.raises(calibrate.InputError, match=r"No space left.*--resume"):
            patch.setattr(os, "fsync", fsync)
            calibrate.run(study, seed=2, out=tmp_path / "out", resume=room > 5)
        assert stored(tmp_path / "out").items() >= earlier.items()
    calibrate.run(study, seed=2, out=tmp_path / "out", resume=True)
    assert stored(tmp_path / "out") == stored(tmp_path / "whole")


def test_a_cut_at_any_move_never_leaves_the_files_of_two_runs_together(tmp_path, monkeypatch):
    names = ["posterior.nc", "study.json", "summary.json"]
    for turn in count():
        folder, turns = tmp_path / str(turn), count()
        folders.write_results(folder, dict.fromkeys([*names, "checkpoint.npz"], b"old"))
        (folder / "mine.txt").write_text("mine")

        def move(self, target, turn=turn, turns=turns):
            if next(turns) == turn:
                raise Cut
            os.replace(self, target)  # noqa: PTH105

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", move)
            patch.setattr(Path, "rename", move)
            try:
                folders.write_results(folder, dict.fromkeys(names, b"new"))
                break
            except Cut:
                pass
        for _ in range(2):
            seen = {
                name: (folder / name).read_bytes() for name in [*names, "checkpoint.npz"] if (folder / name).exists()
            }
            assert len(set(seen.values())) <= 1 and ("summary.json" not in seen or seen.keys() >= set(names))
            with folders.holding(folder):
                assert (folder / "summary.json").exists() and (folder / "mine.txt").exists()
    assert turn > 10


@pytest.mark.parametrize(
    ("file", "message"), [("study.toml", "study file"), ("model.toml", "model file"), ("data.csv", "data.csv")]
)
def test_a_changed_file_is_noticed(study, calibrate_command, tmp_path, file, message):
    with pytest.raises(Cut):
        calibrate.run(study, out=tmp_path, progress=cut_at("Warming", 1))
    path = study.parent / file
    path.write_text(path.read_text().replace("2", "3", 1))
    code, _, said = calibrate_command("run", study, "--out", tmp_path, "--resume")
    assert code == 2 and message in said and (tmp_path / folders.UNFINISHED / "checkpoint.npz").exists()


def test_another_seed_or_a_damaged_checkpoint_is_refused(study, tmp_path):
    with pytest.raises(Cut):
        calibrate.run(study, out=tmp_path, progress=cut_at("Warming", 1))
    with pytest.raises(calibrate.InputError, match=r"--seed \(it was 1\)"):
        calibrate.run(study, seed=2, out=tmp_path, resume=True)
    path = tmp_path / folders.UNFINISHED / "checkpoint.npz"
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(calibrate.InputError, match="damaged"):
        calibrate.run(study, out=tmp_path, resume=True)


def test_two_runs_cannot_share_a_folder_nor_a_fit_replace_half_a_run(study, calibrate_command, tmp_path):
    with folders.holding(tmp_path):
        code, _, said = calibrate_command("run", study, "--out", tmp_path)
    assert code == 2 and "in use by another run" in said
    (tmp_path / "study.json").write_text("{}")
    assert "holds a run" in calibrate_command("fit", study, "--out", tmp_path)[2]


@pytest.mark.usefixtures("no_pages")
def test_ctrl_c_says_how_to_go_on_and_resume_finds_the_folder(study, calibrate_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(EnsembleSampler, "_learn", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        code, _, said = calibrate_command("run", study)
    assert code == 130 and "--resume" in said
    assert calibrate_command("run", study, "--resume")[0] == 0
    (summary,) = tmp_path.glob("results/*/summary.json")
    found = json.loads(summary.read_text())
    assert found["seed"] == 1 and {"calibrate", "numba"} <= found["versions"].keys()
    assert len(found["inputs"]["data"]["data.csv"]) == 64 and len(list(tmp_path.glob("results/*"))) == 1
    with zipfile.ZipFile(summary.with_name("checkpoint.npz")) as archive:
        assert not any(b"'|O'" in archive.read(name)[:128] for name in archive.namelist())  # numpy's mark of a pickle


@pytest.mark.usefixtures("no_pages")
def test_finished_places_are_skipped_and_never_thrown_away_by_a_slip(places_study, stored, tmp_path, monkeypatch):
    study, worked, real = places_study(COUNTS), [], running.calibrate_place
    calibrate.run_places(study, by="place", out=tmp_path / "whole")
    monkeypatch.setattr(running, "calibrate_place", lambda job: worked.append(job.place) or real(job))
    with pytest.raises(Cut):
        calibrate.run_places(study, by="place", out=tmp_path / "cut", progress=cut_at("Calibrating", 2))
    with pytest.raises(calibrate.InputError, match="Add --resume"):
        calibrate.run_places(study, by="place", out=tmp_path / "cut")
    for _ in range(2):
        calibrate.run_places(study, by="place", out=tmp_path / "cut", resume=True)
        assert worked == ["a", "b"] and stored(tmp_path / "cut") == stored(tmp_path / "whole")
