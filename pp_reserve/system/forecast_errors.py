"""Forecast errors as they have been, in place of a normal distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class ForecastErrors:
    """Past forecasts and what then happened, for `ChanceReserve(errors=)`."""

    forecast: Any
    actual: Any
