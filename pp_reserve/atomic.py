"""Writing files so that neither a kill nor another writer leaves half of one, or half of a set.

A set shares its folder with the user's files, so it cannot be swapped in one move. Under a lock, its files are drafted,
their names go into a journal, the old files move out and the new ones in, and the journal is deleted. Whoever gets the
lock and finds a journal moves everything back, as a database does with its rollback journal.
"""

from __future__ import annotations

import errno
import hashlib
import json
import os
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

DRAFTS, JOURNAL = ".draft-pp_reserve", "journal.json"
LOCK_WAIT_S = 60.0
# How long a reader who may not take the lock waits for files to be moved.
MOVES_WAIT_S = 5.0
Read = TypeVar("Read")

_written: ContextVar[list[Path] | None] = ContextVar("written", default=None)
_held: set[tuple[int, int, Path]] = set()  # process, thread and lock


def write_text(path: Path, text: str) -> None:
    """One move replaces the file, so it needs no journal."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{DRAFTS}-{_digest(os.fsencode(path.name.casefold()))[:16]}")
    with _locked(draft, path):
        try:
            draft.unlink(missing_ok=True)
            _write({draft: text.encode()})
            with _uninterrupted():
                os.replace(draft, path)
                _note([path])
        finally:
            draft.unlink(missing_ok=True)


def write_files(
    folder: Path, files: Mapping[str, str | bytes], make_room: Callable[[], Iterable[str]] = lambda: ()
) -> None:
    """All of them or none, also if one cannot be replaced, as when a spreadsheet has it open on Windows.

    `make_room` is called once no other writer can change the folder. It may refuse, and names the files to remove.
    The last file is the first to go and the last to come, so the set is whole whenever that is there.
    """
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
    folder.mkdir(parents=True, exist_ok=True)
    drafts = folder / DRAFTS
    with recovered(folder):
        outdated = sorted(name for name in set(make_room()) - set(files) if _is_within(folder, name))
        if outside := [name for name in (*files, f"{DRAFTS}/{JOURNAL}") if not _is_within(folder, name)]:
            raise OSError(errno.EXDEV, "it is a link that leads out of the folder", str((folder / outside[0]).parent))
        old = [name for name in (*reversed(contents), *outdated) if (folder / name).is_file()]
        try:
            drafts.mkdir(exist_ok=True)  # one from `tempfile` is private, and on Windows its files would stay so
            drafted = {drafts / f"new {number}": content for number, content in enumerate(contents.values())}
            journal = {"old": old, "new": {name: _digest(content) for name, content in contents.items()}}
            _write(drafted | {drafts / "journal": json.dumps(journal).encode()})
            with _uninterrupted():
                os.replace(drafts / "journal", drafts / JOURNAL)
                _flush_folders([drafts, folder])
                for number, name in enumerate(old):
                    os.replace(folder / name, drafts / f"old {number}")
                for number, name in enumerate(contents):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    os.replace(drafts / f"new {number}", folder / name)
                _flush_folders({(folder / name).parent for name in contents})
                (drafts / JOURNAL).unlink()
                _note(folder / name for name in contents)
                _flush_folders([drafts])
        finally:
            with suppress(OSError):  # what cannot be undone now is left to the next to come
                _roll_back(folder)


def read_files(folder: Path, one_of_them: Path, read: Callable[[], Read]) -> Read:
    """Call `read` on a whole set. The folder is only locked, and written to, if a writer has got in the way."""

    def version() -> object:
        """None while files are being moved."""
        try:
            stat = one_of_them.stat()
        except OSError:
            return None if is_unfinished(folder) else "missing"
        return None if is_unfinished(folder) else (stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns)

    deadline = None
    while True:
        if before := version():
            try:
                found = read()
            except Exception:
                if version() == before:
                    raise
            else:
                if version() == before:
                    return found
        if (denied := write_error(folder)) is None:
            with recovered(folder):
                return read()
        deadline = deadline or time.monotonic() + MOVES_WAIT_S
        if time.monotonic() > deadline:
            raise denied
        time.sleep(0.05)


@contextmanager
def recovered(folder: Path) -> Iterator[None]:
    """Keep other writers out, and first undo what a killed one has left."""
    with _locked(folder / DRAFTS, folder):
        _roll_back(folder)
        yield


def is_unfinished(folder: Path) -> bool:
    """Whether a writer is moving files here, or was killed at it."""
    return os.path.isfile(folder / DRAFTS / JOURNAL)


def write_error(folder: Path) -> OSError | None:
    """What writing there would raise. It is tried, since permissions alone do not tell on Windows or on a share."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
        (trial := nearest / f"{DRAFTS}-{uuid.uuid4().hex}").mkdir()
        trial.rmdir()
    except OSError as error:
        return OSError(error.errno, error.strerror or str(error), str(folder))
    return None


