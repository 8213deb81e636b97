"""Why a step is not ready for islanding, in plain words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.results.reserve import spare
from pp_reserve.results.summary import power_unit
from pp_reserve.results.tables import branch_names
from pp_reserve.results.violations import RELATIVE_TOLERANCE
from pp_reserve.system.arrays import Array
from pp_reserve.system.conditions import ISLANDING
from pp_reserve.system.islanding import critical_mw
from pp_reserve.system.system import Dispatch, System

ENDINGS = {
    "empty": "the storage runs empty",
    "full": "the storage is full and nothing can absorb the surplus",
    "dark": "nothing is left in service to form the grid",
    "short": "there is too little power",
    "surplus": "nothing can absorb the surplus",
}
FLOW_RULES = ("power_flow", "loading", "voltage", "gas_flow", "gas_pressure", "reserve", "reactive_limit")


def _power(system: System, mw: float) -> str:
    unit, per_mw = power_unit(system)
    return f"{mw * per_mw:.4g} {unit}"


def reserve_causes(system: System, d: Dispatch) -> list[str]:
    """By step. An island with no critical load and nothing to form a grid just goes dark."""
    islands = system.islanded
    matters = (critical_mw(system) > 0) | (islands.by_zone(system.elements.grid_forming & (d.on > 0.5)) > 0)
    lacking = np.where(matters, -np.array(spare(system, d, ISLANDING)), 0)
    causes = [""] * len(system.horizon)
    for t in np.flatnonzero(lacking.max(axis=(0, 2), initial=0) > RELATIVE_TOLERANCE * system.scale_mw):
        side, zone = np.unravel_index(lacking[:, t].argmax(), lacking[:, t].shape)
        kind, flow = (("up", "import"), ("down", "export"))[side]
        where = f" in the island of bus {islands.network.zone_buses[zone]}" if islands.zones > 1 else ""
        causes[t] = f"{kind} reserve is {_power(system, lacking[side, t, zone])} short of the lost {flow}{where}"
    return causes


def flow_causes(system: System, violations: pd.DataFrame, vm_pu: Array, loading: Array) -> list[str]:
    """By step, the worst violation of the islands' power flow."""
    causes = [""] * len(system.horizon)
    buses, branches = [f"bus.{bus}" for bus in system.network.buses], branch_names(system)
    rank = violations["rule"].map({f"island_{rule}": k for k, rule in enumerate(FLOW_RULES)})
    worst = (
        violations.assign(rank=rank).sort_values(["rank", "amount"], ascending=[True, False]).drop_duplicates("time")
    )
    for rule, time, element, amount, _ in worst.itertuples(index=False):
        t, name = system.horizon.position(time), element.replace(".", " ")
        if rule == "island_power_flow":
            causes[t] = "the island's power flow does not converge"
        elif rule == "island_loading":
            percent = loading[t, branches.index(element)]
            causes[t] = f"{name} at {percent:.{0 if amount > 1 else 2}f} %"
        elif rule == "island_voltage" and element in buses:
            causes[t] = f"{name} at {vm_pu[t, buses.index(element)]:.{3 if amount > 1e-3 else 5}f} p.u."
        elif rule == "island_gas_flow":
            causes[t] = "the gas network cannot deliver the reserve: its pipe flow does not converge"
        elif rule == "island_gas_pressure":
            causes[t] = f"gas pressure at {name} is {amount:.3g} bar below its minimum"
        elif rule == "island_reserve":
            causes[t] = f"with the island's losses, {name} must go {_power(system, amount)} beyond its reserve"
        elif rule == "island_reactive_limit":
            causes[t] = f"{name} is {_power(system, amount).replace('W', 'var')} beyond its reactive limit"
        else:
            causes[t] = f"{name} breaks its {rule.removeprefix('island_').replace('_', ' ')} limit"
    return causes


def endurance_cause(hours: float, ending: str) -> str:
    return f"critical load is served for {hours:.3g} h only: {ENDINGS[ending]}"
