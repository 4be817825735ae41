"""The smallest effective sample size a CPU second. It counts only if the posterior agrees with a reference."""

import math

import numpy as np
from measuring import apart, heading, row
from peers import PEERS, answers_to, constrain, installed, unconstrain
from problems import NAMES, problem
from timed_posterior import judged, timed_posterior

from calibrate import log_posterior

SEEDS = (1, 2, 3)
LEAST_ESS, LEAST_FOR_EACH_CHAIN = 30, 5  # a walker that has not left its given start still counts as a draw
# The Monte Carlo error of each statistic, against that of a mean. Tails here are heavier than a normal's.
ERRORS = {"mean": 1.0, "sd": 1.5, "q50": 1.3, "q05": 3.5, "q95": 3.5}
CHECKED_DRAWS = 8


def rate(found):
    return found["ess"] / found["seconds"]


def verdict(found, reference, reference_ess=math.inf):
    """Whether it is within four Monte Carlo errors, and a twentieth of an sd for a published reference's own."""
    if not found.get("converged", True):
        return "not converged"
    if found["ess"] < max(LEAST_ESS, LEAST_FOR_EACH_CHAIN * found["chains"]):
        return "too few draws"
    error = (1 / found["ess"] + 1 / reference_ess) ** 0.5
    close = all(
        abs(own[key] - value) <= own["sd"] * (4 * ERRORS[key] * error + 0.05)
        for name, values in reference.items()
        for own in [found["statistics"][name]]
        for key, value in values.items()
        if key in ERRORS
    )
    return "yes" if close else "no"


def by_calibrate(name):
    """For each wanted size, the run of middling speed; then the middle and covariance in the peers' coordinates."""
    case, found = problem(name), []
    if case.quick:
        timed_posterior(case.loaded(), 0)  # which does the late imports
    for ess in case.wanted:
        study, seeds = case.loaded(ess), SEEDS if case.quick and ess == case.wanted[0] else SEEDS[:1]
        run, values = sorted((timed_posterior(study, seed) for seed in seeds), key=lambda each: rate(each[0]))[
            len(seeds) // 2
        ]
        found.append(run)
    points = unconstrain(case.kinds, case.rescaled(values, 1))
    return found, np.median(points, axis=0).tolist(), np.cov(points.T).tolist()


def natural(case, points):
    """calibrate's values at the peers' [..., coordinate]."""
    return case.rescaled(np.stack(constrain(case.kinds, np.moveaxis(points, -1, 0))[0], axis=-1), -1)


def density_gap(case, ours, rows):
    """The range of a peer's log density less calibrate's, over some of its draws. Equal densities would give zero."""
    gaps = []
    for *point, level in rows[np.linspace(0, len(rows) - 1, CHECKED_DRAWS, dtype=int)]:
        shifts = 1e-6 * np.eye(len(point) + 1, len(point), -1)
        here, *around = ours.unconstrain(natural(case, point + shifts))
        gaps.append(level - ours(here) - np.linalg.slogdet(around - here)[1])  # the two have other coordinates
    return float(np.ptp(gaps))


def by_peer(peer, name, middle, covariance, seconds):
    case = problem(name)
    rows, seconds = PEERS[peer](case, np.array(middle), np.array(covariance), seconds)
    ours = log_posterior(case.loaded())
    gap = density_gap(case, ours, rows.reshape(-1, rows.shape[-1]))
    return judged(ours.names, natural(case, rows[..., :-1]), seconds) | {"gap": gap}


def main(problems=NAMES, peers=None, seconds=30):
    titles = "effective draws", "CPU s", "a second", "agrees", "density gap", "calibrate's lead", "peak MB"
    heading("problem", "tool", *titles)
    leads = []
    for name in problems:
        case, ((ours, middle, covariance), _, memory) = problem(name), apart(by_calibrate, name)
        # Synthetic data have no published posterior, so there the tools are held to calibrate's longest run.
        reference = (case.reference,) if case.reference else (ours[-1]["statistics"], ours[-1]["ess"])
        for found in ours:
            cells = found["ess"], found["seconds"], rate(found), verdict(found, *reference)
            row(name, "calibrate", *cells, "", "", memory)
        counted = []
        for peer in filter(installed, case.peers):
            if peers is None or answers_to(peer) & set(peers):
                found, _, memory = apart(by_peer, peer, name, middle, covariance, seconds)
                agrees, lead = verdict(found, *reference), rate(ours[0]) / (rate(found) or math.nan)
                row(name, peer, found["ess"], found["seconds"], rate(found), agrees, found["gap"], lead, memory)
                counted += [(rate(found), peer)] * (agrees == "yes")
        best, peer = max(counted, default=(math.nan, "none"))
        for ess, found in zip(case.wanted, ours, strict=True):
            counts = counted and verdict(found, *reference) == "yes"
            leads.append((name, f"{ess:,}", peer, rate(found) / best if counts else "none"))
    heading("problem", "calibrate's ess", "best peer that agrees", "calibrate's lead")
    for cells in leads:
        row(*cells)
