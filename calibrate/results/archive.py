"""What a result folder keeps so that new questions can be put to it: `study.json`, beside `posterior.nc`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.inference.posterior.posterior import Posterior
from calibrate.notices import Notice, notice_keys, stored_notices
from calibrate.storage.files import FORMAT, Document, plain, read_json
from calibrate.storage.folders import ARCHIVE, PLACES
from calibrate.study import Study
from calibrate.study.snapshot import restored, snapshot
from calibrate.version import __version__

AGAIN = "Run the study again."
# Only `_migrated` uses these. They record what the first release did, and must not follow later changes.
FIRST_OFF_LEVEL = "times the model's own level"
FIRST_CLASSES = {"about": "WHO's classes for malaria", "below": {"moderate": 450, "low": 250, "very low": 100}}


@dataclass(frozen=True)
class Archive:
    study: Study
    values: dict[str, Array]
    seed: int
    converged: bool
    notices: list[Notice]
    checked: bool  # for slips, which the first release did not look for


def _digest(values: Mapping[str, Array]) -> str:
    return hashlib.sha256(np.array([values[name] for name in sorted(values)], dtype="<f8").tobytes()).hexdigest()


def archive_text(posterior: Posterior, notices: list[Notice]) -> str:
    run = {"seed": posterior.seed, "converged": posterior.converged, **notice_keys(notices), "checked": True}
    draws = {"names": list(posterior.values), "sha256": _digest(posterior.values)}
    saved = {"format": FORMAT, "version": __version__, **run, "draws": draws, **snapshot(posterior.study)}
    return json.dumps(plain(saved), ensure_ascii=False) + "\n"


def _read_draws(path: Path, names: list[str]) -> dict[str, Array]:
    import xarray

    try:
        with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as draws:
            return {name: draws[f"{name}_" if name in draws.dims else name].to_numpy().ravel() for name in names}
    except (OSError, KeyError, ValueError):
        raise InputError(f"is missing or damaged. {AGAIN}", Code.DAMAGED_RESULT, Location(str(path))) from None


def _migrated(saved: Document) -> Document:
    """A run that was stored before warnings had codes, as it would be stored today.

    Its projections left out the discrepancy, and had a warning of that, which is no longer true. They gave WHO's
    classes whatever the model, so its model gets them.
    """
    if "notices" in saved:
        return saved
    warnings = [each for each in saved["warnings"] if FIRST_OFF_LEVEL not in each]
    return saved | {"warnings": warnings, "model": {"incidence_classes": FIRST_CLASSES, **saved["model"]}}


def read_archive(folder: Path, plan: Document, plan_name: str) -> Archive:
    path = folder / ARCHIVE
    if not path.is_file():
        wanted = f"one place's folder under '{PLACES}'" if (folder / PLACES).is_dir() else "the folder that 'run' wrote"
        raise InputError(f"has no {ARCHIVE}. Give {wanted}.", Code.UNREADABLE_FILE, Location(str(folder)))

    def read(saved: Document) -> Archive:
        saved, values = _migrated(saved), _read_draws(folder / "posterior.nc", saved["draws"]["names"])
        if _digest(values) != saved["draws"]["sha256"]:
            problem = f"posterior.nc and {ARCHIVE} are from different runs. {AGAIN}"
            raise InputError(problem, Code.DAMAGED_RESULT, Location(str(folder)))
        study = restored(saved, plan_name, plan)
        if study.fitted.keys() != values.keys():
            problem = f"does not fit the parameters that posterior.nc holds. {AGAIN}"
            raise InputError(problem, Code.DAMAGED_RESULT, Location(str(path)))
        return Archive(
            study, values, int(saved["seed"]), bool(saved["converged"]), stored_notices(saved), "checked" in saved
        )

    if (archive := read_json(path, read)) is None:
        raise InputError(f"is damaged. {AGAIN}", Code.DAMAGED_RESULT, Location(str(path)))
    return archive
