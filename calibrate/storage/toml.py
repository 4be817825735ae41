"""Reading and checking the TOML files that users write: models and studies."""

import json
import os
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from calibrate.codes import Code
from calibrate.errors import InputError, Location, suggest
from calibrate.storage.files import Document, check_format
from calibrate.storage.text import decoded, read_bytes

LARGEST_FILE_BYTES = 2_000_000
# tomllib takes time that grows with the square of the parts of a dotted key.
DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){40}""")
INVISIBLE = "\ufeff\u200b\u2060"
# As word processors and web pages leave them. Those in text and comments, the first group, are kept.
ODD_SPACE = re.compile(
    r"""("{3}(?:[^"\\]|\\.|"(?!""))*+"*|'{3}(?:[^']|'(?!''))*+'*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\r\n]*)"""
    rf"|[\u00a0\u2000-\u200a\u202f\u205f\u3000{INVISIBLE}]",
    re.DOTALL,
)
LONGEST_QUOTED = 200  # characters of a line
# Text and comments are passed over. A value runs to a comma or a brace that is outside its own brackets.
BARE_VALUE = re.compile(
    r""""[^"]*"|'[^']*'|#.*|(=\s*)((?![\s\[])(?:\((?:[^()"]|\([^()"]*\))*\)|[^,{}#"'(\s]|\s+(?=[^,{}#\s]))++)"""
)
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
    raise InputError(f"'{name}' is neither a file nor a bundled {kind}. {hint}", Code.UNREADABLE_FILE, about=kind)


def read_document(path: Path, source: str) -> Document:
    return document_of(read_text(path, source), source)


def read_text(path: Path, source: str) -> str:
    return decoded(read_bytes(path, source, LARGEST_FILE_BYTES, "a model or study"), source)


def document_of(text: str, source: str) -> Document:
    text = ODD_SPACE.sub(lambda found: found[1] or " " * (found[0] not in INVISIBLE), text)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if deep := DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(
            "has a key that is nested too deeply for a model or study.", Code.OVER_LIMIT, Location(source, line=line)
        )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise _invalid(text, str(error), source) from None
    except RecursionError:
        raise InputError(
            "its brackets are nested too deeply to be a model or study.", Code.OVER_LIMIT, Location(source)
        ) from None


def _invalid(text: str, complaint: str, source: str) -> InputError:
    lines, found = text.rstrip().split("\n"), re.search(r"at line (\d+)", complaint)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    if mended := _mended(line) if len(line) <= LONGEST_QUOTED else "":
        fix = f"Write it as `{mended}`."
    elif re.search(r"\\[A-Za-z]{2}", line):
        fix = "A backslash cannot stand there. For LaTeX's \\beta S write beta*S, and in a path write /."
    elif derivative := re.match(r"d(\w+)/dt\s*=|(\w+)['′]\s*=", line):
        fix = f'Under [equations], the key is the compartment alone: {derivative[1] or derivative[2]} = "...".'
    else:
        fix = "Text and expressions go in straight double quotes, and each key appears once."
    shown = "".join(each if each.isprintable() else " " for each in line[:LONGEST_QUOTED])
    quote = f" The line is `{shown}{'...' * (len(line) > LONGEST_QUOTED)}`." if found or mended else ""
    return InputError(
        f"is not valid TOML: {complaint}.{quote} {fix}",
        Code.MALFORMED_FILE,
        Location(source),
        about=Location(line=number),
    )


def _mended(line: str) -> str:
    """The line with straight quotes round each value that lacks them, if that makes it valid. Otherwise empty."""

    def quoted(found: re.Match[str]) -> str:
        value = found[2] or ""
        if not value or _is_toml(f"key = {value}"):
            return found[0]
        if value in ("True", "False"):
            return found[1] + value.lower()
        return found[1] + (repr(float(value)) if re.fullmatch(r"-?(\d+\.|\.\d+)", value) else f'"{value}"')

    # A key with a Greek letter needs quotes too, and so does each name in a list.
    mended = re.sub(r"^\w*[^\W\x00-\x7f]\w*(?=\s*=)", r'"\g<0>"', re.sub("[“”„]", '"', line))
    if names := re.fullmatch(r"(\w+\s*=\s*)\[([^\W\d][\w\s,]*)\]", mended):
        mended = names[1] + json.dumps(re.findall(r"\w+", names[2]), ensure_ascii=False)
    mended = BARE_VALUE.sub(quoted, mended)
    return mended if mended != line and _is_toml(mended) else ""


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(text)
    except ValueError:
        return False
    return True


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
        raise _refusal(schema, document, faults, source) from None


def _refusal(schema: type[Section], document: Mapping[str, Any], faults: list[ErrorDetails], source: str) -> InputError:
    fault = faults[0]
    keys = _keys_in(document, fault["loc"])
    place = Location(source, ".".join(keys))
    if fault["type"] == "extra_forbidden":
        return InputError(f"unknown key. {suggest(keys[-1], _valid_keys(schema, keys[:-1]))}", Code.UNKNOWN_KEY, place)
    if fault["type"] == "missing":
        return InputError(f"the key '{fault['loc'][-1]}' is missing. Add it.", Code.MISSING_KEY, place)
    if fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        problem = f"{fault['input']!r} is not known. {suggest(str(fault['input']), choices)}"
        return InputError(problem, Code.BAD_VALUE, place)
    if fault["type"] == "too_long":
        problem = f"has {len(fault['input']):,} entries, and the limit is {fault['ctx']['max_length']}."
        return InputError(problem, Code.OVER_LIMIT, place)
    alternatives = [other for other in faults if _keys_in(document, other["loc"]) == keys]
    wanted = list(dict.fromkeys(EXPECTED[other["type"]] for other in alternatives if other["type"] in EXPECTED))
    if wanted and fault["type"] in EXPECTED:
        return InputError(f"should be {' or '.join(wanted)}, not {str(fault['input'])[:60]!r}.", Code.BAD_VALUE, place)
    problem = fault["msg"].removeprefix("Value error, ").replace("Input should", "should").rstrip(".")
    return InputError(f"{problem}.", Code.BAD_VALUE, place)


def _keys_in(document: object, location: Iterable[str | int]) -> list[str]:
    """The parts of pydantic's location that are keys of the file, without the names of union members."""
    keys = []
    for part in location:
        if (isinstance(document, Mapping) and part in document) or (
            isinstance(document, list) and isinstance(part, int)
        ):
            keys.append(str(part))
            document = document[part]  # type: ignore[index]
    return keys


def _valid_keys(annotation: object, keys: list[str]) -> list[str]:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, Section):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        return _valid_keys(fields.get(keys[0]), keys[1:]) if keys else list(fields)
    inner = keys[1:] if typing.get_origin(annotation) in (dict, list) else keys
    return [key for argument in typing.get_args(annotation) for key in _valid_keys(argument, inner)]
