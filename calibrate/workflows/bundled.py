"""`calibrate list`: the bundled models, data sets and studies."""

from typing import NamedTuple

from calibrate.datasets import bundled_datasets
from calibrate.model import bundled_models, load_model
from calibrate.storage.files import SUMMARY
from calibrate.storage.saving import ResultFiles, files_of
from calibrate.study import bundled_studies


class Catalogue(NamedTuple):
    """Titles by name, and the parameter sets of the models that have any."""

    models: dict[str, str]
    datasets: dict[str, str]
    studies: dict[str, str]
    parameter_sets: dict[str, list[str]]


def catalogue() -> Catalogue:
    files = {name: load_model(name).file for name in bundled_models()}
    return Catalogue(
        models={name: file.title for name, file in files.items()},
        datasets=bundled_datasets(),
        studies=bundled_studies(),
        parameter_sets={name: list(file.sets) for name, file in files.items() if file.sets},
    )


@files_of.register
def _(result: Catalogue) -> ResultFiles:
    listed = {"models": result.models, "datasets": result.datasets, "studies": result.studies}
    return ResultFiles({SUMMARY: {**listed, "parameter_sets": result.parameter_sets}})
