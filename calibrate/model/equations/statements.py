"""Typed text as statements, each with what it gives a value to. The values are left to the parser of expressions."""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.model.corrections import LATEX, LONGEST_CORRECTED, with_backslashes, without_latex
from calibrate.model.expressions import LONGEST_EXPRESSION, TYPOGRAPHY, shortened
from calibrate.model.functions import FUNCTIONS

NAME = r"[^\W\d]\w*+"
OF_TIME = r"(?: ?\( ?t ?\))?"
DERIVATIVES = [
    re.compile(form)
    for form in (
        rf"d ?({NAME}){OF_TIME} ?/ ?d ?t{OF_TIME}",
        rf"\( ?d ?({NAME}){OF_TIME} ?\) ?/ ?\(? ?d ?t ?\)?",
        rf"d ?/ ?d ?t ?\(? ?({NAME}){OF_TIME} ?\)?",
        rf"({NAME})(?: ?'{OF_TIME}|{OF_TIME} ?')",
    )
]
START = re.compile(rf"({NAME}) ?\( ?(?:t ?= ?)?0 ?\)")
PLAIN = re.compile(rf"({NAME}){OF_TIME}")
SETTING = re.compile(r"(title|time[_ ]unit|infected|continuous) ?[=:](.*)", re.IGNORECASE)
TITLE = re.compile(r"title ?[=:]", re.IGNORECASE)
EQUALS = re.compile(r"(?<![<>=!]):?=(?!=)")
COMMENT = re.compile(r"#|//|^\s*%")
HEADING = re.compile(r"[^\W\d][\w ]*:|where|with|and", re.IGNORECASE)
NUMBERING = re.compile(r"(?:(?<=[\w)\]])(?:\s\s|\t)|[,.;]\s)\s{0,200}\([1-9][0-9.]*[a-z]?\)$")
SIGNS = {
    **TYPOGRAPHY,
    **str.maketrans("′’‘ʹʼ´`∗∙•÷∕⁄—‐‑‒∂[]{}", "'''''''***///----d()()", "\ufeff\u200b\u2060\u2061\u00ad"),
}
EXAMPLE = "dS/dt = -beta*S*I, S(0) = 990, beta = 0.3 or infected = I"


class Target(Enum):
    DERIVATIVE = auto()
    START = auto()
    VALUE = auto()
    SETTING = auto()


class Statement(NamedTuple):
    target: Target
    name: str
    value: str
    left: str
    text: str  # the whole, as it was typed
    line: int


def looks_like_equations(text: str) -> bool:
    """Whether some line begins as a derivative does, in any notation."""
    starts = (line[:LONGEST_CORRECTED].partition("=")[0] for line in with_backslashes(text).splitlines() if "=" in line)
    targets = (_target(_plain(without_latex(each))) for each in starts)
    return any(each and each[0] is Target.DERIVATIVE for each in targets)


def statements(text: str, source: str) -> Iterator[Statement]:
    for line, whole in _joined(text, source):
        for part in [whole] if TITLE.match(whole) else _separated(re.sub(r"^(?i:where|with|and) (?![=(])", "", whole)):
            yield from _statements_in(part, Location(source, line=line))


def quoted(text: str) -> str:
    return f'"{shortened(text)}"'


def _statements_in(text: str, place: Location) -> Iterator[Statement]:
    line = place.line or 0
    if setting := SETTING.fullmatch(text):
        yield Statement(
            Target.SETTING, setting[1].lower().replace(" ", "_"), setting[2].strip(), setting[1], text, line
        )
        return
    *lefts, value = (each.strip() for each in EQUALS.split(re.sub(r"\( ?t ?= ?0 ?\)", "(0)", text)))
    if not lefts or not value:
        problem = f"{quoted(text)} gives nothing a value. Write lines such as {EXAMPLE}, and put # before a remark."
        raise InputError(problem, Code.MALFORMED_FILE, place)
    for left in lefts:
        if not (target := _target(left)):
            problem = (
                f"in {quoted(text)}, {quoted(left)} cannot be given a value. To the left of = put a first derivative, "
                f"a value at time 0 or one name, as in {EXAMPLE}."
            )
            raise InputError(problem, Code.MALFORMED_FILE, place)
        if target[0] is Target.DERIVATIVE and len(lefts) > 1:
            problem = f"{quoted(text)} has more than one =. Give each equation a line."
            raise InputError(problem, Code.MALFORMED_FILE, place)
        yield Statement(*target, value, left, text, line)