@contextmanager
def written_files() -> Iterator[list[Path]]:
    """A list of the files that have been put in place, which is right wherever Ctrl-C ends the block."""
    written: list[Path] = []
    token = _written.set(written)
    try:
        yield written
    finally:
        _written.reset(token)


def _note(paths: Iterable[Path]) -> None:
    if (written := _written.get()) is not None:
        written += paths


def _roll_back(folder: Path) -> None:
    """It may itself be killed and begun again. A file that the user has since changed or put there stays."""
    drafts = folder / DRAFTS
    with _uninterrupted():
        if is_unfinished(folder):
            old, new = _journal(folder)
            for number, (name, digest) in reversed(list(enumerate(new.items()))):
                path, draft = folder / name, drafts / f"new {number}"
                if not draft.exists() and path.is_file() and _digest(path.read_bytes()) == digest:
                    os.replace(path, draft)
            for number, name in reversed(list(enumerate(old))):
                if os.path.lexists(kept := drafts / f"old {number}") and not os.path.lexists(folder / name):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    os.replace(kept, folder / name)
            _flush_folders({(folder / name).parent for name in old})
            (drafts / JOURNAL).unlink()
        if os.name == "nt" and not drafts.is_symlink():
            for path in drafts.glob("old *"):
                with suppress(OSError):
                    path.chmod(0o666)  # Windows deletes no read-only file
        shutil.rmtree(drafts, ignore_errors=True)  # a share keeps a file that is still open


def _journal(folder: Path) -> tuple[list[str], dict[str, str]]:
    """The folder may come from someone else, so nothing outside it is moved on its word."""
    path = folder / DRAFTS / JOURNAL
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        journal = json.loads(path.read_bytes())
        old, new = list(journal["old"]), dict(journal["new"])
        moved = [*old, *new, f"{DRAFTS}/{JOURNAL}"]
        # A link that is moved back could lead a later name out of the folder.
        folders = {parent for name in moved for parent in Path(name).parents}
        if all(_is_within(folder, name) for name in moved) and not folders & set(map(Path, old)):
            return old, new
    raise OSError(errno.EINVAL, "the journal of an unfinished save in it is damaged", str(path.parent))


def _is_within(folder: Path, name: str) -> bool:
    return ".." not in Path(name).parts and (folder / name).parent.resolve().is_relative_to(folder.resolve())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write(contents: Mapping[Path, bytes]) -> None:
    """Through to the disk, or a power cut could keep the move and lose the content."""
    for path, content in contents.items():
        path.write_bytes(content)
    for path in contents:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _flush_folders(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):  # Windows and some shares cannot
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


@contextmanager
def _locked(draft: Path, target: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, so a kill leaves none."""
    from filelock import FileLock, Timeout  # slow to import, and the command's --help needs none

    path = draft.parent.resolve() / f"{draft.name}.lock"
    busy = OSError(errno.EBUSY, "another save is writing there; try again when it has ended", str(target))
    if (holder := (os.getpid(), threading.get_ident(), path)) in _held:  # as from a signal handler
        raise busy
    lock = FileLock(path)
    try:
        try:
            lock.acquire(LOCK_WAIT_S)
        except Timeout:
            raise busy from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):  # a share without locks is still written to
                raise OSError(error.errno, error.strerror or str(error), str(target)) from error
        _held.add(holder)
        yield
    finally:
        # filelock removes the file on Windows only. Elsewhere it notices that a file it waited for is gone.
        if os.name == "posix" and holder in _held:
            with suppress(OSError):
                path.unlink()
        _held.discard(holder)
        lock.release()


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
