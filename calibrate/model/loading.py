"""From a model file to a checked `Model`."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.model.expressions import check_name, expand, names_in, parse, substitute
from calibrate.model.functions import Expression
from calibrate.model.levers import check_lever, scale_symbol
from calibrate.model.model import Flow, Model
from calibrate.model.numeric import Vectorised
from calibrate.model.schema import Formula, ModelFile, ParameterEntry
from calibrate.storage.toml import bundled_names, locate, read_document, validate

LIBRARY = Path(__file__).parent / "library"
MOST_COMPARTMENTS = 500
MOST_NAMES = 10_000

ModelLike = str | Path | Mapping[str, Any] | Model


def bundled_models() -> list[str]:
    return bundled_names(LIBRARY)


def load_model(
    model: ModelLike,
    *,
    parameter_set: str | None = None,
    values: Mapping[str, Formula] | None = None,
) -> Model:
    """Read and check a compartment model.

    Parameters
    ----------
    model : str, Path, dict or Model
        A bundled name, a model file, a dictionary with the keys of such a file, or a model that is loaded already.
    parameter_set : str, optional
        The name of one of the model's `[sets]`.
    values : dict, optional
        Numbers or expressions, by name, that replace single parameters after any `parameter_set`.

    Returns
    -------
    Model
        It can be given to `analyse` and `simulate`.

    Raises
    ------
    InputError
        For the first fault in the file.

    Examples
    --------
    >>> calibrate.load_model("sir").compartments
    ('S', 'I', 'R')
    """
    if isinstance(model, Model):
        name, file = model.name, model.file
    elif isinstance(model, Mapping):
        name, file = "model", validate(ModelFile, model, "model")
    else:
        name = str(model)
        file = validate(ModelFile, read_document(locate(model, LIBRARY, "model"), name), name)
    with at(Location(name)):
        if parameter_set is not None:
            if parameter_set not in file.sets:
                raise InputError(
                    f"has no parameter set '{parameter_set}'. {suggest(parameter_set, file.sets)}", Code.UNKNOWN_NAME
                )
            chosen = file.sets[parameter_set]
            file = _with_values(file, chosen.parameters).model_copy(update={"initial": file.initial | chosen.initial})
        return _build(name, _with_values(file, values or {}))


def with_scalable_flows(model: Model, flows: Collection[str]) -> Model:
    """The model with each of `flows` multiplied by its `scale_symbol`, there and in all that is defined by it."""
    return _build(model.name, model.file, flows) if flows else model


def _with_values(file: ModelFile, values: Mapping[str, Formula]) -> ModelFile:
    parameters = dict(file.parameters)
    for name, value in values.items():
        _require(name, parameters, "parameter")
        entry = parameters[name]
        parameters[name] = entry.model_copy(update={"value": value}) if isinstance(entry, ParameterEntry) else value
    return file.model_copy(update={"parameters": parameters})


def _require(name: str, valid: Collection[str], kind: str) -> None:
    if name not in valid:
        raise InputError(f"'{name}' is not a {kind} of the model. {suggest(name, valid)}", Code.UNKNOWN_NAME)


def _declared(file: ModelFile) -> dict[str, str]:
    """The key at which each name is declared."""
    if len(file.initial) > MOST_COMPARTMENTS:
        raise InputError(
            f"has {len(file.initial):,} compartments, and the limit is {MOST_COMPARTMENTS}.", Code.OVER_LIMIT, "initial"
        )
    if (count := len(file.parameters) + len(file.define) + len(file.flows)) > MOST_NAMES:
        raise InputError(
            f"has {count:,} parameters, definitions and flows, and the limit is {MOST_NAMES:,}.", Code.OVER_LIMIT
        )
    places: dict[str, str] = {}
    for section in ("parameters", "initial", "define", "flows"):
        for name in getattr(file, section):
            with at(f"{section}.{name}"):
                check_name(name)
                if name in places:
                    raise InputError(f"the name is already used at {places[name]}. Rename one of them.", Code.BAD_NAME)
            places[name] = f"{section}.{name}"
    return places


def _check_references(file: ModelFile) -> None:
    if not (file.flows or file.equations):
        raise InputError("has neither [flows] nor [equations], so nothing changes. Add one of them.", Code.MISSING_KEY)
    references = [("infected", name) for name in file.infected]
    references += [(f"equations.{name}", name) for name in file.equations]
    references += [(f"disease_free.{name}", name) for name in file.disease_free or {}]
    for name, flow in file.flows.items():
        if flow.origin == flow.destination:
            raise InputError("needs 'from', 'to' or both, and they must differ.", Code.MISSING_KEY, f"flows.{name}")
        ends = {"from": flow.origin, "to": flow.destination}
        references += [(f"flows.{name}.{key}", end) for key, end in ends.items() if end is not None]
    for name, chosen in file.sets.items():
        references += [(f"sets.{name}.initial", compartment) for compartment in chosen.initial]
        with at(f"sets.{name}.parameters"):
            _with_values(file, chosen.parameters)
    for place, name in references:
        with at(place):
            _require(name, file.initial, "compartment")
    if len(set(file.infected)) < len(file.infected):
        raise InputError("names a compartment twice. List each once.", Code.BAD_VALUE, "infected")
    for name, flow in file.flows.items():
        if flow.new_infection and file.infected and flow.destination not in file.infected:
            raise InputError(
                "is a new infection, but does not lead to an infected compartment. "
                "Add its 'to' compartment to 'infected', or remove new_infection.",
                Code.CONFLICTING_KEYS,
                f"flows.{name}",
            )


def _build(name: str, file: ModelFile, scalable: Collection[str] = ()) -> Model:
    places = _declared(file)
    _check_references(file)

    def parsed(place: str, text: Formula) -> Expression:
        with at(place):
            return parse(text, places)

    texts = {key: entry.value if isinstance(entry, ParameterEntry) else entry for key, entry in file.parameters.items()}
    texts |= file.define | {key: flow.rate for key, flow in file.flows.items()}
    named = {key: parsed(places[key], text) for key, text in texts.items()}
    parameters = {key: float(named.pop(key)) for key in file.parameters if named[key].is_number}
    named |= {key: named[key] * sympy.Symbol(scale_symbol(key)) for key in scalable}
    meanings = expand(named, places)
    for key, lever in file.levers.items():
        with at(f"levers.{key}"):
            check_lever(lever, file, file.parameters, places)

    def table(section: str, entries: Mapping[str, Formula]) -> dict[str, Expression]:
        return {key: substitute(parsed(f"{section}.{key}", text), meanings) for key, text in entries.items()}

    def in_parameters(section: str, entries: Mapping[str, Formula]) -> dict[str, Expression]:
        # One compartment's value may use another's, as in S = "N0 - I".
        keys = {key: f"{section}.{key}" for key in entries}
        expressions = expand(table(section, entries), keys)
        for key, expression in expressions.items():
            if unknown := names_in(expression) - {*parameters, "t"}:
                raise InputError(
                    f"uses '{min(unknown)}', which has no value here. Use parameters.", Code.BAD_EXPRESSION, keys[key]
                )
        return expressions

    period = None
    if file.period is not None:
        length = substitute(parsed("period", file.period), meanings)
        period = 0.0 if names_in(length) - parameters.keys() else float(Vectorised([length])(parameters)[0])
        if not 0 < period < float("inf"):
            raise InputError(
                "must be a number above zero, or an expression of parameters that gives one.", Code.BAD_VALUE, "period"
            )
    return Model(
        name=name,
        file=file,
        parameters=parameters,
        initial={
            key: substitute(value, {"t": sympy.S.Zero}) for key, value in in_parameters("initial", file.initial).items()
        },
        definitions={key: value for key, value in meanings.items() if key not in file.flows},
        flows={
            key: Flow(flow.origin, flow.destination, meanings[key], flow.new_infection)
            for key, flow in file.flows.items()
        },
        equations=table("equations", file.equations),
        disease_free=None if file.disease_free is None else in_parameters("disease_free", file.disease_free),
        outcomes=table("outcomes", file.outcomes.model_dump(exclude_none=True)),
        period=period,
    )
