"""`net.user_pf_options`: each key is followed, has no say in the answer, or is refused."""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import CONVERTERS, column_of, in_service
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.doubts import overloaded_dc_lines
from pp_reserve.arrays import Floats, unset_to
from pp_reserve.errors import Problem, listed
from pp_reserve.system.system import System

# pandapower's own conversion applies these.
FOLLOWED = {
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
}
# They change the answer only for set points outside the net's limits, and so are refused only where those can occur.
CLIPPING = {"enforce_p_lims", "enforce_q_lims"}
# By the only value that is accepted.
REFUSED = {"ac": True, "distributed_slack": False, "mode": "pf", "tdpf": False, "trafo_loading": "current"}
# They say how the answer is found, or belong to another option or to the OPF. `_clashes` has the exceptions.
NO_SAY = {
    *("algorithm", "check_connectivity", "init", "init_results", "init_va_degree", "init_vm_pu", "lightsim2grid"),
    *("max_iteration", "numba", "only_v_results", "permc_spec", "recycle", "tolerance_mva", "use_umfpack", "v_debug"),
    *("run_control", "tdpf_delay_s", "tdpf_update_r_theta"),
    *("copy_constraints_to_ppc", "delta", "delta_q", "p_lim_default", "q_lim_default"),
}
KNOWN = FOLLOWED | CLIPPING | set(REFUSED) | NO_SAY


def followed(net: Net, ac: bool = True) -> dict[str, Any]:
    """rundcpp reads none of them."""
    return {key: value for key, value in _given(net).items() if key in FOLLOWED and ac}


def unfollowed(net: Net) -> list[str]:
    return [key for key, usual in REFUSED.items() if _given(net).get(key, usual) != usual]


def check_options(net: Net, system: System, mode: str, findings: Findings) -> None:
    given = _given(net)
    if unknown := [key for key in given if key not in KNOWN]:
        findings.warnings.append(f"user_pf_options: {listed(unknown)} is no option of runpp, and has no effect.")
    if mode != "ac":
        return
    for key in unfollowed(net):
        message = "a plan cannot be matched to a power flow with this option"
        findings.problems.append(Problem("user_pf_options", key, None, message, "Remove the option"))
    findings.problems += [
        Problem("user_pf_options", key, None, message, "Remove the option")
        for key, message, applies in _clashes(net, system)
        if applies
    ]
    units = system.units
    if given.get("enforce_p_lims"):
        low, high = (unset_to(units.p_set_mw, limit) for limit in (units.p_min_mw, units.p_max_mw))
        _refuse_clipped(net, system, "enforce_p_lims", "p_mw", low, high, findings)
    if given.get("enforce_q_lims"):
        free = units.schedules_q | (units.table == "gen")
        low, high = (np.where(free, limit, units.q_set_mvar) for limit in (units.q_min_mvar, units.q_max_mvar))
        _refuse_clipped(net, system, "enforce_q_lims", "q_mvar", low, high, findings)


def _clashes(net: Net, system: System) -> list[tuple[str, str, bool]]:
    """Options that have a say in this net alone: the key, why, and whether that applies."""
    given, algorithm = _given(net), _given(net).get("algorithm", "nr")
    states = system.network.changes if given.get("enforce_p_lims") else ()
    return [
        (
            "algorithm",
            "it does not treat voltage-dependent loads as the default one does",
            bool(system.loads.depend_on_voltage) and algorithm not in ("nr", "iwamoto_nr"),
        ),
        ("algorithm", "it cannot solve FACTS devices", algorithm != "nr" and system.network.runpp is not None),
        (
            "check_connectivity",
            "it changes which parts of a DC grid count",
            not given.get("check_connectivity", True) and any(in_service(net, table).any() for table in CONVERTERS),
        ),
        (
            "enforce_p_lims",
            "runpp would clip a DC line to its max_p_mw",
            any(len(overloaded_dc_lines(with_changes(net, changes))) for changes in states),
        ),
        *(
            (
                f"{power}_lim_default",
                f"with enforce_{power}_lims it limits each gen that has no limit of its own",
                bool(given.get(f"enforce_{power}_lims"))
                and given.get(f"{power}_lim_default", np.inf) < system.ceiling_mw,
            )
            for power in "pq"
        ),
    ]


def _refuse_clipped(
    net: Net, system: System, option: str, column: str, low: Floats, high: Floats, findings: Findings
) -> None:
    """`low` and `high` are step x unit: what a plan may write. runpp would clip that to the limits in the net."""
    units = system.units
    least, most = (
        np.concatenate([column_of(net[table], f"{side}_{column}") for table in ("gen", "sgen")])
        for side in ("min", "max")
    )
    for element in np.flatnonzero(units.q_curve) if column == "q_mvar" else ():
        if units.table[element] == "sgen" and not units.schedules_q[element]:
            least[element] = units.q_curve[element].q_min_mvar.max()
            most[element] = units.q_curve[element].q_max_mvar.min()
    for element in np.flatnonzero((units.available & ((low < least - 1e-9) | (high > most + 1e-9))).any(axis=0)):
        message = f"it can lie outside the limits in the net, and with {option} runpp would clip it"
        remedy = f"Widen min_{column} and max_{column}, or remove {option} from net.user_pf_options"
        findings.problems.append(Problem(units.table[element], column, units.index[element], message, remedy))


def _given(net: Net) -> dict[str, Any]:
    return net.get("user_pf_options") or {}
