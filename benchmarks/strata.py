"""How the cost of a stratified model grows with its levels, and what the steady start of `malaria` saves.

python benchmarks/strata.py
"""

import time

import numpy as np

from calibrate import load_model
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.engine import Solver
from calibrate.model.steady_start import SteadyStart

SETS = 16


def chain(patches):
    """SEIRS in a row of patches, each of which meets its two neighbours."""
    return {
        "infected": ["E", "I"],
        "strata": {"patch": {"levels": patches, "compartments": ["S", "E", "I", "R"]}},
        "parameters": {
            "beta": 0.3,
            "risk": {"by": "patch", "value": np.random.default_rng(0).uniform(1, 2, patches).tolist()},
        },
        "initial": {"S": 0.99, "E": 0, "I": 0.01, "R": 0},
        "flows": {
            "infection": {
                "from": "S",
                "to": "E",
                "per_capita": "beta * risk * (I + (previous(I) + next(I)) / 10)",
                "new_infection": True,
            },
            "onset": {"from": "E", "to": "I", "per_capita": "1 / 3"},
            "recovery": {"from": "I", "to": "R", "per_capita": "1 / 5"},
            "waning": {"from": "R", "to": "S", "per_capita": "1 / 100"},
        },
    }


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def costs(patches):
    values, times = {"beta": np.linspace(0.25, 0.35, SETS)}, np.array([365.0])
    model, loading = timed(lambda: load_model(chain(patches)))
    solver, writing = timed(lambda: Solver(model))
    compiling = timed(lambda: solver.routines(implicit=True))[1]
    reproduction, deriving = timed(lambda: Reproduction(model))
    repeated = {
        "solve": lambda: solver.solve(values, times).solved,
        "steady state": lambda: np.isfinite(solver.equilibrium(values)),
        "R0": lambda: np.isfinite(reproduction.numbers(values)),
    }
    assert all(work().all() for work in repeated.values())
    once = {"load": loading, "compile": writing + compiling, "derive F and V": deriving}
    return once | {name: min(timed(work)[1] for _ in range(3)) for name, work in repeated.items()}


def main():
    costs(20)  # which compiles the parts that serve every model
    smallest = None
    for patches in (50, 250, 1250):
        found = costs(patches)
        smallest = smallest or found
        print(
            f"{4 * patches} states:",
            ", ".join(f"{name} {each:.3g} s ({each / smallest[name]:.1f}x)" for name, each in found.items()),
        )
    model, EIRs = load_model("malaria"), {"EIR": np.geomspace(1, 100, 64)}
    start, solver = SteadyStart(model), Solver(model)
    mosquitoes = {"m": start(EIRs)["m"]}
    by_blocks, by_steps = (
        min(timed(work)[1] for _ in range(3)) for work in (lambda: start(EIRs), lambda: solver.equilibrium(mosquitoes))
    )
    print(f"malaria: {1e3 * by_blocks / 64:.2g} ms an equilibrium by EIR; {by_steps / by_blocks:.0f} times that by m")


if __name__ == "__main__":
    main()
