"""libsbml's trees of MathML, as text for the parser of model files."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from calibrate.codes import Code
from calibrate.errors import InputError, suggest
from calibrate.model.expressions import LONGEST_EXPRESSION, shortened
from calibrate.model.sbml import Component, require_extra, unsupported

DEEPEST_INLINING = 150
MOST_WORK = 50_000_000  # characters that are written for one file, counting every part of every formula
LEAST_WORK = 50  # for a part
LONGEST_CHAIN = 8  # pieces. More are split in halves, since the parser limits nesting


class Binding(IntEnum):
    """How tightly a piece of text holds together."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class Term(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM
    is_truth: bool = False  # worth only 0 or 1

    def within(self, binding: Binding) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    @property
    def truth(self) -> "Term":
        return self if self.is_truth else Term(f"({self.text} != 0)", is_truth=True)


Resolve = Callable[[str], Term]
TIME = "<time>"  # what a `Resolve` is asked for, which no id can be

CONSTANTS = {
    "constant_e": Term("exp(1)"),
    "constant_pi": Term("pi"),
    "constant_true": Term("1", is_truth=True),
    "constant_false": Term("0", is_truth=True),
    "name_avogadro": Term("6.02214179e23"),  # as SBML Level 3 fixes it
}
RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
# In these, {0} is an argument as it stands, and {a} and {b} are the first two in any brackets that they need.
FUNCTIONS = {
    **{name: f"{name}({{0}})" for name in ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": "ceil({0})",
    "ln": "log({0})",
    "log": "(log({1}) / log({0}))",
    "root": "({b}^(1 / {a}))",
    "quotient": "(sign({a} / {b}) * floor(abs({a} / {b})))",
    "rem": "({a} - {b} * sign({a} / {b}) * floor(abs({a} / {b})))",
    "sec": "(1 / cos({0}))",
    "csc": "(1 / sin({0}))",
    "cot": "(cos({0}) / sin({0}))",
    "sech": "(1 / cosh({0}))",
    "csch": "(1 / sinh({0}))",
    "coth": "(1 / tanh({0}))",
    "arcsin": "asin({0})",
    "arccos": "acos({0})",
    "arctan": "atan({0})",
    "arcsec": "acos(1 / {a})",
    "arccsc": "asin(1 / {a})",
    "arccot": "atan(1 / {a})",
    "arcsinh": "ifelse({a} < 0, -log(sqrt({a}^2 + 1) - {a}), log(sqrt({a}^2 + 1) + {a}))",
    "arccosh": "log({a} + sqrt({a}^2 - 1))",
    "arctanh": "(log((1 + {a}) / (1 - {a})) / 2)",
    "arcsech": "log((1 + sqrt(1 - {a}^2)) / {a})",
    "arccsch": "(sign({0}) * log(1 / abs({0}) + sqrt(1 / {a}^2 + 1)))",
    "arccoth": "(log(({a} + 1) / ({a} - 1)) / 2)",
}
OF_TWO = ("log", "root", "quotient", "rem", "divide", "power", "implies", "neq")
PETAB_FUNCTIONS = ("log2", "sign")  # which MathML lacks


@cache
def _kinds() -> dict[int, str]:
    libsbml = require_extra("SBML")
    prefix = re.compile(r"AST_(?:FUNCTION_|RELATIONAL_|LOGICAL_)?")
    return {getattr(libsbml, name): prefix.sub("", name).lower() for name in dir(libsbml) if prefix.match(name)}


def kind_of(node: Component) -> str:
    """Such as "plus", "geq" or "name_time"."""
    return _kinds().get(node.getType(), "unknown")


def children_of(node: Component) -> list[Component]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


def ids_in(node: Component) -> Iterator[str]:
    """The ids that a formula mentions, and `TIME`."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        waiting += children_of(node)
        if (kind := kind_of(node)) in ("name", "name_time"):
            yield node.getName() if kind == "name" else TIME


def number(value: float) -> Term:
    if not math.isfinite(value):
        raise unsupported(f"has the number {value}", "Give a finite number.")
    return Term(repr(float(value)).removesuffix(".0"), Binding.SUM if math.copysign(1, value) < 0 else Binding.ATOM)


def added(terms: Sequence[Term]) -> Term:
    if len(terms) < 2:
        return terms[0] if terms else Term("0")
    rest = (f" - {each.text[1:]}" if each.text[0] == "-" else f" + {each.text}" for each in terms[1:])
    return Term(terms[0].text + "".join(rest), Binding.SUM)


def multiplied(terms: Sequence[Term]) -> Term:
    terms = [each for each in terms if each.text != "1"]
    if len(terms) < 2:
        return terms[0] if terms else Term("1")
    return Term(" * ".join(each.within(Binding.PRODUCT) for each in terms), Binding.PRODUCT)


def divided(above: Term, below: Term) -> Term:
    return Term(f"{above.within(Binding.PRODUCT)} / {below.within(Binding.POWER)}", Binding.PRODUCT)


def negated(term: Term) -> Term:
    return Term(f"-{term.within(Binding.PRODUCT)}", Binding.SUM)


def _piecewise(terms: Sequence[Term]) -> Term:
    """Values and their conditions in turn, and then what holds otherwise."""
    if len(terms) % 2 == 0:
        # SBML leaves it undefined where no piece holds, as the root of -1 is.
        terms = [*terms, Term(f"sqrt({terms[-1].truth.within(Binding.ATOM)} - 1)")]
    if len(terms) == 1:
        return terms[0]
    split = 2 if len(terms) // 2 <= LONGEST_CHAIN else len(terms) // 4 * 2
    condition = terms[1] if split == 2 else added([each.truth for each in terms[1:split:2]])
    return Term(f"ifelse({condition.text}, {_piecewise(terms[: split - 1]).text}, {_piecewise(terms[split:]).text})")


def _logical(kind: str, terms: Sequence[Term]) -> Term:
    truths = [each.truth for each in terms]
    if kind == "and":
        return multiplied(truths)._replace(is_truth=True)
    if kind == "implies":
        return Term(f"({truths[0].text} <= {truths[1].text})", is_truth=True)
    forms = {"or": "({} > 0)", "xor": "mod({}, 2)", "not": "({} == 0)"}
    return Term(forms[kind].format(added(truths).text), is_truth=True)


def _applied(kind: str, terms: Sequence[Term]) -> Term | None:
    """None if the operator is not known."""
    if kind in OF_TWO or kind in FUNCTIONS or kind == "not":
        _check_count(kind, terms, 1 + (kind in OF_TWO))
    match kind, terms:
        case "plus", _:
            return added(terms)
        case "times", _:
            return multiplied(terms)
        case "minus", [only]:
            return negated(only)
        case "minus", _:
            _check_count(kind, terms, 2)
            return added([terms[0], negated(terms[1])])
        case "divide", _:
            return divided(*terms)
        case "power", _:
            return Term("^".join(each.within(Binding.ATOM) for each in terms), Binding.POWER)
        case "root", [Term(text="2"), value]:
            return Term(f"sqrt({value.text})")
        case "and" | "or" | "xor" | "not" | "implies", _:
            return _logical(kind, terms)
        case "min" | "max" | "piecewise", []:
            raise InputError(f"has '{kind}' with no arguments. Give it some.", Code.BAD_EXPRESSION)
        case "min" | "max", _:
            return Term(f"{kind}({', '.join(each.text for each in terms)})") if terms[1:] else terms[0]
        case "piecewise", _:
            return _piecewise(terms)
    if kind in RELATIONS:
        _check_count(kind, terms, max(len(terms), 2))
        return Term("(" + f" {RELATIONS[kind]} ".join(each.text for each in terms) + ")", is_truth=True)
    if kind in FUNCTIONS:
        bracketed = dict(zip("ab", (each.within(Binding.ATOM) for each in terms), strict=False))
        return Term(FUNCTIONS[kind].format(*(each.text for each in terms), **bracketed))
    return None


def _check_count(name: str, terms: Sequence[Term], count: int) -> None:
    if len(terms) != count:
        raise InputError(f"gives '{name}' {len(terms)} argument(s). Give it {count}.", Code.BAD_EXPRESSION)


def _operands(node: Component, kind: str) -> list[Component]:
    """libsbml and many other tools hold a + b + c as (a + b) + c, which may be too deep to recurse into."""
    later: list[Component] = []
    while kind in ("plus", "times") and node.getNumChildren() and kind_of(node.getChild(0)) == kind:
        node, *rest = children_of(node)
        later += reversed(rest)
    return children_of(node) + later[::-1]


class Translator:
    """Writes out the formulas of one file, with its function definitions inlined."""

    def __init__(self, functions: Mapping[str, Component], built_in: Sequence[str] = ()) -> None:
        self.functions, self.built_in = functions, built_in
        self.work = 0

    def term(self, node: Component, resolve: Resolve, depth: int = 0) -> Term:
        if depth > DEEPEST_INLINING:
            raise InputError(
                f"is nested over {DEEPEST_INLINING} deep, or uses a function that calls itself. Simplify it.",
                Code.OVER_LIMIT,
            )
        found = self._term(node, resolve, depth + 1)
        self.work += max(len(found.text), LEAST_WORK)
        if len(found.text) > LONGEST_EXPRESSION or self.work > MOST_WORK:
            raise InputError(
                f"with its functions written out, it is over {LONGEST_EXPRESSION:,} characters long, or the file's "
                "formulas are too large together. Name parts of it by assignment rules.",
                Code.OVER_LIMIT,
            )
        return found

    def _term(self, node: Component, resolve: Resolve, depth: int) -> Term:
        kind = kind_of(node)
        terms = [self.term(child, resolve, depth) for child in _operands(node, kind)]
        if kind in ("name", "name_time", *CONSTANTS) or node.isNumber():
            _check_count(node.getName() or "a number", terms, 0)
        match kind:
            case "name":
                return resolve(node.getName() or "")
            case "name_time":
                return resolve(TIME)
            case "real_e" if math.isfinite(node.getMantissa()):
                digits, _, power = repr(node.getMantissa()).partition("e")
                return number(float(f"{digits}e{int(power or 0) + node.getExponent()}"))
            case "rational":
                return divided(number(node.getNumerator()), number(node.getDenominator()))
            case "integer" | "real" | "real_e":
                return number(node.getValue())
            case "function":
                return self._called(node.getName() or "", terms, depth)
            case "delay":
                raise unsupported("uses delay()", "Put a chain of compartments in the place of the delay.")
        if found := CONSTANTS.get(kind) or _applied(kind, terms):
            return found
        raise unsupported(f"uses the MathML '{'rateOf' if kind == 'rate_of' else kind}'", "Write it in another way.")

    def _called(self, name: str, terms: Sequence[Term], depth: int) -> Term:
        if name in self.built_in:
            _check_count(name, terms, 1)
            return Term(f"{name}({terms[0].text})")
        if name not in self.functions:
            hint = suggest(name, [*self.functions] or [*FUNCTIONS, *self.built_in])
            raise InputError(f"'{name}' is not a function. {hint}", Code.UNKNOWN_NAME)
        function = self.functions[name]
        if function.getBody() is None:
            raise unsupported(f"calls '{name}', a function with no formula", "Give it one.")
        _check_count(name, terms, function.getNumArguments())
        arguments = {function.getArgument(index).getName(): each for index, each in enumerate(terms)}

        def argument(key: str) -> Term:
            if key not in arguments:
                raise InputError(
                    f"calls '{name}', which uses '{key.strip('<>')}'. Make that one of its arguments.",
                    Code.UNKNOWN_NAME,
                )
            return arguments[key]

        return self.term(function.getBody(), argument, depth)


def formula_text(formula: str, names: Mapping[str, str]) -> str:
    """A formula of PEtab as an expression of a model file. `names` has the name there of each id."""
    libsbml = require_extra("PEtab")
    shown = shortened(formula)
    if len(formula) > LONGEST_EXPRESSION:
        raise InputError(f'"{shown}" is too long a formula. Shorten it.', Code.OVER_LIMIT)
    if odd := re.search(r"[^\w\s.,()*/^%<>=!&|+-]", formula, re.ASCII):
        raise InputError(f'in "{shown}", {odd[0]!r} is out of place. Remove it.', Code.BAD_EXPRESSION)
    # An id wins over a constant of the same name if the parser finds it in a model.
    model = libsbml.Model(3, 2)
    for key in {*re.findall(r"\w+", formula)} & names.keys():
        model.createParameter().setId(key)
    settings = libsbml.L3ParserSettings()
    settings.setModel(model)
    settings.setComparisonCaseSensitivity(True)
    settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
    settings.setParseUnits(False)
    node = libsbml.parseL3FormulaWithSettings(formula.replace("**", "^"), settings)
    if node is None:
        reason = libsbml.getLastParseL3Error().rpartition(":  ")[2].strip().rstrip(".")
        reason = "a * is missing, or a number is too large" if "units" in reason else reason or "it is empty"
        raise InputError(f'"{shown}" is not a formula ({reason}). Correct it.', Code.BAD_EXPRESSION)

    def resolve(key: str) -> Term:
        if key != TIME and key not in names:
            raise InputError(f"in \"{shown}\", '{key}' is not defined. {suggest(key, names)}", Code.UNKNOWN_NAME)
        return Term(names.get(key, "t"))

    return Translator({}, PETAB_FUNCTIONS).term(node, resolve).text
