"""How the cost of an effective sample grows with the fitted quantities, as knots get closer on synthetic data."""

import numpy as np
import pandas as pd
from integrators import Scipy
from measuring import apart, heading, row
from timed_posterior import timed_posterior

from calibrate import load_model, load_study

COUNTS = (30, 300)
DAYS, PEOPLE, ILL, R0, RECOVERY, WANING = 600, 1e6, 5000, 2.0, 0.2, 0.01
YEARLY_SD, DISPERSION = 0.3, 50
PRIORS = {
    "R0": f"lognormal(log({R0}), 0.3)",
    "ill": f"lognormal(log({ILL}), 1)",
    "k": "lognormal(log(30), 1)",
    "yearly_sd": "lognormal(log(0.3), 0.5)",
}
MODEL = {
    "parameters": {"R0": R0, "ill": ILL},
    "initial": {"S": PEOPLE / 2, "I": "ill", "R": f"{PEOPLE / 2} - ill"},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": f"R0 * {RECOVERY} * S * I / {PEOPLE}"},
        "recovery": {"from": "I", "to": "R", "rate": f"{RECOVERY} * I"},
        "waning": {"from": "R", "to": "S", "rate": f"{WANING} * R"},
    },
}


def synthetic_cases():
    """Of an endemic infection whose R0 takes a random step each day."""
    random, days = np.random.default_rng(0), np.arange(DAYS + 1.0)
    walk = np.append(0, random.normal(0, YEARLY_SD / 365.25**0.5, DAYS).cumsum())

    def slopes(t, state):
        s, i, _ = state
        infection = R0 * np.exp(np.interp(t, days, walk)) * RECOVERY * s * i / PEOPLE
        return WANING * (PEOPLE - s - i) - infection, infection - RECOVERY * i, infection

    means = 0.1 * np.diff(Scipy.solve(slopes, (PEOPLE / 2, ILL, 0), days, 1e-8)[:, -1])
    cases = random.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))
    return pd.DataFrame({"date": pd.date_range("2020-01-01", periods=DAYS), "cases": cases})


def measure(count):
    cases = {"column": "cases", "mean": "0.1 * total(infection)", "likelihood": "negbin", "dispersion": "k"}
    document = {
        "model": load_model(MODEL),
        "data": {"time": "date"},
        "observe": {"cases": cases},
        "drift": {"R0": {"sd": "yearly_sd", "every": DAYS / (count - len(PRIORS))}},
        "fit": {name: {"prior": prior} for name, prior in PRIORS.items()},
    }
    study = load_study(document, data=synthetic_cases())
    return timed_posterior(study, 1)[0] | {"count": len(study.fitted)}


def main(counts=COUNTS):
    heading("fitted quantities", "converged", "effective draws", "CPU s", "ms for each", "of the sampler alone")
    costs = []
    for count in counts:
        found = apart(measure, count)[0]
        costs.append([1000 * found[key] / found["ess"] for key in ("seconds", "sampler_seconds")])
        row(found["count"], found["converged"], found["ess"], found["seconds"], *costs[-1])
    row("last against first", "", "", "", *np.divide(costs[-1], costs[0]))
