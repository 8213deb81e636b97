"""Cases run side by side, on the user's executor or on local processes."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, as_completed, wait
from typing import Any, TypeVar

import loky

Case = TypeVar("Case")
Finished = Generator[tuple[int, Future[Any]], None, None]


def finished(run: Callable[[Case], Any], cases: dict[int, Case], executor: Any, workers: int | None) -> Finished:
    """Each case's number and outcome, as they finish. With no executor and one worker, they run in this process."""
    if executor is not None:
        yield from _on_executor(run, cases, executor, workers)
    elif workers == 1:
        for number, case in cases.items():
            (future := Future[Any]()).set_result(run(case))
            yield number, future
    else:
        yield from _on_own_processes(run, cases, workers)


def _on_executor(run: Callable[[Case], Any], cases: dict[int, Case], executor: Any, workers: int | None) -> Finished:
    """A pool that loses a worker fails all its open cases, and Dask all of that worker's.

    Those are run again, each in a process of ours.
    """
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    futures, left = {}, dict(cases)
    try:
        for number, case in cases.items():
            try:
                futures[pool.submit(run, case)] = number
            except BrokenExecutor:
                break
        for future in as_completed(futures):
            if not isinstance(error := future.exception(), BrokenExecutor) and type(error).__name__ != "KilledWorker":
                del left[futures[future]]
                yield futures[future], future
    finally:
        for future in futures:
            future.cancel()
    yield from _on_own_processes(run, left, workers)


def _on_own_processes(run: Callable[[Case], Any], cases: dict[int, Case], workers: int | None) -> Finished:
    """Each process is a pool of its own, so that its death breaks no other.

    loky's processes, unlike the standard library's, take functions from notebooks and need no __main__ guard.
    """
    waiting, most = list(reversed(cases)), workers or loky.cpu_count()
    idle: list[Any] = []
    busy: dict[Future[Any], tuple[int, Any]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < most:
                number, pool = waiting.pop(), idle.pop() if idle else loky.ProcessPoolExecutor(1)
                busy[pool.submit(run, cases[number])] = number, pool
            for future in wait(busy, 0.2, FIRST_COMPLETED).done:  # on Windows, Ctrl-C does not break an endless wait
                number, pool = busy.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    pool.shutdown(kill_workers=True)
                else:
                    idle.append(pool)
                yield number, future
    finally:
        for _, pool in busy.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown()
