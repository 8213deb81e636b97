"""The studies that ship with the package."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.adapters.net_files import read_net
from pp_reserve.adapters.profiles import align_profiles
from pp_reserve.errors import InputError, Problem, nearest, raise_any
from pp_reserve.system.fixed_reserve import FixedReserve

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it beside the package.
FOLDER = _PACKAGE / "grids" if (_PACKAGE / "grids").is_dir() else _PACKAGE.parent / "grids"


def bundled_study(name: str) -> tuple[Any, dict[tuple[str, str], pd.DataFrame], dict[str, Any]]:
    """The net, the profiles and the options."""
    names = sorted(path.parent.name for path in FOLDER.glob("*/study.toml"))
    if name not in names:
        raise InputError([Problem("study", None, None, f"{name!r} is no bundled study", nearest(name, names))])
    study = tomllib.loads((FOLDER / name / "study.toml").read_text(encoding="utf-8"))
    net = read_net(FOLDER / name / study["net"])
    wide = pd.read_csv(FOLDER / name / study["profiles"][0]["file"], index_col=0, parse_dates=True)
    problems: list[Problem] = []
    profiles = align_profiles(net, wide, None, problems).frames
    raise_any(problems)
    rules = [FixedReserve(**{k: v for k, v in rule.items() if k != "rule"}) for rule in study["options"]["reserve"]]
    return net, profiles, study["options"] | {"reserve": rules}


def example(name: str) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    """A bundled study's net and profiles, as fresh copies."""
    return bundled_study(name)[:2]
