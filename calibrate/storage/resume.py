"""What a run was made from, and whether a folder holds the beginning of that same run."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.notices import Notice
from calibrate.storage.files import Document, file_digest, json_bytes, read_json, write_bytes
from calibrate.storage.folders import INPUTS, PLACES, UNFINISHED, HeldFolder
from calibrate.version import __version__

LIBRARIES = ("arviz", "emcee", "lmfit", "numba", "numpy", "pandas", "scipy", "sympy")
AFRESH = "Put it back as it was, or leave out --resume to start afresh."

# Earlier digests of bundled files whose words, classes or scenarios have changed since, but nothing that is fitted.
SAME_FIT = {
    "d326e2327e638b9f20129b740e66db245b49bc1e0702e940e09f8b858879245d": "model/library/chitnis.toml",
    "701bf04dc07ad72162a5c2a6d9a4a526d862a171553ff17d153772d66ae86a37": "model/library/ghana-seirs.toml",
    "37a720c8f42f59fa476dff75616fddeb786a4284a5e432e9bcb121d34b64edf4": "model/library/ghana-speitr.toml",
    "10f53a8a47729f6c82d22687fa091f548274f7c4d09c358a97f48d33ef66a18f": "model/library/malaria-planning.toml",
    "5280a83afa7c05d35edfc25c3bca683e778b22937f420f482b902660528052b6": "model/library/malaria-planning.toml",
    "15c780f0313231d3cc6eb6007704ec33880d7e22e092f142673aa7c27a05bf88": "model/library/ross-macdonald.toml",
    "0df83901a88189c43f39833175cf4ca695e9013c9f2c38624a339843585325c7": "model/library/seir-sei.toml",
    "52f78586ec283864ade243e74b2bba548d9e08da9cec02dac2a1317efdc9476a": "model/library/seirs-si.toml",
    "213c6282aab8874ce6296488f8164450ed5c849dc9b9259d53358786028f4346": "model/library/sir-si-immigration.toml",
    "f0f3632e2bfcffcf616fa55c2b314e41d4de4bf4edf89d33dc7730610685436e": "model/library/sir-si.toml",
    "b7c48f395ba057ea14b315e29c66c3de202a6c93e044c822dcf1ead0a1d4f983": "study/library/ghana-planning.toml",
    "96b3115cc26c0d18216e46e5e0ce8617a3307cd4f9f9a71b6560937e2321f2c7": "study/library/ghana.toml",
    "9fd90d591c76bb7ad7635e1346b77ad2f50eb9a01d13d992502c672db4356851": "study/library/ghana.toml",
}
PACKAGE = Path(__file__).parents[1]


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"calibrate": __version__, "python": platform.python_version(), **libraries}


def provenance(seed: int, digests: Document) -> Document:
    """For a summary. `digests` are the SHA-256 of the study, the model and each data file."""
    return {"seed": seed, "inputs": digests, "versions": versions()}


def _made_from(saved: Document) -> Document:
    return {"seed": saved["seed"], **{key: dict(saved[key]) for key in ("inputs", "options", "versions")}}


def _same_fit(earlier: object, now: object) -> bool:
    bundled = SAME_FIT.get(str(earlier))
    return bool(earlier == now or (bundled and file_digest(PACKAGE / bundled) == now))


def _changes(earlier: Document, now: Document) -> list[str]:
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


class Beginning(NamedTuple):
    earlier: Path  # where earlier work on this same run may be
    notices: list[Notice]


def begin(folder: HeldFolder, made_from: Document, options: Mapping[str, object], resume: bool) -> Beginning:
    """Make the folder ready for a run."""
    # As it will be read back, so that like is compared with like.
    now = json.loads(json_bytes({**made_from, "options": {key: value for key, value in options.items() if value}}))
    earlier = next((path for path in (folder.unfinished, folder.path) if (path / INPUTS).exists()), None)
    if not (resume and earlier):
        if earlier == folder.unfinished and any((earlier / PLACES).glob("*/*")):
            raise InputError(
                f"holds the finished places of an unfinished run. Add --resume to go on with it, "
                f"or delete its folder '{UNFINISHED}' to start afresh.",
                Code.WOULD_OVERWRITE,
                Location(str(folder.path)),
            )
        folder.start_afresh()
        write_bytes(folder.unfinished / INPUTS, json_bytes(now))
        return Beginning(folder.unfinished, [])
    record = Location(str(earlier / INPUTS))
    if (recorded := read_json(earlier / INPUTS, _made_from)) is None:
        raise InputError("is damaged. Leave out --resume to start afresh.", Code.DAMAGED_RESULT, record)
    if changes := _changes(recorded, now):
        raise InputError(
            f"cannot be resumed, as something has changed: {'; '.join(changes)}. {AFRESH}",
            Code.CANNOT_RESUME,
            Location(str(folder.path)),
        )
    if earlier == folder.path:
        folder.start_afresh()
    others = [f"{key} {value}" for key, value in recorded["versions"].items() if now["versions"].get(key) != value]
    remark = f"This run began under {', '.join(others)}. It is valid, but may differ a little from an unbroken one."
    return Beginning(earlier, [Notice(Code.OTHER_VERSIONS, remark, record)] if others else [])
