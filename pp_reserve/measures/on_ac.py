"""A plan on the AC network, for the three-phase power flow."""

from __future__ import annotations

from dataclasses import replace

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.network.read import read_network
from pp_reserve.arrays import unset_to
from pp_reserve.errors import raise_any
from pp_reserve.measures.workings import Workings
from pp_reserve.system.system import Dispatch, System


def with_ac_network(planned: Workings) -> tuple[System, Dispatch]:
    """Whatever network the plan was made on. Limits that the net does not set are the usual ones."""
    system, dispatch, network = planned.system, planned.dispatch, planned.system.network
    if planned.options.network != "ac":
        findings = Findings()
        network = read_network(planned.inputs.net, planned.inputs.profiles, system.elements, "ac", findings)
        raise_any(findings.problems)
    vm_pu = unset_to(dispatch.vm_pu, system.elements.vm_set_pu)
    return system.on_network(network.with_usual_limits()), replace(dispatch, vm_pu=vm_pu)
