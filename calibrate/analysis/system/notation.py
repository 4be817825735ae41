"""Expressions as people read them: text in the syntax of a model file, and LaTeX."""

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from calibrate.model import Expression
from calibrate.model.functions import AcrossLevels, Choose, Exp, Floor, Log, Positive
from calibrate.model.strata import stem


def sides(switch: Expression) -> tuple[Expression, Expression]:
    """The two sides of the inequality `left > right` that a `Positive` stands for."""
    terms = sympy.Add.make_args(switch.args[0])
    below = [term for term in terms if term.could_extract_minus_sign()]
    return sympy.Add(*(term for term in terms if term not in below)), -sympy.Add(*below)


def call(node: Expression) -> tuple[str, tuple[Expression, ...]]:
    """The function that a user would have written for `node`, and its arguments."""
    if not isinstance(node, Choose):
        return str(node.func).lower() if isinstance(node, Floor | AcrossLevels | Exp | Log) else str(
            node.func
        ), node.args
    condition, chosen, otherwise = node.args
    if isinstance(condition, Positive):
        if condition.args[0] == chosen == -otherwise:
            return "abs", (otherwise,)
        for name, gap in (("max", chosen - otherwise), ("min", otherwise - chosen)):
            if condition.args[0] == gap:
                return name, (otherwise, chosen)
    return "ifelse", node.args


class _Text(StrPrinter):
    def _print_Function(self, node: Expression) -> str:
        if isinstance(node, Positive):
            return "({} > {})".format(*map(self._print, sides(node)))
        name, arguments = call(node)
        return f"{name}({', '.join(map(self._print, arguments))})"

    def _print_Float(self, node: Expression) -> str:
        return f"{float(node):.12g}"

    def _print_Exp1(self, node: Expression) -> str:
        return "exp(1)"


class _Latex(LatexPrinter):
    def _print_Function(self, node: Expression, exp: str | None = None) -> str:
        if isinstance(node, Positive):
            body = r"\left[{} > {}\right]".format(*map(self._print, sides(node)))
        else:
            name, arguments = call(node)
            body = rf"\operatorname{{{name}}}\left({', '.join(map(self._print, arguments))}\right)"
        return body if exp is None else f"{body}^{{{exp}}}"

    def _print_Symbol(self, node: Expression, style: str = "plain") -> str:
        if node.name.endswith("*"):
            return f"{{{self._print(sympy.Symbol(node.name[:-1]))}}}^{{*}}"
        return super()._print_Symbol(node, style)


def free_name(starred: str) -> str:
    return f"{stem(starred[:-1])}_free{starred[len(stem(starred[:-1])) : -1]}"


def as_text(expression: Expression) -> str:
    """A disease-free value, such as S*, is written S_free, so that no star is taken for a product."""
    stars = {s: sympy.Symbol(free_name(s.name)) for s in expression.free_symbols if s.name.endswith("*")}
    return str(_Text().doprint(expression.xreplace(stars))).replace("**", "^")


def as_latex(expression: Expression) -> str:
    return str(_Latex().doprint(expression))
