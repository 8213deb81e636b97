"""Why a step is not ready for islanding, in plain words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, spread
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.physics.reserve import spare
from pp_reserve.system.islands.islanding import has_critical, unformed
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

ENDINGS = {
    Ending.EMPTY: "the storage runs empty",
    Ending.FULL: "the storage is full and nothing can absorb the surplus",
    Ending.NO_FUEL: "the fuel runs out",
    Ending.DARK: "nothing that forms a grid is running, or can start in time and take the load",
    Ending.SHORT: "there is too little power",
    Ending.SURPLUS: "nothing can absorb the surplus",
    Ending.NETWORK: "a voltage, a loading or a rating would be beyond its limit",
}
RUN_RULES = {
    "loading": "{} would be overloaded",
    "voltage": "the voltage at {} would be beyond its limit",
    "reactive_limit": "{} would be beyond its reactive limit",
    "apparent_power": "{} would be beyond its sn_mva",
    "power_flow": "the power flow does not converge",
}
FLOW_RULES = (
    "power_flow",
    "loading",
    "voltage",
    "gas_flow",
    "gas_pressure",
    "reserve",
    "apparent_power",
    "reactive_limit",
)


def _power(system: System, mw: float) -> str:
    unit, per_mw = power_unit(system)
    return f"{mw * per_mw:.4g} {unit}"


def forming_causes(system: System, dispatch: Dispatch) -> list[str]:
    """By step; empty where every island with critical load is formed."""
    storage, dark = system.storage, unformed(system, dispatch)
    could_form = spread(dark, system.islanded.zone, False)[:, system.columns("storage")] & storage.grid_forming
    causes = [""] * len(dark)
    for step in np.flatnonzero(dark.any(axis=1)):
        causes[step] = "no grid-forming unit running"
        for element in np.flatnonzero(could_form[step])[:1]:
            state = "has no known state of charge" if np.isnan(storage.initial_e_mwh[element]) else "is empty"
            causes[step] += f", and storage {storage.index[element]} {state}"
    return causes


def reserve_causes(system: System, dispatch: Dispatch) -> list[str]:
    """By step. An island with no critical load and nothing to form a grid just goes dark."""
    islands = system.islanded
    matters = has_critical(system) | (islands.by_zone(system.elements.grid_forming & (dispatch.on > 0.5)) > 0)
    lacking = np.where(matters, -np.array(spare(system, dispatch, ISLANDING)), 0)
    causes = [""] * len(system.horizon)
    for step in np.flatnonzero(lacking.max(axis=(0, 2), initial=0) > RELATIVE_TOLERANCE * system.scale_mw):
        side, zone = np.unravel_index(lacking[:, step].argmax(), lacking[:, step].shape)
        kind, flow = (("up", "import"), ("down", "export"))[side]
        where = f" in the island of bus {islands.network.zone_buses[zone]}" if islands.zones > 1 else ""
        causes[step] = f"{kind} reserve is {_power(system, lacking[side, step, zone])} short of the lost {flow}{where}"
    return causes


def flow_causes(system: System, violations: pd.DataFrame, vm_pu: Floats, loading: Floats) -> list[str]:
    """By step, the worst violation of the islands' power flow."""
    causes = [""] * len(system.horizon)
    buses, branches = [f"bus.{bus}" for bus in system.network.buses], system.network.branch_names
    rank = violations["rule"].map({f"island_{rule}": place for place, rule in enumerate(FLOW_RULES)})
    worst = (
        violations.assign(rank=rank).sort_values(["rank", "amount"], ascending=[True, False]).drop_duplicates("time")
    )
    for rule, time, element, amount, _ in worst.itertuples(index=False):
        step, name = system.horizon.position(time), element.replace(".", " ")
        if rule == "island_power_flow":
            causes[step] = "the island's power flow does not converge"
        elif rule == "island_loading":
            percent = loading[step, branches.index(element)]
            causes[step] = f"{name} at {percent:.{0 if amount > 1 else 2}f} %"
        elif rule == "island_voltage" and element in buses:
            causes[step] = f"{name} at {vm_pu[step, buses.index(element)]:.{3 if amount > 1e-3 else 5}f} p.u."
        elif rule == "island_gas_flow":
            causes[step] = "the gas network cannot deliver the reserve: its pipe flow does not converge"
        elif rule == "island_gas_pressure":
            causes[step] = f"gas pressure at {name} is {amount:.3g} bar below its minimum"
        elif rule == "island_reserve":
            causes[step] = f"with the island's losses, {name} must go {_power(system, amount)} beyond its reserve"
        elif rule == "island_apparent_power":
            causes[step] = f"{name} is {_power(system, amount).replace('W', 'VA')} beyond its sn_mva"
        elif rule == "island_reactive_limit":
            causes[step] = f"{name} is {_power(system, amount).replace('W', 'var')} beyond its reactive limit"
        else:
            causes[step] = f"{name} breaks its {rule.removeprefix('island_').replace('_', ' ')} limit"
    return causes


def run_cause(rule: str, element: str) -> str:
    """A limit of the network that an island run breaks. Empty for the checker's other rules."""
    return RUN_RULES.get(rule.removeprefix("ride_through_"), "").format(element.replace(".", " "))


def endurance_cause(hours: float, cause: str) -> str:
    return f"critical load is served for {hours:.3g} h only: {cause}"