def _target(left: str) -> tuple[Target, str] | None:
    # A dot above the first letter is Newton's sign for a derivative.
    undotted = re.sub("^(.)\u0307(\\w*)", r"\1\2'", unicodedata.normalize("NFD", left))
    for form in DERIVATIVES:
        if found := form.fullmatch(unicodedata.normalize("NFC", undotted)):
            return Target.DERIVATIVE, found[1]
    for target, form in ((Target.START, START), (Target.VALUE, PLAIN)):
        if found := form.fullmatch(left):
            return target, found[1]
    return None


def _joined(text: str, source: str) -> Iterator[tuple[int, str]]:
    """Each line with those that continue it, in plain signs and without its comment or its number."""
    first, held, depth = 0, "", 0
    for number, typed in enumerate(with_backslashes(text).splitlines(), 1):
        if not typed:
            continue
        if len(held) + len(typed) > 2 * LONGEST_EXPRESSION:
            problem = f"is longer than {LONGEST_EXPRESSION:,} characters. Give names to its parts."
            raise InputError(problem, Code.OVER_LIMIT, Location(source, line=number))
        typed = COMMENT.split(typed)[0].replace("\ufeff", "").strip()
        title = TITLE.match(" ".join(typed.split()))
        if not title and LATEX.search(typed):
            raise LatexFound(typed, Location(source, line=number))
        line = " ".join(typed.split()) if title else _plain(NUMBERING.sub("", typed))
        if not line or HEADING.fullmatch(line):
            continue
        unfinished = depth > 0 or held.endswith((*"+-*/^=,\\", "..."))
        if held and not title and (line[0] == "=" or ((unfinished or line[0] in "+-*/^)") and not _begins(line))):
            held = held.removesuffix("\\").removesuffix("...").rstrip()
            # Print repeats the sign at a break, and two minus signs would make a plus.
            if held[-1:] == line[0] == "-":
                problem = "repeats the minus sign that ends the line before. Keep one."
                raise InputError(problem, Code.BAD_EXPRESSION, Location(source, line=number))
            held, depth = f"{held} {line}", depth + line.count("(") - line.count(")")
            continue
        if held:
            yield first, held
        first, held, depth = number, line, line.count("(") - line.count(")")
    if held:
        yield first, held


class LatexFound(Exception):
    """The reader turns it into an error, once it knows the names with which to correct the line."""

    def __init__(self, line: str, place: Location) -> None:
        super().__init__(line)
        self.line, self.place = line, place


def _begins(line: str) -> bool:
    return bool(EQUALS.search(line) or SETTING.fullmatch(line))


def _plain(line: str) -> str:
    """With the signs, subscripts and mathematical letters of print as a keyboard has them."""
    line = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda found: f"^({found[0].translate(str.maketrans('²³', '23'))})", line)
    line = re.sub("_?([₀-₉ₐ-ₜᵢ-ᵪⱼ]+)", r"_\1", line)
    line = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", line)
    return " ".join(unicodedata.normalize("NFKC", line.translate(SIGNS)).translate(SIGNS).split())


def _separated(line: str) -> Iterator[str]:
    """The statements that commas or semicolons part. A comma in a list, or in a function's brackets, parts none."""
    depth, start, parts = 0, 0, list[str]()
    for found in re.finditer(r"[(),;]| and |$", line):
        depth += (found[0] == "(") - (found[0] == ")")
        if not found[0] or (depth <= 0 and found[0] not in "()"):
            part, start = line[start : found.end()], found.end()
            if parts and not _begins(part.strip()):
                parts[-1] += part
            else:
                parts.append(part)
    ends = (re.sub(r"(?: and|[,;.])$", "", part.rstrip(" ,;")).strip() for part in parts)
    return filter(None, ends)


def without_time(value: str, varying: set[str]) -> str:
    """S(t) as S, for the names that vary."""
    return re.sub(
        rf"(?<!\w)({NAME}) ?\( ?t ?\)",
        lambda found: found[1] if found[1] in varying and found[1] not in FUNCTIONS else found[0],
        value,
    )
