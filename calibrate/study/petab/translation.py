"""A PEtab problem as the keys of a study, with its model and a frame for each series."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import petab.v1 as petab

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.model import TIME, load_model, names_in, substitution
from calibrate.model.expressions import NAME, RESERVED
from calibrate.model.sbml.mathml import formula_text
from calibrate.model.sbml.reading import read_sbml
from calibrate.model.strata import exact
from calibrate.storage.files import Document
from calibrate.storage.toml import validate
from calibrate.study.building import build_study
from calibrate.study.petab.files import ProblemFiles, Row, read_problem
from calibrate.study.petab.parameters import LOG_BASES, fit_entry, fixed_value, is_fitted
from calibrate.study.schema import StudyFile
from calibrate.study.sources import Sources, digest
from calibrate.study.study import Study
from calibrate.tables.findings import Finding, listed

# The column of each measurement that fills the placeholders with this prefix.
OVERRIDES = {"observableParameter": petab.OBSERVABLE_PARAMETERS, "noiseParameter": petab.NOISE_PARAMETERS}
COLUMNS = {*petab.MEASUREMENT_DF_COLS, *petab.OBSERVABLE_DF_COLS, *petab.PARAMETER_DF_COLS}
FORMULAS = (petab.OBSERVABLE_FORMULA, petab.NOISE_FORMULA)


def petab_study(path: Path, source: str, nominal: bool) -> Study:
    """Without `nominal`, the study holds no nominal value of a fitted parameter, not even as the model's own."""
    files = read_problem(path, source)
    translation = _Translation(files, nominal)
    document = translation.study()
    file = validate(
        StudyFile, {"title": path.stem if path.stem != "problem" else path.absolute().parent.name, **document}, source
    )
    with at(Location(str(files.model))):
        model = load_model(translation.model)
    sources = Sources(file.data, path.parent, {"study": digest(document), "model": digest(files.model)})
    sources.frames, sources.remarks = translation.frames, tuple(translation.remarks(source))
    sources.paths.update(each.absolute() for each in files.paths)
    study = build_study(source, file, model, sources)
    _check_steady_states(study)
    return study


class _Series(NamedTuple):
    """What the measurements of one series share. Numbers may differ between them, and become columns."""

    observable: str
    condition: str
    parameters: tuple[tuple[str, str | None], ...]  # for each placeholder; None for a number


@dataclass
class _Rows:
    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    numbers: dict[str, list[float]] = field(default_factory=dict)


