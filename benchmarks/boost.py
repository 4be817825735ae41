"""A model's own equations as C++, compiled with Boost.odeint's dopri5."""

import ctypes
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path
from string import Template

import numpy as np
import sympy
from building import built
from integrators import ABSOLUTE, MOST_STEPS, TOLERANCE, Scipy

from calibrate.model import substitution

COMPILER = os.environ.get("CXX", "c++")
MISSING = "Compiled C++ is left out. It needs a compiler and Boost's headers, such as Debian's g++ and libboost-dev."
DRIFT = sympy.Symbol("drift")


class Boost(Scipy):
    """Tells a problem to solve with its `System`."""


@cache
def installed():
    command, header = [COMPILER, "-E", "-xc++", "-"], b"#include <boost/version.hpp>"
    return bool(shutil.which(COMPILER)) and not subprocess.run(command, input=header, capture_output=True).returncode


def statements(slopes, known):
    """C++ that works out each distinct part of the slopes once. `known` is the C++ for each symbol."""
    lines, known = [], dict(known)

    def named(part):
        if part.is_number:
            return f"({float(part)!r})"
        if part not in known:
            arguments = [named(each) for each in part.args]
            sign = " + " if part.is_Add else " * " if part.is_Mul else None
            # The compiler turns small whole powers into products and quotients.
            code = sign.join(arguments) if sign else f"std::{part.func.__name__.lower()}({', '.join(arguments)})"
            known[part] = f"v{len(lines)}"
            lines.append(f"const double {known[part]} = {code};")
        return known[part]

    results = [f"slope[{at}] = {named(each)};" for at, each in enumerate(slopes)]
    return "\n    ".join(lines + results)


class System:
    """The compartments and then `totals`. A set of values has the `free` parameters, and the rest are constants.

    If the equations have `DRIFT`, the values go on with a cubic for each of its `pieces`, of the given `length`.
    `dense` output is quicker than stopping at each time only if the times are closer together than the steps.
    """

    def __init__(self, model, totals, free, pieces=0, length=0, dense=False):
        fixed = substitution({name: value for name, value in model.parameters.items() if name not in free})
        slopes = [fixed(each) for each in (*model.rates.values(), *totals)]
        known = {sympy.Symbol(name): f"y[{at}]" for at, name in enumerate(model.compartments)}
        known |= {sympy.Symbol(name): f"values[{at}]" for at, name in enumerate(free)}
        known |= {sympy.Symbol("t"): "t", DRIFT: f"spline(values + {len(free)}, {pieces}, {length}, t)"}
        template = Template(Path(__file__).with_name("dopri5.cpp").read_text())
        source = template.substitute(
            size=len(slopes),
            totals=len(totals),
            most_steps=MOST_STEPS,
            statements=statements(slopes, known),
            stepper="make_dense_output" if dense else "make_controlled",
        )
        flags = "-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC"
        self.library = ctypes.CDLL(built(source, ".cpp", lambda file, target: [COMPILER, *flags, file, "-o", target]))
        address, number, count = ctypes.c_void_p, ctypes.c_double, ctypes.c_int
        self.library.slopes.argtypes = address, address, number, address
        self.library.solve.argtypes = address, address, count, address, number, number, address
        self.size, self.total_count = len(slopes), len(totals)

    def totals(self, start, values, times, tolerance=TOLERANCE, absolute=ABSOLUTE):
        """[time, total], from the first of the times. They are NaN from where the solver fails."""
        start, values, times = (np.ascontiguousarray(each, float) for each in (start, values, times))
        found = np.full((len(times), self.total_count), np.nan)
        inputs = start.ctypes.data, values.ctypes.data, len(times), times.ctypes.data
        self.library.solve(*inputs, tolerance, absolute, found.ctypes.data)
        return found

    def slopes(self, values):
        """The compiled right-hand side, for scipy's solvers."""
        values, state, found = np.array(values, float), np.empty(self.size), np.empty(self.size)
        addresses = [each.ctypes.data for each in (state, values, found)]

        def slopes(t, y, _kept=values):
            state[:] = y
            self.library.slopes(addresses[0], addresses[1], t, addresses[2])
            return found.copy()

        return slopes
