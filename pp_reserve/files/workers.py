"""The rows of a sweep. Each case has its own failure and its own warnings."""

from __future__ import annotations

import json
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.errors import LISTENING, PlanWarning
from pp_reserve.results.stage import figures
from pp_reserve.system.stored import Keys
from pp_reserve.workers import finished

Row = dict[str, Any]
# Takes a case's keys as arguments, and returns a result or a dict.
Job = Callable[..., Any]


def rows_of(run: Job, cases: dict[int, Keys], executor: Any, workers: int | None) -> Iterator[tuple[int, Row]]:
    """Each case's number and row, as they finish."""
    for number, future in finished(partial(_row, run), cases, executor, workers):
        error = future.exception()
        yield number, _failure(error) if error else future.result()


def _row(run: Job, case: Keys) -> Row:
    """Run one case. Its failure and its warnings go into its row."""
    with _LISTENER.listening() as heard:
        try:
            result = run(**case)
            if isinstance(result, Mapping | pd.Series):
                row = {"ok": True, **result, "reason": result.get("reason", "")}
            else:
                row = figures(result if isinstance(result, list) else [result])
        except Exception as error:  # a failed case is a row, whatever failed
            row = _failure(error)
    row["warnings"] = " ".join(dict.fromkeys(heard))
    # Through JSON, so that a fresh row equals one that was kept.
    return json.loads(json.dumps(row, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _failure(error: BaseException) -> Row:
    return {"ok": False, "status": "failed", "reason": f"{type(error).__name__}: {error}", "warnings": ""}


class _Listener:
    """Python's handling of warnings is one for the process. So it is taken over once, and sorts them by thread."""

    def __init__(self) -> None:
        self._lock, self._taken_over = threading.Lock(), ExitStack()
        self._heard: dict[int, list[list[str]]] = {}

    @contextmanager
    def listening(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                self._taken_over.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", PlanWarning)
                self._show_elsewhere, warnings.showwarning = warnings.showwarning, self._show
            self._heard.setdefault(thread, []).append([])
        token = LISTENING.set(self._heard[thread][-1])
        try:
            yield self._heard[thread][-1]
        finally:
            LISTENING.reset(token)
            with self._lock:
                self._heard[thread].pop()
                if not self._heard[thread]:
                    del self._heard[thread]
                if not self._heard:
                    self._taken_over.close()

    def _show(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if (own := self._heard.get(threading.get_ident())) is None:
            self._show_elsewhere(message, category, *place, **more)
        elif issubclass(category, PlanWarning):
            own[-1].append(str(message))


_LISTENER = _Listener()
