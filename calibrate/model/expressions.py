"""Text to sympy, by a parser that knows only arithmetic. Users' text never reaches `eval` or `sympify`."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model.corrections import LATEX, corrected, with_backslashes
from calibrate.model.functions import ACROSS_LEVELS, COMPARISONS, FUNCTIONS, TIME, Expression, MatMul, Pick, remainder
from calibrate.model.limits import Extent, check_extent
from calibrate.model.sharing import holds, parts_of, replacer, symbols_of
from calibrate.model.strata import exact

LONGEST_EXPRESSION = 20_000
DEEPEST_NESTING = 40
LARGEST_TOTAL_EXPANSION = 2_000_000
LARGEST_EXACT_POWER = 8  # sympy multiplies whole powers out when it reasons about them
RESERVED = {"t": TIME, "pi": sympy.pi}
NAME = re.compile(r"[^\W\d]\w*")
TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\[[^\[\]]*\]|\*\*|[<>=!]=|\S")
# What arrives when an equation is pasted from a paper.
TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)

Functions = Mapping[str, tuple[int | None, Callable[..., Expression]]]


def parse(text: str | float, names: Iterable[str] = (), functions: Functions = FUNCTIONS) -> Expression:
    """The expression that `text` spells. It may use `names`, `t`, `pi` and `functions`, and nothing else."""
    if not isinstance(text, str):
        return _number(repr(float(text)))
    if len(text) > LONGEST_EXPRESSION:
        raise InputError(
            f"the expression is longer than {LONGEST_EXPRESSION:,} characters. Name parts in [define].", Code.OVER_LIMIT
        )
    parser = _Parser(text, names, functions)
    try:
        return parser.whole()
    except InputError as error:
        if error.code is not Code.OVER_LIMIT and (fixed := correction(text, parser.names, functions)):
            raise InputError(f'{error.problem} It may stand for "{fixed}".', error.code) from None
        raise


def correction(text: str, names: Collection[str], functions: Functions = FUNCTIONS) -> str:
    """`text` without its LaTeX and with * between its factors, if that makes it an expression. Otherwise empty."""
    fixed = corrected(text, names, {*functions, *ACROSS_LEVELS})
    with suppress(InputError):
        _Parser(fixed, names, functions).whole()
        return fixed if fixed != text else ""
    return ""


def constant(text: str | float) -> float:
    """The value of an expression made of numbers alone."""
    expression = parse(text)
    if expression.free_symbols:
        raise InputError(f"'{text}' must be a number, so it cannot depend on t.", Code.BAD_EXPRESSION)
    return float(expression)


def check_name(name: str) -> None:
    if name in RESERVED:
        raise InputError(
            f"'{name}' is reserved for {'time' if name == 't' else '3.14159...'}. Choose another name.", Code.BAD_NAME
        )
    if not NAME.fullmatch(name) or name != name.translate(TYPOGRAPHY):
        raise InputError(
            f"'{name}' is not a name. Use letters, digits and underscores, and begin with a letter.", Code.BAD_NAME
        )


def names_in(*expressions: Expression) -> set[str]:
    return {symbol.name for symbol in frozenset().union(*set(map(symbols_of, expressions)))}


def substitution(meanings: Mapping[str, Expression]) -> Callable[[Expression], Expression]:
    """`substitute`, for many expressions that share parts."""
    rule = {sympy.Symbol(name): sympy.S(meaning) for name, meaning in meanings.items()}
    replaced = frozenset(rule)
    return replacer(rule, lambda node: replaced.isdisjoint(symbols_of(node)))


def substitute(expression: Expression, meanings: Mapping[str, Expression]) -> Expression:
    """`expression` with names replaced by their meanings, all at once."""
    found = {name: meanings[name] for name in names_in(expression) if name in meanings}
    return substitution(found)(expression) if found else expression


def in_order(definitions: Mapping[str, Expression], places: Mapping[str, str]) -> list[str]:
    """The names, each after those that its definition uses. `places` are their keys, for messages."""
    uses = {name: sorted(used for used in names_in(each) if used in definitions) for name, each in definitions.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"is defined in a circle ({' needs '.join(circle[:8])}). Break the circle.",
            Code.CIRCULAR_DEFINITION,
            places[circle[0]],
        ) from None


def expand(
    definitions: Mapping[str, Expression], places: Mapping[str, str], limited: bool = True
) -> dict[str, Expression]:
    """Each definition written out in names that are not themselves defined.

    Limits on size apply to what was written, so they are left off where that has been checked and then multiplied up.
    """
    expanded: dict[str, Expression] = {}
    extents: dict[Expression, Extent] = {}
    total = 0
    for name in in_order(definitions, places):
        with at(places[name]):
            total += check_extent(definitions[name], extents, expanded).size if limited else 0
            if total > LARGEST_TOTAL_EXPANSION:
                raise InputError(
                    f"in full, the expressions have over {LARGEST_TOTAL_EXPANSION:,} terms. Simplify them.",
                    Code.OVER_LIMIT,
                )
            expanded[name] = _finite(substitute(definitions[name], expanded), name)
    return {name: expanded[name] for name in definitions}


def _number(token: str) -> Expression:
    value = float(token)
    if not math.isfinite(value):
        raise InputError(f"{token[:30]} is too large a number.", Code.BAD_EXPRESSION)
    return exact(value)


def _is_no_float(part: Expression) -> bool:
    return part is sympy.I or part is sympy.zoo or (part.is_Number and not math.isfinite(float(part)))


def _underflows(part: Expression) -> bool:
    return bool(part.is_Float and not float(part))


def _finite(expression: Expression, text: str) -> Expression:
    """Refuse what no float can hold, before sympy sets out to compute it exactly."""
    try:
        usable = not holds(expression, _is_no_float) and (not expression.is_number or math.isfinite(float(expression)))
    except (TypeError, OverflowError):
        usable = False
    if not usable:
        raise InputError(
            f"'{text[:80]}' has no finite real value. Look for a division by zero or a huge power.", Code.BAD_EXPRESSION
        )
    # sympy's floats go on below the smallest real one, and dividing by such a number could take any time.
    if holds(expression, _underflows):
        vanished = dict.fromkeys(filter(_underflows, parts_of(expression)), sympy.S.Zero)
        return _finite(replacer(vanished)(expression), text)
    # Exact numbers inside one another are worked out again at every step that meets them.
    nested = expression.is_number and any(part.args and not part.is_Mul for part in expression.args)
    return sympy.Float(float(expression)) if nested else expression


def _power(base: Expression, exponent: Expression) -> Expression:
    if base.is_Number and base.is_zero and not exponent.is_number:
        raise InputError("zero to a power that varies has no slope. Write 0, or use ifelse().", Code.BAD_EXPRESSION)
    if exponent.is_Rational and (base.is_number or max(abs(exponent.p), exponent.q) > LARGEST_EXACT_POWER):
        exponent = sympy.Float(exponent)
    return base**exponent


def shortened(text: str) -> str:
    return text if len(text) <= 120 else text[:117] + "..."


class _Parser:
    def __init__(self, text: str, names: Iterable[str], functions: Functions) -> None:
        self.text = text
        self.names = names if isinstance(names, Mapping | set | frozenset) else list(names)
        self.functions = functions
        # The names of levels are kept as they are typed.
        pieces = re.split(r"(\[[^\[\]]*\])", text)
        plain = "".join(piece if index % 2 else piece.translate(TYPOGRAPHY) for index, piece in enumerate(pieces))
        self.tokens = [*TOKEN.findall(plain), ""]
        self.position = 0
        self.depth = 0
        self.extents: dict[Expression, Extent] = {}

    def fault(self, problem: str, code: Code = Code.BAD_EXPRESSION) -> InputError:
        if LATEX.search(shown := with_backslashes(shortened(self.text))) and code is not Code.OVER_LIMIT:
            problem = "LaTeX is not read. Write plain names, with * and / and round brackets."
        return InputError(f'in "{shown}", {problem}', code)

    def take(self, *choices: str) -> str:
        token = self.tokens[self.position]
        if token not in choices:
            return ""
        self.position += 1
        return token

    def checked(self, expression: Expression) -> Expression:
        check_extent(expression, self.extents, {})
        return _finite(expression, self.text)

    def unexpected(self) -> InputError:
        token = self.tokens[self.position]
        if not token:
            return self.fault("the expression ends too soon. Complete it, and close every bracket.")
        follows_value = token == "(" or token[0].isalnum()
        hint = "Write * between factors." if follows_value else "Use + - * / ^, comparisons and round brackets."
        return self.fault(f"'{token}' is out of place. {hint}")

    def whole(self) -> Expression:
        expression = self.comparison()
        if self.tokens[self.position]:
            raise self.unexpected()
        return self.checked(expression)

    def comparison(self) -> Expression:
        left = self.sum()
        truths = []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            truths.append(COMPARISONS[operator](self.checked(left - right)))
            left = right
        return sympy.Mul(*truths) if truths else left

    def sum(self) -> Expression:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> Expression:
        factors = [self.signed()]
        while operator := self.take("*", "/", "%", "@"):
            factor = self.signed()
            if operator in "/%" and factor.is_Number and factor.is_zero:
                raise self.fault("there is a division by zero.")
            if operator in "%@":
                factors = [self.checked((remainder if operator == "%" else MatMul)(sympy.Mul(*factors), factor))]
            else:
                factors.append(factor if operator == "*" else 1 / factor)
        return sympy.Mul(*factors)

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise self.fault(
                f"brackets or powers are nested over {DEEPEST_NESTING} deep. Name parts in [define].", Code.OVER_LIMIT
            )
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            while self.chooses_levels(value):
                value = self.checked(Pick(value, sympy.Symbol(self.tokens[self.position])))
                self.position += 1
            if self.take("^", "**"):
                value = self.checked(_power(self.checked(value), self.checked(self.signed())))
        self.depth -= 1
        return value

    def chooses_levels(self, value: Expression) -> bool:
        token = self.tokens[self.position]
        return len(token) > 1 and token[0] == "[" and not value.is_number

    def atom(self) -> Expression:
        if self.take("("):
            return self.closed(self.comparison())
        token = self.tokens[self.position]
        if NAME.fullmatch(token):
            self.position += 1
            return self.call(token) if self.take("(") else self.name(token)
        if re.match(r"\.?[0-9]", token):
            self.position += 1
            return _number(token)
        raise self.unexpected()

    def closed(self, value: Expression) -> Expression:
        if not self.take(")"):
            raise self.unexpected()
        return value

    def name(self, token: str) -> Expression:
        if token in RESERVED:
            return RESERVED[token]
        if token not in self.names:
            hint = (
                suggest(token, sorted(filter(NAME.fullmatch, self.names)))
                if self.names
                else "Only numbers can be used here."
            )
            raise self.fault(f"'{token}' is not defined. {hint}", Code.UNKNOWN_NAME)
        return sympy.Symbol(token)

    def call(self, token: str) -> Expression:
        if token in ACROSS_LEVELS and self.names:
            arguments = [self.checked(self.comparison())]
            while self.take(","):
                if not NAME.fullmatch(self.tokens[self.position]):
                    raise self.fault(f"{token}() takes a value, and then the names of strata, as in {token}(I, age).")
                arguments.append(sympy.Symbol(self.tokens[self.position]))
                self.position += 1
            return self.closed(ACROSS_LEVELS[token](*arguments))
        if token not in self.functions:
            hint = f"To multiply, write {token} * (...)." if token in self.names else suggest(token, self.functions)
            raise self.fault(f"'{token}' is not a function that can be used here. {hint}", Code.UNKNOWN_NAME)
        arguments = [self.checked(self.comparison())]
        while self.take(","):
            arguments.append(self.checked(self.comparison()))
        count, build = self.closed(self.functions[token])
        if len(arguments) != count and not (count is None and len(arguments) > 1):
            raise self.fault(f"{token}() takes {count or 'two or more'} argument(s), not {len(arguments)}.")
        return self.checked(build(*arguments))
