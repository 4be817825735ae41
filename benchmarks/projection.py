"""1,000 draws x 10 scenarios x 25 years of the planning model, against a loop over scipy's odeint.

Both give monthly cases at a tolerance of 1e-6, on one core. The loop is timed on a sample of the draws, under all ten
scenarios, and scaled up. The draws are synthetic: they come from the priors, since sampling is not what is timed.

python benchmarks/projection.py
"""

import math
import os
import resource
import sys
import time

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from calibrate import load_study
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.runtime.threads import one_thread

DRAWS, LOOPED_DRAWS, YEAR = 1000, 10, 365.25
COVERAGES = [(nets, care) for nets in (0.0, 0.2, 0.4, 0.6, 0.8) for care in (0.0, 0.5)]
EVERY, HALF_LIFE, RAMP, EFFICACY = 3 * YEAR, 1.64 * YEAR, 2 * YEAR, 0.4
STUDY = {
    "model": "malaria-planning",
    "initial": "equilibrium",
    "data": {"time": "year"},
    "observe": {"cases": {"column": "cases", "mean": "total(falling_ill)", "likelihood": "normal", "sd": 1}},
    "fit": {"m": {"prior": "lognormal(log(4), 0.3)"}, "p_treated": {"prior": "beta(8, 12)"}},
    "projection": {"until": 2050},
    "interventions": {
        "nets": {"coverage": 0, "efficacy": EFFICACY, "every": EVERY, "half_life": HALF_LIFE},
        "case_management": {"coverage": 0, "ramp": RAMP},
    },
    # The baseline is the first of the ten.
    "scenarios": {f"{nets}, {care}": {"use": {"nets": nets, "case_management": care}} for nets, care in COVERAGES[1:]},
}


def slopes_by_hand(values: dict[str, float], nets: float, care: float):
    """The model as a careful script would have it: plain floats, with no arrays or look-ups inside."""
    m, biting, b, immune_risk, nu_h, ill, ill_immune, treated, gamma_c, gamma_t, gamma_a = (
        values[name]
        for name in "m a b immune_risk nu_h p_clinical p_clinical_immune p_treated gamma_c gamma_t gamma_a".split()  # noqa: SIM905
    )
    omega, mu_h, c_c, c_t, c_a, mu_m, emergence, nu_m, imported = (
        values[name] for name in ("omega", "mu_h", "c_c", "c_t", "c_a", "mu_m", "emergence_rate", "nu_m", "imported")
    )

    def slopes(state, t):
        s, e, er, c, tr, a, r, sm, em, im, _ = state.tolist()
        bites = biting * (1 - nets * EFFICACY * math.exp(-math.log(2) * (t % EVERY) / HALF_LIFE))
        cured = treated + care * min(1.0, t / RAMP) * (1 - treated)
        force, uptake = bites * b * im, bites * (c_c * c + c_t * tr + c_a * a) * sm
        cases = nu_h * (ill * e + ill_immune * er)
        return (
            mu_h + omega * r - (force + imported + mu_h) * s,
            (force + imported) * s - (nu_h + mu_h) * e,
            immune_risk * force * r - (nu_h + mu_h) * er,
            (1 - cured) * cases - (gamma_c + mu_h) * c,
            cured * cases - (gamma_t + mu_h) * tr,
            nu_h * (e + er) - cases + gamma_c * c - (gamma_a + mu_h) * a,
            gamma_t * tr + gamma_a * a - (immune_risk * force + omega + mu_h) * r,
            emergence * m - uptake - mu_m * sm,
            uptake - (nu_m + mu_m) * em,
            nu_m * em - mu_m * im,
            cases,
        )

    return slopes


@one_thread
def main() -> None:
    os.environ["CALIBRATE_THREADS"] = "1"
    study = load_study(STUDY, data=pd.DataFrame({"year": [2024, 2025], "cases": [0.3, 0.3]}))
    random = np.random.default_rng(1)
    draws = {name: each.quantile(random.random(DRAWS)) for name, each in study.fitted.items()}
    began = time.process_time()
    questions = Questions(study)
    Decisions.of(questions, {name: each[:1] for name, each in draws.items()}, seed=1)
    prepared = time.process_time()
    projection = Decisions.of(questions, draws, seed=1).projection
    ours = time.process_time() - prepared

    present, runner = projection.horizon.present, projection.runner
    times = projection.horizon.edges[present:] - study.end
    states = runner.present_states(questions.scenario_model.plans["baseline"], np.arange(LOOPED_DRAWS))
    looped, gaps = 0.0, []
    for row, state in enumerate(states):
        values = study.model.parameters | {name: float(each[row]) for name, each in draws.items()}
        for coverages, trajectories in zip(COVERAGES, projection.by_scenario.values(), strict=True):
            start = time.process_time()
            path = odeint(slopes_by_hand(values, *coverages), [*state, 0], times, rtol=1e-6, atol=1e-9)
            looped += (time.process_time() - start) * DRAWS / LOOPED_DRAWS
            gaps.append(abs(trajectories.paths["cases"][row, present:].sum() / path[-1, -1] - 1))

    rows = len(projection.summary()), len(projection.bands)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{DRAWS:,} draws x {len(COVERAGES)} scenarios x {times[-1] / YEAR:.0f} years")
    print(f"calibrate: {ours:.2f} s, after {prepared - began:.2f} s to compile or load the kernels")
    print(f"odeint:    {looped:.1f} s, scaled up from {LOOPED_DRAWS} draws")
    print(f"ratio:     {looped / ours:.0f}")
    print(f"largest relative difference in total cases: {max(gaps):.1e}")
    print(f"peak memory of the process, with {rows[0]} summaries and {rows[1]:,} rows of bands: {peak:.0f} MB")


if __name__ == "__main__":
    main()
