"""What a verdict on islanding leaves open, and where that probably matters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.net_tables import column_of
from pp_reserve.adapters.read import Inputs
from pp_reserve.errors import listed, warn
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.system.forming import has_critical
from pp_reserve.system.islands.switched import switching_words, switchings_of
from pp_reserve.system.system import Dispatch, System, renewable_mw
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import duration_words


class Gap(NamedTuple):
    text: str
    matters: bool = False  # then it is a warning too


PROTECTION = Gap("Protection, earthing and inrush currents: the power flow is a steady state.")
FOLLOWS_THE_FORECAST = Gap(
    "Forecast errors after the first moment, and units that fail in the island: the run follows the forecast."
)


def of_any_outage(
    planned: PlanInternals, system: System, hours: float, survives: bool, dark_h: float | None
) -> list[Gap]:
    """What every result leaves open that speaks of surviving. `dark_h` is the longest interruption, if any may be."""
    inputs, units = planned.inputs, system.units
    found = [PROTECTION]
    if dark_h is not None:
        lasting = f" for up to {duration_words(dark_h)}" if dark_h else ""
        text = f"The black start: the island goes dark{lasting}, and its units are taken to start and pick up the load."
        text += " restore(black_start=True) judges it."
        found.append(Gap(text, survives and dark_h > inputs.options.response_h))
    burns = (units.can_trip | units.standby) & units.available.any(axis=0) & (units.p_max_mw > 0).any(axis=0)
    if (endless := burns & np.isinf(units.fuel_stock)).any():
        names = system.names.each(np.array(units.names)[endless])
        found.append(Gap(f"The fuel of {listed(names, 3)}: with no fuel_stock, it never runs out."))
    if (units.refuel_every_h < hours).any():
        found.append(
            Gap("Whether fuel can be delivered: each tank is taken to be full again after its refuel_every_h.")
        )
    if switchings := switchings_of(system):
        found.append(
            Gap(
                f"The switching that is counted on ({switching_words(switchings, system.names)}): it is taken to "
                "succeed within its switching_time_s, and islands that are joined to synchronise."
            )
        )
    found += _outside(system, survives) + _repetition(inputs, system, hours, survives)
    found += [Gap(text) for data in system.features for text in data.not_judged_in_islands()]
    if system.energised and system.energised.runpp:
        found.append(Gap("The ratings of FACTS devices: pandapower has none, so they give whatever it takes."))
    return found + _flexible_load(inputs, system, planned.dispatch, survives)


def told(found: list[Gap]) -> list[str]:
    """What probably matters comes first, and is a warning too."""
    found = list(dict.fromkeys(found))
    for gap in found:
        if gap.matters:
            warn(f"Not judged, and it probably matters. {gap.text}")
    return [gap.text for gap in sorted(found, key=lambda gap: not gap.matters)]


def _outside(system: System, survives: bool) -> list[Gap]:
    """A wrong switch cuts off a part that has nothing to serve, and that lasts for ever."""
    on_grid = ((system.zone >= 0) & (system.islanded.zone < 0))[:, system.columns("loads")].all(axis=0)
    if not on_grid.any():
        return []
    named, is_idle = system.names.listed("load", system.loads.index[on_grid], 3), not has_critical(system).any()
    text = f"What stays on the grid when the switches open: {named}." + " The island has no critical load." * is_idle
    return [Gap(text, survives and is_idle)]


def _repetition(inputs: Inputs, system: System, hours: float, any_ready: bool) -> list[Gap]:
    """Runs that go past the plan's end see its profiles again."""
    span_h, frames = len(system.horizon) * system.horizon.step_h, inputs.profiles.frames
    if not frames:
        return [Gap("Other hours than this one: there are no profiles, so the net's own values repeat.")]
    powers = [
        frame.to_numpy()
        for (table, column), frame in frames.items()
        if table in ("load", "sgen") and column.endswith("p_mw")
    ]
    telling = any((values != values[0]).any() for values in powers) or renewable_mw(system).any()
    lasting = duration_words(span_h)
    text = f"The time after the plan: its {lasting} of profiles repeat for the runs that go past its end."
    if matters := bool(span_h < min(hours, 24) and telling and any_ready):
        text += f" They are too short to stand for {duration_words(hours)}; give a whole day or more."
    return [Gap(text, matters)]


def _flexible_load(inputs: Inputs, system: System, dispatch: Dispatch, any_ready: bool) -> list[Gap]:
    loads = system.loads
    above = dispatch.p_mw[:, system.columns("loads")] > loads.p_min_mw + RELATIVE_TOLERANCE * system.scale_mw
    if not (yielding := (np.isnan(loads.p_set_mw) & above & (loads.critical_share > 0)).any(axis=0)).any():
        return []
    named = system.names.listed("load", loads.index[yielding], 3)
    text = f"Controllable {named} above its min_p_mw: only that much counts as critical."
    return [Gap(text, any_ready and bool((column_of(inputs.net.load, "critical_share")[yielding] > 0).any()))]
