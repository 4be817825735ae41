"""Batched solves of a seasonal host-vector model against scipy's odeint, on one core and at equal accuracy.

The model is ghana-seirs per person, without deaths from malaria and with seasonal emergence of mosquitoes. Each solve
gives ten years of monthly cases. The parameter sets are synthetic, and as many as the sampler hands over at a time.

python benchmarks/solves.py
"""

import math
import time
from itertools import pairwise

import numpy as np
from scipy.integrate import odeint, solve_ivp
from threadpoolctl import threadpool_limits

from calibrate import load_model
from calibrate.engine import Solver
from calibrate.model import parse

SETS, REPEATS, LARGEST_ERROR = 64, 5, 1e-6
TOLERANCES = 10 ** -np.arange(5, 12, 0.25)
ABSOLUTE_SHARES = (1, 1e-2, 1e-4)  # odeint's atol against its rtol; it gets whichever needs the fewest calls
MONTHS = np.arange("2012-01", "2022-02", dtype="datetime64[M]").astype("datetime64[D]")
EDGES = (MONTHS - MONTHS[0]).astype(float)
FREQUENCY = 2 * math.pi / 365.25
START = {"S": 0.5, "E": 0.06, "I": 0.03, "R": 0.41, "Sm": 8.0, "Em": 0.05, "Im": 0.05}
RATES = load_model("ghana-seirs").parameters
CONSTANTS = ("a", "beta_mh", "beta_hm", "mu_h", "alpha_h", "gamma", "omega", "mu_m", "alpha_m", "delta_m")
MODEL = {
    "infected": ["E", "I", "Em", "Im"],
    "parameters": {"m": 8, "amplitude": 0.5, "peak": 0} | {name: RATES[name] for name in CONSTANTS},
    "initial": START,
    "define": {"infection": "a * beta_mh * Im * S", "uptake": "a * beta_hm * I * Sm"},
    "equations": {
        "S": "mu_h + omega * R - infection - mu_h * S",
        "E": "infection - (alpha_h + mu_h) * E",
        "I": "alpha_h * E - (gamma + mu_h) * I",
        "R": "gamma * I - (omega + mu_h) * R",
        "Sm": "mu_m * m * exp(amplitude * cos(2 * pi * (t - peak) / 365.25)) - uptake - mu_m * Sm",
        "Em": "uptake - (alpha_m + mu_m) * Em",
        "Im": "alpha_m * Em - (mu_m + delta_m) * Im",
    },
}


def right_hand_side(m, amplitude, peak):
    """The same equations on Python floats, which are quicker than numpy's. The last state counts cases."""
    a, beta_mh, beta_hm, mu_h, alpha_h, gamma, omega, mu_m, alpha_m, delta_m = (RATES[name] for name in CONSTANTS)
    exp, cos = math.exp, math.cos

    def slopes(t, state):
        s, e, i, r, sm, em, im, _ = state.tolist()
        infection, uptake, onset = a * beta_mh * im * s, a * beta_hm * i * sm, alpha_h * e
        return (
            mu_h + omega * r - infection - mu_h * s,
            infection - onset - mu_h * e,
            onset - (gamma + mu_h) * i,
            gamma * i - (omega + mu_h) * r,
            mu_m * m * exp(amplitude * cos(FREQUENCY * (t - peak))) - uptake - mu_m * sm,
            uptake - (alpha_m + mu_m) * em,
            alpha_m * em - (mu_m + delta_m) * im,
            onset,
        )

    return slopes


def reference(slopes):
    """By a third method, month by month."""
    state, cases = list(START.values()), []
    for month in pairwise(EDGES):
        *state, total = solve_ivp(slopes, month, [*state, 0.0], method="DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
        cases.append(total)
    return cases


def by_odeint(slopes, rtol, atol, **options):
    return odeint(slopes, [*START.values(), 0.0], EDGES, rtol=rtol, atol=atol, tfirst=True, **options)


def odeint_tolerances(systems, exact):
    """The rtol and atol that are accurate enough for every parameter set, in the fewest calls."""
    found = []
    for share in ABSOLUTE_SHARES:
        for rtol in TOLERANCES:
            calls = 0
            for slopes, cases in zip(systems, exact, strict=True):
                states, counts = by_odeint(slopes, rtol, rtol * share, full_output=True)
                calls += counts["nfe"][-1]
                if worst_error(np.diff(states[:, -1]), cases) > LARGEST_ERROR:
                    break
            else:
                found.append((calls, rtol, rtol * share))
                break
    return min(found)[1:]


def worst_error(cases, exact):
    return np.abs(cases / exact - 1).max()


def seconds_per_solve(batch, rounds=1):
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        for _ in range(rounds):
            batch()
        times.append(time.process_time() - began)
    return min(times) / rounds / SETS


def main():
    random = np.random.default_rng(1)
    values = {
        "m": random.lognormal(math.log(8), 0.25, SETS),
        "amplitude": random.lognormal(math.log(0.5), 0.25, SETS),
        "peak": random.normal(0, 45, SETS),
    }
    systems = [right_hand_side(*row) for row in np.column_stack(list(values.values())).tolist()]
    exact = np.array([reference(slopes) for slopes in systems])
    solver = Solver(load_model(MODEL), [parse("alpha_h * E", ["alpha_h", "E"])])
    rtol, atol = odeint_tolerances(systems, exact)

    def theirs():
        return np.array([np.diff(by_odeint(slopes, rtol, atol)[:, -1]) for slopes in systems])

    def ours(tolerance):
        return solver.solve(values, EDGES[1:], kept=[], tolerance=tolerance).totals[0]

    their_error = worst_error(theirs(), exact)
    tolerance = next(each for each in TOLERANCES if worst_error(ours(each), exact) <= their_error)
    our_error = worst_error(ours(tolerance), exact)
    their_time, our_time = seconds_per_solve(theirs), seconds_per_solve(lambda: ours(tolerance), rounds=20)
    print(f"{SETS} parameter sets, {len(EDGES) - 1} monthly totals each; CPU time, best of {REPEATS}")
    print(f"odeint     {their_time * 1e6:7,.0f} µs a solve, error {their_error:.1e} (rtol {rtol:.1e}, atol {atol:.1e})")
    print(f"calibrate  {our_time * 1e6:7,.0f} µs a solve, error {our_error:.1e} (tolerance {tolerance:.1e})")
    print(f"ratio      {their_time / our_time:7,.0f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
