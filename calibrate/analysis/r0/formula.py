"""F, V, the next-generation matrix and R0 in symbols, within a time limit."""

import inspect
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType

import numpy as np
import sympy

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.system.algebra import named
from calibrate.analysis.system.notation import as_latex, as_text, for_display
from calibrate.arrays import Array
from calibrate.model import Expression, Vectorised, names_in, substitute
from calibrate.model.functions import greatest
from calibrate.model.graph import period_of_graph, strong_components
from calibrate.model.importation import emptied, vanishes

LONGEST_FORMULA = 700  # characters
LARGEST_FACTORED = 40  # operations


@dataclass
class Formulas:
    """What was found in time. `states` gives the value of each disease-free size, such as S*, that stays a symbol."""

    new: sympy.Matrix | None = None
    transfer: sympy.Matrix | None = None
    next_generation: sympy.Matrix | None = None
    R0: Expression = None
    R0_cycle: Expression = None
    states: dict[str, float] = field(default_factory=dict)
    remark: str = ""

    def written(self) -> dict[str, dict[str, str] | None]:
        found = {"R0": self.R0, "R0_cycle": self.R0_cycle}
        return {
            name: None if formula is None else {"text": as_text(formula), "latex": as_latex(formula)}
            for name, formula in found.items()
        }


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside sympy swallows it."""


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Interrupt by a trace function, which unlike an alarm works in any thread and on Windows."""
    deadline, previous = time.monotonic() + seconds, sys.gettrace()

    def check(frame: FrameType, event: str, argument: object) -> None:
        # An exception raised in a generator that is being closed would be printed and ignored.
        if time.monotonic() > deadline and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _OutOfTime

    sys.settrace(check)
    try:
        yield
    finally:
        sys.settrace(previous)


def formulas(reproduction: Reproduction, seconds: float = 5.0, at_time: float = 0.0) -> Formulas:
    """A formula for R0 is kept only if it gives the numerical R0, here and at nearby parameter values."""
    found = Formulas(remark=f"No formula for R0 was found in the {seconds:g} seconds allowed.")
    with suppress(_OutOfTime), _time_limit(seconds):
        _derive(reproduction, {**reproduction.model.parameters, "t": at_time}, found)
    if found.states:
        for name in ("new", "transfer", "next_generation", "R0_cycle"):
            if (formula := getattr(found, name)) is not None:
                setattr(found, name, for_display(formula))
    if found.R0_cycle is not None:
        length = reproduction.cycle_length
        found.R0 = sympy.Pow(found.R0_cycle, sympy.Rational(1, length), evaluate=length == 1)
    return found


def _derive(reproduction: Reproduction, values: dict[str, float], found: Formulas) -> None:
    ngm = reproduction.ngm
    system = ngm.uninfected
    state = named(system.compartments, system.steady(values)[0][0])
    sizes = _sizes(reproduction, state)
    found.new, found.transfer = (
        sympy.Matrix(
            sympy.SparseMatrix(
                *matrix.shape,
                {
                    place: _tidy(substitute(emptied(entry, ngm.infected), sizes))
                    for place, entry in matrix.entries.items()
                },
            )
        )
        for matrix in (ngm.new, ngm.transfer)
    )
    if found.new.has(sympy.nan, sympy.zoo) or found.transfer.has(sympy.nan, sympy.zoo):
        found.new = found.transfer = None
        found.remark = (
            "R0 has no formula here, because some rates are 0/0 without infection. The number is their limit."
        )
        return
    if reproduction.floquet:
        found.remark = "The periodic R0 has no formula. Putting average rates into one would give a different number."
        return
    used = names_in(*found.new, *found.transfer)
    found.states = {f"{name}*": float(size) for name, size in state.items() if f"{name}*" in used}
    sums, length = _StandIns(), reproduction.cycle_length
    matrix = _next_generation(found.new.applyfunc(sums.hide), found.transfer.applyfunc(sums.hide))
    found.next_generation = sums.show(matrix)
    if period_of_graph(_links(matrix)) != length:
        switched_off = (substitute(sympy.ImmutableMatrix(part), ngm.zeros) for part in (found.new, found.transfer))
        matrix = _next_generation(*(sympy.Matrix(part).applyfunc(sums.hide) for part in switched_off))
    power = _radius_power(matrix, length, sums)
    if power is None or len(as_text(power)) > LONGEST_FORMULA or not _agrees(reproduction, values, power):
        found.remark = "R0 has no formula short enough to read: it is the largest eigenvalue of F V⁻¹."
        return
    found.R0_cycle, found.remark = power, ""


