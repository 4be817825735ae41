"""What a run was made from, and whether a folder holds the beginning of that same run."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.files import check_format, file_digest, json_bytes, plain, write_bytes
from calibrate.folders import INPUTS, PLACES, UNFINISHED, HeldFolder
from calibrate.version import __version__

LIBRARIES = ("arviz", "emcee", "lmfit", "numba", "numpy", "pandas", "scipy", "sympy")
AFRESH = "Put it back as it was, or leave out --resume to start afresh."

# Bundled files of the first release whose words or scenarios have changed since, but nothing that is fitted.
SAME_FIT = {
    "10f53a8a47729f6c82d22687fa091f548274f7c4d09c358a97f48d33ef66a18f": "model/library/malaria-planning.toml",
    "96b3115cc26c0d18216e46e5e0ce8617a3307cd4f9f9a71b6560937e2321f2c7": "study/library/ghana.toml",
    "b7c48f395ba057ea14b315e29c66c3de202a6c93e044c822dcf1ead0a1d4f983": "study/library/ghana-planning.toml",
}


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


def _same_fit(earlier: Any, now: Any) -> bool:
    bundled = SAME_FIT.get(str(earlier))
    return bool(earlier == now or (bundled and file_digest(Path(__file__).parent / bundled) == now))


def _changes(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    files = {key: (earlier["inputs"].get(key), now["inputs"].get(key)) for key in ("study", "model")}
    found = [f"the {key} file" for key, digests in files.items() if not _same_fit(*digests)]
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
        folder.start_afresh()
        write_bytes(folder.unfinished / INPUTS, json_bytes(now))
        return folder.unfinished, []
    recorded = _recorded(earlier / INPUTS)
    if changes := _changes(recorded, now):
        raise InputError(f"{folder.path}: cannot be resumed, as something has changed: {'; '.join(changes)}. {AFRESH}")
    if earlier == folder.path:
        folder.start_afresh()
    others = [f"{key} {value}" for key, value in recorded["versions"].items() if now["versions"].get(key) != value]
    remark = f"This run began under {', '.join(others)}. It is valid, but may differ a little from an unbroken one."
    return earlier, [remark] if others else []
