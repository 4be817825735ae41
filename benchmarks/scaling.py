"""How time grows with cores, periods, draws, compartments and places. All data here are synthetic."""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import apart, best_seconds, heading, row, timed
from problems import problem

from calibrate import load_model
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.engine import Solver
from calibrate.inference.density.problem import Problem
from calibrate.inference.posterior.sampling import posterior_of
from calibrate.runtime.threads import one_thread


def seasonal_study(ess=4000, data=None):
    return problem("malawi-seasonal").loaded(ess, data=data)


@one_thread
def on_cores():
    found, posteriors = [], {}

    def on(cores, work):
        def run():
            os.environ["CALIBRATE_THREADS"] = str(cores)
            posteriors[cores] = work()

        return run

    for ess in (4000, 40_000):
        study = seasonal_study(ess)
        works = [on(cores, lambda study=study: posterior_of(study, 1)[1]) for cores in (1, 2)]
        one, two = best_seconds(*works, repeats=3 if ess == 4000 else 2, clock=time.perf_counter)
        same = np.array_equal(posteriors[1].chains.points, posteriors[2].chains.points)
        found.append((f"fit and sample, ess = {ess:,}", one, two, one / two, same))
    fitting, points = posteriors[1].problem, posteriors[1].chains.points[0, :4096]
    one, two = best_seconds(
        *(on(cores, lambda: fitting(points)) for cores in (1, 2)), repeats=10, clock=time.perf_counter
    )
    return [*found, ("4,096 densities", one, two, one / two, np.array_equal(posteriors[1], posteriors[2]))]


@one_thread
def whole_job():
    study = seasonal_study()
    return best_seconds(lambda: posterior_of(study, 1), repeats=3, clock=time.perf_counter)[0]


def cores():
    heading("seasonal model", "one core, s", "two cores, s", "gain", "identical")
    for cells in apart(on_cores, cores=2)[0]:
        row(*cells)
    # What the machine gives when nothing is shared, as when each worker has a place of its own.
    alone = apart(whole_job, cores=2, CALIBRATE_THREADS=1)[0]
    with ThreadPoolExecutor(2) as pool:
        together = max(pool.map(lambda _: apart(whole_job, cores=2, CALIBRATE_THREADS=1)[0], range(2)))
    row("two whole fits, a process for each", 2 * alone, together, 2 * alone / together, "")


@one_thread
def tenfold():
    study = seasonal_study()
    posterior, questions = posterior_of(study, 1)[1], Questions(study)
    points = posterior.chains.points[0, :1024]

    def densities(months):
        data = pd.DataFrame({"month": pd.period_range("2012-01", periods=months, freq="M").astype(str), "cases": 10**5})
        fitting = Problem(seasonal_study(data=data))
        return lambda: fitting(points)

    def projecting(draws):
        return lambda: Decisions.of(questions, posterior.thinned(draws), 1).summary()

    trials = {
        "densities, from 84 to 840 months": (densities, 84, 5),
        "projections, from 1,000 to 10,000 draws": (projecting, 1000, 2),
    }
    return {
        name: best_seconds(make(size), make(10 * size), repeats=repeats)
        for name, (make, size, repeats) in trials.items()
    }


def stages(count):
    """The seconds to read and compile an outbreak with `count` compartments, and to solve it once."""
    ill = [f"I{number}" for number in range(count - 2)]
    names = ["S", *ill, "R"]
    flows = {
        f"leave_{name}": {"from": name, "to": after, "rate": f"rate * {name}"}
        for name, after in zip(ill, names[2:], strict=True)
    }
    flows["infection"] = {"from": "S", "to": "I0", "rate": f"beta * S * ({' + '.join(ill)}) / 1000"}
    document = {
        "parameters": {"beta": 1, "rate": 0.2},
        "initial": dict.fromkeys(names, 0) | {"S": 999, "I0": 1},
        "flows": flows,
    }
    values, times = {"beta": np.linspace(0.3, 0.6, 256) / len(ill)}, np.arange(1.0, 366)
    Solver(load_model("sir")).solve({}, times)  # the part that all models share
    began = time.perf_counter()
    solver = Solver(load_model(document))
    assert solver.solve(values, times[:1]).solved.all()
    return time.perf_counter() - began, best_seconds(lambda: solver.solve(values, times, kept=["R"]))[0] / 256


def growth():
    heading("ten times the work", "before, s", "after, s", "ratio")
    for name, (before, after) in apart(tenfold)[0].items():
        row(name, before, after, after / before)
    heading("compartments", "reading and compiling, s", "a year by the day, µs a solve")
    with tempfile.TemporaryDirectory() as cache:
        for count in (5, 20, 50, 200):
            compiling, solving = apart(stages, count, CALIBRATE_CACHE=cache)[0]
            row(count, compiling, 1e6 * solving)


def places():
    """With the smallest of models, so that what grows with the number of places would show."""
    heading("places", "seconds", "for each", "largest process, MB")
    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(0)
        (folder / "model.toml").write_text('parameters.k = 1\ninitial.x = 0\nflows.gain = { to = "x", rate = "k" }')
        (folder / "study.toml").write_text(
            'model = "model.toml"\ndata.file = "data.csv"\nfit.k.prior = "gamma(2, 1)"\n'
            "sampler = { ess = 400, starts = 4 }\n"
            'observe.cases = { column = "cases", mean = "total(gain)", likelihood = "poisson" }'
        )
        for count in (2, 50, 500):
            rows = [(f"p{place}", year, random.poisson(400)) for place in range(count) for year in range(2010, 2022)]
            pd.DataFrame(rows, columns=["place", "year", "cases"]).to_csv(folder / "data.csv", index=False)
            command = ["-m", "calibrate", "run", folder / "study.toml", "--by", "place", "--out", folder / str(count)]
            _, seconds, memory = timed(command, 2)
            if count > 2:  # the first compiles
                row(count, seconds, seconds / count, memory)
