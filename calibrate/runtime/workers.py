"""Independent jobs on local processes or a Dask cluster. A job carries all its data, so they need no shared disk."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import psutil

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.runtime.progress import Progress
from calibrate.runtime.quiet import quieten_libraries
from calibrate.runtime.threads import cores, one_core, one_thread
from calibrate.version import __version__

if TYPE_CHECKING:
    from distributed import Client

CONNECTION_SECONDS = 15
LOOK_SECONDS = 0.5

Job = TypeVar("Job")
Output = TypeVar("Output")

_one_job = threading.Lock()  # sympy and matplotlib are not made for two jobs in one process


@dataclass(frozen=True)
class Lost:
    """In the place of a result."""

    reason: str = "Its worker process died on every try, perhaps for want of memory."


Results = Generator[tuple[int, Output | Lost], None, None]  # each with the number of its job


@dataclass(frozen=True, eq=False)
class _Call(Generic[Job, Output]):
    """Opaque to Dask, which would otherwise search a job's dictionaries and lists for tasks of its own."""

    work: Callable[[Job], Output]
    job: Job
    version: str

    def __call__(self) -> Output:
        if self.version != __version__:
            raise InputError(
                f"A worker has calibrate {__version__}, and this is {self.version}. Install one on all.",
                Code.WORKER_FAILED,
                about="--scheduler",
            )
        with _one_job, one_core():
            return one_thread(self.work)(self.job)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    quieten_libraries()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # On Windows, `os.getppid` goes on naming a parent that has died.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(LOOK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_processes(
    work: Callable[[Job], Output], jobs: Sequence[Job], numbers: Sequence[int], count: int
) -> Results[Output]:
    # loky, unlike multiprocessing, does not run the user's script again in each process.
    from loky import ProcessPoolExecutor

    warnings.filterwarnings("ignore", "A worker stopped while", module="loky")
    waiting = deque(numbers)
    while waiting:
        pool = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
        running: dict[Future, int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < count + (count > 1):
                    running[pool.submit(_Call(work, jobs[waiting[0]], __version__))] = waiting[0]
                    waiting.popleft()
                for future in wait(running, LOOK_SECONDS, FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenExecutor:
            # One death breaks the whole pool, so each job that was in it is tried again by itself.
            for number in running.values():
                yield from _on_processes(work, jobs, [number], 1) if count > 1 else [(number, Lost())]
        finally:
            pool.shutdown(kill_workers=True)


def _connected(scheduler: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install calibrate with its 'cluster' extra.",
            Code.WORKER_FAILED,
            about="--scheduler",
        ) from None
    try:
        return Client(scheduler, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            "no Dask scheduler answers there. Start one, or correct the address.",
            Code.WORKER_FAILED,
            f"--scheduler {scheduler}",
        ) from None


def _on_cluster(
    work: Callable[[Job], Output], jobs: Sequence[Job], scheduler: str, progress: Progress
) -> Results[Output]:
    with _connected(scheduler) as client:
        from distributed import KilledWorker

        gone = InputError(
            "the connection was lost. Start the scheduler, and run this again.",
            Code.WORKER_FAILED,
            f"--scheduler {scheduler}",
        )
        pool = client.get_executor(pure=False)
        running = {pool.submit(_Call(work, job, __version__)): number for number, job in enumerate(jobs)}
        if not client.nthreads():
            progress("Waiting for a worker to join the scheduler", None)
        while running:
            for future in wait(running, LOOK_SECONDS, FIRST_COMPLETED).done:
                try:
                    result = future.result()
                except KilledWorker:
                    result = Lost()
                except CancelledError:
                    raise gone from None
                yield running.pop(future), result
            if running and client.status != "running":
                raise gone


def finishing(
    work: Callable[[Job], Output], jobs: Sequence[Job], stage: str, scheduler: str | None, progress: Progress
) -> Results[Output]:
    """The number and result of each job, as they finish. `work` must be a function that workers can import."""
    progress(stage, 0.0)
    if scheduler and jobs:
        results = _on_cluster(work, jobs, scheduler, progress)
    elif (count := min(cores(), len(jobs))) > 1:
        results = _on_processes(work, jobs, range(len(jobs)), count)
    else:
        results = ((number, one_thread(work)(job)) for number, job in enumerate(jobs))
    try:
        for done, result in enumerate(results, start=1):
            yield result
            progress(stage, done / len(jobs))
    finally:
        results.close()


def all_results(
    work: Callable[[Job], Output], jobs: Sequence[Job], stage: str, scheduler: str | None, progress: Progress
) -> list[Output]:
    """In the order of the jobs, where none can be done without."""
    found = dict(finishing(work, jobs, stage, scheduler, progress))
    results = [result for number in range(len(jobs)) if not isinstance(result := found[number], Lost)]
    if len(results) < len(jobs):
        problem = f"{stage}: a job was lost. {Lost.reason} Set CALIBRATE_THREADS=1 to run one at a time."
        raise InputError(problem, Code.WORKER_FAILED, about="CALIBRATE_THREADS")
    return results
