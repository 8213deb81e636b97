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


def write_files(folder: Path, files: Mapping[str, str | bytes], outdated: Iterable[str] = ()) -> None:
    """All are drafted first, and only then moved into place. Other files in the folder are left alone.

    If one cannot be replaced, as when a spreadsheet has it open on Windows, all are put back as they were.
    """
    folder.mkdir(parents=True, exist_ok=True)
    gone = [name for name in set(outdated) - set(files) if (folder / name).resolve().is_relative_to(folder.resolve())]
    drafts, done = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder)), []
    try:
        new = [(drafts / f"new {number}", folder / name) for number, name in enumerate(files)]
        for (draft, _), text in zip(new, files.values(), strict=True):
            draft.write_bytes(text.encode() if isinstance(text, str) else text)
        # A single file is replaced in one move, so that it is never missing.
        names = [name for name in (*files, *gone) if (folder / name).is_file()] if len(files) + len(gone) > 1 else []
        with _uninterrupted():
            try:
                for source, target in [
                    (folder / name, drafts / f"old {position}") for position, name in enumerate(names)
                ] + new:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    os.replace(source, target)
                    done.append((source, target))
            except OSError:
                while done:
                    os.replace(*reversed(done[-1]))
                    done.pop()
                raise
            done.clear()
    finally:
        if not done:  # otherwise the drafts' folder holds old files that could not be put back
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
