"""How often `fit` reaches the best known value of published PEtab problems, with no start from the nominal values.

PETAB_PROBLEMS names a folder with a folder for each problem of the PEtab benchmark collection. Arguments choose some
of the problems by the start of their names.
"""

import os
import statistics
import sys
import time
from collections import Counter
from pathlib import Path

from measuring import apart, heading, row

import calibrate

SEEDS = range(1, 6)
REACHED = 1.92  # the fall in log-likelihood at the edge of a 95% interval
BEST_KNOWN = {
    "Bertozzi_PNAS2020": -158.864,
    "Boehm_JProteomeRes2014": -138.222,
    "Brannmark_JBC2010": -141.825,
    "Crauste_CellSystems2017": -190.457,
    "Okuonghae_ChaosSolitonsFractals2020": -373.548,
    "Oliveira_NatCommun2021": -7904.934,
    "Rahman_MBS2016": -21.153,
    "Zhao_QuantBiol2020": -501.227,
    "Zheng_PNAS2012": 293.714,
}


def fits(file):
    """For each seed: the log-likelihood, the codes of the warnings, and the CPU seconds. The first also compiles."""
    study, found = calibrate.load_study(file), []
    for seed in SEEDS:
        began = time.process_time()
        fit = calibrate.fit(study, seed=seed)
        seconds = time.process_time() - began
        found.append((fit.log_likelihood, [each.code.value for each in fit.notices], seconds))
    return found


def main(chosen=()):
    if not (folder := os.environ.get("PETAB_PROBLEMS")):
        print("\nSet PETAB_PROBLEMS to a folder of PEtab problems to measure the search for their optima.")
        return
    heading("problem", "best known", f"seeds within {REACHED}", "largest shortfall", "warnings", "median CPU seconds")
    for name, best in BEST_KNOWN.items():
        file = next(Path(folder, name).glob("*.yaml"), None)
        if file and name.startswith(tuple(chosen) or ""):
            levels, codes, seconds = zip(*apart(fits, str(file))[0], strict=True)
            counts = Counter(code for each in codes for code in each)
            row(
                name,
                f"{best:,.3f}",
                f"{sum(level > best - REACHED for level in levels)} of {len(levels)}",
                f"{max(best - min(levels), 0):.2f}",
                ", ".join(f"`{code}` on {count}" for code, count in counts.items()) or "none",
                statistics.median(seconds),
            )


if __name__ == "__main__":
    import optima  # by its name, which `apart` needs

    optima.main(sys.argv[1:])
