"""Finds and reads a study's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from calibrate.errors import Location, at
from calibrate.model import Model, load_model
from calibrate.model.levels import names_tables
from calibrate.model.loading import LIBRARY as MODEL_LIBRARY
from calibrate.model.schema import ModelFile
from calibrate.storage.toml import bundled_names, locate, read_document, validate
from calibrate.study.building import build_study
from calibrate.study.schema import StudyFile
from calibrate.study.sources import Sources, digest
from calibrate.study.study import Study

LIBRARY = Path(__file__).parent / "library"

StudyLike = str | Path | Mapping[str, Any] | Study


def bundled_studies() -> dict[str, str]:
    return {name: read_document(LIBRARY / f"{name}.toml", name)["title"] for name in bundled_names(LIBRARY)}


def load_study(
    study: StudyLike,
    *,
    data: pd.DataFrame | None = None,
    where: Mapping[str, str] | None = None,
) -> Study:
    """Read and check a study, with its model and its data.

    Parameters
    ----------
    study : str, Path, dict or Study
        A bundled name, a study file, a dictionary with the keys of such a file, or a study that is loaded already.
    data : pandas.DataFrame, optional
        A table that takes the place of the file in `[data]`.
    where : dict, optional
        Keeps only the rows in which each named column has the given text.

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
    origin = study if isinstance(study, Mapping) else locate(study, LIBRARY, "study")
    if isinstance(origin, Path):
        name, folder, document = str(study), origin.parent, read_document(origin, str(study))
    else:
        name, folder, document = "study", Path(), dict(origin)
    file = validate(StudyFile, document, name)
    with at(Location(name, "model")):
        found = locate(file.model, MODEL_LIBRARY, "model", folder)
    model = load_model(file.model if found.parent == MODEL_LIBRARY else found, parameter_set=file.parameter_set)
    # A model that names tables is more than its own file.
    reads_tables = names_tables(validate(ModelFile, read_document(found, file.model), file.model))
    digests = {"study": digest(origin), "model": digest(model.file.model_dump() if reads_tables else found)}
    return StudyParts(name, file, model, Sources(file.data, folder, digests))


def known_at(study: Study, time: float) -> Study:
    """The study as it could have been made at `time`: no later row of any series or covariate is in it."""
    return build_study(study.name, study.file, study.scope.model, study.sources, time).borrowing(study.borrowed)
