"""Two small problems with published posteriors."""

import math

import numpy as np
import pandas as pd

from calibrate import load_dataset
from problems.base import Problem, lognormal, negbin, normal, quantiles

# Pelts in thousands, 1900 to 1920, from the Hudson's Bay Company as posteriordb gives them.
# fmt: off
HARE = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1, 40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2,
        24.7]
LYNX = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
# fmt: on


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
    stan_data = {"N": len(seen), "days": days[1:], "seen": seen.astype(int)}
    return Problem(model, study, data, ["positive"] * 3, density, reference, stan_data)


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
    return Problem(model, study, data, ["positive"] * 8, density, reference, {"N": 20, "hare": HARE, "lynx": LYNX})
