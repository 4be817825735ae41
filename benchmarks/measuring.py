"""Runs each measurement in a fresh process on a stated number of cores, so that all tools meet the same conditions."""

import importlib
import json
import os
import resource
import subprocess
import sys
import time


def timed(command, cores, **variables):
    """The output, seconds and peak megabytes of a command; of its largest process, if it has several."""
    threads = {name: str(cores) for name in ("CALIBRATE_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
    pinned = hasattr(os, "sched_setaffinity")
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, command)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | threads | {name: str(value) for name, value in variables.items()},
        preexec_fn=(lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])) if pinned else None,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(output)
    return output, time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function, *arguments, cores=1, **variables):
    """As `timed`, for a function of these benchmarks. Its arguments and result go as JSON."""
    name = function.__module__
    output, seconds, memory = timed([__file__, name, function.__name__, json.dumps(arguments)], cores, **variables)
    return json.loads(output.splitlines()[-1]), seconds, memory


def cpu_seconds(whose=(resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)):
    """The clock for work on one core, since other processes disturb it little. Children count once they have ended."""
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, whose))


def best_seconds(*works, repeats=5, clock=cpu_seconds):
    """The least time of each. They take turns, so that a busy moment cannot favour one."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for number, work in enumerate(works):
            began = clock()
            work()
            best[number] = min(best[number], clock() - began)
    return best


def row(*cells):
    def text(cell):
        if isinstance(cell, bool):
            return "yes" if cell else "no"
        return (f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}") if isinstance(cell, float) else str(cell)

    print("|", " | ".join(map(text, cells)), "|", flush=True)


def heading(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


if __name__ == "__main__":
    print(json.dumps(getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))))
