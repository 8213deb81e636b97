"""The unit in which a net's powers are shown."""

from __future__ import annotations

from pp_reserve.system.system import System


def power_unit(system: System) -> tuple[str, float]:
    """kW for a small net, MW for the rest, and how many of them make a MW."""
    return ("kW", 1000.0) if system.scale_mw < 2 else ("MW", 1.0)
