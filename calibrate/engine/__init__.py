"""Compiled solvers that take many parameter sets at once."""

from calibrate.engine.codegen.cache import compile_seconds, compiled, numba_type
from calibrate.engine.curves import Curve
from calibrate.engine.ode.solution import Solution
from calibrate.engine.ode.solver import Solver

__all__ = ["Curve", "Solution", "Solver", "compile_seconds", "compiled", "numba_type"]
