"""What the user says about gas-fired units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.errors import InputError, Problem, bad_option, raise_any


def import_pandapipes() -> Any:
    try:
        import pandapipes
    except ImportError:
        remedy = 'Install the gas extra: pip install ".[gas]" in a checkout of pp_reserve'
        raise InputError([bad_option("gas", "it needs pandapipes, which is not installed", remedy)]) from None
    return pandapipes


@dataclass(frozen=True, eq=False)
class GasSupply:
    """Ties units to a pandapipes net, so that they run and hold reserve only as far as the pressures allow.

    Args:
        gas_net: It is not changed.
        units: By unit, such as "gen.0" or ("gen", 0), a dict with
            `junction` (or `sink`, to use one that the gas net has already),
            `efficiency` on the higher heating value (or `fuel_curve`, a list of (MW, kg/s) points), and
            optionally its own `min_p_bar`.
        min_p_bar: The least pressure at every unit's junction, or a mapping by junction for any junctions.
        demand: The other sinks' `mdot_kg_per_s`, as a DataFrame of time x sink index.
        heating_value_kwh_per_kg: By default the fluid's higher heating value.
    """

    gas_net: Any
    units: Mapping[Any, Mapping[str, Any]] | None = None
    min_p_bar: float | Mapping[int, float] | None = None
    demand: pd.DataFrame | None = None
    heating_value_kwh_per_kg: float | None = None

    def __post_init__(self) -> None:
        pandapipes = import_pandapipes()
        problems = []
        if not isinstance(self.gas_net, pandapipes.pandapipesNet):
            remedy = "Pass a pandapipes net; for a multinet use GasSupply.from_multinet"
            problems.append(Problem("gas", "gas_net", None, f"got a {type(self.gas_net).__name__}", remedy))
        if not isinstance(self.units, Mapping) or not self.units:
            remedy = "Name them, as in {'gen.0': {'junction': 3, 'efficiency': 0.3}}"
            problems.append(Problem("gas", "units", None, "no unit is tied to the gas net", remedy))
        raise_any(problems)

    @classmethod
    def from_multinet(
        cls, multinet: Any, min_p_bar: float | Mapping[int, float] | None = None, demand: pd.DataFrame | None = None
    ) -> GasSupply:
        """The units, sinks and efficiencies of a multinet's gas-to-power controllers."""
        import_pandapipes()
        from pandapipes.multinet.control.controller.multinet_control import G2PControlMultiEnergy

        active = multinet.controller.object[multinet.controller.in_service.astype(bool)]
        controllers = [controller for controller in active if isinstance(controller, G2PControlMultiEnergy)]
        nets = {(controller.name_net_gas, controller.name_net_power) for controller in controllers}
        if len(nets) != 1:
            message = f"its gas-to-power controllers join {len(nets)} pairs of nets"
            raise_any([Problem("gas", "multinet", None, message, "Join exactly one gas net to one power net")])
        gas_net = multinet["nets"][controllers[0].name_net_gas]
        heating_value = float(np.ravel(controllers[0].fluid_calorific_value)[0])
        units: dict[Any, Any] = {}
        for controller in controllers:
            given = np.broadcast_arrays(
                np.atleast_1d(controller.elm_idx_power), controller.elm_idx_gas, controller.efficiency
            )
            for index, sink, efficiency in zip(*(item.tolist() for item in given), strict=True):
                # A power-led controller writes the flow unscaled, so that the sink's scaling acts on top of it.
                scaling = gas_net.sink.at[sink, "scaling"] if controller.el_power_led else 1
                kg_per_s = float(scaling / (efficiency * heating_value * 3.6))
                units[controller.elm_type_power, index] = {"sink": sink, "fuel_curve": [(0, 0), (1, kg_per_s)]}
        return cls(gas_net, units, min_p_bar, demand, heating_value)

    def named_units(self) -> dict[str, Mapping[str, Any]]:
        return {
            key if isinstance(key, str) else ".".join(map(str, key)): unit for key, unit in (self.units or {}).items()
        }
