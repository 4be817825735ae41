"""Real processes: local workers, and a Dask scheduler with two workers on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest

import calibrate
from calibrate.runtime import workers
from calibrate.runtime.progress import silent

COUNTS = {name: [level + year for year in range(8)] for name, level in zip("abcd", (10, 20, 30, 40), strict=True)}
UNGUARDED_SCRIPT = """
import multiprocessing, sys
multiprocessing.set_start_method("spawn")
import calibrate
calibrate.run_places(sys.argv[1], by="place", out=sys.argv[2], resume=True)
"""


def wait_for(condition, process):
    for _ in range(3000):
        if found := condition():
            return found
        assert process.poll() is None
        time.sleep(0.1)
    pytest.fail("waited five minutes")


@pytest.fixture(scope="module")
def alone(places_study, stored):
    """A study, and what one process makes of it."""
    study = places_study(COUNTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CALIBRATE_THREADS", "1")
        calibrate.run_places(str(study), by="place", out=study.parent / "out")
    return study, stored(study.parent / "out")


def test_two_processes_under_spawn_killed_and_resumed_give_what_one_does(alone, stored, tmp_path, monkeypatch):
    monkeypatch.setenv("CALIBRATE_THREADS", "2")
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    command = [sys.executable, tmp_path / "script.py", alone[0], tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as first:
        wait_for(lambda: list(tmp_path.glob("out/*/places/*/summary.json")), first)
        first.kill()
        first.communicate(timeout=120)  # which ends only when its workers have gone too
    assert subprocess.run(command, capture_output=True, text=True).returncode == 0
    assert stored(tmp_path / "out") == alone[1]


def test_a_job_that_kills_its_process_is_lost_and_the_others_are_not(monkeypatch):
    monkeypatch.setenv("CALIBRATE_THREADS", "2")

    def work(job):
        return os._exit(1) if job == 1 else 10 * job

    assert dict(workers.finishing(work, range(5), "", None, silent)) == {0: 0, 1: workers.Lost(), 2: 20, 3: 30, 4: 40}


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and its workers. They run in a folder of their own."""
    pytest.importorskip("distributed")
    file, loopback = (
        tmp_path / "scheduler.json",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:

        def start(kind, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *map(str, arguments), *loopback]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", 0, "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        yield (
            address,
            [start("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path) for _ in range(2)],
        )


def test_a_cluster_that_loses_a_worker_and_has_no_data_file_gives_the_same_results(alone, cluster, stored, tmp_path):
    (study, wanted), (address, processes), data = alone, cluster, alone[0].with_name("data.csv")
    content = data.read_bytes()

    def progress(stage, share):
        if stage.startswith("Calibrating"):
            data.unlink(missing_ok=True)
        if share:
            processes[0].kill()

    try:
        calibrate.run_places(str(study), by="place", out=tmp_path / "out", scheduler=address, progress=progress)
    finally:
        data.write_bytes(content)
    assert processes[0].wait() != 0 and stored(tmp_path / "out") == wanted

    one = calibrate.load_study(study, data=pd.DataFrame({"year": range(2001, 2015), "cases": range(20, 34)}))
    here, there = (calibrate.backtest(one, origins=8, horizon=1, scheduler=each) for each in (None, address))
    assert here.table.equals(there.table)
    here, there = (calibrate.sbc(one, data_sets=6, scheduler=each) for each in (None, address))
    assert here.ranks.equals(there.ranks)


def test_a_worker_of_another_version_is_refused():
    with pytest.raises(calibrate.InputError, match="Install one on all"):
        workers._Call(abs, 1, "0.0.1")()


def test_a_worker_ends_with_its_parent_even_where_getppid_never_changes():
    """As on Windows."""
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        script = f"import os; os.getppid = lambda: {parent.pid}; from calibrate.runtime import workers"
        script += f"; workers._serve({parent.pid})"
        command = [sys.executable, "-c", f"{script}; print(flush=True); input()"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
            worker.stdout.readline()
            assert worker.poll() is None
            parent.kill()
            assert worker.wait(timeout=120) == 1
