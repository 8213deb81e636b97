"""Typical dynamics by kind of unit, for the column `typical_dynamics`. Saved nets name them, so they never change."""

from __future__ import annotations

from typing import NamedTuple

NAN = float("nan")


class Typical(NamedTuple):
    role: str
    inertia_s: float
    droop_percent: float
    response_lag_s: float
    response_delay_s: float
    deadband_hz: float
    max_step_share: float


MACHINE, FORMING, FOLLOWING = "a gen", "a grid-forming sgen or storage", "an sgen or storage that does not form a grid"
TYPICAL = {
    # Published: inertia, droop and delay, as the defaults of GridLAB-D's diesel_dg. Assumed: the rest.
    "diesel": Typical(MACHINE, 0.7, 5, 0.4, 0.01, 0, 0.6),
    # Assumed.
    "gas engine": Typical(MACHINE, 1.0, 5, 1.5, 0.05, 0, 0.3),
    # Published: droop, lag and delay, as the defaults of GridLAB-D's GAST governor. Assumed: the rest.
    "gas turbine": Typical(MACHINE, 3.0, 5, 0.4, 0.1, 0, NAN),
    # Assumed.
    "forming converter": Typical(FORMING, 0, 1, 0.01, 0, 0, NAN),
    # Assumed.
    "following battery": Typical(FOLLOWING, 0, 5, 0.3, 0.04, 0, NAN),
    # Published: droop, deadband, and 5 s to 90 %, as IEEE 1547-2018's defaults in EPRI's OpenDER. Assumed: the delay.
    "pv": Typical(FOLLOWING, 0, 5, 2.2, 0.05, 0.036, NAN),
    "wind": Typical(FOLLOWING, 0, 5, 2.2, 0.05, 0.036, NAN),
}
