"""Ctrl-C during a solver's own code, where Python does not see it."""

from __future__ import annotations

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Result = TypeVar("Result")
WIND_DOWN_S = 1.0
_idle: list[subprocess.Popen[bytes]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # two must not talk through one pipe


@contextmanager
def never_swallowed() -> Iterator[None]:
    """Ctrl-C within a solver's callback may end as a mere error status. It is then raised again."""
    handler, raised = signal.getsignal(signal.SIGINT), list[BaseException]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def noting(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


def in_thread(solve: Callable[[], Result], stop: Callable[[], object]) -> Result:
    """Solve in a thread, while this one waits for Ctrl-C. `stop` asks the solver to end soon."""
    solving: Future[Result] = Future()

    def work() -> None:
        try:
            solving.set_result(solve())
        except BaseException as error:
            solving.set_exception(error)

    # Python must wait for it at exit: a daemon that returns from C++ during the shutdown aborts the process.
    thread = threading.Thread(target=work, daemon=False)
    try:
        thread.start()
        while not solving.done():
            wait([solving], 0.2)  # on Windows, Ctrl-C does not break a wait that has no end
    except BaseException:
        stop()
        wait([solving], WIND_DOWN_S)
        raise
    return solving.result()


def in_process(solve: Callable[[], Result]) -> Result:
    """For a solver that cannot be asked to stop: Ctrl-C kills its process, which is otherwise kept for the next solve.

    Unlike a pool's worker, that process ends with this one, however this one ends. If it fails, the solve runs here.
    """
    sees_ctrl_c = threading.current_thread() is threading.main_thread()
    if sees_ctrl_c and sys.executable and not hasattr(sys, "frozen"):
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            process = _idle.pop() if _idle else _started()
            try:
                result = in_thread(lambda: _ask(process, solve), process.kill)
            except BaseException:
                _end(process)
                raise
            _idle.append(process)
            return result
    return solve()


def _started() -> subprocess.Popen[bytes]:
    code = f"import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path = {list(map(str, sys.path))!r}"
    command = [sys.executable, "-P", "-c", f"{code}; from {__name__} import serve; serve()"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def _ask(process: Any, solve: Callable[[], Result]) -> Result:
    pickle.dump(solve, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def _end(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:  # closes its pipes, and waits for it
        process.kill()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


def serve() -> None:
    """The other process. It reads in a thread, to notice in mid-solve that nobody waits for the answer."""
    asked: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not get among the answers

    def read() -> None:
        try:
            while True:
                asked.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    try:
        while True:
            pickle.dump(asked.get()(), answers)
            answers.flush()
    finally:
        os._exit(1)
