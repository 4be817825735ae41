"""Sharing one process's work among the cores. The kernels release the GIL, so threads are enough."""

import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache, cached_property, wraps
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError

LEAST_SHARED_SECONDS = 0.0006  # below it, a thread's part is not worth waking it for
LARGEST_PART = 1024  # rows, whose arrays then stay in the processor's cache
LARGEST_IN_TURNS = 128  # rows. On more, numpy's own work is long enough to be worth sharing
PART_MULTIPLE = 16  # which keeps the engine's lanes full
SWITCH_SECONDS = 1e-4  # for which a thread waits for the GIL. Python's own 5 ms is as long as a batch of solves

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Returned = TypeVar("Returned")

_own = threading.local()  # not a context, which `in_threads` would hand on to other threads
_confined = ContextVar("confined", default=False)
_abandoned = ContextVar[threading.Event | None]("abandoned", default=None)


@contextmanager
def one_core() -> Iterator[None]:
    """For a job that has others beside it on every core."""
    token = _confined.set(True)
    try:
        yield
    finally:
        _confined.reset(token)


def cores() -> int:
    if _confined.get():
        return 1
    if stated := os.environ.get("CALIBRATE_THREADS", "").strip():
        if not (stated.isdecimal() and 0 < int(stated[:9]) <= 1024):
            raise InputError(
                f"CALIBRATE_THREADS is '{stated[:20]}'. Set it to a whole number from 1 to 1024.",
                Code.BAD_VALUE,
                about="CALIBRATE_THREADS",
            )
        return int(stated)
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def one_thread(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The matrices are small, so BLAS threads would only compete with ours, and make sums depend on their number."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        with threadpool_limits(1):
            return function(*arguments, **options)

    return limited


def in_threads(work: Callable[[Item], Returned], items: Sequence[Item]) -> list[Returned]:
    def unless_abandoned(item: Item) -> Returned:
        if (abandoned := _abandoned.get()) and abandoned.is_set():
            raise CancelledError
        return work(item)

    if cores() == 1 or len(items) < 2:
        return list(map(unless_abandoned, items))
    context = copy_context()
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(lambda item: context.copy().run(unless_abandoned, item), items))


@contextmanager
def in_background(work: Callable[[], object]) -> Iterator[None]:
    """Do `work`, which should be mostly in kernels, while the body runs. On one core it is done first.

    If the body fails or is interrupted, `work` stops when it next shares out a batch.
    """
    if cores() == 1:
        work()
        yield
        return
    context, abandoned, usual = copy_context(), threading.Event(), sys.getswitchinterval()
    context.run(_abandoned.set, abandoned)
    sys.setswitchinterval(SWITCH_SECONDS)
    # Two threads that each set the warning filters aside may put them back in the wrong order.
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        try:
            done = pool.submit(context.run, work)
            yield
            done.result()
        finally:
            abandoned.set()
            sys.setswitchinterval(usual)


if TYPE_CHECKING:
    shared_property = cached_property
else:

    class shared_property(cached_property):
        """Found once, as a second thread waits for the first. From Python 3.12 a `cached_property` does not."""

        def __init__(self, function: Callable[..., object]) -> None:
            super().__init__(function)
            self._finding = threading.RLock()

        def __get__(self, instance: object, owner: type | None = None) -> object:
            with self._finding:
                return super().__get__(instance, owner)


@cache
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """Kept, since a sampler comes back within a millisecond. A forked process needs its own."""
    return ThreadPoolExecutor(count)


@contextmanager
def _taking_turns(turn: "threading.Lock") -> Iterator[None]:
    """numpy gives up the GIL for every small array, and waking a thread so often costs more than it gains."""
    earlier, _own.turn = getattr(_own, "turn", None), turn
    try:
        with turn:
            yield
    finally:
        _own.turn = earlier


def beside_python(kernel: Callable[..., None]) -> Callable[..., None]:
    """A compiled function, during which a thread that has waited for its turn may run."""

    def run(*arguments: object) -> None:
        if (turn := getattr(_own, "turn", None)) is None:
            return kernel(*arguments)
        turn.release()
        try:
            return kernel(*arguments)
        finally:
            turn.acquire()

    return run


class Splitter:
    """Cuts rows into as many parts as their cost repays. A row's result must not depend on the rows beside it."""

    def __init__(self) -> None:
        self.seconds_per_row = 0.0

    def __call__(self, work: Callable[[Array], Returned], rows: Array) -> list[Returned]:
        """What `work` gives for each part, in order."""
        count, began = len(rows), time.perf_counter()
        threads = max(min(cores(), int(count * self.seconds_per_row / LEAST_SHARED_SECONDS)), 1)
        turns = math.ceil(count / threads / LARGEST_PART) or 1
        size = PART_MULTIPLE * math.ceil(count / threads / turns / PART_MULTIPLE) or 1
        parts = [rows[first : first + size] for first in range(0, max(count, 1), size)]
        results: dict[int, Returned] = {}
        waiting, turn = iter(range(len(parts))), threading.Lock()

        def take_parts() -> None:
            with _taking_turns(turn) if threads > 1 and size <= LARGEST_IN_TURNS else nullcontext():
                for index in waiting:
                    results[index] = work(parts[index])

        helping = [_helpers(cores() - 1, os.getpid()).submit(take_parts) for _ in range(min(threads, len(parts)) - 1)]
        take_parts()
        for helper in helping:
            helper.result()
        if count >= 8 * PART_MULTIPLE:
            # The least, as compiling or a busy machine can only lengthen it.
            measured = (time.perf_counter() - began) * threads / count
            self.seconds_per_row = min(self.seconds_per_row or measured, measured)
        return [results[index] for index in range(len(parts))]
