"""What a result folder keeps so that new questions can be put to it: `study.json`, beside `posterior.nc`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.errors import InputError
from calibrate.files import FORMAT, check_format, plain
from calibrate.folders import ARCHIVE, PLACES
from calibrate.inference import Posterior
from calibrate.model import Array
from calibrate.scenarios.cautions import OFF_LEVEL
from calibrate.study import Study
from calibrate.study.snapshot import restored, snapshot
from calibrate.version import __version__

AGAIN = "Run the study again."


@dataclass(frozen=True)
class Archive:
    study: Study
    values: dict[str, Array]
    seed: int
    converged: bool
    warnings: list[str]
    checked: bool  # for slips, which the first release did not look for


def _digest(values: Mapping[str, Array]) -> str:
    return hashlib.sha256(np.array([values[name] for name in sorted(values)], dtype="<f8").tobytes()).hexdigest()


def archive_text(posterior: Posterior, warnings: list[str]) -> str:
    run = {"seed": posterior.seed, "converged": posterior.converged, "warnings": warnings, "checked": True}
    draws = {"names": list(posterior.values), "sha256": _digest(posterior.values)}
    saved = {"format": FORMAT, "version": __version__, **run, "draws": draws, **snapshot(posterior.study)}
    return json.dumps(plain(saved), ensure_ascii=False) + "\n"


def _read_draws(path: Path, names: list[str]) -> dict[str, Array]:
    import xarray

    try:
        with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as draws:
            return {name: draws[f"{name}_" if name in draws.dims else name].to_numpy().ravel() for name in names}
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path}: is missing or damaged. {AGAIN}") from None


def read_archive(folder: Path, plan: Mapping[str, Any], plan_name: str) -> Archive:
    path = folder / ARCHIVE
    if not path.is_file():
        wanted = f"one place's folder under '{PLACES}'" if (folder / PLACES).is_dir() else "the folder that 'run' wrote"
        raise InputError(f"{folder}: has no {ARCHIVE}. Give {wanted}.")
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, saved["format"])
        values = _read_draws(folder / "posterior.nc", saved["draws"]["names"])
        if _digest(values) != saved["draws"]["sha256"]:
            raise InputError(f"{folder}: posterior.nc and {ARCHIVE} are from different runs. {AGAIN}")
        study = restored(saved, plan_name, plan)
        if study.fitted.keys() != values.keys():
            raise InputError(f"{path}: does not fit the parameters that posterior.nc holds. {AGAIN}")
        # The first release stored a warning that projections leave out the discrepancy, which they no longer do.
        warnings = [each for each in saved["warnings"] if OFF_LEVEL not in each]
        return Archive(study, values, int(saved["seed"]), bool(saved["converged"]), warnings, "checked" in saved)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError, StopIteration):
        raise InputError(f"{path}: is damaged. {AGAIN}") from None
