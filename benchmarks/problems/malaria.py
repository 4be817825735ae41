"""The bundled model `malaria`, with its 245 states, fitted to three years of a clinic's synthetic monthly cases."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import sympy
from boost import System
from scipy.interpolate import CubicSpline

from calibrate import load_model
from calibrate.engine import Solver
from calibrate.model import TIME
from calibrate.model.steady_start import SteadyStart
from problems.base import Problem, lognormal, negbin, normal

PEOPLE = 10_000
FREE = ("m", "m_cos_1", "m_sin_1")
STUDY = f"""model = "malaria"
data = {{ file = "data.csv", time = "month" }}
observe.cases = {{ column = "cases", mean = "{PEOPLE} * total(falling_ill)", likelihood = "negbin", dispersion = "k" }}
season.m = {{}}
fit.EIR.prior = "lognormal(log(10), 1)"
fit.k.prior = "lognormal(log(30), 1)"
"""


@cache
def seasonal():
    """The model with a season in its mosquitoes, and its rate of cases."""
    model, (m, cosine, sine), angle = load_model("malaria"), sympy.symbols(FREE), 2 * sympy.pi * TIME / 365.25
    model = model.rewritten({"m": m * sympy.exp(cosine * sympy.cos(angle) + sine * sympy.sin(angle))}, initial={})
    return replace(model, parameters=model.parameters | dict.fromkeys(FREE[1:], 0.0)), model.outcomes["cases"]


@cache
def compiled():
    model, cases = seasonal()
    return System(model, [cases], FREE)


def steady_starts(EIRs):
    """[EIR, the compartments and then m]"""
    model = load_model("malaria")
    found = SteadyStart(model)({"EIR": EIRs})
    return np.column_stack([found[name] for name in (*model.compartments, "m")])


def malaria():
    months = np.arange("2020-01", "2023-02", dtype="datetime64[M]")
    edges = (months.astype("datetime64[D]") - np.datetime64("2020-01-01")).astype(float)
    # The peers read their steady start from a table, which they get for nothing.
    logs = np.linspace(-1, 6, 141)
    table = CubicSpline(logs, np.log(steady_starts(np.exp(logs))))
    *start, m = np.exp(table(np.log(8)))
    model, cases = seasonal()
    truth = dict(zip(FREE, (m, 0.3, 0.6), strict=True))
    means = PEOPLE * Solver(model, [cases]).solve(truth, edges[1:], initial=np.array([start]), kept=[]).totals[0][0]
    seen = np.random.default_rng(0).negative_binomial(30, 30 / (30 + means))

    def density(tools, EIR, k, cosine, sine):
        start = np.exp(table(np.log(EIR)))
        m, start[-1] = start[-1], 0.0
        means = PEOPLE * np.diff(compiled().totals(start, (m, cosine, sine), edges)[:, 0])
        level = lognormal(tools, EIR, 10, 1) + lognormal(tools, k, 30, 1) + normal(cosine, 0, 1) + normal(sine, 0, 1)
        return level + negbin(tools, seen, means, k)

    data, kinds = pd.DataFrame({"month": months[:-1].astype(str), "cases": seen}), ["positive"] * 2 + ["free"] * 2
    peers = "emcee + Boost", "PINTS + Boost"
    return Problem("", STUDY, data, kinds, density, None, peers=peers, wanted=(4000,), quick=False)
