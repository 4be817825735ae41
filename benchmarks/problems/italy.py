"""COVID-19 in Italy: 280 days of cases and deaths, a weekly random walk in R with a fitted sd, and 59 quantities."""

import os
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import sympy
from boost import DRIFT, Boost, System
from integrators import Scipy
from scipy.interpolate import CubicHermiteSpline

from calibrate import load_model
from problems.base import Problem, lognormal, negbin, normal, quantiles

PEOPLE, WEEKS, FIRST_DAY = 59.6e6, 40, "2020-08-31"
DAYS = np.arange(7.0 * WEEKS + 1)
LATENT, INFECTIOUS, TO_REPORT, REPORTED = 3, 3.5, 5, 0.4
DELAYS = {"C": (3, "to_report"), "D": (5, "to_death")}  # the Erlang stages from onset to a report, and to a death
# The median of each lognormal prior, and the sd of its log.
PRIORS = {
    "Rt": (1.2, 0.3),
    "seed": (2500, 1),
    "ifr": (0.01, 0.5),
    "to_death": (17, 0.3),
    "k_cases": (30, 1),
    "k_deaths": (30, 1),
    "weekly_sd": (0.1, 0.5),
}
WEEKDAY_SD = 0.3
# From a run of Stan's with 1,500 effective draws, with which NumPyro agrees.
REFERENCE = quantiles(
    weekly_sd=(0.1159, 0.1489, 0.1957),
    Rt=(1.233, 1.429, 1.664),
    ifr=(0.01, 0.01074, 0.01153),
    to_death=(18.6, 19.69, 20.77),
    k_cases=(75.76, 92.67, 109.4),
    Rt_step_20=(-0.3193, 0.7262, 1.753),
)


def model_text():
    """Every stage starts level with `seed` infections a day."""
    initial, flows = "", ""
    for letter, (count, wait) in DELAYS.items():
        flows += f'{letter}_in = {{ to = "{letter}1", rate = "onset" }}\n'
        for stage in range(1, count + 1):
            here, onward = f"{letter}{stage}", f'to = "{letter}{stage + 1}", ' * (stage < count)
            initial += f'{here} = "seed * {wait} / {count}"\n'
            flows += f'leave_{here} = {{ from = "{here}", {onward}rate = "{count} / {wait} * {here}" }}\n'
    return f"""
infected = ["E", "I"]
parameters = {{ N = {PEOPLE}, Rt = 1.2, seed = 2500, to_report = {TO_REPORT}, to_death = 17 }}
[initial]
S = "0.96 * N"
E = "seed * {LATENT}"
I = "seed * {INFECTIOUS}"
{initial}
[flows]
infection = {{ from = "S", to = "E", rate = "Rt / {INFECTIOUS} * S * I / N", new_infection = true }}
onset = {{ from = "E", to = "I", rate = "E / {LATENT}" }}
recovery = {{ from = "I", rate = "I / {INFECTIOUS}" }}
{flows}"""


def study_text():
    """Each series has a factor for each day of the week but the first."""
    fits = [f'{name}.prior = "lognormal(log({median}), {sd})"' for name, (median, sd) in PRIORS.items()]
    series = ""
    for name, share, flow in (("cases", REPORTED, "leave_C3"), ("deaths", "ifr", "leave_D5")):
        fits += [f'{name}_day_{day}.prior = "normal(0, {WEEKDAY_SD})"' for day in range(1, 7)]
        effect = " + ".join(f"{name}_day_{day} * (weekday == {day})" for day in range(1, 7))
        series += f"""[observe.{name}]
column = "{name}"
mean = "{share} * exp({effect}) * total({flow})"
likelihood = "negbin"
dispersion = "k_{name}"
"""
    return f"""data = {{ file = "data.csv", time = "date" }}
set.weekday = "floor(mod(t, 7))"
drift.Rt = {{ sd = "weekly_sd * sqrt(365.25 / 7)", every = "7 days" }}
{series}[fit]
""" + "\n".join(fits)


def walk_basis():
    """[week, power, step]: Hermite cubics through the walk, with central differences for slopes and level ends."""
    knots, levels = DAYS[::7], np.tri(WEEKS + 1, WEEKS, -1)
    slopes = np.pad((levels[2:] - levels[:-2]) / 14, [(1, 1), (0, 0)])
    return CubicHermiteSpline(knots, levels, slopes).c[::-1].swapaxes(0, 1).copy()


def transitions(*moves):
    """The matrix of linear flows among the 11 compartments and 2 totals, each as its origin, rate and destinations."""
    matrix = np.zeros((13, 13))
    for origin, rate, *destinations in moves:
        matrix[origin, origin] -= rate
        matrix[destinations, origin] += rate
    return matrix


