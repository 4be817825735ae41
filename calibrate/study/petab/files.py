"""A PEtab problem's YAML file and tables, checked by the petab library.

The bytes are read here, since the library would fetch an address or unpack an archive that a problem names.
"""

import difflib
import io
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jsonschema
import pandas as pd
import petab.v1 as petab
import yaml

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.storage.text import decoded, read_bytes

LARGEST_YAML, LARGEST_TABLE = 100_000, 20_000_000  # bytes
MOST_TABLES, DEEPEST_YAML = 100, 10
ADDRESS = re.compile(r"[A-Za-z][\w+.-]+:|[/\\]{2}")  # a scheme, or another computer's share, but not a drive
PROBLEM_KEYS = ("sbml_files", "measurement_files", "condition_files", "observable_files", "visualization_files")
OPTIONAL_COLUMNS = {
    name.lower(): name
    for name in (
        *petab.MEASUREMENT_DF_OPTIONAL_COLS,
        *petab.OBSERVABLE_DF_OPTIONAL_COLS,
        *petab.PARAMETER_DF_OPTIONAL_COLS,
    )
}
MISSPELT = 0.93  # likeness to one of those


class Row(NamedTuple):
    place: Location
    cells: dict[str, Any]  # without those that are blank

    def at(self, column: str) -> Location:
        return Location(self.place.file, line=self.place.line, column=column)

    def number(self, column: str) -> float:
        try:
            return float(self.cells[column])
        except (KeyError, ValueError):
            raise InputError("must be a number. Correct it.", Code.BAD_NUMBER, self.at(column)) from None


@dataclass(frozen=True)
class ProblemFiles:
    model: Path
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]
    paths: list[Path]
    has_figures: bool


def read_problem(path: Path, source: str) -> ProblemFiles:
    document = _yaml(path, source)
    (problem,), paths = document["problems"], [path]

    def files(names: str | list[str], key: str) -> list[Path]:
        names = [names] if isinstance(names, str) else names
        if not 0 < len(names) <= MOST_TABLES or not all(isinstance(name, str) for name in names):
            raise InputError(f"must name from 1 to {MOST_TABLES} files.", Code.BAD_VALUE, Location(source, key))
        for name in filter(ADDRESS.match, names):
            fault = f"'{name}' is an address, and none is read. Download the file, and give its path."
            raise InputError(fault, Code.UNSUPPORTED, Location(source, key))
        paths.extend(path.parent / name for name in names)
        return paths[-len(names) :]

    def rows(key: str, check: Callable[[pd.DataFrame], None]) -> list[Row]:
        return [row for each in files((document | problem)[key], key) for row in _rows(each, check)]

    (model,) = files(problem["sbml_files"], "sbml_files")
    parameters = rows("parameter_file", lambda table: petab.check_parameter_df(petab.get_parameter_df(table)))
    conditions = rows("condition_files", lambda table: petab.check_condition_df(petab.get_condition_df(table)))
    return ProblemFiles(
        model,
        _by_id(parameters, petab.PARAMETER_ID),
        _by_id(conditions, petab.CONDITION_ID),
        _by_id(rows("observable_files", _check_observables), petab.OBSERVABLE_ID),
        rows("measurement_files", petab.check_measurement_df),
        paths,
        bool(problem.get("visualization_files")),
    )


def _text(path: Path, source: str, limit: int) -> str:
    if not os.path.isfile(path):  # noqa: PTH113  (it takes any text)
        raise InputError("is not a file. Correct its path.", Code.UNREADABLE_FILE, Location(source))
    return decoded(read_bytes(path, source, limit, "this part of a PEtab problem"), source).lstrip("\ufeff")


@contextmanager
def _checking(source: str, kind: str) -> Iterator[None]:
    """The libraries signal a faulty file by exceptions of many kinds."""
    try:
        yield
    except InputError:
        raise
    except (
        yaml.YAMLError,
        jsonschema.ValidationError,
        AssertionError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        pd.errors.ParserWarning,
    ) as error:
        said = error.args[0] if isinstance(error, KeyError) else getattr(error, "message", error)
        fault = f"is not {kind}: {' '.join(str(said).split())[:300].rstrip('.')}. Correct it."
        raise InputError(fault, Code.MALFORMED_FILE, Location(source)) from None


