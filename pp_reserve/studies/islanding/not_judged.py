"""What a verdict on islanding leaves open, and where that probably matters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.net_tables import column_of
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Mask, spread
from pp_reserve.errors import listed, warn
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.physics.reserve import need_mw
from pp_reserve.system.forming import may_form
from pp_reserve.system.islands.islanding import has_critical
from pp_reserve.system.options import Options
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System, renewable_mw
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import counted_steps, when

# A ramp is slow if it takes longer than this to replace the lost tie flow.
QUICK_MIN = 1.0
# Phases are unbalanced if one differs from their mean by more than this share of the zone's load.
UNBALANCED_SHARE = 0.02


class Gap(NamedTuple):
    text: str
    matters: bool = False  # then it is a warning too


PROTECTION = Gap("Protection, earthing and inrush currents: the power flow is a steady state.")
GAVE_UP = Gap(
    "Whether a cleverer dispatch would last: the search for one ran out of time, so NOT READY is unproven.", True
)


def wasting(steps: int) -> list[Gap]:
    text = (
        f"Whether the controls can waste a surplus: {counted_steps(steps)} last only by charging one storage from "
        "another, whose losses take it. Generation that can be curtailed would not need that."
    )
    return [Gap(text, True)] * bool(steps)


def gaps(
    inputs: Inputs,
    system: System,
    dispatch: Dispatch,
    ready: Mask,
    hours: float,
    interruption_h: Floats | None,
    has_frequency: bool,
    of_phases: list[Gap],
) -> list[Gap]:
    """`interruption_h` is by step, or None for a seamless transition."""
    found = [
        PROTECTION,
        Gap("Forecast errors after the first moment, and units that fail in the island: the run follows the forecast."),
    ]
    found += (
        _first_step(system, dispatch, ready, has_frequency)
        if interruption_h is None
        else _blackout(inputs.options, interruption_h[ready])
    )
    return found + of_the_inputs(inputs, system, dispatch, hours, bool(ready.any()), of_phases)


def of_the_inputs(
    inputs: Inputs,
    system: System,
    dispatch: Dispatch,
    hours: float,
    any_ready: bool,
    of_phases: list[Gap] | None = None,
) -> list[Gap]:
    """What the net and its profiles leave open for any run of the islands. By default the phases are not judged."""
    found = _repetition(inputs, system, hours, any_ready) + (of_phases or [unbalance(inputs.net, system, any_ready)])
    if inputs.taps and inputs.options.taps == "controllers":
        found.append(
            Gap("What tap and shunt controllers do in an island: it has the positions that they have on the grid.")
        )
    return found + _flexible_load(inputs, system, dispatch, any_ready) + _unrated(system)


def told(found: list[Gap]) -> list[str]:
    """What probably matters comes first, and is a warning too."""
    for gap in found:
        if gap.matters:
            warn(f"Not judged, and it probably matters. {gap.text}")
    return [gap.text for gap in sorted(found, key=lambda gap: not gap.matters)]


def _first_step(system: System, dispatch: Dispatch, ready: Mask, has_frequency: bool) -> list[Gap]:
    """Until the others have followed, whatever forms the grid takes the whole lost tie flow."""
    elements, islands, (unit, per_mw) = system.elements, system.islanded, power_unit(system)
    need = need_mw(system, dispatch, ISLANDING) * ready[:, None] * has_critical(system)
    rises = spread(need, islands.zone) > 0
    size = np.abs(need) * (1 - 1e-3) - RELATIVE_TOLERANCE * system.scale_mw
    room = np.where(
        rises == (elements.sign > 0), elements.p_max_mw - dispatch.p_mw, dispatch.p_mw - elements.p_min_mw
    ).clip(0)
    forming = islands.by_zone(np.where(may_form(islands) & (dispatch.on > 0.5), room, 0))
    reserve, ramp = np.where(
        rises,
        [dispatch.reserve_up_mw, elements.ramp_up_mw_per_min],
        [dispatch.reserve_down_mw, elements.ramp_down_mw_per_min],
    )
    quick = islands.by_zone(np.minimum(reserve, ramp * QUICK_MIN))
    found = []
    for most, words in (
        (forming, "The first step of power: the grid-forming elements have room for {} of the {} that are lost at {}"),
        (quick, "The time that reserve takes: within a minute the ramps give {} of the {} that are lost at {}"),
    )[has_frequency:]:  # where the frequency is judged, so is the first step
        if (over := size > most).any():
            step, zone = np.unravel_index(np.where(over, size - most, 0).argmax(), over.shape)
            powers = (f"{mw * per_mw:.4g} {unit}" for mw in (most[step, zone], abs(need[step, zone])))
            count = int(over.any(axis=1).sum())
            text = words.format(*powers, when(system.horizon.times[step]))
            found.append(Gap(f"{text}, the worst of {count} such step{'s' * (count > 1)}.", True))
    return found


def _blackout(options: Options, interruption_h: Floats) -> list[Gap]:
    longest_min = 60 * interruption_h.max(initial=0)
    lasting = f" for up to {longest_min:g} min" if longest_min else ""
    return [
        Gap(
            f"The black start: the island goes dark{lasting}, and its units are taken to start and pick up the load.",
            longest_min > options.response_min,
        )
    ]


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
    text = f"The time after the plan: its {span_h:g} h of profiles repeat for the runs that go past its end."
    if matters := bool(span_h < min(hours, 24) and telling and any_ready):
        text += f" They are too short to stand for {hours:g} h; give a whole day or more."
    return [Gap(text, matters)]


def unbalance(net: Net, system: System, any_ready: bool) -> Gap:
    """Where the power flow is balanced, whatever the islands' asymmetric elements do."""
    names, spread_mva = uneven_elements(net, system.islanded.network)
    if not names:
        return Gap("Unbalanced load: the power flow takes all three phases to be alike.")
    text = f"Single phases: {listed(names, 3)} load them unevenly, so one may break a limit that their mean holds."
    return Gap(text, any_ready and spread_mva > UNBALANCED_SHARE * system.scale_mw)


def _flexible_load(inputs: Inputs, system: System, dispatch: Dispatch, any_ready: bool) -> list[Gap]:
    loads = system.loads
    above = dispatch.p_mw[:, system.columns("loads")] > loads.p_min_mw + RELATIVE_TOLERANCE * system.scale_mw
    if not (yielding := (np.isnan(loads.p_set_mw) & above & (loads.critical_share > 0)).any(axis=0)).any():
        return []
    text = (
        f"Controllable load {listed(loads.index[yielding], 3)} above its min_p_mw: only that much counts as critical."
    )
    return [Gap(text, any_ready and bool((column_of(inputs.net.load, "critical_share")[yielding] > 0).any()))]


def _unrated(system: System) -> list[Gap]:
    """Grid-forming elements and FACTS devices whose rating is not known."""
    elements = system.elements
    unrated = (
        np.isinf(elements.sn_mva)
        & elements.grid_forming
        & (elements.table != "ext_grid")
        & elements.available.any(axis=0)
    )
    names = [name.replace(".", " ") for name in np.array(elements.names)[unrated]]
    found = [Gap(f"The apparent power of {listed(names, 3)}: sn_mva is not set.")] if names else []
    if system.energised and system.energised.runpp:
        found.append(Gap("The ratings of FACTS devices: pandapower has none, so they give whatever it takes."))
    return found
