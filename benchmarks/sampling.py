"""The smallest effective sample size a second, on one core. It counts only if the posterior agrees with a reference."""

import importlib.util
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import apart, heading, row
from peers import PEERS, constrain
from problems import NAMES, problem
from scipy import special

from calibrate import load_study
from calibrate.arrays import describe
from calibrate.inference.posterior.arviz_adapter import convergence
from calibrate.inference.posterior.sampling import posterior_of
from calibrate.runtime.threads import one_thread

WANTED = (4000, 40_000)
SEEDS = (1, 2, 3)
LEAST_ESS = 30
# The Monte Carlo error of each statistic, against that of a mean. Tails here are heavier than a normal's.
ERRORS = {"mean": 1.0, "sd": 1.5, "q50": 1.3, "q05": 3.5, "q95": 3.5}
PACKAGES = dict(zip(PEERS, ("emcee", "pints", "numpyro"), strict=True))


def judged(names, draws, seconds):
    """`draws` are [chain, draw, quantity] on the natural scale. Every tool's effective size is arviz's."""
    bulk, tails, _ = convergence(draws)
    statistics = {name: describe(draws[..., at].ravel()) for at, name in enumerate(names)}
    return {"ess": float(np.minimum(bulk, tails).min()), "seconds": seconds, "statistics": statistics}


def agrees(found, reference):
    """Within four Monte Carlo errors, and a twentieth of an sd for the reference's own."""
    return found["ess"] >= LEAST_ESS and all(
        abs(own[key] - value) <= own["sd"] * (4 * ERRORS[key] / found["ess"] ** 0.5 + 0.05)
        for name, values in reference.items()
        for own in [found["statistics"][name]]
        for key, value in values.items()
        if key in ERRORS
    )


def by_calibrate(name):
    """For each wanted size, the run of middling speed; then the mean and covariance in the peers' coordinates."""
    case, found = problem(name), []
    for ess in WANTED:
        with tempfile.TemporaryDirectory() as folder:
            study, runs = load_study(case.written(Path(folder), ess)), []
        for seed in (0, *SEEDS) if ess == WANTED[0] else SEEDS[:1]:  # the first loads the compiled code
            began = time.perf_counter()
            posterior = one_thread(posterior_of)(study, seed)[1]
            seconds, values = time.perf_counter() - began, np.array(list(posterior.values.values()))
            runs += [judged(study.fitted, values.T.reshape(posterior.chains.points.shape), seconds)] * (seed > 0)
        found.append(sorted(runs, key=lambda run: run["ess"] / run["seconds"])[len(runs) // 2])
    ways = {"free": np.asarray, "positive": np.log, "share": special.logit}
    points = np.array([ways[kind](each) for kind, each in zip(case.kinds, values, strict=True)])
    return found, np.median(points, axis=1).tolist(), np.cov(points).tolist()


def by_peer(peer, name, names, middle, covariance, seconds):
    case = problem(name)
    points, seconds = PEERS[peer](case, np.array(middle), np.array(covariance), seconds)
    return judged(names, np.stack(constrain(case.kinds, np.moveaxis(points, -1, 0))[0], axis=-1), seconds)


def main(seconds=30):
    heading("problem", "tool", "effective draws", "a second", "agrees", "start-up, s", "peak MB")
    leads = {}
    for name in NAMES:
        (ours, middle, covariance), _, memory = apart(by_calibrate, name)
        # Synthetic data have no published posterior, so there the tools are held to calibrate's longest run.
        reference, best = problem(name).reference or ours[-1]["statistics"], (0.0, "none")
        for found in ours:
            row(name, "calibrate", found["ess"], found["ess"] / found["seconds"], agrees(found, reference), "", memory)
        for peer in (peer for peer, package in PACKAGES.items() if importlib.util.find_spec(package)):
            found, whole, memory = apart(by_peer, peer, name, list(ours[0]["statistics"]), middle, covariance, seconds)
            rate, counts = found["ess"] / found["seconds"], agrees(found, reference)
            row(name, peer, found["ess"], rate, counts, whole - found["seconds"], memory)
            best = max(best, (rate * counts, peer)) if counts else best
        rates = [each["ess"] / each["seconds"] if agrees(each, reference) else np.nan for each in ours]
        leads[name] = best[1], *(rate / (best[0] or np.nan) for rate in rates)
    heading("problem", "best peer that agrees", *(f"lead at ess = {ess:,}" for ess in WANTED))
    for name, cells in leads.items():
        row(name, *cells)
