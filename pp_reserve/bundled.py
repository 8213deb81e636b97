"""The studies that ship with the package. Light on imports, so that listing them is instant."""

from __future__ import annotations

import tomllib
from os import PathLike
from pathlib import Path

from pp_reserve.errors import InputError, Problem, nearest

_PACKAGE = Path(__file__).parent
# A wheel carries the folder inside the package; a checkout has it beside the package.
FOLDER = _PACKAGE / "grids" if (_PACKAGE / "grids").is_dir() else _PACKAGE.parent / "grids"


def titles() -> dict[str, str]:
    paths = sorted(FOLDER.glob("*/study.toml"))
    return {path.parent.name: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for path in paths}


def study_path(name_or_path: str | PathLike[str], bundled_only: bool = False) -> Path:
    """The user's own file or folder comes before a bundled study of the same name."""
    path = Path(name_or_path)
    for own in () if bundled_only else (path, path / "study.toml"):
        if own.is_file():
            return own
    if str(name_or_path) not in titles():
        others = "" if bundled_only else "study file, no folder with a study.toml, and no "
        message = f"{str(name_or_path)!r} is no {others}bundled study"
        raise InputError([Problem("study", None, None, message, nearest(name_or_path, titles()))])
    return FOLDER / path / "study.toml"
