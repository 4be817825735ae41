"""What a result folder keeps so that new questions can be put to it: `study.json`, beside `posterior.nc`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.decisions.decisions import Decisions
from calibrate.errors import InputError, Location
from calibrate.inference.density.problem import Problem
from calibrate.inference.density.stochastic import problem_of
from calibrate.inference.posterior.draws import Draws
from calibrate.inference.slips import study_notices
from calibrate.notices import Notice, notice_keys, stored_notices
from calibrate.storage.files import FORMAT, Document, plain, read_json
from calibrate.storage.folders import ARCHIVE, INPUTS, PLACES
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
    common_seed: int | None  # of a run of many places
    tolerance: float | None  # of the solver while it sampled
    converged: bool
    notices: list[Notice]
    checked: bool  # for slips, which the first release did not look for

    @cached_property
    def problem(self) -> Problem:
        problem = problem_of(self.study)
        return problem.with_tolerance(self.tolerance or problem.tolerance)

    @property
    def remarks(self) -> list[Notice]:
        slips = [] if self.checked else study_notices(self.study, self.values)
        # A warning that was stored without a code gives way to the same one, found again.
        return list({notice.message: notice for notice in (*self.notices, *slips)}.values())


def _digest(values: Mapping[str, Array]) -> str:
    return hashlib.sha256(np.array([values[name] for name in sorted(values)], dtype="<f8").tobytes()).hexdigest()


def stored_text(study: Study, **keys: object) -> str:
    """The keys, and the study in a form that needs no other file."""
    saved = {"format": FORMAT, "version": __version__, **keys, "name": study.name, **snapshot(study)}
    return json.dumps(plain(saved), ensure_ascii=False) + "\n"


def archive_text(
    posterior: Draws, decisions: Decisions | None, converged: bool, notices: list[Notice], **more: object
) -> str:
    common_seed = decisions.projection.runner.common_seed if decisions else posterior.seed
    return stored_text(
        posterior.study,
        seed=posterior.seed,
        common_seed=None if common_seed == posterior.seed else common_seed,
        tolerance=posterior.problem.tolerance,
        converged=converged,
        **notice_keys(notices),
        checked=True,
        draws={"names": list(posterior.values), "sha256": _digest(posterior.values)},
        **more,
    )


def _read_draws(path: Path, names: list[str]) -> dict[str, Array]:
    import xarray

    from calibrate.results.netcdf import draws_in

    try:
        with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as draws:
            return draws_in(draws, names)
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


def archive_of(saved: Document, values: dict[str, Array], plan: Document | None = None, name: str = "") -> Archive:
    """`name` is that of the plan, if there is one."""
    return Archive(
        restored(saved, name or saved["name"], plan or {}),
        values,
        int(saved["seed"]),
        saved.get("common_seed"),
        saved.get("tolerance"),
        bool(saved["converged"]),
        stored_notices(saved),
        "checked" in saved,
    )


def _common_seed(folder: Path) -> int | None:
    """Earlier versions kept it only beside the folder of all places."""
    home = folder.resolve().parent
    return read_json(home.parent / INPUTS, lambda saved: int(saved["seed"])) if home.name == PLACES else None


def read_archive(folder: Path, plan: Document | None = None, plan_name: str = "") -> Archive:
    path = folder / ARCHIVE
    if not path.is_file():
        wanted = f"one place's folder under '{PLACES}'" if (folder / PLACES).is_dir() else "the folder that 'run' wrote"
        raise InputError(f"has no {ARCHIVE}. Give {wanted}.", Code.UNREADABLE_FILE, Location(str(folder)))

    def read(saved: Document) -> Archive:
        saved, values = _migrated(saved), _read_draws(folder / "posterior.nc", saved["draws"]["names"])
        if _digest(values) != saved["draws"]["sha256"]:
            problem = f"posterior.nc and {ARCHIVE} are from different runs. {AGAIN}"
            raise InputError(problem, Code.DAMAGED_RESULT, Location(str(folder)))
        earlier = {} if "name" in saved else {"name": str(folder), "common_seed": _common_seed(folder)}
        archive = archive_of(earlier | saved, values, plan, plan_name)
        if archive.study.fitted.keys() != values.keys():
            problem = f"does not fit the parameters that posterior.nc holds. {AGAIN}"
            raise InputError(problem, Code.DAMAGED_RESULT, Location(str(path)))
        return archive

    if (archive := read_json(path, read)) is None:
        raise InputError(f"is damaged. {AGAIN}", Code.DAMAGED_RESULT, Location(str(path)))
    return archive
