"""Expressions as MathML, which browsers typeset with no script and no network."""

import unicodedata
from collections.abc import Iterable

import sympy
from markupsafe import Markup

from calibrate.analysis.system.notation import as_text
from calibrate.model import Expression
from calibrate.model.functions import MatMul, Pick, Positive
from calibrate.model.printing import call, sides
from calibrate.model.strata import stem

GREEK = {
    word: unicodedata.lookup(f"GREEK SMALL LETTER {word.replace('lambda', 'lamda').upper()}")
    for word in [
        *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"),
        *("nu", "xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
    ]
}
GREEK |= {word.capitalize(): letter.upper() for word, letter in GREEK.items()}
TIMES = Markup('<mspace width="0.22em"></mspace>')


def _tag(name: str, *parts: str) -> Markup:
    return Markup(f"<{name}>") + Markup("").join(parts) + Markup(f"</{name}>")


def _bracketed(*parts: str, pair: str = "()") -> Markup:
    return _tag("mrow", _tag("mo", pair[0]), *parts, _tag("mo", pair[1]))


def mathml(expression: Expression) -> Markup:
    """An expression or a matrix."""
    if isinstance(expression, sympy.MatrixBase):
        rows = (_tag("mtr", *(_tag("mtd", _node(entry)) for entry in row)) for row in expression.tolist())
        body = _tag("mtable", *rows)
    else:
        body = _node(expression)
    return Markup('<math displaystyle="true">') + body + Markup("</math>")


def _node(node: Expression) -> Markup:
    if node.is_Add:
        terms = node.as_ordered_terms()
        return _signed(sorted(terms, key=lambda term: term.could_extract_minus_sign()))
    if node.could_extract_minus_sign():
        return _signed([node])
    if node.is_Symbol or node == sympy.pi:
        return _name(node.name if node.is_Symbol else "pi")
    above, below = sympy.fraction(node)
    if below != 1:
        return _tag("mfrac", _node(above), _node(below))
    if node.is_Atom:
        return _tag("mn", as_text(node))
    if node.is_Mul:
        return _tag("mrow", TIMES.join(_factor(factor) for factor in node.as_ordered_factors()))
    if node.is_Pow:
        if node.exp == sympy.S.Half:
            return _tag("msqrt", _node(node.base))
        return _tag("msup", _node(node.base) if node.base.is_Symbol else _bracketed(_node(node.base)), _node(node.exp))
    if isinstance(node, Positive):
        return _bracketed(_tag("mo", ">").join(map(_node, sides(node))), pair="[]")
    if isinstance(node, Pick):
        return _tag("mrow", _factor(node.args[0]), _tag("mtext", node.args[1].name))
    if isinstance(node, MatMul):
        return _bracketed(_tag("mo", "@").join(map(_factor, node.args)))
    name, arguments = call(node)
    return _tag("mrow", _tag("mi", name), _bracketed(_tag("mo", ",").join(map(_node, arguments))))


def _factor(node: Expression) -> Markup:
    return _bracketed(_node(node)) if node.is_Add else _node(node)


def _signed(terms: Iterable[Expression]) -> Markup:
    parts = []
    for term in terms:
        negative = term.as_coeff_Mul()[0].is_negative
        parts += [_tag("mo", "−" if negative else "+"), _factor(-term if negative else term)]
    return _tag("mrow", *parts[parts[0] == _tag("mo", "+") :])


def _name(name: str) -> Markup:
    if name.endswith("*"):
        return _tag("msup", _name(name[:-1]), _tag("mo", "*"))
    if "[" in name[1:]:
        return _tag("msub", _name(stem(name)), _tag("mtext", name[len(stem(name)) + 1 : -1]))
    letter, _, subscript = name.partition("_")
    if letter and subscript and (len(letter) == 1 or letter in GREEK):
        return _tag("msub", _name(letter), _tag("mi", subscript))
    return _tag("mi", GREEK.get(name, name))
