"""Finds and reads a study's files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.model import Model, ModelLike
from calibrate.model.equations.statements import looks_like_equations
from calibrate.model.levels import names_tables
from calibrate.model.loading import PETAB_SUFFIXES, SBML_SUFFIXES, model_file, model_of
from calibrate.storage.files import Document
from calibrate.storage.toml import bundled_names, locate, read_document, read_text, validate
from calibrate.study.building import build_study
from calibrate.study.schema import StudyFile
from calibrate.study.sources import Sources, digest
from calibrate.study.study import Study

LIBRARY = Path(__file__).parent / "library"

StudyLike = str | Path | Mapping[str, Any] | Study
WHAT_WOULD_DO = (
    "Give a bundled name, the path of a study file or a PEtab problem, a dictionary with the keys of a study file, or "
    "what load_study returns. A model or a frame goes in such a dictionary, as its 'model' or 'data'."
)


def bundled_studies() -> dict[str, str]:
    return {name: read_document(LIBRARY / f"{name}.toml", name)["title"] for name in bundled_names(LIBRARY)}


def load_study(
    study: StudyLike,
    *,
    data: pd.DataFrame | None = None,
    where: Mapping[str, str] | None = None,
    nominal: bool = False,
) -> Study:
    """Read and check a study, with its model and its data.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, a PEtab problem's YAML file, or a
        study that is loaded already. In a dictionary, `model` may be anything that `load_model` takes, and a frame
        may stand for `data` or for any `file`.
    data : pandas.DataFrame, optional
        A table that takes the place of the file in `[data]`.
    where : dict, optional
        Keeps only the rows in which each named column has the given text.
    nominal : bool, default False
        For a PEtab problem, start the search from the nominal values too. Otherwise it is not told of them.

    Returns
    -------
    Study
        It can be given to `run`, `fit` and every other function that takes a study.

    Raises
    ------
    InputError
        For the first fault in the study, the model or the data.

    Examples
    --------
    >>> study = calibrate.load_study("ghana")
    >>> study.model.name
    'ghana-speitr'
    """
    if not isinstance(data, pd.DataFrame | None):
        problem = f"is of type {type(data).__name__}. Give a pandas DataFrame, or name a file in the study's [data]."
        raise InputError(problem, Code.BAD_VALUE, "data")
    if not isinstance(where, Mapping | None):
        raise InputError('must be a dictionary, such as {"District": "North"}.', Code.BAD_VALUE, "where")
    if _is_petab(study) and data is None and not where:
        from calibrate.model.sbml import require_extra

        require_extra(str(study))
        require_extra(str(study), "petab")
        from calibrate.study.petab.translation import petab_study

        return petab_study(Path(str(study)), str(study), nominal)
    if nominal:
        problem = "is only for a PEtab problem's YAML file. A study has its starts in [fit], so leave it out."
        raise InputError(problem, Code.NOT_APPLICABLE, "nominal")
    if isinstance(study, Study) and data is None and not where:
        return study
    name, file, model, sources = study_parts(study)
    return build_study(name, file, model, sources.changed(data, where or {}))


class StudyParts(NamedTuple):
    """A study before any of its tables has been read."""

    name: str
    file: StudyFile
    model: Model
    sources: Sources


def study_parts(study: StudyLike) -> StudyParts:
    if isinstance(study, Study):
        return StudyParts(study.name, study.file, study.scope.model, study.sources)
    if not isinstance(study, str | Path | Mapping):
        raise InputError(f"is of type {type(study).__name__}. {WHAT_WOULD_DO}", Code.BAD_VALUE, "study")
    if _is_petab(study):
        problem = "is a PEtab problem, which names its own data and has no places. Give it to fit or run as it is."
        raise InputError(problem, Code.NOT_APPLICABLE, Location(str(study)))
    path = None if isinstance(study, Mapping) else locate(study, LIBRARY, "study")
    name, folder = ("study", Path()) if path is None else (str(study), path.parent)
    document, frames = _without_frames(_study_document(path, name) if path else cast(Document, study))
    given = document.get("model", "")
    if not isinstance(given, str):
        document["model"] = (
            str(given) if isinstance(given, Path) else given.name if isinstance(given, Model) else "model"
        )
    file = validate(StudyFile, document, name)
    model, model_digest = study_model(given, folder, Location(name, "model"), file.parameter_set)
    sources = Sources(file.data, folder, {"study": digest(path or document), "model": model_digest})
    sources.frames = frames
    return StudyParts(name, file, model, sources)


def _study_document(path: Path, name: str) -> Document:
    try:
        return read_document(path, name)
    except InputError as error:
        if path.suffix.lower() not in SBML_SUFFIXES and not (
            error.code is Code.MALFORMED_FILE and looks_like_equations(read_text(path, name))
        ):
            raise
    problem = f'is a model, and a study joins one to data. Write a study file that has model = "{path.name}".'
    raise InputError(problem, Code.BAD_VALUE, Location(name))


def _is_petab(study: object) -> bool:
    return isinstance(study, str | Path) and str(study).lower().endswith(PETAB_SUFFIXES)


def _without_frames(given: Mapping[str, Any]) -> tuple[Document, dict[str, pd.DataFrame]]:
    """The document with a name in the place of each frame that stands for a file, and the frames by those names."""
    frames: dict[str, pd.DataFrame] = {}

    def named(table: object, key: str) -> object:
        table = {"file": table} if isinstance(table, pd.DataFrame) and key == "data" else table
        if not isinstance(table, Mapping) or not isinstance(file := table.get("file"), pd.DataFrame | Path):
            return table
        if isinstance(file, Path):
            return {**table, "file": str(file)}
        name = next((name for name, each in frames.items() if each is file), f"the frame of {key}")
        frames[name] = file
        return {**table, "file": name}

    document = dict(given)
    if "data" in document:
        document["data"] = named(document["data"], "data")
    for section in ("observe", "covariates"):
        if isinstance(tables := document.get(section), Mapping):
            document[section] = {key: named(table, f"{section}.{key}") for key, table in tables.items()}
    return document, frames


def study_model(given: ModelLike, folder: Path, key: Location, parameter_set: str | None = None) -> tuple[Model, str]:
    """The model that a study gives at `key`, and its digest."""
    # Messages then name the file as it is from here.
    if isinstance(given, str | Path) and os.path.isfile(folder / given):  # noqa: PTH113  (it takes any text)
        given, folder = folder / given, Path()
    try:
        source = model_file(given, folder)
    except InputError as error:
        raise error if error.place.file else InputError(error.problem, error.code, key, about=error.about) from None
    model = model_of(source, folder, parameter_set)
    # A model that names tables is more than its own file. With no events, it keeps the digest that stored runs have.
    keys = model.file.model_dump(exclude=None if model.file.events else {"events"})
    return model, digest(source.path if source.path and not names_tables(source.file) else keys)


def known_at(study: Study, time: float) -> Study:
    """The study as it could have been made at `time`: no later row of any series or covariate is in it."""
    return build_study(study.name, study.file, study.scope.model, study.sources, time).borrowing(study.borrowed)
