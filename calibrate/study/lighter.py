"""The study that forecasts and back-tests fit: the study itself, unless its [forecast] names a lighter model."""

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.toml import validate
from calibrate.study.building import build_study
from calibrate.study.loading import StudyParts, study_model, study_parts
from calibrate.study.schema import StudyFile
from calibrate.study.study import Study

# These change nothing that is fitted, and may use names that only the study's own model has.
UNFITTED = {"scenarios", "economics", "effort", "projection", "outcomes", "derive", "parameter_set", "forecast"}


def lighter_parts(parts: StudyParts) -> StudyParts:
    name, file, _, sources = parts
    if (entry := file.forecast) is None:
        return parts
    document = file.model_dump(exclude=UNFITTED, exclude_unset=True, by_alias=True)
    in_place = {key: each for key, each in document.pop("interventions", {}).items() if each.get("in_place")}
    document |= {"interventions": in_place, "model": entry.model, "initial": entry.initial}
    for key in entry.without:
        table, _, own = key.partition(".")
        if not isinstance(document.get(table), dict) or document[table].pop(own, None) is None:
            problem = f"'{key}' is not in the study. Remove it from this list."
            raise InputError(problem, Code.UNKNOWN_NAME, Location(name, "forecast.without"))
    document["fit"] = {key: each.model_dump() for key, each in entry.fit.items()} | document.get("fit", {})
    model, _ = study_model(entry.model, sources.folder, Location(name, "forecast.model"))
    return StudyParts(name, validate(StudyFile, document, name), model, sources)


def for_forecasts(study: Study) -> Study:
    if (entry := study.file.forecast) is None:
        return study
    parts = lighter_parts(study_parts(study))
    try:
        return build_study(*parts).borrowing(study.borrowed)
    except InputError as error:
        problem = (
            f"the study does not work with the model '{entry.model}'. Add what that model lacks to 'without', or "
            f"remove [forecast] to use the study's own model. {error}"
        )
        raise InputError(problem, error.code, study.place("forecast")) from None