def _sizes(reproduction: Reproduction, state: dict[str, Array]) -> dict[str, Expression]:
    """Each disease-free size in parameters where linear equations fix it, and otherwise as a starred symbol."""
    model, system = reproduction.model, reproduction.ngm.uninfected
    rates = {
        name: emptied(rate, model.infected) for name, rate in zip(system.compartments, system.expressions, strict=True)
    }
    empty = {name for name in rates if state[name] == 0 or (reproduction.floquet and model.initial[name] == 0)}
    while filled := {name for name in empty if not vanishes(rates[name], empty)}:
        empty -= filled
    sizes = {name: sympy.S.Zero if name in empty else sympy.Symbol(f"{name}*") for name in rates}
    rest = {name: emptied(rate, empty) for name, rate in rates.items() if name not in empty}
    links = np.array([[other in names_in(rate) for other in rest] for rate in rest.values()], dtype=bool)
    for group in strong_components(links | links.T) if rest else []:
        unknowns = [sympy.Symbol(list(rest)[index]) for index in group]
        equations = sympy.Matrix([rest[unknown.name] for unknown in unknowns])
        slopes = equations.jacobian(unknowns)
        if slopes.has(*unknowns, sympy.nan) or "t" in names_in(*equations) or len(group) > 6:
            continue
        if _rank(slopes) == len(group):
            solution = slopes.LUsolve(-equations.xreplace(dict.fromkeys(unknowns, sympy.S.Zero)))
            sizes.update({unknown.name: _tidy(size) for unknown, size in zip(unknowns, solution, strict=True)})
    return sizes


class _StandIns:
    """Sums stand aside as single symbols during the algebra, so that they are never multiplied out."""

    def __init__(self) -> None:
        self.symbols: dict[Expression, Expression] = {}

    def hide(self, entry: Expression) -> Expression:
        factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(entry)]
        return sympy.Mul(
            *(
                (base if base.is_Atom else self.symbols.setdefault(base, sympy.Dummy(f"sum{len(self.symbols)}")))
                ** power
                for base, power in factors
            )
        )

    def show(self, expression: Expression) -> Expression:
        return expression.xreplace({symbol: original for original, symbol in self.symbols.items()})


def _next_generation(new: sympy.Matrix, transfer: sympy.Matrix) -> sympy.Matrix:
    # A last stage that nobody leaves infects nobody, or R0 would be infinite.
    transfer += sympy.diag(*(int(entry == 0) for entry in transfer.diagonal()))
    return transfer.T.LUsolve(new.T).T.applyfunc(_tidy)


def _links(matrix: sympy.Matrix) -> Array:
    return np.array([[entry != 0 for entry in row] for row in matrix.tolist()])


def _radius_power(matrix: sympy.Matrix, length: int, sums: _StandIns) -> Expression:
    """R0 ** length, if each strain's matrix comes down to rank one or to two rows."""
    links = _links(matrix)
    radii = []
    for strain in strong_components(links):
        steps = links[np.ix_(strain, strain)]
        if not steps.any():
            continue
        period = period_of_graph(steps)
        kind = min(strong_components(np.linalg.matrix_power(steps, period)), key=len)
        block = (matrix.extract(strain, strain) ** period).extract(kind, kind)
        if _rank(sums.show(block)) == 1:
            radius = _tidy(block.trace())
        elif len(kind) == 2:
            (a, b), (c, d) = block.applyfunc(_tidy).tolist()
            radius = (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
        else:
            return None
        radii.append(sums.show(radius) ** sympy.Rational(length, period))
    return greatest(*radii) if radii else sympy.S.Zero


def _rank(matrix: sympy.Matrix) -> int:
    """The rank for parameters in general, found at arbitrary numbers."""
    function = Vectorised(list(matrix))
    arbitrary = np.random.default_rng(0).uniform(0.3, 0.9, len(function.names))
    numbers = function(dict(zip(function.names, arbitrary, strict=True))).reshape(matrix.shape)
    return int(np.linalg.matrix_rank(numbers, rtol=1e-11)) if np.isfinite(numbers).all() else -1


def _tidy(expression: Expression) -> Expression:
    """The shortest of a few forms. Decimals stand aside as symbols, since factoring would rescale them."""
    decimals = {number: sympy.Dummy() for number in expression.atoms(sympy.Float)}
    plain = expression.xreplace(decimals)
    forms = [sympy.factor_terms(plain), sympy.factor_terms(sympy.together(plain))]
    if sympy.count_ops(plain) <= LARGEST_FACTORED and not plain.has(sympy.Function):
        forms.append(sympy.factor(plain))
    shortest = min(forms, key=sympy.count_ops)
    return shortest.xreplace({stand_in: number for number, stand_in in decimals.items()})


def _agrees(reproduction: Reproduction, values: dict[str, float], power: Expression) -> bool:
    system, rng = reproduction.ngm.uninfected, np.random.default_rng(0)
    nearby = {name: value * np.append(1.0, rng.uniform(0.9, 1.0, 3)) for name, value in values.items() if name != "t"}
    known = {**nearby, "t": values["t"]}
    stars = named([f"{name}*" for name in system.compartments], system.steady(known)[0])
    numbers = reproduction.numbers(nearby, values["t"]) ** reproduction.cycle_length
    return bool(
        (np.isclose(Vectorised([power])({**known, **stars})[..., 0], numbers, rtol=1e-6) | np.isnan(numbers)).all()
    )
