"""Checks on a file's bytes, before libsbml sees them.

libsbml expands entities, unpacks archives, recurses without a limit, reads `1,5` as 1 and passes over misplaced
MathML. It is therefore given only text that has passed here, and never a path.
"""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.text import decoded, read_bytes

LARGEST_FILE_BYTES = 20_000_000
MOST_ELEMENTS = 500_000
DEEPEST_ELEMENT = 150
LARGEST_FORMULA = 10_000  # elements. libsbml nests a long sum, one level for each term
MOST_ATTRIBUTES = 100  # of one element, and also namespaces. libsbml's time grows with their square
ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")
DECLARATION = re.compile(r"<\?xml\s[^>]*\?>")
PACKAGE = re.compile(r"\{http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+\}")
WITHOUT_MATHEMATICS = ("layout", "render", "groups")
MATHML = "http://www.w3.org/1998/Math/MathML"
WHOLE, DECIMAL = r"\s*[-+]?[0-9]{1,9}\s*", r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
NUMBERS = {
    "real": rf"{DECIMAL}(?:[eE][-+]?[0-9]+)?\s*",
    "integer": r"\s*[-+]?[0-9]+\s*",
    "rational": rf"{WHOLE};{WHOLE}",
    "e-notation": rf"{DECIMAL}(?:[eE][-+]?[0-9]+)?\s*;{WHOLE}",
}
# What each element of MathML holds, as a pattern over the names of its children. Any other holds none.
VALUE = r"(?:(?:apply|c[in]|csymbol|piecewise|semantics|lambda|true|false|pi|exponentiale|infinity|notanumber) )"
CONTENTS = {
    **dict.fromkeys(("otherwise", "degree", "logbase"), VALUE),
    "math": f"{VALUE}?",
    "apply": rf"(?:log logbase |root degree |(?!apply )[\w-]+ ){VALUE}*|piecewise ",
    "piecewise": "(?:piece )*(?:otherwise )?",
    "piece": VALUE * 2,
    "lambda": f"(?:bvar )*{VALUE}?",
    "bvar": "(?:ci|semantics) ",
    "semantics": f"{VALUE}(?:annotation |annotation-xml )*",
    "cn": "(?:sep )?",
}
WITH_FORMULA = re.compile(
    r"\w+Rule|\w+Assignment|functionDefinition|constraint|kineticLaw|stoichiometryMath|trigger|delay|priority"
)


class Screened(NamedTuple):
    text: str
    root: Element


def screened(path: Path, source: str) -> Screened:
    text = _text(path, source)
    parser = expat.ParserCreate(namespace_separator="}")
    screen = _Screen()
    parser.StartDoctypeDeclHandler = screen.doctype
    parser.StartNamespaceDeclHandler = screen.namespace
    parser.StartElementHandler, parser.EndElementHandler = screen.start, screen.end
    parser.CharacterDataHandler = screen.tree.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"is not well-formed XML ({expat.ErrorString(error.code)}). Correct it, or export it again.",
            Code.MALFORMED_FILE,
            Location(source, line=error.lineno),
        ) from None
    except InputError as error:
        raise error.along([Location(source, line=parser.CurrentLineNumber)]) from None
    return Screened(text, screen.tree.close())


def _text(path: Path, source: str) -> str:
    """Decoded here and declared as UTF-8, so that both parsers see the same characters."""
    raw = read_bytes(path, source, LARGEST_FILE_BYTES, "SBML")
    if raw.startswith(ARCHIVES):
        raise InputError("is compressed. Unpack it, and give the SBML file inside.", Code.UNSUPPORTED, Location(source))
    text = decoded(raw, source).lstrip("\ufeff")
    start = len(text) - len(text.lstrip())
    start = declared.end() if (declared := DECLARATION.match(text, start)) else start
    return '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * text.count("\n", 0, start) + text[start:]


def _qualified(name: str) -> str:
    return "{" + name if "}" in name else name


