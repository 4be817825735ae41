"""Reading and checking the TOML files that users write: models and studies."""

import codecs
import os
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from calibrate.errors import InputError, suggest
from calibrate.files import check_format

LARGEST_FILE_BYTES = 2_000_000
# tomllib takes time that grows with the square of the parts of a dotted key.
DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){40}""")
EXPECTED = {
    "bool_type": "true or false",
    "date_type": "a date",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a table",
    "string_type": "text in quotes",
}


class Section(BaseModel):
    """A table of a file. Unknown keys are errors, since a misspelt key would otherwise be ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


SectionType = TypeVar("SectionType", bound=Section)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the file and key in front of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def bundled_names(library: Path) -> list[str]:
    return sorted(path.stem for path in library.glob("*.toml"))


def locate(name: str | Path, library: Path, kind: str, folder: Path = Path()) -> Path:
    """The file that `name` means: a path from `folder`, or else a bundled file of `library`."""
    path = folder / name
    if os.path.isfile(path):  # noqa: PTH113  (which, unlike Path's, takes any text)
        return path
    bundled = bundled_names(library)
    if str(name) in bundled:
        return library / f"{name}.toml"
    neighbours = []
    with suppress(OSError, ValueError):
        neighbours = [str(Path(name).with_name(file.name)) for file in path.parent.glob("*.toml")]
    hint = suggest(str(name), [*bundled, *sorted(neighbours)])
    raise InputError(f"'{name}' is neither a file nor a bundled {kind}. {hint}")


def read_document(path: Path, source: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}).") from None
    if len(raw) > LARGEST_FILE_BYTES:
        raise InputError(f"{source}: is larger than {LARGEST_FILE_BYTES:,} bytes, the limit for a model or study.")
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: is not UTF-8 text. Save the file as UTF-8.") from None
    if deep := DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{source}, line {line}: has a key that is nested too deeply for a model or study.")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        hint = "Text and expressions go in straight double quotes, and each key appears once."
        raise InputError(f"{source}: is not valid TOML: {error}. {hint}") from None
    except RecursionError:
        raise InputError(f"{source}: its brackets are nested too deeply to be a model or study.") from None


def validate(schema: type[SectionType], document: Mapping[str, Any], source: str) -> SectionType:
    """Check a document against its schema, and report one fault by its key."""
    stated = document.get("format")
    if isinstance(stated, int):
        check_format(source, stated)
    try:
        return schema.model_validate(dict(document))
    except ValidationError as error:
        # A misspelt key is also a missing key; the spelling is the more useful complaint.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(schema, document, faults)}") from None


def _describe(schema: type[Section], document: Mapping[str, Any], faults: list[Any]) -> str:
    fault = faults[0]
    keys = _keys_in(document, fault["loc"])
    place = ".".join(keys) + ": " if keys else ""
    if fault["type"] == "extra_forbidden":
        return f"{place}unknown key. {suggest(keys[-1], _valid_keys(schema, keys[:-1]))}"
    if fault["type"] == "missing":
        return f"{place}the key '{fault['loc'][-1]}' is missing. Add it."
    if fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{place}{fault['input']!r} is not known. {suggest(str(fault['input']), choices)}"
    if fault["type"] == "too_long":
        return f"{place}has {len(fault['input']):,} entries, and the limit is {fault['ctx']['max_length']}."
    alternatives = [other for other in faults if _keys_in(document, other["loc"]) == keys]
    wanted = list(dict.fromkeys(EXPECTED[other["type"]] for other in alternatives if other["type"] in EXPECTED))
    if wanted and fault["type"] in EXPECTED:
        return f"{place}should be {' or '.join(wanted)}, not {str(fault['input'])[:60]!r}."
    return f"{place}{fault['msg'].removeprefix('Value error, ').replace('Input should', 'should').rstrip('.')}."


def _keys_in(document: Any, location: Iterable[str | int]) -> list[str]:
    """The parts of pydantic's location that are keys of the file, without the names of union members."""
    keys = []
    for part in location:
        if (isinstance(document, Mapping) and part in document) or (
            isinstance(document, list) and isinstance(part, int)
        ):
            keys.append(str(part))
            document = document[part]  # type: ignore[index]
    return keys


def _valid_keys(annotation: Any, keys: list[str]) -> list[str]:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, Section):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        return _valid_keys(fields.get(keys[0]), keys[1:]) if keys else list(fields)
    inner = keys[1:] if typing.get_origin(annotation) in (dict, list) else keys
    return [key for argument in typing.get_args(annotation) for key in _valid_keys(argument, inner)]
