"""How the time and memory of reading grow with a file, on synthetic daily counts for many places.

Run with `python benchmarks/reading.py`. Each size is read in a fresh process, so that its peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate import draft_study, read_series

SIZES = (100_000, 1_000_000)
DAYS = 2_000
PLACES = (1_000, 5_000)


def write_table(path: Path, rows: int) -> None:
    days = pd.date_range("2015-01-01", periods=DAYS).strftime("%d/%m/%Y")
    random = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("Synthetic counts\n\ndistrict;date;cases;tested\n")
        for place in range(rows // DAYS):
            for day, count in zip(days, random.poisson(1000, DAYS), strict=True):
                file.write(f"District {place};{day};{count:_};{3 * count}\n".replace("_", " "))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path: Path) -> dict[str, float]:
    before = peak_megabytes()
    seconds = []
    for place in (0, 1):
        started = time.process_time()
        read_series(path, value="cases", where={"district": f"District {place}"})
        seconds.append(time.process_time() - started)
    return {"first place, s": seconds[0], "next place, s": seconds[1], "added memory, MB": peak_megabytes() - before}


def drafting_seconds(places: int) -> float:
    months = pd.period_range("2019-01", periods=36, freq="M").astype(str)
    rows = pd.MultiIndex.from_product([[f"Clinic {at}" for at in range(places)], months], names=["clinic", "month"])
    frame = pd.DataFrame({"cases": np.random.default_rng(0).poisson(100, len(rows))}, rows).reset_index()
    started = time.process_time()
    draft_study(frame, by="clinic")
    return time.process_time() - started


def main() -> None:
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in SIZES:
            path = Path(folder) / f"{rows}.csv"
            write_table(path, rows)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results[f"{rows:,} rows"] = pool.apply(measure, (path,))
    table = pd.DataFrame(results)
    print(table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 0]).round(2))
    drafting_seconds(10)  # loads the templates and the model
    few, many = map(drafting_seconds, PLACES)
    print(f"init --by: {few:.1f} s for {PLACES[0]:,} places, {many:.1f} s for {PLACES[1]:,}; ratio {many / few:.1f}")


if __name__ == "__main__":
    main()
