"""No command removes or replaces a file that calibrate did not write, or an input. The data are synthetic."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate.inference.density.problem import Problem
from calibrate.storage import folders, ownership, resume

FIRST_RELEASE = Path(__file__).parents[1] / "formats" / "format_1"
WRITES = {
    "run study.toml": ["projections.csv", "report.html", "posterior.nc", "checkpoint.npz", "unfinished-run/notes.txt"],
    "run study.toml --by place": ["totals.csv", "index.html", "places.csv", "places", "places/districts.shp"],
    "fit study.toml": ["summary.json", "unfinished-run/inputs.json"],
    "project result": ["projections.csv", "report.html"],
    "forecast study.toml": ["forecast.csv", "forecast.png"],
    "backtest study.toml": ["backtest.csv"],
    "profile study.toml": ["report.html"],
    "sbc study.toml": ["ranks.csv"],
    "compare study.toml study.toml": ["report.html"],
    "analyse sir": ["report.html"],
    "simulate sir": ["trajectory.csv", "trajectory.png"],
    "data cases.csv --value cases --where place=North": ["series.csv"],
    "init cases.csv --value cases --where place=North": ["study.toml", "summary.json"],
    "list": ["summary.json"],
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIRST_RELEASE, tmp_path / "here"))


@pytest.fixture
def no_pages(monkeypatch):
    monkeypatch.setattr("calibrate.report.study_page.study_page", lambda result: "A page takes a second to draw.")


def put(path, text="mine"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(("command", "name"), [(command, name) for command in WRITES for name in WRITES[command]])
def test_a_file_of_the_users_is_refused_before_any_work(calibrate_command, monkeypatch, command, name):
    monkeypatch.setattr(Problem, "__init__", lambda *_: pytest.fail("the work began"))
    put(f"out/{name}")
    code, _, said = calibrate_command(*command.split(), "--out", "out")
    assert code == 2 and "out" in said and contents("out") == {Path("out", name): b"mine"}


@pytest.mark.usefixtures("no_pages")
def test_runs_replace_each_other_and_leave_all_else():
    mine = ["places/districts.shp", "totals.csv", "index.html", "spending.csv"]
    for name in mine:
        put(f"out/{name}")
    for _ in range(2):
        calibrate.run("study.toml", out="out")
    assert [Path("out", name).read_text() for name in mine] == ["mine"] * 4

    place = next(Path("country/places").iterdir())
    put(place / "notes.txt")
    calibrate.run("study.toml", out="country")
    assert list(contents("country/places")) == [place / "notes.txt"] and not Path("country/totals.csv").exists()


@pytest.mark.usefixtures("no_pages")
def test_folders_of_the_first_release_are_replaced_but_not_a_file_put_in_them():
    for folder in ("result", "unfinished"):
        assert calibrate.run("study.toml", out=folder, seed=2).converged
    calibrate.run_places("study.toml", by="place", out=shutil.copytree("country", "copy"), seed=2)
    assert [json.loads(Path(each, "summary.json").read_text())["seed"] for each in ("result", "copy")] == [2, 2]
    put("country/totals.csv")
    with pytest.raises(calibrate.InputError, match=r"totals\.csv: would be replaced"):
        calibrate.run_places("study.toml", by="place", out="country")


@pytest.mark.parametrize(
    "command",
    [
        "forecast study.toml",
        "simulate sir",
        "sbc study.toml --data-sets 2",
        "backtest study.toml --origins 1 --horizon 1",
    ],
)
def test_what_is_written_is_recognised_without_its_record(calibrate_command, command):
    calibrate_command(*command.split(), "--out", "out")
    recorded = ownership.own_files(Path("out"))
    Path("out", ownership.RECORD).unlink()
    assert len(recorded) > 2 and ownership.own_files(Path("out")) == recorded


def test_an_edited_result_an_input_and_a_link_are_kept(calibrate_command):
    data = ["data", "cases.csv", "--value", "cases", "--where", "place=North", "--out", "out"]
    assert [calibrate_command(*data)[0] for _ in range(2)] == [0, 0]
    code, _, said = calibrate_command("data", "out/../out/series.csv", "--time", "start", "--out", "out")
    assert code == 2 and "it is an input" in said
    put("out/series.csv", Path("out/series.csv").read_text() + "my note\n")
    assert "has been changed" in calibrate_command(*data)[2]
    Path("out/series.csv").unlink()
    Path("out/series.csv").symlink_to("nowhere")
    assert calibrate_command(*data)[0] == 2 and Path("out/series.csv").is_symlink()


def test_a_result_of_ours_is_not_replaced_by_a_run_that_reads_it():
    source = {"file": "country/totals.csv", "time": "start", "where": {"scenario": "baseline"}}
    series = {"column": "mean", "mean": "total(onset)", "likelihood": "normal", "sd": 1}
    study = {"model": "model.toml", "data": source, "observe": {"y": series}, "fit": {"rate": {}}}
    with pytest.raises(calibrate.InputError, match="it is an input"):
        calibrate.run(study, out="country")


@pytest.mark.usefixtures("no_pages")
def test_files_that_appear_during_a_run_are_kept_and_so_is_the_work():
    def progress(stage, share):
        if stage.startswith("Writing"):
            put("out/report.html")
            put("out/unfinished-run/notes.txt")

    with pytest.raises(calibrate.InputError, match=r"report\.html: would be replaced"):
        calibrate.run("study.toml", out="out", progress=progress)
    Path("out/report.html").rename("out/mine.html")
    assert calibrate.run("study.toml", out="out", resume=True).converged
    assert calibrate.run("study.toml", out="out").converged and Path("out/unfinished-run/notes.txt").exists()


@pytest.mark.parametrize(
    "command",
    [
        "train chap.csv cases.csv",
        "train chap.csv chap.csv",
        "predict chap.json chap.csv future.csv future.csv",
        "predict chap.json chap.csv future.csv chap.json",
        "predict chap.json chap.csv future.csv cases.csv",
    ],
)
def test_chap_keeps_inputs_and_other_files(calibrate_command, command):
    before = contents(".")
    assert calibrate_command("chap", *command.split())[0] == 2 and contents(".") == before


def test_chap_replaces_its_own_files_and_an_empty_one(calibrate_command):
    Path("out.csv").touch()
    predict = ["predict", "chap.json", "chap.csv", "future.csv", "out.csv"]
    assert [calibrate_command("chap", *each)[0] for each in (predict, ["train", "chap.csv", "chap.json"], predict)] == [
        0
    ] * 3


NAMES = st.sampled_from([*ownership.SIGNATURES, "places/a-0123456789ab/report.html"])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sets(NAMES, max_size=5) | NAMES, max_size=6))
def test_no_order_of_writing_loses_a_file_of_the_users(steps):
    with tempfile.TemporaryDirectory() as scratch:
        folder, mine = Path(scratch), set()
        for step in steps:
            if isinstance(step, str):
                mine.add(step)
                put(folder / step)
                continue
            before = contents(folder)
            try:
                folders.write_results(folder, dict.fromkeys({*step, "summary.json"}, b"ours"))
                assert all((folder / name).read_bytes() == b"ours" for name in step)
            except calibrate.InputError:
                assert contents(folder) == before
        assert all((folder / name).read_text() == "mine" for name in mine)


def test_a_folder_that_denies_access_is_tried_once(calibrate_command, monkeypatch):
    """On Windows, `tempfile` takes a denial for a name in use, and tries the next."""
    tries, real = [], Path.open

    def opening(path, mode="r", *more, **options):
        if mode == "xb":
            tries.append(path)
            raise PermissionError(13, "Access is denied")
        return real(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", opening)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda *_, **__: pytest.fail("it may never return"))
    code, _, said = calibrate_command("fit", "study.toml", "--out", "out")
    assert code == 2 and "Access is denied" in said and len(tries) == 1 and not os.path.lexists("out")


@pytest.mark.parametrize("digest", resume.SAME_FIT)
def test_a_run_of_an_earlier_form_of_a_bundled_file_can_be_resumed(digest):
    now = ownership.file_digest(resume.PACKAGE / resume.SAME_FIT[digest])

    def record(each):
        return {"seed": 1, "options": {}, "inputs": {"study": each, "model": each, "data": {}}}

    assert not resume._changes(record(digest), record(now)) and resume._changes(record(digest), record("0"))
