"""A host-vector model with seven compartments, with a season and at equilibrium."""

import math
import os

import numpy as np
import pandas as pd
from integrators import Scipy

from calibrate import load_dataset, load_model, read_series
from problems.base import Problem, lognormal, negbin, normal, quantiles

FREQUENCY = 2 * math.pi / 365.25
START = {"S": 0.5, "E": 0.06, "I": 0.03, "R": 0.41, "Sm": 8.0, "Em": 0.05, "Im": 0.05}
CONSTANTS = ("a", "beta_mh", "beta_hm", "mu_h", "alpha_h", "gamma", "omega", "mu_m", "alpha_m", "delta_m")
RATES = {name: value for name, value in load_model("ghana-seirs").parameters.items() if name in CONSTANTS}
ZONE = "NMCP OPD Confirmed Malaria Cases Through RDT South West Zone"
STAN_CONSTANTS = {"rates": [RATES[name] for name in CONSTANTS], "start": [*START.values(), 0.0]}


def malaria_model(seasonal):
    """ghana-seirs per person, without deaths from malaria."""
    season = " * exp(amplitude * cos(2 * pi * (t - peak) / 365.25))" * seasonal
    parameters = {"m": 8} | {"amplitude": 0.5, "peak": 0} | RATES

    def table(values):
        return "{ " + ", ".join(f"{name} = {value!r}" for name, value in values.items()) + " }"

    return f"""
infected = ["E", "I", "Em", "Im"]
{"period = 365.25" * seasonal}
parameters = {table(parameters)}
initial = {table(START)}
[flows]
infection = {{ from = "S", to = "E", rate = "a * beta_mh * Im * S", new_infection = true }}
onset = {{ from = "E", to = "I", rate = "alpha_h * E" }}
uptake = {{ from = "Sm", to = "Em", rate = "a * beta_hm * I * Sm", new_infection = true }}
[equations]
S = "mu_h + omega * R - mu_h * S"
E = "-mu_h * E"
I = "-(gamma + mu_h) * I"
R = "gamma * I - (omega + mu_h) * R"
Sm = "mu_m * m{season} - mu_m * Sm"
Em = "-(alpha_m + mu_m) * Em"
Im = "alpha_m * Em - (mu_m + delta_m) * Im"
"""


def malaria_slopes(maths, m, amplitude=None, peak=None):
    """The same equations, on Python floats or JAX arrays. The last state counts cases."""
    a, beta_mh, beta_hm, mu_h, alpha_h, gamma, omega, mu_m, alpha_m, delta_m = (RATES[name] for name in CONSTANTS)
    exp, cos = maths.exp, maths.cos

    def slopes(t, state):
        s, e, i, r, sm, em, im, _ = state
        infection, uptake, onset = a * beta_mh * im * s, a * beta_hm * i * sm, alpha_h * e
        mosquitoes = m if amplitude is None else m * exp(amplitude * cos(FREQUENCY * (t - peak)))
        return (
            mu_h + omega * r - infection - mu_h * s,
            infection - onset - mu_h * e,
            onset - (gamma + mu_h) * i,
            gamma * i - (omega + mu_h) * r,
            mu_m * (mosquitoes - sm) - uptake,
            uptake - (alpha_m + mu_m) * em,
            alpha_m * em - (mu_m + delta_m) * im,
            onset,
        )

    return slopes


def malawi_seasonal():
    """On the DHIS2 export that MALAWI_FILE names, or else on synthetic cases."""
    months = np.arange("2015-01", "2022-02", dtype="datetime64[M]")
    edges = np.append(0.0, (months.astype("datetime64[D]") - np.datetime64("2012-01-01")).astype(float))
    if file := os.environ.get("MALAWI_FILE"):
        seen = read_series(file, time="periodid", value=ZONE)["value"].to_numpy()
        # By importance sampling.
        reference = quantiles(m=(6.85, 10.26, 13.29), amplitude=(0.37, 0.518, 0.734), k=(10.91, 14.22, 18.18))
    else:
        onsets = np.diff(Scipy.solve(malaria_slopes(math, 10, 0.5, 40), (*START.values(), 0), edges)[1:, -1])
        seen, reference = np.random.default_rng(0).negative_binomial(14, 14 / (14 + 1e6 * onsets)), None

    def density(tools, m, amplitude, peak, scale, k):
        path = tools.solve(malaria_slopes(tools.maths, m, amplitude, peak), (*START.values(), 0.0), edges)
        priors = [(m, 8, 0.5), (amplitude, 1, 0.5), (scale, 1e6, 1), (k, 10, 1)]
        level = normal(peak, 0, 45) + sum(lognormal(tools, *prior) for prior in priors)
        return level + negbin(tools, seen, scale * tools.np.diff(path[1:, -1]), k)

    study = """start = 2012-01-01
data = { file = "data.csv", time = "month" }
observe.cases = { column = "cases", mean = "scale * total(onset)", likelihood = "negbin", dispersion = "k" }
[fit]
m.prior = "lognormal(log(8), 0.5)"
amplitude.prior = "lognormal(0, 0.5)"
peak.prior = "normal(0, 45)"
scale.prior = "lognormal(log(1e6), 1)"
k.prior = "lognormal(log(10), 1)"
"""
    data = pd.DataFrame({"month": months[:-1].astype(str), "cases": seen})
    kinds = ["positive", "positive", "free", "positive", "positive"]
    stan_data = STAN_CONSTANTS | {"N": len(seen), "edges": edges[1:], "seen": seen.astype(int)}
    return Problem(malaria_model(True), study, data, kinds, density, reference, stan_data)


def ghana():
    """The thesis's table, with each parameter set at its own steady state, which every tool finds numerically."""
    data = load_dataset("ghana-thesis")[["year", "infected", "population"]]
    edges = np.arange("2004", "2014", dtype="datetime64[Y]").astype("datetime64[D]").astype(float)
    seen, people = data["infected"].to_numpy(float), data["population"].to_numpy(float)

    def density(tools, m, rho, k):
        slopes = malaria_slopes(tools.maths, m)
        path = tools.solve(slopes, tools.settle(slopes, START.values()), edges - edges[0])
        level = lognormal(tools, m, 5, 1) + 3 * tools.np.log(rho) + 11 * tools.np.log1p(-rho)
        return level + lognormal(tools, k, 10, 1) + negbin(tools, seen, rho * people * tools.np.diff(path[:, -1]), k)

    study = """initial = "equilibrium"
data = { file = "data.csv", time = "year" }
fit.m.prior = "lognormal(log(5), 1)"
fit.rho.prior = "beta(4, 12)"
fit.k.prior = "lognormal(log(10), 1)"
[observe.cases]
column = "infected"
mean = "rho * total(onset) * population"
likelihood = "negbin"
dispersion = "k"
"""
    # By quadrature over the closed-form endemic state.
    reference = quantiles(rho=(0.0721, 0.1757, 0.3734), k=(2.8806, 6.2455, 11.9909))
    stan_data = STAN_CONSTANTS | {
        "N": len(seen),
        "ends": edges[1:] - edges[0],
        "seen": seen.astype(int),
        "people": people,
    }
    return Problem(malaria_model(False), study, data, ["positive", "share", "positive"], density, reference, stan_data)