BASIS = walk_basis()
REPORTING = [(at, 3 / TO_REPORT, to) for at, to in ((3, 4), (4, 5), (5, 11))]
FIXED = transitions((1, 1 / LATENT, 2, 3, 6), (2, 1 / INFECTIOUS), *REPORTING)
DYING = transitions(*((at, 5, to) for at, to in ((6, 7), (7, 8), (8, 9), (9, 10), (10, 12))))
INFECTION = transitions((0, 1, 1))[:, 0]


@cache
def compiled():
    model, Rt = load_model(tomllib.loads(model_text())), sympy.Symbol("Rt")
    model = model.rewritten({"Rt": Rt * sympy.exp(DRIFT)})
    totals = [model.flows[name].rate for name in ("leave_C3", "leave_D5")]
    return System(model, totals, ["Rt", "to_death"], WEEKS, 7, dense=True)


def daily(tools, Rt, seed, to_death, steps):
    """[day, series]: those who come to the end of each delay."""
    arrays = tools.np
    waits = [LATENT, INFECTIOUS, *[TO_REPORT / 3] * 3, *[to_death / 5] * 5, 0, 0]
    start, cubics = arrays.array([0.96 * PEOPLE, *(seed * wait for wait in waits)]), BASIS @ steps
    if tools is Boost:
        return np.diff(compiled().totals(start, np.append([Rt, to_death], cubics), DAYS), axis=0)
    linear = FIXED + DYING / to_death

    def slopes(t, y):
        week = arrays.minimum(arrays.floor(t / 7), WEEKS - 1)
        c, x = cubics[week.astype(int)], t - 7 * week
        contact = Rt / (INFECTIOUS * PEOPLE) * arrays.exp(c[0] + x * (c[1] + x * (c[2] + x * c[3])))
        return linear @ y + contact * y[0] * y[2] * INFECTION

    return arrays.diff(tools.solve(slopes, start, DAYS)[:, -2:], axis=0)


def synthetic_counts():
    """Two waves, of about the size of the real ones."""
    random, weeks = np.random.default_rng(0), np.arange(WEEKS + 1)
    steps = np.diff(0.25 * np.cos(2 * np.pi * weeks / 22)) + random.normal(0, 0.04, WEEKS)
    means = (
        daily(Scipy, 1.53, 2500, 17, steps) * [REPORTED, 0.01] * np.tile(random.lognormal(0, 0.15, (7, 2)), (WEEKS, 1))
    )
    cases, deaths = random.negative_binomial(60, 60 / (60 + means)).T
    return pd.DataFrame({"date": pd.date_range(FIRST_DAY, periods=len(cases)), "cases": cases, "deaths": deaths})


def italy():
    """On the table of date, cases and deaths that ITALY_FILE names, or else on synthetic counts."""
    file = os.environ.get("ITALY_FILE")
    data = pd.read_csv(file)[["date", "cases", "deaths"]] if file else synthetic_counts()
    if len(data) != 7 * WEEKS:
        raise SystemExit(f"--italy needs the {7 * WEEKS} days from {FIRST_DAY}, and {file} has {len(data)} rows.")
    seen = data[["cases", "deaths"]].to_numpy(float).T.reshape(2, WEEKS, 7)

    def density(tools, *values):
        Rt, seed, ifr, to_death, *dispersions, weekly_sd = values[:7]
        effects, steps = tools.np.array(values[7:19]).reshape(2, 6), tools.np.array(values[19:])
        level = sum(lognormal(tools, value, *prior) for value, prior in zip(values, PRIORS.values(), strict=False))
        level += normal(effects, 0, WEEKDAY_SD).sum() + normal(steps, 0, weekly_sd).sum()
        ends = daily(tools, Rt, seed, to_death, steps).T.reshape(seen.shape)
        for at, share in enumerate((REPORTED, ifr)):
            factors = share * tools.np.exp(tools.np.append(0.0, effects[at]))
            level += negbin(tools, seen[at], factors * ends[at], dispersions[at])
        return level - WEEKS * tools.np.log(weekly_sd)

    stan_data = {"weeks": WEEKS, "basis": BASIS.reshape(-1, WEEKS), "people": PEOPLE}
    return Problem(
        model_text(),
        study_text(),
        data,
        ["positive"] * 7 + ["free"] * (12 + WEEKS),
        density,
        REFERENCE if file else None,
        stan_data | {name: data[name].to_numpy(int) for name in ("cases", "deaths")},
        peers=("emcee + Boost", "PINTS + Boost", "NumPyro + diffrax", "NumPyro + RK4", "Stan", "Stan + RK4"),
        wanted=(1000, 4000),
        quick=False,
        centred=(6, slice(19, None)),  # the data fix the path, and NUTS crawls in the standard steps
    )
