"""Writing files so that an interruption never leaves half of one, or half of a set."""

from __future__ import annotations

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def write_text(path: Path, text: str) -> None:
    write_files(path.parent, {path.name: text})


def write_files(folder: Path, files: Mapping[str, str], outdated: Iterable[str] = ()) -> None:
    """All are drafted first, and only then moved into place. Other files in the folder are left alone."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    try:
        for number, text in enumerate(files.values()):
            (drafts / str(number)).write_text(text, encoding="utf-8", newline="")
        with _uninterrupted():
            for number, name in enumerate(files):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(drafts / str(number), folder / name)
            for name in set(outdated) - set(files):
                if (folder / name).resolve().is_relative_to(folder.resolve()) and (folder / name).is_file():
                    (folder / name).unlink()
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block is done."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    before = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            signal.raise_signal(signal.SIGINT)
