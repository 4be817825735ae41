"""Expressions as people read them: text in the syntax of a model file, and LaTeX."""

import sympy
from sympy.printing.latex import LatexPrinter

from calibrate.model import Expression
from calibrate.model.functions import Positive
from calibrate.model.printing import TextPrinter, call, sides
from calibrate.model.strata import stem


class DiseaseFree(sympy.Symbol):
    """A disease-free size, such as S*. As text it is S_free, so that the star is not taken for a product or a power."""

    def _sympystr(self, printer: object) -> str:
        return free_name(self.name)

    def _latex(self, printer: LatexPrinter) -> str:
        return f"{{{printer.doprint(sympy.Symbol(self.name[:-1]))}}}^{{*}}"


class _Text(TextPrinter):
    def _print_Float(self, node: Expression) -> str:
        return f"{float(node):.12g}"


class _Latex(LatexPrinter):
    def _print_Function(self, node: Expression, exp: str | None = None) -> str:
        if isinstance(node, Positive):
            body = r"\left[{} > {}\right]".format(*map(self._print, sides(node)))
        else:
            name, arguments = call(node)
            body = rf"\operatorname{{{name}}}\left({', '.join(map(self._print, arguments))}\right)"
        return body if exp is None else f"{body}^{{{exp}}}"


def free_name(starred: str) -> str:
    return f"{stem(starred[:-1])}_free{starred[len(stem(starred[:-1])) : -1]}"


def for_display(expression: Expression) -> Expression:
    """With each starred symbol as a `DiseaseFree`."""
    return expression.xreplace({s: DiseaseFree(s.name) for s in expression.free_symbols if s.name.endswith("*")})


def as_text(expression: Expression) -> str:
    return _Text().text(expression)


def as_latex(expression: Expression) -> str:
    return str(_Latex().doprint(expression))
