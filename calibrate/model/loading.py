"""From a model file to a checked `Model`."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.model.equations.derivation import derived
from calibrate.model.equations.reading import read_equations
from calibrate.model.equations.statements import looks_like_equations
from calibrate.model.expressions import check_name
from calibrate.model.flattening import Flattening
from calibrate.model.flows import check_flow
from calibrate.model.levels import with_tables_read
from calibrate.model.levers import check_lever, resolved_levers
from calibrate.model.model import Inferred, Model
from calibrate.model.numeric import Vectorised
from calibrate.model.schema import Formula, ModelFile, ParameterEntry, as_list
from calibrate.model.steady_start import SteadyStart
from calibrate.model.strata import stem
from calibrate.storage.text import check_size
from calibrate.storage.toml import (
    LARGEST_FILE_BYTES,
    bundled_names,
    document_of,
    locate,
    read_text,
    validate,
)

LIBRARY = Path(__file__).parent / "library"
MOST_NAMES = 30_000
SBML_SUFFIXES = (".xml", ".sbml")
PETAB_SUFFIXES = (".yaml", ".yml")
TYPED_NAME = "equations"  # of a model that is given as text
TOML_HEADING = re.compile(r"^[ \t]*(\[(initial|parameters|equations|flows)\b|initial[ \t]*[=.])", re.MULTILINE)

ModelLike = str | Path | Mapping[str, Any] | Model


class ModelSource(NamedTuple):
    """A model's name, its keys before any parameter set or table is applied, and its file if it has one."""

    name: str
    file: ModelFile
    path: Path | None = None
    inferred: Inferred | None = None  # of a model that was loaded before


def bundled_models() -> list[str]:
    return bundled_names(LIBRARY)


