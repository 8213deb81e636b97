"""From weather to power, as shares of the rating (Esmaeili and Haroonabadi)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Values
from pp_reserve.errors import raise_any
from pp_reserve.system.validate import number


@dataclass(frozen=True)
class Turbine:
    """Called with wind speeds in m/s at the hub."""

    cut_in_m_per_s: float = 3
    rated_m_per_s: float = 11
    cut_out_m_per_s: float = 25

    def __post_init__(self) -> None:
        raise_any(number("cut_in_m_per_s", self.cut_in_m_per_s) + number("cut_out_m_per_s", self.cut_out_m_per_s))
        raise_any(number("rated_m_per_s", self.rated_m_per_s, self.cut_in_m_per_s, self.cut_out_m_per_s, strict=True))

    def __call__(self, speed: Values) -> Floats:
        # The parabola from cut-in to rated speed that meets the cubic law half way.
        low, high = self.cut_in_m_per_s, self.rated_m_per_s
        a, b, c = np.polyfit([low, (low + high) / 2, high], [0, ((low + high) / 2 / high) ** 3, 1], 2)
        held = np.minimum(speed, high)
        return np.clip(a * held**2 + b * held + c, 0, 1) * ((speed > low) & (speed <= self.cut_out_m_per_s))


@dataclass(frozen=True)
class Panel:
    """Called with irradiance in W/m² and the ambient temperature in °C. By default 1,000 W/m² gives the rating."""

    rated_kw: float = 5
    area_m2: float = 60
    efficiency: float = 1 / 12

    def __post_init__(self) -> None:
        raise_any([problem for name, value in vars(self).items() for problem in number(name, value, strict=True)])
        raise_any(number("efficiency", self.efficiency, high=1))

    def __call__(self, irradiance: Values, temperature_c: Values = 25) -> Floats:
        kw = self.efficiency * self.area_m2 * irradiance / 1000 * (1 - 0.005 * (temperature_c - 25))
        return np.clip(kw / self.rated_kw, 0, None)
