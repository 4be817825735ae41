"""Parameters as things to vary, including those that a file defines by other parameters."""

from collections.abc import Iterable

from calibrate.codes import Code
from calibrate.errors import InputError, suggest
from calibrate.model import Model, Vectorised, load_model, names_in
from calibrate.model.schema import ParameterEntry
from calibrate.model.strata import stem

SHARE_UNITS = {"probability", "fraction", "proportion", "share"}


def parameter_values(model: Model) -> dict[str, float]:
    """Every parameter that has one value, at each of its levels, in the file's order."""
    names = [flat for name in model.file.parameters if name == stem(name) for flat in model.strata.members(name)]
    tied = {name: model.definitions[name] for name in names if name not in model.parameters}
    tied = {name: each for name, each in tied.items() if all(used in model.parameters for used in names_in(each))}
    values = model.parameters | dict(zip(tied, Vectorised(list(tied.values()))(model.parameters).tolist(), strict=True))
    return {name: values[name] for name in names if name in values}


def targets(model: Model) -> set[str]:
    """The parameters that only say what the steady start must be, and so act through those that follow from it."""
    return (names_in(*model.conditions.values()) & model.parameters.keys()) - names_in(*model.rates.values())


def freed(model: Model, names: Iterable[str]) -> Model:
    """The model in which each of `names` is a parameter of its own, no longer tied to those that define it."""
    values, tied = parameter_values(model), {}
    for name in names:
        if name not in values:
            raise InputError(
                f"'{name}' is not a parameter with one value. {suggest(name, values)}",
                Code.UNKNOWN_NAME,
                model.place(),
            )
        if name not in model.parameters:
            tied[name] = values[name]
    return load_model(model, values=tied) if tied else model


def description(model: Model, name: str) -> ParameterEntry:
    entry = model.file.parameters[stem(name)]
    return entry if isinstance(entry, ParameterEntry) else ParameterEntry(value=entry)


def ceiling(model: Model, name: str) -> float:
    """The most that a parameter can be, as far as its unit tells."""
    return 1.0 if description(model, name).unit.strip().lower() in SHARE_UNITS else float("inf")
