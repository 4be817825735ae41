import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from calibrate.engine.codegen import cache

SOLVE = """
import json, sys
import numpy as np
from numba.core import event
from calibrate.engine import Solver
from calibrate.model import load_model

slopes = {"x": "-k * x * (t > 1) * (t < 3)", "y": "k * cos(t) * exp(log(y))"}
solver = Solver(load_model({"initial": {"x": 1, "y": 1}, "equations": slopes, "parameters": {"k": 1}}))
with event.install_recorder("numba:run_pass") as compiling:
    states = solver.solve({"k": np.array([0.5, 1.0])}, [4.0], tolerance=1e-9).states
print(json.dumps({"compiled": bool(compiling.buffer), "states": np.hstack(list(states.values())).tolist()}))
"""
EXACT = np.exp(np.outer([0.5, 1.0], [-2, np.sin(4)]))
ANSWER = "from numba import njit\n\n@njit('f8()', cache=True)\ndef answer():\n    return {}\n"


def compiles(**variables):
    """Solve in a new process, check the answer, and say whether anything had to be compiled."""
    environment = os.environ | {"CALIBRATE_CACHE": str(cache._folder()), **variables}
    output = subprocess.run([sys.executable, "-c", SOLVE], env=environment, capture_output=True, text=True)
    assert (output.returncode, output.stderr) == (0, "")
    result = json.loads(output.stdout)
    np.testing.assert_allclose(result["states"], EXACT, rtol=1e-7)
    return result["compiled"]


def test_a_second_process_compiles_nothing():
    exec(SOLVE, {})
    assert not compiles(PYTHONHASHSEED="random")


def test_a_processor_without_wide_vectors_gets_its_own_code_and_the_right_answer(tmp_path):
    exec(SOLVE, {})
    shutil.copytree(cache._folder(), tmp_path / "cache", ignore=not_in_use)
    assert compiles(NUMBA_CPU_NAME="generic", CALIBRATE_CACHE=str(tmp_path / "cache"))


def not_in_use(_, names):
    return [name for name in names if name != "__pycache__" and name.split(".")[0] not in sys.modules]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIBRATE_CACHE", str(tmp_path / "cache"))
    cache._folder.cache_clear()
    yield tmp_path / "cache"
    cache._folder.cache_clear()


def answer_afresh(value):
    module = cache.load(ANSWER.format(value))
    del sys.modules[module.__name__]
    return module.answer


def flipped(content):
    position = content.index(np.float64(1.25).tobytes()) + 6
    return content[:position] + b"\xf8" + content[position + 1 :]


@pytest.mark.parametrize("pattern", ["*.py", "*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[: len(old) // 2], lambda old: bytes(len(old))])
def test_a_damaged_file_is_made_again(folder, pattern, damage):
    answer_afresh(1.25)
    (path,) = folder.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert answer_afresh(1.25)() == 1.25
    assert answer_afresh(1.25).stats.cache_hits


def test_machine_code_that_has_changed_on_disk_is_not_run(folder):
    answer_afresh(1.25)
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(flipped(path.read_bytes()))
    assert answer_afresh(1.25)() == 1.25


def test_a_folder_that_cannot_be_made_is_done_without(folder):
    folder.write_text("A file is in the way.")
    assert answer_afresh(1.25)() == 1.25


def test_a_folder_that_is_deleted_during_a_run_is_made_again(folder):
    answer_afresh(1.25)
    shutil.rmtree(folder)
    assert answer_afresh(2.5)() == 2.5


def test_a_change_of_source_or_of_the_engine_is_compiled_anew(folder, monkeypatch):
    assert (answer_afresh(1.25)(), answer_afresh(2.5)()) == (1.25, 2.5)
    monkeypatch.setattr(cache, "ENGINE_DIGEST", "another engine")
    assert not answer_afresh(2.5).stats.cache_hits


def test_an_edit_in_any_folder_of_the_engine_changes_its_digest(tmp_path):
    engine = shutil.copytree(cache.ENGINE, tmp_path / "engine", ignore=shutil.ignore_patterns("__pycache__"))
    digests = [cache.digest(engine)]
    assert cache.ENGINE_DIGEST.endswith(digests[0])
    for name in ("curves.py", "codegen/lanes.py", "ode/tsit5.py", "stochastic/rng.py"):
        (engine / name).write_bytes((engine / name).read_bytes() + b"\n")
        digests.append(cache.digest(engine))
    assert len(set(digests)) == 5
