"""Which files in a folder pp_reserve wrote itself. It replaces and removes no others."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from pp_reserve.atomic import recovered, write_error
from pp_reserve.errors import Problem, bad_option, raise_any
from pp_reserve.results.manifest import SUMMARY, read_manifest

# Every saved result has these, so a clash with them is known before anything is solved.
IN_EVERY_RESULT = ["summary.json", "plan.json", "elements.csv", "costs.csv", "prices.csv", "violations.csv"]
IN_EVERY_RESULT += ["sufficiency.csv", "shortfall.csv"]


def require_writable(folder: Path, option: str) -> None:
    if error := write_error(folder):
        message = f"{folder} cannot be written to ({error.strerror})"
        raise_any([bad_option(option, message, "Name a folder in which you may write")])


def require_room(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """For the command, before it solves anything: whatever stands in the way of writing these."""
    require_writable(folder, "--output")
    if folder.exists():
        with recovered(folder):
            for inner in sorted({(folder / name).parent for name in require_ours(folder, names, inputs)}):
                require_writable(inner, "--output")


def require_ours(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> set[str]:
    """Refuse to write these if one is there and is the user's. Returns the files of the result that the folder has.

    A file that has been changed since, or that a study reads, is the user's, though a result had one of that name.
    """
    read = [path for path in inputs if path.exists()]
    ours = {name for name in _listed(folder) if not _is_among(folder / name, read)}
    remedy = "Choose another folder for the results, or move this file"
    raise_any(
        Problem(str(folder / name), None, None, "it would be replaced, and pp_reserve did not write it so", remedy)
        for name in names
        if os.path.lexists(folder / name) and name not in ours and not _is_marked(folder / name)
    )
    return ours


def _listed(folder: Path) -> list[str]:
    """A summary without digests vouches for the names alone."""
    if (manifest := read_manifest(folder)) is None:
        return []
    return [*(name for name in manifest.files if not manifest.is_changed(folder, name)), SUMMARY]


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(path.samefile(other) for other in others)


def _is_marked(path: Path) -> bool:
    """A report and a sweep's table are in no list, and are known by their content."""
    if path.name not in ("report.html", "sweep.csv") or not path.is_file():
        return False
    text = path.read_text(encoding="utf-8", errors="replace")
    if path.name == "report.html":
        return "<footer>Made by pp_reserve " in text
    header = text.partition("\n")[0].strip().split(",")
    return "ok" in header and header[-2:] == ["reason", "warnings"]
