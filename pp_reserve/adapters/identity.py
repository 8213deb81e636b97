"""What tells one input from another, so that work that was kept is used only for the same."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from pp_reserve.adapters.net_files.read import net_text


def identity_of(value: Any) -> str:
    """Text that is the same for equal values in any process."""
    if isinstance(value, tuple | list):
        return digest_of(*map(identity_of, value))
    if type(value).__name__ in ("pandapowerNet", "pandapipesNet"):
        return digest_of(net_text(value))
    if isinstance(value, Mapping):
        return identity_of(list(value.items()))
    if isinstance(value, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(value)
        rows = hashlib.sha256(pd.util.hash_pandas_object(frame).to_numpy().tobytes()).hexdigest()
        return digest_of(repr(list(frame.columns)), str(frame.index.dtype), rows)
    if is_dataclass(value) and not isinstance(value, type):  # its repr may leave out the tables that it holds
        given = [getattr(value, field.name) for field in fields(value) if field.init]
        return digest_of(type(value).__qualname__, identity_of(given))
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    return hashlib.sha256(cloudpickle.dumps(value)).hexdigest() if " at 0x" in text or "..." in text else text


def digest_of(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]
