"""What stands between a saved folder and the plan in it: other saves, changed files, and the warnings of its run."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pp_reserve.atomic import is_unfinished, read_files
from pp_reserve.errors import Problem, listed, raise_any, warn
from pp_reserve.nesting import from_json
from pp_reserve.results.manifest import SUMMARY, Manifest, read_manifest
from pp_reserve.results.remembering import remember
from pp_reserve.results.stage import Stage
from pp_reserve.tables.cells import refuse

RESTORE = "Restore the file, or delete it and save the result again"
Result = TypeVar("Result", bound=Stage)


def open_result(folder: Path, read: Callable[[bool], Result]) -> Result:
    """`read` is told whether files were edited."""
    root, prefix = _root_of(folder)

    def checked() -> tuple[Result, list[str], list[str]]:
        manifest, doubts = read_manifest(root), []
        if manifest is None and (root / SUMMARY).exists():
            doubts.append(f"{root / SUMMARY} cannot be read, so edits to the tables beside it go unnoticed.")
        manifest = manifest or Manifest([prefix + name for name in _tables_named(folder)], {}, {}, [])
        if edited := _edited(manifest, root, prefix):
            doubts.append(f"In {root}, {listed(edited)} changed after saving, so this may not be what was computed.")
        # A day-ahead plan knows nothing of the dispatch that followed it.
        return read(bool(edited)), manifest.warnings * (prefix != "plan/"), doubts

    try:
        result, earlier, doubts = read_files(root, folder / "plan.json", checked)
    except OSError as error:
        if not is_unfinished(root):
            refuse(folder, f"it cannot be read ({error.strerror or error})", "Check its permissions, and try again")
        message = f"a save there is unfinished, and cannot be undone ({error.strerror or error})"
        refuse(root, message, "Copy the folder with its hidden files to where you may write, and load it there")
    remember(result, [*doubts, *earlier])
    for doubt in doubts:
        warn(doubt)
    return result


def _root_of(folder: Path) -> tuple[Path, str]:
    """The folder that was saved to, and the way from there. A scenario's plan and a followed one lie within it."""
    real = Path(os.path.realpath(folder))

    def is_listed() -> bool:
        manifest = read_manifest(real.parent)
        return manifest is not None and f"{real.name}/plan.json" in manifest.files

    may_be_within = re.fullmatch(r"plan|scenario_\d+", real.name) and not os.path.exists(real / SUMMARY)
    # A save may end between one look and the next.
    if may_be_within and (is_listed() or is_unfinished(real.parent) or is_listed()) and not is_unfinished(real):
        return real.parent, f"{real.name}/"
    return folder, ""


def _tables_named(folder: Path) -> list[str]:
    """By plan.json, for a folder without its summary, such as a scenario's that was copied."""
    try:
        record = from_json((folder / "plan.json").read_text(encoding="utf-8-sig"))
        tables = [f"{table}.{column}.csv" for table, column, _ in record["tables"]]
        profiles = [f"inputs/{table}.{column}.csv" for table, column in record["profiles"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [*tables, *profiles, "prices.csv", "inputs/gas_demand.csv"]


def _edited(manifest: Manifest, root: Path, prefix: str) -> list[str]:
    """Cut tables are refused. A JSON file that is cut cannot be read at all."""
    names = [name for name in manifest.files if name.startswith(prefix) and name.endswith((".csv", ".json"))]
    raise_any(
        Problem(str(root / name), None, None, "it has been cut short since it was saved", RESTORE)
        for name in names
        if manifest.is_cut(root, name)
    )
    return [name for name in names if manifest.is_changed(root, name)]
