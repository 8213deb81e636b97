"""Results as a folder of CSV and JSON. docs/results.md describes the format."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from pp_reserve.atomic import write_files
from pp_reserve.results.manifest import SUMMARY, manifest_of
from pp_reserve.results.ownership import require_ours
from pp_reserve.results.stage import Files, Reported, figures
from pp_reserve.text import json_text


def save_results(
    stages: Sequence[Reported], folder: Path, more: Files | None = None, inputs: Iterable[Path] = ()
) -> None:
    """Files of an earlier result that this one does not have are removed. `inputs` are never replaced."""
    files = stages[-1]._plan_files()
    for stage in stages:
        files |= stage._own_files()
    files |= more or {}
    warnings = list(dict.fromkeys(line for stage in stages for line in stage._warnings()))
    files[SUMMARY] = json_text(figures(stages) | manifest_of(files, warnings))
    write_files(folder, files, lambda: require_ours(folder, files, inputs))


def within(folder: str, files: Files) -> Files:
    return {f"{folder}/{name}": text for name, text in files.items()}
