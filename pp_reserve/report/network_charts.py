"""The voltages against their limits."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.report.charts import (
    BLUE,
    Chart,
)
from pp_reserve.report.plan_view import PlanView
from pp_reserve.system.tolerances import VOLTAGE_TOLERANCE_PU


def voltage_chart(view: PlanView) -> Chart | None:
    if ("bus", "vm_pu") not in view.tables or len(view.net.bus) == 1:
        return None
    vm_pu, network = view.tables["bus", "vm_pu"], view.system.network
    traces = view.clock.band("all buses", vm_pu.min(axis=1), vm_pu.max(axis=1), BLUE)
    # A bus has limits only in the steps in which it has supply.
    low, high = np.nanmax(network.by_step("bus_vm_min_pu"), axis=0), np.nanmin(network.by_step("bus_vm_max_pu"), axis=0)
    ranged = low < high  # a slack's limits are often a single value
    traces += view.clock.limits(
        "limit",
        -_upper_limit(-vm_pu.min().to_numpy(), -low, ranged),
        _upper_limit(vm_pu.max().to_numpy(), high, ranged),
    )
    return Chart(
        "Voltage", "From the AC power flow of every step." + view.clock.says("The range of each day."), "p.u.", traces
    )


def _upper_limit(highest: Floats, limit: Floats, counts: Mask) -> float:
    """That of the bus furthest above its own, or else of the highest bus: the band crosses it only in a violation."""
    excess = np.where(counts & np.isfinite(highest), highest - limit, -np.inf)
    rank = excess if excess.max() > VOLTAGE_TOLERANCE_PU else np.where(np.isfinite(excess), highest, -np.inf)
    return float(limit[rank.argmax()])
