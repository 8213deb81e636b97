"""How far the checker lets a plan be off."""

from __future__ import annotations

from pp_reserve.system.grid import PERCENT_PER_DEGREE

# Powers and energies are judged relative to the size of the net.
RELATIVE_TOLERANCE = 2e-6
VOLTAGE_TOLERANCE_PU = 1e-5
LOADING_TOLERANCE_PERCENT = 1e-2
ANGLE_TOLERANCE_DEGREE = LOADING_TOLERANCE_PERCENT / PERCENT_PER_DEGREE
# Costs are no more exact than the powers.
LEAST_GAP = RELATIVE_TOLERANCE
