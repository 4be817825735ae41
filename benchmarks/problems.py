"""The four problems, each as a calibrate study and as the plain functions that a peer needs."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrate import load_dataset, load_model, read_series

NAMES = ("boarding-school", "lynx-hare", "malawi-seasonal", "ghana-equilibrium")
FREQUENCY = 2 * math.pi / 365.25
START = {"S": 0.5, "E": 0.06, "I": 0.03, "R": 0.41, "Sm": 8.0, "Em": 0.05, "Im": 0.05}
CONSTANTS = ("a", "beta_mh", "beta_hm", "mu_h", "alpha_h", "gamma", "omega", "mu_m", "alpha_m", "delta_m")
RATES = {name: value for name, value in load_model("ghana-seirs").parameters.items() if name in CONSTANTS}
ZONE = "NMCP OPD Confirmed Malaria Cases Through RDT South West Zone"
# Pelts in thousands, 1900 to 1920, from the Hudson's Bay Company as posteriordb gives them.
# fmt: off
HARE = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1, 40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2,
        24.7]
LYNX = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
# fmt: on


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


@dataclass
class Problem:
    """`density(tools, *values)` is the log posterior on the natural scale. `kinds` are each value's range."""

    model: str
    study: str
    data: pd.DataFrame
    kinds: list[str]
    density: Any
    reference: dict[str, dict[str, float]] | None

    def written(self, folder, ess=4000):
        (folder / "model.toml").write_text(self.model)
        self.data.to_csv(folder / "data.csv", index=False)
        (folder / "study.toml").write_text(f'model = "model.toml"\nsampler.ess = {ess}\n{self.study}')
        return folder / "study.toml"


def normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2


def lognormal(tools, x, median, sd):
    return normal(tools.np.log(x), math.log(median), sd) - tools.np.log(x)


def negbin(tools, seen, mean, k):
    log, gammaln = tools.np.log, tools.gammaln
    return (gammaln(seen + k) - gammaln(k) + k * log(k) + seen * log(mean) - (seen + k) * log(mean + k)).sum()


def quantiles(**rows):
    return {name: dict(zip(("q05", "q50", "q95"), row, strict=True)) for name, row in rows.items()}


def boarding_school():
    data = load_dataset("boarding-school")[["day", "in_bed"]]
    days, seen = np.append(0.0, data["day"]), data["in_bed"].to_numpy(float)

    def density(tools, beta, gamma, phi_inv):
        def slopes(t, state):
            infection = beta * state[0] * state[1] / 763
            return -infection, infection - gamma * state[1]

        ill = tools.solve(slopes, (762.0, 1.0), days)[1:, 1]
        return normal(beta, 2, 1) + normal(gamma, 0.4, 0.5) - 5 * phi_inv + negbin(tools, seen, ill, 1 / phi_inv)

    model = """
infected = ["I"]
parameters = { beta = 2, gamma = 0.4 }
initial = { S = 762, I = 1, R = 0 }
flows.infection = { from = "S", to = "I", rate = "beta * S * I / (S + I + R)", new_infection = true }
flows.recovery = { from = "I", to = "R", rate = "gamma * I" }
"""
    study = """start = 0
data = { file = "data.csv", time = "day", calendar = false }
observe.in_bed = { column = "in_bed", mean = "I", likelihood = "negbin", dispersion = "1 / phi_inv" }
fit.beta = { prior = "normal(2, 1)", lower = 0 }
fit.gamma = { prior = "normal(0.4, 0.5)", lower = 0 }
fit.phi_inv = { prior = "exponential(5)" }
"""
    # The Stan case study of Grinsztajn and others, with further digits by quadrature.
    reference = {"beta": {"mean": 1.735, "sd": 0.0528}, "gamma": {"mean": 0.542, "sd": 0.0454}}
    return Problem(model, study, data, ["positive"] * 3, density, reference)


def lynx_hare():
    years, logs = np.arange(21.0), np.log([HARE, LYNX])

    def density(tools, alpha, beta, gamma, delta, u0, v0, sigma_u, sigma_v):
        def slopes(t, state):
            u, v = state
            return (alpha - beta * v) * u, (delta * u - gamma) * v

        path, level = tools.np.log(tools.solve(slopes, (u0, v0), years)), 0.0
        for column, sigma in enumerate((sigma_u, sigma_v)):
            level += normal(logs[column], path[:, column], sigma).sum() - len(years) * tools.np.log(sigma)
            level += lognormal(tools, sigma, math.exp(-1), 1) + lognormal(tools, (u0, v0)[column], 10, 1)
        return level + sum(normal(x, 1, 0.5) + normal(y, 0.05, 0.05) for x, y in ((alpha, beta), (gamma, delta)))

    model = """
time_unit = "year"
parameters = { alpha = 1, beta = 0.05, gamma = 1, delta = 0.05, u0 = 10, v0 = 10 }
initial = { u = "u0", v = "v0" }
equations = { u = "(alpha - beta * v) * u", v = "(delta * u - gamma) * v" }
"""
    study = """start = 0
data = { file = "data.csv", time = "years", calendar = false }
observe.hare = { column = "hare", mean = "u", likelihood = "lognormal", sd = "sigma_u" }
observe.lynx = { column = "lynx", mean = "v", likelihood = "lognormal", sd = "sigma_v" }
[fit]
alpha = { prior = "normal(1, 0.5)", lower = 0 }
beta = { prior = "normal(0.05, 0.05)", lower = 0 }
gamma = { prior = "normal(1, 0.5)", lower = 0 }
delta = { prior = "normal(0.05, 0.05)", lower = 0 }
u0.prior = "lognormal(log(10), 1)"
v0.prior = "lognormal(log(10), 1)"
sigma_u.prior = "lognormal(-1, 1)"
sigma_v.prior = "lognormal(-1, 1)"
"""
    # posteriordb's 10,000 reference draws.
    reference = quantiles(
        alpha=(0.44822, 0.54365, 0.65504), delta=(0.018857, 0.023825, 0.030307), sigma_v=(0.19107, 0.24484, 0.33129)
    )
    data = pd.DataFrame({"years": years, "hare": HARE, "lynx": LYNX})
    return Problem(model, study, data, ["positive"] * 8, density, reference)


def malawi_seasonal():
    """On the DHIS2 export that MALAWI_FILE names, or else on synthetic cases."""
    months = np.arange("2015-01", "2022-02", dtype="datetime64[M]")
    edges = np.append(0.0, (months.astype("datetime64[D]") - np.datetime64("2012-01-01")).astype(float))
    if file := os.environ.get("MALAWI_FILE"):
        seen = read_series(file, time="periodid", value=ZONE)["value"].to_numpy()
        # By importance sampling.
        reference = quantiles(m=(6.85, 10.26, 13.29), amplitude=(0.37, 0.518, 0.734), k=(10.91, 14.22, 18.18))
    else:
        from peers import Scipy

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
    return Problem(malaria_model(True), study, data, kinds, density, reference)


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
    return Problem(malaria_model(False), study, data, ["positive", "share", "positive"], density, reference)


def problem(name):
    return dict(zip(NAMES, (boarding_school, lynx_hare, malawi_seasonal, ghana), strict=True))[name]()