class _Translation:
    def __init__(self, files: ProblemFiles, nominal: bool) -> None:
        self.files, self.nominal = files, nominal
        headings = {column: row for row in files.conditions.values() for column in row.cells}
        self.set_by_conditions = {
            column: row for column, row in headings.items() if column not in (petab.CONDITION_ID, petab.CONDITION_NAME)
        }
        self.sbml = read_sbml(files.model, str(files.model), [*self.set_by_conditions])
        self.model = {**self.sbml.document, "parameters": dict(self.sbml.document.get("parameters", {}))}
        self.taken = {
            *RESERVED,
            "mean",
            *(key for part in ("parameters", "initial", "define", "flows") for key in self.model.get(part, ())),
        }
        self.names = dict(self.sbml.names)
        for name in [*files.parameters, *self.set_by_conditions]:
            self.names[name] = self.names.get(name) or self._unused(name)
        self.conditions: dict[str, Document] = {}
        self.frames: dict[str, pd.DataFrame] = {}
        self.unused: list[str] = []

    def _unused(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def study(self) -> Document:
        self._check_targets()
        series = self._series()
        observe = {
            name: self._observed(name, *pair) for name, pair in zip(_labels(series), series.items(), strict=True)
        }
        written = [each[key] for each in observe.values() for key in ("mean", "sd")]
        written += [value for each in self.conditions.values() for value in each["set"].values()]
        used = {*NAME.findall(" ".join(map(str, written))), *self.model["parameters"]}
        fit, fixed = {}, self._outputs_of_conditions(observe, used)
        for key, row in self.files.parameters.items():
            if (name := self.names[key]) not in used:
                self.unused.append(key)
            elif not is_fitted(row):
                fixed[name] = fixed_value(row)
            else:
                entry = fit_entry(row, self.nominal)
                fit[name] = entry.model_dump(exclude_defaults=True)
                if name in self.model["parameters"]:
                    self.model["parameters"][name] = entry.start
        data = {"time": "time", "calendar": False}
        study = {"model": self.files.model.name, "start": 0.0, "data": data, "set": fixed, "fit": fit}
        return study | {"conditions": self.conditions, "observe": observe}

    def _check_targets(self) -> None:
        """Only what stays constant can be fitted, and a condition may also set where a state starts."""
        states, ruled = self.model["initial"], {*self.model.get("define", ()), *self.model.get("flows", ())}
        for key, row in self.files.parameters.items():
            if self.names[key] in {*states, *ruled}:
                problem = f"'{key}' is a species, or follows a rule or an event, so it cannot be in this table."
                raise InputError(f"{problem} Remove the row.", Code.CONFLICTING_KEYS, row.place)
        formulas = " ".join(str(row.cells[column]) for row in self.files.observables.values() for column in FORMULAS)
        known = {*self.sbml.names, *NAME.findall(formulas)}
        for key, row in self.set_by_conditions.items():
            if key not in known:
                problem = f"is in neither the model nor a formula. {suggest(key, self.sbml.names)}"
                raise InputError(problem, Code.UNKNOWN_NAME, row.at(key))
            if self.names[key] in ruled or key in self.files.parameters:
                problem = "follows a rule, or is in the parameter table, so a condition cannot set it. Remove one."
                raise InputError(problem, Code.CONFLICTING_KEYS, row.at(key))

    def _value(self, cell: object, place: Location) -> float | str:
        """A number, or the name of a parameter."""
        if (key := str(cell)) in self.files.parameters or self.sbml.names.get(key) in self.model["parameters"]:
            return self.names[key]
        try:
            if math.isfinite(number := float(key)):
                return number
        except ValueError:
            pass
        problem = f"'{key}' is neither a finite number nor a parameter. {suggest(key, self.files.parameters)}"
        raise InputError(problem, Code.UNKNOWN_NAME, place)

    def _condition(self, row: Row, column: str, after: str = "") -> str:
        """The name of the condition that a measurement has in this column, which is added if it is new."""
        if (key := str(row.cells.get(column, ""))) not in self.files.conditions:
            problem = f"'{key}' is not in the condition table. {suggest(key, self.files.conditions)}"
            raise InputError(problem, Code.UNKNOWN_NAME, row.at(column))
        name, own = f"{key} after {after}" if after else key, self.files.conditions[key]
        if name not in self.conditions:
            values: dict[str, float | str] = {}
            for target in [each for each in own.cells if each in self.set_by_conditions]:
                value, start = self._value(own.cells[target], own.at(target)), self.sbml.starts.get(target)
                # Other starting values may follow from a state's, but a steady state takes the place of them all.
                values |= dict.fromkeys(
                    [start, *[self.names[target]] * bool(after)] if start else [self.names[target]], value
                )
            self.conditions[name] = {
                "about": str(own.cells.get(petab.CONDITION_NAME, "")),
                "after": after,
                "set": values,
            }
        return name

    def _at_steady_state(self, earlier: str) -> str:
        """A measurement at infinite time is one at the start of a condition that follows its own, unchanged."""
        kept = {
            key: value for key, value in self.conditions[earlier]["set"].items() if key not in self.model["initial"]
        }
        self.conditions.setdefault(name := f"{earlier} at steady state", {"after": earlier, "set": kept})
        return name

    def _series(self) -> dict[_Series, _Rows]:
        found: dict[_Series, _Rows] = {}
        for row in self.files.measurements:
            if (observable := str(row.cells.get(petab.OBSERVABLE_ID, ""))) not in self.files.observables:
                problem = (
                    f"'{observable}' is not in the observable table. {suggest(observable, self.files.observables)}"
                )
                raise InputError(problem, Code.UNKNOWN_NAME, row.at(petab.OBSERVABLE_ID))
            first = petab.PREEQUILIBRATION_CONDITION_ID
            condition = self._condition(
                row, petab.SIMULATION_CONDITION_ID, self._condition(row, first) if first in row.cells else ""
            )
            time, value = row.number(petab.TIME), row.number(petab.MEASUREMENT)
            if not time >= 0:
                raise InputError("a time before 0 is not supported. Correct it.", Code.UNSUPPORTED, row.at(petab.TIME))
            logged = self.files.observables[observable].cells.get(petab.OBSERVABLE_TRANSFORMATION) in LOG_BASES
            if not math.isfinite(value) or (logged and value <= 0):
                problem = "must be a finite number, and on a log scale above zero. Correct it."
                raise InputError(problem, Code.IMPOSSIBLE_DATA, row.at(petab.MEASUREMENT))
            if time == math.inf:
                condition, time = self._at_steady_state(condition), 0.0
            overrides = dict(self._overrides(row, observable))
            parameters = tuple((key, each if isinstance(each, str) else None) for key, each in overrides.items())
            rows = found.setdefault(_Series(observable, condition, parameters), _Rows())
            rows.times.append(time)
            rows.values.append(value)
            for key, each in overrides.items():
                if not isinstance(each, str):
                    rows.numbers.setdefault(key, []).append(each)
        return found

    def _overrides(self, row: Row, observable: str) -> Iterator[tuple[str, float | str]]:
        formulas = " ".join(str(self.files.observables[observable].cells[column]) for column in FORMULAS)
        for prefix, column in OVERRIDES.items():
            wanted = max(map(int, re.findall(rf"\b{prefix}(\d{{1,6}})_{observable}\b", formulas)), default=0)
            given = [each.strip() for each in str(row.cells[column]).split(";")] if column in row.cells else []
            if len(given) != wanted:
                problem = f"has {len(given)} value(s), and the formulas of '{observable}' have {wanted} {prefix}(s)."
                raise InputError(f"{problem} Give one for each.", Code.MISMATCHED_DATA, row.at(column))
            for number, cell in enumerate(given, start=1):
                yield f"{prefix}{number}_{observable}", self._value(cell, row.at(column))

    def _observed(self, name: str, series: _Series, rows: _Rows) -> Document:
        row = self.files.observables[series.observable]
        scale = row.cells.get(petab.OBSERVABLE_TRANSFORMATION, petab.LIN)
        choices = {petab.NOISE_DISTRIBUTION: [petab.NORMAL], petab.OBSERVABLE_TRANSFORMATION: [petab.LIN, *LOG_BASES]}
        for column, supported in choices.items():
            if (chosen := row.cells.get(column, supported[0])) not in supported:
                problem = f"'{chosen}' is not supported. {suggest('', supported)}"
                raise InputError(problem, Code.UNSUPPORTED, row.at(column))
        columns = {
            key: self._unused(f"{key.partition('_')[0]}_of_series_{len(self.frames) + 1}") for key in rows.numbers
        }
        names = self.names | {key: parameter or columns[key] for key, parameter in series.parameters}
        with at(row.at(petab.OBSERVABLE_FORMULA)):
            mean = formula_text(str(row.cells[petab.OBSERVABLE_FORMULA]), names)
        with at(row.at(petab.NOISE_FORMULA)):
            # A study's sd has the word 'mean' for the series' own.
            if "mean" in NAME.findall(noise := str(row.cells[petab.NOISE_FORMULA])) and names.get("mean") == "mean":
                raise InputError("a name 'mean' is not supported here. Rename it.", Code.UNSUPPORTED)
            sd = formula_text(noise, {series.observable: "mean"} | names)
        file = f"the measurements of {name}"
        numbers = {columns[key]: each for key, each in rows.numbers.items()}
        self.frames[file] = pd.DataFrame({"time": rows.times, "measurement": rows.values, **numbers})
        return {
            "file": file,
            "time": "time",
            "replicates": True,
            "column": "measurement",
            "label": name,
            "condition": series.condition,
            "mean": mean,
            "likelihood": "normal" if scale == petab.LIN else "lognormal",
            "sd": f"({sd}) * {LOG_BASES[scale]!r}" if scale == petab.LOG10 else sd,
        }

    def _outputs_of_conditions(self, observe: dict[str, Document], used: set[str]) -> dict[str, float]:
        """The names that only conditions give a value. A study must declare them, with one that is never used."""
        outputs = {self.names[key]: key for key in self.set_by_conditions if key not in self.sbml.names}
        for entry in observe.values():
            given = self.conditions[entry["condition"]]["set"]
            for name in sorted({*NAME.findall(f"{entry['mean']} {entry['sd']}")} & outputs.keys() - given.keys()):
                place = Location(self.set_by_conditions[outputs[name]].place.file, column=outputs[name])
                raise InputError(f"has no value for '{entry['condition']}'. Give it one.", Code.MISSING_KEY, place)
        for condition in self.conditions.values():
            condition["set"] = {
                key: each for key, each in condition["set"].items() if key in used or key not in outputs
            }
        return dict.fromkeys([name for name in outputs if name in used], 1.0)

    def remarks(self, source: str) -> Iterator[Finding]:
        """All that the problem states, and that plays no part or a part in only some results."""
        place, rows = Location(source), self.files.parameters.values()
        if "time_unit" not in self.model:
            message = "The model's unit of time is unstated or unusual. Where results say day, read that unit."
            yield Finding(Code.ASSUMED, message, Location(str(self.files.model)))
        if self.unused:
            message = f"Left out, as neither the model nor any measurement has them: {listed(self.unused)}."
            yield Finding(Code.SKIPPED, message, place)
        if any(petab.OBJECTIVE_PRIOR_PARAMETERS in row.cells for row in rows):
            message = "The objective priors shape the posterior. A fit maximises the likelihood alone, within them."
            yield Finding(Code.ASSUMED, message, place)
        if any(petab.INITIALIZATION_PRIOR_PARAMETERS in row.cells for row in rows):
            message = "The initialization priors were not used, since the search spreads its own starts."
            yield Finding(Code.SKIPPED, message, place)
        every = [*rows, *self.files.observables.values(), *self.files.measurements]
        if further := sorted({column for row in every for column in row.cells} - COLUMNS):
            yield Finding(
                Code.SKIPPED, f"Not used, as they are no part of PEtab: the columns {listed(further)}.", place
            )
        if self.files.has_figures:
            message = "The visualization table was not used. The report has a figure of each series."
            yield Finding(Code.SKIPPED, message, place)


def _labels(series: dict[_Series, _Rows]) -> list[str]:
    """The observable, with its condition and a number where those are needed to tell it from others."""
    found: dict[str, None] = {}
    for each in series:
        several = any(other.observable == each.observable and other.condition != each.condition for other in series)
        name = label = f"{each.observable}[{each.condition}]" if several else each.observable
        count = 1
        while label in found:
            label = f"{name} ({(count := count + 1)})"
        found[label] = None
    return list(found)


def _check_steady_states(study: Study) -> None:
    """A study holds rates still while it settles. PEtab does not say whether time runs on, so it must not matter."""
    fixed = {name: exact(value) for name, value in study.model.parameters.items() if name not in study.fitted}
    for earlier in {each.after for each in study.conditions.values()} - {""}:
        rates = map(substitution(fixed), study.within(earlier).model.rates.values())
        if study.model.events or TIME.name in names_in(*rates):
            raise InputError(
                f"a steady state under '{earlier}' is not supported, since the model then has events or rates that "
                "change with time. Let that condition switch them off.",
                Code.UNSUPPORTED,
                study.place(),
            )
