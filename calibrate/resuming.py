"""What a run was made from, and whether a folder holds the beginning of that same run."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.files import check_format, json_bytes, plain, write_bytes
from calibrate.folders import INPUTS, PLACES, UNFINISHED, HeldFolder
from calibrate.version import __version__

LIBRARIES = ("arviz", "emcee", "lmfit", "numba", "numpy", "pandas", "scipy", "sympy")
AFRESH = "Put it back as it was, or leave out --resume to start afresh."


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"calibrate": __version__, "python": platform.python_version(), **libraries}


def provenance(seed: int, digests: Mapping[str, Any]) -> dict[str, Any]:
    """For a summary. `digests` are the SHA-256 of the study, the model and each data file."""
    return {"seed": seed, "inputs": digests, "versions": versions()}


def _recorded(path: Path) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, saved["format"])
        return {"seed": saved["seed"], **{key: dict(saved[key]) for key in ("inputs", "options", "versions")}}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Leave out --resume to start afresh.") from None


def _changes(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    found = [f"the {key} file" for key in ("study", "model") if earlier["inputs"].get(key) != now["inputs"].get(key)]
    data = earlier["inputs"].get("data", {})
    found += [f"the data in {name}" for name, digest in now["inputs"]["data"].items() if data.get(name) != digest]
    found += ["the choice of rows"] * (earlier["inputs"].get("where") != now["inputs"].get("where"))
    before, after = ({"seed": each["seed"], **each["options"]} for each in (earlier, now))
    return found + [
        f"--{key.replace('_', '-')} (it was {before.get(key, 'not given')})"
        for key in sorted({*before, *after})
        if before.get(key) != after.get(key)
    ]


def begin(
    folder: HeldFolder, made_from: Mapping[str, Any], options: Mapping[str, Any], resume: bool
) -> tuple[Path, list[str]]:
    """Make the folder ready for a run. Returns where earlier work on this same run may be, and any warnings."""
    now = plain({**made_from, "options": {key: value for key, value in options.items() if value}})
    earlier = next((path for path in (folder.unfinished, folder.path) if (path / INPUTS).exists()), None)
    if not (resume and earlier):
        if earlier == folder.unfinished and any((earlier / PLACES).glob("*/*")):
            raise InputError(
                f"{folder.path}: holds the finished places of an unfinished run. Add --resume to go on with it, "
                f"or delete its folder '{UNFINISHED}' to start afresh."
            )
        folder.discard_unfinished()
        write_bytes(folder.unfinished / INPUTS, json_bytes(now))
        return folder.unfinished, []
    recorded = _recorded(earlier / INPUTS)
    if changes := _changes(recorded, now):
        raise InputError(f"{folder.path}: cannot be resumed, as something has changed: {'; '.join(changes)}. {AFRESH}")
    if earlier == folder.path:
        folder.discard_unfinished()
    others = [f"{key} {value}" for key, value in recorded["versions"].items() if now["versions"].get(key) != value]
    remark = f"This run began under {', '.join(others)}. It is valid, but may differ a little from an unbroken one."
    return earlier, [remark] if others else []