def load_model(
    model: ModelLike,
    *,
    parameter_set: str | None = None,
    values: Mapping[str, Formula] | None = None,
    infected: str | Sequence[str] | None = None,
) -> Model:
    """Read and check a compartment model.

    Parameters
    ----------
    model : str, Path, dict or Model
        A bundled name; a model file, a text file of equations or an SBML file; equations as text; a dictionary with
        the keys of a model file; or a model that is loaded already.
    parameter_set : str, optional
        The name of one of the model's `[sets]`.
    values : dict, optional
        Numbers or expressions, by name, that replace single parameters after any `parameter_set`. A name such as
        ``size[child]`` replaces one level.
    infected : list of str, or str, optional
        The compartments that carry infection, as ``["E", "I"]`` or ``"E, I"``, in the place of the model's own list.
        If the model marks no new infections, they are found from it.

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
    return model_of(model_file(model), Path(), parameter_set, values=values, infected=infected)


def model_of(
    source: ModelSource,
    folder: Path,
    parameter_set: str | None = None,
    *,
    values: Mapping[str, Formula] | None = None,
    infected: str | Sequence[str] | None = None,
) -> Model:
    """The tables of a model that has no file of its own are looked for in `folder`."""
    name, file, path, inferred = source
    with at(Location(name)):
        if parameter_set is not None:
            file = _with_set(file, parameter_set)
        file = with_tables_read(with_values(file, values or {}), path.parent if path else folder)
        if infected is not None and (names := _listed(infected)) != file.infected:
            file = file.model_copy(update={"infected": names})
            if inferred:  # from another list
                flows = {key: flow.model_copy(update={"new_infection": False}) for key, flow in file.flows.items()}
                file = file.model_copy(update={"flows": flows})
        # In a file of flows alone, marking none is a statement.
        asked = infected is not None or file.equations.keys() - ({*file.continuous} - {*file.infected})
        if asked and file.infected and not any(flow.new_infection for flow in file.flows.values()):
            file, inferred = _with_new_infections(_Loaded(name, file))
        return replace(_at_its_start(_Loaded(name, file)), inferred=inferred)


def _listed(infected: str | Sequence[str]) -> list[str]:
    names = re.findall(r"[^\s,\[]+(?:\[[^\[\]]*\])?", infected) if isinstance(infected, str) else infected
    if not (isinstance(names, list | tuple) and names and all(isinstance(each, str) for each in names)):
        raise InputError("should be the names of compartments, as in E,I.", Code.BAD_VALUE, "infected")
    return list(names)


def _with_new_infections(source: "_Loaded") -> tuple[ModelFile, Inferred]:
    """A model whose new infections cannot be found is still a model. It only has no R0."""
    model = _built(source)
    try:
        file, inferred = derived(model)
        _built(_Loaded(source.name, file))
    except InputError as error:
        return source.file, Inferred(obstacle=error.problem)
    return file, inferred


def model_file(model: ModelLike, folder: Path = Path()) -> ModelSource:
    if isinstance(model, Model):
        return ModelSource(model.name, model.file, inferred=model.inferred)
    if isinstance(model, Mapping):
        return ModelSource("model", validate(ModelFile, model, "model"))
    if not isinstance(model, str | Path):
        raise InputError(
            f"is of type {type(model).__name__}. Give a bundled name, the path of a model file, equations as text, a "
            "dictionary with the keys of a model file, or what load_model returns.",
            Code.BAD_VALUE,
            "model",
        )
    if isinstance(model, str) and ("\n" in model.strip() or looks_like_equations(model[:LARGEST_FILE_BYTES])):
        check_size(len(model), TYPED_NAME, LARGEST_FILE_BYTES, "a model or study")
        return ModelSource(TYPED_NAME, _from_text(model, TYPED_NAME, typed=True))
    name, path = str(model), locate(model, LIBRARY, "model", folder)
    if path.suffix.lower() in PETAB_SUFFIXES:
        problem = "is a PEtab problem, which is for fit and run. For its model, give the SBML file that it names."
        raise InputError(problem, Code.BAD_VALUE, Location(name))
    if path.suffix.lower() in SBML_SUFFIXES:
        from calibrate.model.sbml.reading import read_sbml

        return ModelSource(name, validate(ModelFile, read_sbml(path, name).document, name), path)
    return ModelSource(name, _from_text(read_text(path, name), name, typed=path.suffix.lower() == ".txt"), path)


def _from_text(text: str, name: str, typed: bool) -> ModelFile:
    """Either TOML or equations, whatever the file is called. `typed` decides where the text does not."""
    try:
        document = document_of(text, name)
    except InputError:
        if TOML_HEADING.search(text) or not (typed or looks_like_equations(text)):
            raise
    else:
        if not typed or any(isinstance(each, dict) for each in document.values()):
            return validate(ModelFile, document, name)
    equations = read_equations(text, name)
    with equations.by_line(name):
        file = validate(ModelFile, equations.document, name)
        _built(_Loaded(name, file))
    return file


def for_study(model: Model, values: Mapping[str, Formula], scalable: Collection[str], marked: bool = False) -> Model:
    """The model with `values`, in which every parameter is free and has its tie, if any, beside it.

    Each flow in `scalable` is multiplied by its `scale_symbol`, there and in all that is defined by it. If
    `marked`, every flow is multiplied by its `event_symbol` in the same way.
    """
    file = with_values(model.file, values)
    tied = _built(_Loaded(model.name, file))
    linked = {key: each for key, each in tied.definitions.items() if stem(key) in file.parameters}
    current = {**tied.parameters, "t": 0.0, **dict.fromkeys(tied.compartments, 1.0)}
    numbers = dict(zip(linked, np.nan_to_num(Vectorised(list(linked.values()))(current)).tolist(), strict=True))
    free = _built(_Loaded(model.name, file, frozenset(scalable), tuple(linked), marked))
    # The file stays as written, so that a study can be built again from this model.
    return replace(
        free, file=model.file, parameters=free.parameters | numbers, period=tied.period, inferred=model.inferred
    )


@dataclass(frozen=True)
class _Loaded:
    """All that a model is built from. A study asks for the same one several times, and a large one takes seconds."""

    name: str
    file: ModelFile = field(compare=False)
    scalable: frozenset[str] = frozenset()
    untied: tuple[str, ...] = ()
    marked: bool = False
    text: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", repr(self.file))


@lru_cache(maxsize=8)
def _built(source: _Loaded) -> Model:
    file = source.file
    places = _declared(file)
    _check_references(file)
    model = Flattening(file, places, source.scalable, source.marked).model(source.name, source.untied)
    _check_infected(model)
    for key, lever in resolved_levers(file.levers).items():
        with at(f"levers.{key}"):
            check_lever(lever, model, file.parameters, model.names)
    return model


def _at_its_start(source: _Loaded) -> Model:
    model = _built(source)
    model = replace(model, parameters=dict(model.parameters))
    if not model.conditions:
        return model
    found = _steady_values(source)
    if not np.isfinite(list(found.values())).all():
        raise InputError(
            "no steady state was found in which this holds. Check the values in it, or give the parameter a number.",
            Code.UNSOLVABLE,
            f"parameters.{stem(next(iter(model.conditions)))}.such_that",
        )
    return replace(
        model,
        parameters=model.parameters | {name: found[name] for name in model.conditions},
        initial={name: sympy.Float(found[name]) for name in model.compartments},
    )


@lru_cache(maxsize=8)
def _steady_values(source: _Loaded) -> dict[str, float]:
    return {name: float(each[0]) for name, each in SteadyStart(_built(source))({}).items()}


def _with_set(file: ModelFile, name: str) -> ModelFile:
    if name not in file.sets:
        raise InputError(f"has no parameter set '{name}'. {suggest(name, file.sets)}", Code.UNKNOWN_NAME)
    chosen, strata = file.sets[name], dict(file.strata)
    for key, entry in chosen.strata.items():
        _require(key, strata, "stratum")
        strata[key] = entry.model_copy(update={"compartments": entry.compartments or strata[key].compartments})
    return with_values(file, chosen.parameters).model_copy(
        update={"initial": file.initial | chosen.initial, "strata": strata}
    )


def with_values(file: ModelFile, values: Mapping[str, Formula | list]) -> ModelFile:
    parameters = dict(file.parameters)
    for name, value in values.items():
        _require(stem(name), file.parameters, "parameter")
        entry, given = parameters[stem(name)], {"value": value, "file": None, "such_that": None}
        if name == stem(name):
            parameters = {key: each for key, each in parameters.items() if key == name or stem(key) != name}
        elif getattr(entry, "such_that", None):
            raise InputError(
                f"{stem(name)} is solved for at every level. Set all of them, or none.", Code.CONFLICTING_KEYS
            )
        else:
            parameters.pop(name, None)  # so that it comes after, and takes the place of, any others
        if name == stem(name) and isinstance(entry, ParameterEntry):
            parameters[name] = entry.model_copy(update=given)
        else:
            parameters[name] = ParameterEntry(value=value) if isinstance(value, list) else value
    return file.model_copy(update={"parameters": parameters})


def _require(name: str, valid: Collection[str], kind: str) -> None:
    if name not in valid:
        raise InputError(f"'{name}' is not a {kind} of the model. {suggest(name, valid)}", Code.UNKNOWN_NAME)


def _declared(file: ModelFile) -> dict[str, str]:
    """The key at which each name is declared."""
    if (count := len(file.parameters) + len(file.define) + len(file.flows)) > MOST_NAMES:
        raise InputError(
            f"has {count:,} parameters, definitions and flows, and the limit is {MOST_NAMES:,}.", Code.OVER_LIMIT
        )
    places: dict[str, str] = {}
    for section in ("parameters", "initial", "define", "flows"):
        for name in getattr(file, section):
            with at(f"{section}.{name}"):
                if "[" in name and section != "flows":
                    if places.get(stem(name)) != f"{section}.{stem(name)}":
                        raise InputError(
                            f"changes some levels of {stem(name)}. Give {stem(name)} first.", Code.MISSING_KEY
                        )
                    continue
                check_name(name)
                if name in places:
                    raise InputError(f"the name is already used at {places[name]}. Rename one of them.", Code.BAD_NAME)
            places[name] = f"{section}.{name}"
    return places


def _check_references(file: ModelFile) -> None:
    if not (file.flows or file.equations):
        raise InputError("has neither [flows] nor [equations], so nothing changes. Add one of them.", Code.MISSING_KEY)
    references = [(key, name) for key in ("infected", "continuous") for name in getattr(file, key)]
    references += [(f"equations.{name}", name) for name in file.equations]
    references += [(f"disease_free.{name}", name) for name in file.disease_free or {}]
    for name, flow in file.flows.items():
        with at(f"flows.{name}"):
            check_flow(flow)
        references += [(f"flows.{name}.from", end) for end in flow.origins]
        references += [(f"flows.{name}.to", end) for end in as_list(flow.destination)]
    for name, stratum in file.strata.items():
        for compartment in stratum.compartments:
            with at(f"strata.{name}.compartments"):
                _require(compartment, file.initial, "compartment")
    for name, chosen in file.sets.items():
        references += [(f"sets.{name}.initial", compartment) for compartment in chosen.initial]
        with at(f"sets.{name}.parameters"):
            with_values(file, chosen.parameters)
    for place, name in references:
        with at(place):
            _require(stem(name), file.initial, "compartment")


def _check_infected(model: Model) -> None:
    infected = {*model.infected}
    if len(infected) < len(model.infected):
        raise InputError("names a compartment twice. List each once.", Code.BAD_VALUE, "infected")
    for name, flow in model.flows.items():
        if flow.new_infection and infected and flow.destination not in infected:
            raise InputError(
                "is a new infection, but does not lead to an infected compartment. "
                "Add its 'to' compartment to 'infected', or remove new_infection.",
                Code.CONFLICTING_KEYS,
                f"flows.{stem(name)}",
            )