def _yaml(path: Path, source: str) -> dict[str, Any]:
    text, depth = _text(path, source, LARGEST_YAML), 0
    with _checking(source, "a PEtab problem"):
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent) or depth > DEEPEST_YAML:
                raise ValueError("it has an alias or deeply nested lists, which no problem needs")
        document = yaml.safe_load(text)
        if not isinstance(document, dict) or "format_version" not in document:
            raise ValueError("it has no 'format_version', and a study of our own is written in TOML")
        if (version := str(document["format_version"])).partition(".")[0] != "1":
            fault = f"version {version[:20]} of PEtab is not supported. Give the problem in version 1."
            raise InputError(fault, Code.UNSUPPORTED, Location(source, "format_version"))
        petab.yaml.validate_yaml_syntax(document)
        problems = document["problems"]
        if len(problems) != 1 or len(problems[0]["sbml_files"]) != 1:
            fault = "several problems or models in one file are not supported. Give one of each."
            raise InputError(fault, Code.UNSUPPORTED, Location(source, "problems"))
    known = {"": ("format_version", "parameter_file", "problems"), "problems.": PROBLEM_KEYS}
    for (prefix, keys), table in zip(known.items(), (document, problems[0]), strict=True):
        for key in [key for key, value in table.items() if key not in keys and value]:
            fault = f"is not supported. {suggest(str(key), keys)}"
            raise InputError(fault, Code.UNSUPPORTED, Location(source, f"{prefix}{key}"))
    return document


def _check_observables(table: pd.DataFrame) -> None:
    """Not the library's own check, which would work out each formula with no limit on the time that takes."""
    for column in petab.OBSERVABLE_DF_REQUIRED_COLS:
        if column not in table or table[column].isna().any():
            raise ValueError(f"every row needs its {column}")
    petab.check_ids(table[petab.OBSERVABLE_ID], kind="observable")


def _rows(path: Path, check: Callable[[pd.DataFrame], None]) -> list[Row]:
    source = str(path)
    text = _text(path, source, LARGEST_TABLE)
    body = text.lstrip("\r\n")
    first = 2 + len(text[: len(text) - len(body)].splitlines())
    with _checking(source, "a valid PEtab table"), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", pd.errors.ParserWarning)
        table = pd.read_csv(
            io.StringIO(body),
            sep="\t",
            index_col=False,
            skip_blank_lines=False,
            float_precision="round_trip",
            keep_default_na=False,
            na_values=["", "nan", "NaN", "NAN", "NA"],
        )
        table = table.map(lambda cell: cell.strip() or math.nan if isinstance(cell, str) else cell).dropna(how="all")
        table = table.rename(columns=str.strip)
        # pandas tells repeated headings apart by a number.
        for column in [each for each in table if re.sub(r"\.\d+$", "", each) in {*table} - {each}]:
            raise ValueError(f"the column '{column.rpartition('.')[0]}' is there twice")
        # PEtab allows further columns, so a misspelt optional one would be ignored.
        for column in [each for each in table if each not in OPTIONAL_COLUMNS.values()]:
            for meant in difflib.get_close_matches(column.lower(), OPTIONAL_COLUMNS, 1, MISSPELT):
                raise ValueError(f"the column '{column}' looks like a misspelling of '{OPTIONAL_COLUMNS[meant]}'")
        if len(table.columns) == 1 and re.search("[,; ]", table.columns[0]):
            raise ValueError("its first line must be the headings, with tabs between them")
        check(table.reset_index(drop=True))
    return [
        Row(Location(source, line=first + index), {key: cell for key, cell in cells.items() if not pd.isna(cell)})
        for index, cells in table.to_dict("index").items()
    ]


def _by_id(rows: list[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if (name := str(row.cells[column])) in found:
            raise InputError(f"'{name}' is also at {found[name].place}. Keep one.", Code.BAD_NAME, row.at(column))
        found[name] = row
    return found
