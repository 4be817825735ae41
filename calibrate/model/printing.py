"""Expressions back to text, which `parse` reads as the same expression."""

import sympy
from sympy.printing.str import StrPrinter

from calibrate.model.functions import AcrossLevels, Choose, Exp, Expression, Floor, Log, MatMul, Pick, Positive


def sides(switch: Expression) -> tuple[Expression, Expression]:
    """The two sides of the inequality `left > right` that a `Positive` stands for."""
    terms = sympy.Add.make_args(switch.args[0])
    below = [term for term in terms if term.could_extract_minus_sign()]
    return sympy.Add(*(term for term in terms if term not in below)), -sympy.Add(*below)


def call(node: Expression) -> tuple[str, tuple[Expression, ...]]:
    """The function that a user would have written for `node`, and its arguments."""
    if not isinstance(node, Choose):
        name = str(node.func)
        return name.lower() if isinstance(node, Floor | AcrossLevels | Exp | Log) else name, node.args
    condition, chosen, otherwise = node.args
    if isinstance(condition, Positive):
        if condition.args[0] == chosen == -otherwise:
            return "abs", (otherwise,)
        for name, gap in (("max", chosen - otherwise), ("min", otherwise - chosen)):
            if condition.args[0] == gap:
                return name, (otherwise, chosen)
    return "ifelse", node.args


class TextPrinter(StrPrinter):
    def text(self, expression: Expression) -> str:
        return str(self.doprint(expression)).replace("**", "^")

    def _enclosed(self, node: Expression) -> str:
        return self._print(node) if node.is_Symbol else f"({self._print(node)})"

    def _print_Function(self, node: Expression) -> str:
        if isinstance(node, Positive):
            return "({} > {})".format(*map(self._print, sides(node)))
        if isinstance(node, Pick):
            return self._enclosed(node.args[0]) + node.args[1].name
        if isinstance(node, MatMul):
            return "({} @ {})".format(*map(self._enclosed, node.args))
        if isinstance(node, sympy.cot):  # which sympy makes of tan(x + pi/2)
            return f"(1/tan({self._print(node.args[0])}))"
        name, arguments = call(node)
        return f"{name.lower()}({', '.join(map(self._print, arguments))})"

    _print_MatMul = _print_Sum = _print_Function  # sympy has classes of its own with these names

    def _print_Float(self, node: Expression) -> str:
        return repr(float(node))

    def _print_Exp1(self, node: Expression) -> str:
        return "exp(1)"


def written(expression: Expression) -> str:
    """In the syntax of a model file, with every digit of its numbers."""
    return TextPrinter().text(expression)
