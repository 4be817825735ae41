"""Equations typed as a paper prints them, turned into the keys of a model file."""

import difflib
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

from calibrate.codes import Code
from calibrate.errors import InputError, Location, at, suggest
from calibrate.model.corrections import LONGEST_CORRECTED, corrected, with_backslashes, without_latex
from calibrate.model.equations.statements import (
    EXAMPLE,
    NAME,
    START,
    LatexFound,
    Statement,
    Target,
    quoted,
    statements,
    without_time,
)
from calibrate.model.expressions import RESERVED, check_name, correction, in_order, names_in, parse
from calibrate.model.functions import FUNCTIONS, TIME, Expression
from calibrate.notices import and_list
from calibrate.storage.files import Document

MOST_STATEMENTS = 30_000
WORD = re.compile(rf"(?<![\w.]){NAME}")
WAVE = re.compile(r"\b(sin|cos) ?\(")
CONSTANTS = {"e": "For a power of e, write exp(...).", "π": "For 3.14159..., write pi."}
MISSPELT = 0.75  # likeness to a name that is defined
# What would otherwise be misread, or be refused in words that do not help.
TRAPS = {
    r"\* ?10-[0-9]": "a power of ten seems to have lost its raised exponent. Write it as in 5e-5, or as 5*10^-5.",
    r"^-?[0-9.]+([, ][0-9.]+)+$": "write the number with a decimal point and no separators, as in 0.25 or 10000.",
    r"^[0-9./e-]+ ?(%|(per|/) ?(day|week|month|year)s?\b|(day|week|month|year)s?\b)(?! ?[\w(])": (
        "a value takes no unit. Give it in the model's time_unit, and put any remark after #."
    ),
}


class Typed(NamedTuple):
    """`lines` has the line on which each key of `document` was typed."""

    document: Document
    lines: dict[str, int]

    @contextmanager
    def by_line(self, source: str) -> Iterator[None]:
        """Point any InputError of the block at a line, since the user never saw the keys."""
        try:
            yield
        except InputError as error:
            line = self.lines.get(error.place.key) or self.lines.get(error.place.key.partition(".")[0])
            name = error.place.key.rpartition(".")[2] if line else error.place.key
            raise error.along([Location(source, name, line)]) from None


def read_equations(text: str, source: str) -> Typed:
    try:
        return _Reader(text, source).typed()
    except LatexFound as found:
        raise InputError(_latex_problem(found.line, text), Code.BAD_EXPRESSION, found.place) from None


