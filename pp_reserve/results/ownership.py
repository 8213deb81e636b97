"""Which files in a folder pp_reserve wrote itself. It replaces and removes no others."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from pp_reserve.errors import Problem, raise_any

# Every saved result has these, so a clash with them is known before anything is solved.
IN_EVERY_RESULT = ["summary.json", "plan.json", "elements.csv", "costs.csv", "prices.csv", "violations.csv"]
IN_EVERY_RESULT += ["sufficiency.csv", "shortfall.csv"]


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
        if (folder / name).exists() and name not in ours and not _is_marked(folder / name)
    )
    return ours


def digest(content: bytes) -> str:
    """The same for both kinds of line end, which version control may change."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _listed(folder: Path) -> list[str]:
    """A summary without digests vouches for the names alone."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        names, digests = [str(name) for name in summary["files"]], dict(summary.get("digests", {}))
    except (OSError, ValueError, KeyError, TypeError):
        return []
    changed = {name for name, was in digests.items() if _is_changed(folder / name, was)}
    return [*(name for name in names if name not in changed), "summary.json"] if "plan.json" in names else []


def _is_changed(path: Path, was: str) -> bool:
    try:
        return path.is_file() and digest(path.read_bytes()) != was
    except PermissionError:  # replacing it will fail too, and say so
        return False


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
