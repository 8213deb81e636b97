"""What summary.json records of a result's files, and how they differ from that now."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import NamedTuple

from pp_reserve.nesting import from_json
from pp_reserve.results.stage import Figures, Files
from pp_reserve.tables.cells import decoded

SUMMARY = "summary.json"


class Manifest(NamedTuple):
    """The first release recorded only the names, and the second the digests too."""

    files: list[str]
    digests: dict[str, str]
    ends: dict[str, str]
    warnings: list[str]

    def is_changed(self, folder: Path, name: str) -> bool:
        """Version control may change the line ends, and an editor the last one. A missing file is not changed."""
        if name not in self.digests or not (path := folder / name).is_file():
            return False
        try:
            content = path.read_bytes()
        except PermissionError:  # reading or replacing it will fail too, and say so
            return False
        return self.digests[name] not in (_digest(content), _digest(content + b"\n"))

    def is_cut(self, folder: Path, name: str) -> bool:
        """Whether a table has lost rows, or stops within its last one."""
        if not name.endswith(".csv") or not (path := folder / name).is_file():
            return False
        if name in self.digests and not self.is_changed(folder, name):
            return False
        try:
            text = decoded(path, path.read_bytes())
        except PermissionError:
            return False
        is_open, lines = not text.endswith(("\n", "\r")), text.splitlines()
        if name not in self.ends:
            return is_open
        count, _, last_cell = self.ends[name].partition(":")
        if not lines or len(lines) < int(count):
            return True
        cell = lines[-1].rpartition(",")[2]
        lacks_cells = lines[-1].count(",") < lines[0].count(",")
        return is_open and (lacks_cells or (cell != last_cell and last_cell.startswith(cell)))


def manifest_of(files: Files, warnings: list[str]) -> Figures:
    names = sorted(files)
    digests = {name: _digest(files[name].encode()) for name in names}
    ends = {name: _end(files[name]) for name in names if name.endswith(".csv")}
    return {"warnings": warnings, "files": names, "digests": digests, "ends": ends}


def read_manifest(folder: Path) -> Manifest | None:
    """None unless the folder has a result's summary."""
    try:
        summary = from_json((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        found = Manifest(
            [str(name) for name in summary["files"]],
            dict(summary.get("digests", {})),
            {name: end for name, end in dict(summary.get("ends", {})).items() if end.partition(":")[0].isdecimal()},
            [str(line) for line in summary.get("warnings", [])],
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return found if "plan.json" in found.files else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _end(text: str) -> str:
    """The number of lines and the last cell. A digest cannot tell a cut from an edit, and these can."""
    lines = text.splitlines() or [""]
    return f"{len(lines)}:{lines[-1].rpartition(',')[2]}"