def _latex_problem(line: str, text: str) -> str:
    problem = f"{quoted(line)} is LaTeX."
    left, equals, right = without_latex(line[:LONGEST_CORRECTED]).rstrip(",.;").partition("=")
    if not equals or len(line) > LONGEST_CORRECTED:
        return f"{problem} Keep only the equations, and write them as in {EXAMPLE}."
    lines = [without_latex(each[:LONGEST_CORRECTED]) for each in with_backslashes(text).splitlines()[:1000]]
    names = {name for each in lines for name in re.findall(rf"(?:\bd ?(?=\w+(?:\(t\))?/))?({NAME})[^=,]*=", each)}
    right = corrected(without_time(right.strip(), names), names, FUNCTIONS)
    return f"{problem} Write it as: {left.strip()} = {right}"


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.given: dict[Target, dict[str, Statement]] = {target: {} for target in Target}
        for count, each in enumerate(statements(text, source)):
            with self._at(each):
                if count >= MOST_STATEMENTS:
                    raise InputError(f"the limit is {MOST_STATEMENTS:,} equations and values.", Code.OVER_LIMIT)
                if each.name in self.given[each.target]:
                    earlier = self.given[each.target][each.name].line
                    raise InputError(f"{each.left} is also given on line {earlier}. Keep one.", Code.CONFLICTING_KEYS)
                if each.name == "pi":
                    raise InputError("'pi' is reserved for 3.14159... Call yours π, Pi or pi_h.", Code.BAD_NAME)
                check_name(each.name)
            self.given[each.target][each.name] = each
        self.equations, self.starts = self.given[Target.DERIVATIVE], self.given[Target.START]
        self.values, self.settings = self.given[Target.VALUE], self.given[Target.SETTING]

    def _at(self, statement: Statement) -> AbstractContextManager[None]:
        return at(Location(self.source, line=statement.line))

    def typed(self) -> Typed:
        self._check_compartments()
        self._complete_starts()
        self._name_starts()
        self.names = {*self.equations, *self.values}
        varying = {*self.equations, *(name for name, each in self.values.items() if WORD.search(each.value))}
        parsed: dict[Target, dict[str, Expression]] = {}
        for target in (Target.DERIVATIVE, Target.START, Target.VALUE):
            own = self.given[target]
            own.update({name: self._with_signs(each, varying) for name, each in own.items()})
            parsed[target] = {name: self._parsed(each) for name, each in own.items()}
        document: Document = {name: self._setting(each) for name, each in self.settings.items()}
        lines = {name: each.line for name, each in self.settings.items()}
        lines |= {f"{key}.{name}": each.line for key in ("parameters", "define") for name, each in self.values.items()}
        changing = {*self.equations, TIME.name}
        with Typed({}, lines).by_line(self.source):
            for name in in_order(parsed[Target.VALUE], {name: f"define.{name}" for name in self.values}):
                if names_in(parsed[Target.VALUE][name]) & changing:
                    changing.add(name)
        if period := self.values.get("period"):
            # The name may also be an ordinary parameter, as in gamma = 1/period.
            users = [each for table in parsed.values() for each in table.values() if "period" in names_in(each)]
            if not users or any(each.has(*RESERVED.values()) for each in users):
                document["period"], lines["period"] = "period" if users else _value(period), period.line
            if not users:
                del self.values["period"]
        sections = {
            "parameters": {name: each for name, each in self.values.items() if name not in changing},
            "initial": {name: self.starts[name] for name in self.equations},
            "define": {name: each for name, each in self.values.items() if name in changing},
            "equations": self.equations,
        }
        for key, section in sections.items():
            document[key] = {name: _value(each) for name, each in section.items()}
            lines |= {f"{key}.{name}": each.line for name, each in section.items()}
        return Typed(document, lines)

    def _check_compartments(self) -> None:
        if not self.equations:
            problem = "has no differential equation. Write one for each compartment, as in dS/dt = -beta*S*I."
            raise InputError(problem, Code.MISSING_KEY, Location(self.source))
        for name, each in self.values.items():
            if name in self.equations:
                with self._at(each):
                    problem = (
                        f"{name} has an equation on line {self.equations[name].line}, so it cannot be given a value."
                    )
                    raise InputError(f"{problem} For its start, write {name}(0) = {each.value}", Code.CONFLICTING_KEYS)
        for name, each in self.starts.items():
            if name not in self.equations:
                with self._at(each):
                    fix = f"Add d{name}/dt, or remove this. {suggest(name, self.equations)}"
                    raise InputError(
                        f"{each.left} is the start of something with no equation. {fix}", Code.UNKNOWN_NAME
                    )

    def _complete_starts(self) -> None:
        """S0 or S_0 serves as S(0). R0 does only if it is zero, since it may be the reproduction number."""
        for name in self.equations.keys() - self.starts.keys():
            for other in filter(None, map(self.values.get, (f"{name}0", f"{name}_0"))):
                if name != "R" or _value(other) == 0:
                    self.starts[name] = other._replace(name=name, value=other.name)
        if missing := [name for name in self.equations if name not in self.starts]:
            with self._at(self.equations[missing[0]]):
                raise InputError(
                    f"no starting value is given for {and_list(missing[:12])}. Add a line for each, such as "
                    f"{missing[0]}(0) = 0.",
                    Code.MISSING_KEY,
                )

    def _name_starts(self) -> None:
        """A start that a rate or a value uses, as in N = S(0) + I(0), becomes a parameter."""
        parameters: dict[str, str] = {}

        def parameter(name: str) -> str:
            if name not in parameters:
                parameters[name] = f"{name}_0"
                while parameters[name] in self.values or parameters[name] in self.equations:
                    parameters[name] += "_"
                waiting.append(name)
            return parameters[name]

        def start(found: re.Match[str]) -> str:
            return parameter(found[1]) if found[1] in self.equations else found[0]

        waiting: list[str] = []
        used = re.compile(rf"(?<!\w){START.pattern}")
        for name, each in self.starts.items():
            bare = used.sub(lambda found: found[1] if found[1] in self.equations else found[0], each.value)
            self.starts[name] = each._replace(value=bare)
        for section in (self.equations, self.values):
            section.update({name: each._replace(value=used.sub(start, each.value)) for name, each in section.items()})
        while waiting:
            each = self.starts[name := waiting.pop()]
            self.values[parameters[name]] = each._replace(value=re.sub(rf"(?<![\w.])({NAME})", start, each.value))
            self.starts[name] = each._replace(value=parameters[name])

    def _with_signs(self, statement: Statement, varying: set[str]) -> Statement:
        value = without_time(statement.value, varying)
        if "π" not in self.names and WAVE.search(value):
            value = re.sub(r"(?<!\w)π(?!\w)", "pi", value)
        return statement._replace(value=value)

    def _parsed(self, statement: Statement) -> Expression:
        text, shown = statement.value, quoted(statement.text)
        with self._at(statement):
            for pattern, problem in TRAPS.items():
                if re.search(pattern, text) and not self.names & {*re.findall("days?|weeks?|months?|years?", text)}:
                    raise InputError(f"in {shown}, {problem}", Code.BAD_EXPRESSION)
            for found in re.finditer(rf"(?<!\w)({NAME}) ?\( ?t ?[-+]", text):
                if found[1] in self.equations:
                    problem = f"in {shown}, {found[1]} is taken at another time. Delays are not supported: use a "
                    raise InputError(f"{problem}compartment for the wait. To multiply, write *.", Code.UNSUPPORTED)
            if "pi" in WORD.findall(text) and statement.target is Target.DERIVATIVE and not WAVE.search(text):
                raise InputError(
                    f"in {shown}, 'pi' would be 3.14159... If it is a parameter, call it π, Pi or pi_h. If you mean "
                    "the number, give it a name on a line of its own, as in c = pi.",
                    Code.BAD_NAME,
                )
            try:
                return parse(text, self.names)
            except InputError as error:
                raise self._explained(error, statement) from None

    def _explained(self, error: InputError, statement: Statement) -> InputError:
        """The parser's complaint, with the whole line and, where it can be worked out, that line corrected."""
        opening, text = f"in {quoted(statement.text)},", statement.value
        fixed = correction(re.sub(r"(?<=\w)\(t\)", " ", text).strip(), self.names) or correction(text, self.names)
        line = f"{statement.left} = {fixed}"
        known = {*self.names, *RESERVED, *FUNCTIONS}
        unknown = [found[0] for found in WORD.finditer(text) if found[0] not in known]
        if error.code is not Code.UNKNOWN_NAME or not unknown or (not fixed and f"{unknown[0]}(" in text):
            problem = f"{opening} a product needs * between its factors. Write it as: {line}"
            return InputError(problem, error.code) if fixed and error.code is not Code.OVER_LIMIT else error
        name = unknown[0]
        hints = [
            CONSTANTS.get(name),
            *(f"Did you mean '{each}'?" for each in difflib.get_close_matches(name, self.names, 1, MISSPELT)),
            f"If it is a parameter, add a line such as {name} = 0.1.",
            fixed and f"If it is a product or another spelling, write the line as: {line}",
        ]
        return InputError(f"{opening} '{name}' is not defined. {' '.join(filter(None, hints))}", error.code)

    def _setting(self, statement: Statement) -> str | list[str]:
        text = statement.value.strip("\"' ")
        if statement.name == "title":
            return text
        if statement.name == "time_unit":
            return text.lower().removesuffix("s")
        names = [each for each in re.split(r"[\s,()\"']+", text.replace("(t)", "")) if each not in ("", "and")]
        if not names:
            with self._at(statement):
                raise InputError(f"names no compartment. Write it as in {statement.name} = E, I.", Code.BAD_VALUE)
        return names


def _value(statement: Statement) -> float | str:
    with suppress(ValueError):
        if re.fullmatch(r"[-+0-9.eE]+", statement.value):
            return float(statement.value)
    return statement.value
