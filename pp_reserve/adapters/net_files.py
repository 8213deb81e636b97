"""pandapower's net files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandapower as pp

from pp_reserve.adapters.nets import quietly


def read_net(path: Path) -> Any:
    with quietly():
        return pp.from_json(str(path))
