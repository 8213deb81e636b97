"""What a long call is doing, in one line, for a person who is watching."""

from __future__ import annotations

import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import IO, TypeVar

Item = TypeVar("Item")

logger = logging.getLogger("pp_reserve")

QUIET_S, TERMINAL_EVERY_S, LOG_EVERY_S = 2.0, 0.5, 30.0
WIDTH = 100


@dataclass
class _Part:
    """It takes the shares from `start` to `end` of the part that it lies in."""

    words: str
    start: float = 0.0
    end: float = 1.0
    stage: str = ""
    share: float = 0.0
    cost: str = ""


_parts: ContextVar[list[_Part] | None] = ContextVar("parts", default=None)


@contextmanager
def task(name: str, show: bool | None, also_logs: bool = False) -> Iterator[None]:
    """A whole call. One within another has no line of its own.

    With `show` None, a terminal or a notebook gets the line, and with `also_logs` any stream. With True, any stream
    does, and a last line stays.
    """
    if _parts.get() is not None:
        with part(""):
            yield
        return
    parts, done, stream, teller = [_Part(name)], threading.Event(), sys.stderr, None
    token = _parts.set(parts)
    if stream is not None and (also_logs or _is_watched(stream) if show is None else show):
        teller = threading.Thread(target=_tell, args=(parts, stream, done), daemon=True)
        teller.start()
    began = time.monotonic()
    try:
        yield
    finally:
        done.set()
        if teller:
            teller.join()
        _parts.reset(token)
    if show and teller:
        print(f"{name}: done after {time.monotonic() - began:.1f} s | {parts[0].stage}", file=stream)


@contextmanager
def part(words: str, start: float = 0.0, end: float = 1.0) -> Iterator[None]:
    parts = _parts.get() or []
    depth = len(parts)
    parts.append(_Part(words, start, end))
    try:
        yield
    finally:
        del parts[depth:]


def counted(items: Sequence[Item], noun: str) -> Iterator[Item]:
    """The items, each as a part named "window 3 of 52" and so on."""
    for number, item in enumerate(items):
        with part(
            f"{noun} {number + 1} of {len(items)}" * (len(items) > 1), number / len(items), (number + 1) / len(items)
        ):
            yield item


def report(stage: str | None = None, share: float = 0.0, cost: str | None = None) -> None:
    """Update the innermost part. What is left out stays as it was."""
    if parts := _parts.get():
        own = parts[-1]
        own.stage, own.share = own.stage if stage is None else stage, max(share, own.share)
        own.cost = own.cost if cost is None else cost


def _is_watched(stream: IO[str]) -> bool:
    return type(stream).__module__.startswith(("ipykernel", "marimo")) or bool(getattr(stream, "isatty", bool)())


def _tell(parts: list[_Part], stream: IO[str], done: threading.Event) -> None:
    """A watched stream has its line rewritten, and wiped at the end. A log gets a new one now and then."""
    began, in_place, width = time.monotonic(), _is_watched(stream), 0
    wait_s, share = QUIET_S if in_place else LOG_EVERY_S, 0.0
    while not done.wait(wait_s):
        now = list(parts)
        share = max(share, _share(now))
        stages = ", ".join(words for own in now for words in (own.words * (own is not now[0]), own.stage) if words)
        costs = [own.cost for own in now if own.cost]
        line = " | ".join(
            [
                f"{now[0].words}: about {share:.0%} after {time.monotonic() - began:.0f} s",
                *costs[-1:],
                stages or "working",
            ]
        )
        if in_place:
            line = line[: shutil.get_terminal_size((WIDTH, 0)).columns - 1]
        stream.write(f"\r{line:<{width}}" if in_place else f"{line}\n")
        stream.flush()
        width, wait_s = max(width, len(line)), TERMINAL_EVERY_S if in_place else LOG_EVERY_S
    if in_place and width:
        stream.write(f"\r{'':<{width}}\r")
        stream.flush()


def _share(parts: list[_Part]) -> float:
    share = 0.0
    for own in reversed(parts):
        share = own.start + (own.end - own.start) * max(share, own.share)
    return min(share, 0.99)
