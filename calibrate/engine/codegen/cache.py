"""Compiled code on disk. Generated source becomes a module in the cache folder, where numba keeps its machine code.

A module is named by a digest of its source, of the engine, of numba's version and of the processor.
"""

import atexit
import hashlib
import importlib.util
import inspect
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType

import numba
import platformdirs
from filelock import FileLock
from numba.core.registry import cpu_target

from calibrate.arrays import Array
from calibrate.runtime.threads import beside_python
from calibrate.storage.files import try_writing, write_text, writing

_lock = threading.RLock()
_seconds = [0.0]


def compile_seconds() -> float:
    """The time that this process has spent compiling, or loading what was compiled before."""
    return _seconds[0]


@cache
def _folder() -> Path:
    folder = Path(os.environ.get("CALIBRATE_CACHE") or platformdirs.user_cache_dir("calibrate"))
    try:
        # numba tries the inner folder with `tempfile`, which on Windows would hang where access is denied.
        for each in (folder, folder / "__pycache__"):
            each.mkdir(parents=True, exist_ok=True)
            try_writing(each)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="calibrate-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def digest(folder: Path) -> str:
    """Of all source under `folder`. Take it on import: files that change later are not the code that is running."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


ENGINE = Path(__file__).parents[1]
PROCESSOR = str(cpu_target.target_context.codegen().magic_tuple())
ENGINE_DIGEST = numba.__version__ + PROCESSOR + digest(ENGINE)


def load(source: str) -> ModuleType:
    """The module with this source, compiled now or taken from the cache."""
    name = "calibrate_kernel_" + hashlib.sha256((ENGINE_DIGEST + source).encode()).hexdigest()[:32]
    with _lock:
        if name not in sys.modules:
            began = time.perf_counter()
            # Of the processes that want it at once, one compiles and the others wait.
            with writing(_folder()), FileLock(_folder() / f"{name}.lock"):
                _compile_or_reuse(name, source)
            _seconds[0] += time.perf_counter() - began
        return sys.modules[name]


def _compile_or_reuse(name: str, source: str) -> None:
    path = _folder() / f"{name}.py"
    if not path.is_file() or path.read_bytes() != source.encode():
        write_text(path, source)
        _discard(name)
    try:
        if any(seal.is_file() and seal.read_text() != checksum for seal, checksum in _seals(name)):
            _discard(name)
        _import(name, path)
    except Exception:
        # A power cut can leave numba's files half written. A fault of our own is raised again below.
        _discard(name)
        _import(name, path)
    for seal, checksum in _seals(name):
        if not seal.is_file():
            write_text(seal, checksum)


def _seals(name: str) -> Iterator[tuple[Path, str]]:
    """Where each file of machine code has its checksum, and what that is now. numba would run a damaged one."""
    for path in _folder().glob(f"__pycache__/{name}.*.nbc"):
        yield path.with_suffix(".sha256"), hashlib.sha256(path.read_bytes()).hexdigest()


def _discard(name: str) -> None:
    for path in _folder().glob(f"__pycache__/{name}.*"):
        if path.suffix in (".nbc", ".nbi", ".pyc", ".sha256"):
            path.unlink(missing_ok=True)


def _import(name: str, path: Path) -> None:
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    sys.modules[name] = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(sys.modules[name])
    except BaseException:
        del sys.modules[name]
        raise


def numba_type(array: Array) -> str:
    """Of its numbers, for a signature: plain ones, or the dual numbers that are kept as complex."""
    return "c16" if array.dtype == complex else "f8"


@cache
def compiled(kernel: Callable[..., None], signature: str) -> Callable[..., None]:
    """A numba function of this package, cached here and not beside its source, which may be read-only."""
    function = inspect.unwrap(kernel)
    module = function.__module__
    # Not its own name, which kernels that are made by one factory share.
    name = next(name for name, value in vars(sys.modules[module]).items() if value is kernel)
    arguments = ", ".join(inspect.signature(function).parameters)
    version = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
    loaded = load(
        f"# {version}\nfrom numba import njit\nfrom {module} import {name}\n\n"
        f'@njit("{signature}", cache=True, nogil=True, error_model="numpy")\n'
        f"def entry({arguments}):\n    return {name}({arguments})\n"
    )
    return beside_python(loaded.entry)