class _Screen:
    def __init__(self) -> None:
        self.tree = TreeBuilder()
        self.open: list[str] = []
        self.elements = self.in_formula = self.namespaces = 0

    def doctype(self, *declared: object) -> None:
        raise InputError(
            "has a DOCTYPE, which could declare entities and read other files. SBML needs none, so remove it.",
            Code.UNSUPPORTED,
        )

    def namespace(self, *declared: object) -> None:
        self.namespaces += 1

    def start(self, name: str, given: dict[str, str]) -> None:
        tag, attributes = _qualified(name), {_qualified(key): value for key, value in given.items()}
        self.open.append(name.rpartition("}")[2])
        if self.open[0] != "sbml":
            raise InputError(
                f"is XML but not SBML: it begins with <{self.open[0][:40]}>. Give the model's SBML file.",
                Code.MALFORMED_FILE,
            )
        self.elements += 1
        self.in_formula = self.in_formula + 1 if "math" in self.open[:-1] else 0
        for count, limit, what in (
            (self.elements, MOST_ELEMENTS, "XML elements"),
            (len(self.open), DEEPEST_ELEMENT, "XML elements inside one another"),
            (self.in_formula, LARGEST_FORMULA, "elements in one formula"),
            (len(attributes) + self.namespaces, MOST_ATTRIBUTES, "attributes on one element"),
        ):
            if count > limit:
                raise InputError(f"has over {limit:,} {what}, the limit. Simplify it.", Code.OVER_LIMIT)
        self.namespaces = 0
        if not self.in_free_text:
            _check_packages(tag, attributes)
        self.tree.start(tag, attributes)

    @property
    def in_free_text(self) -> bool:
        return not {"annotation", "annotation-xml", "notes"}.isdisjoint(self.open)

    def end(self, name: str) -> None:
        element = self.tree.end(_qualified(name))
        if not self.in_free_text:
            (_check_mathml if "math" in self.open else _check_formulas)(element)
        self.open.pop()


def _check_packages(tag: str, attributes: dict[str, str]) -> None:
    """A package may be declared, so long as it is neither required nor used."""
    for name, value in {tag: "", **attributes}.items():
        package = PACKAGE.match(name)
        optional = name.endswith("}required") and value.strip() in ("false", "0")
        if package and package[1] not in WITHOUT_MATHEMATICS and not optional:
            fix = "Flatten the model first." if package[1] == "comp" else "Give a model in core SBML."
            raise InputError(
                f"needs the SBML package '{package[1]}', which calibrate does not support. {fix}", Code.UNSUPPORTED
            )


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _misplaced(element: Element, what: str) -> InputError:
    return InputError(
        f"<{_name(element)[:40]}> cannot hold {what[:100]}. Correct its MathML, or export it again.",
        Code.MALFORMED_FILE,
    )


def _check_formulas(element: Element) -> None:
    held = [_name(part) for part in element if part.tag.startswith(f"{{{MATHML}}}") or _name(part) == "math"]
    if held and not (held == ["math"] and WITH_FORMULA.fullmatch(_name(element))):
        raise _misplaced(element, " ".join(f"<{name}>" for name in held))


def _check_mathml(element: Element) -> None:
    name, held = _name(element), [_name(part) for part in element]
    if not re.fullmatch(CONTENTS.get(name, ""), "".join(f"{each} " for each in held)):
        raise _misplaced(element, " ".join(f"<{each}>" for each in held) or "nothing")
    text = "".join([element.text or "", *(part.tail or "" for part in element)]).strip()
    if name == "cn":
        _check_number(element)
    elif text and name not in ("ci", "csymbol"):
        raise _misplaced(element, f"the text {text!r}")


def _check_number(element: Element) -> None:
    written = ";".join([element.text or "", *(part.tail or "" for part in element)])
    pattern = NUMBERS.get(element.get("type", "real"))
    if not (pattern and re.fullmatch(pattern, written)) or element.get("base", "10") != "10":
        raise InputError(
            f"'{' '.join(written.split())[:40]}' is not a number of its type. Write it as in <cn> 1.5 </cn>.",
            Code.MALFORMED_FILE,
        )
