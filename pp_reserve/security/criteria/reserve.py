"""The reserve that can be delivered covers the lost tie flow."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.physics.reserve import need_mw, spare
from pp_reserve.security.causes import power_words
from pp_reserve.security.criteria.criterion import Criterion
from pp_reserve.security.not_judged import Gap
from pp_reserve.system.forming import has_critical, may_form
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import when

# A ramp is slow if it takes longer than this to replace the lost tie flow.
QUICK_MIN = 1.0


class Reserve(Criterion):
    is_precondition = True

    def at_islanding(self) -> list[str]:
        """An island with no critical load and nothing to form a grid just goes dark."""
        system, dispatch = self.asked.system, self.asked.dispatch
        islands = system.islanded
        matters = has_critical(system) | (islands.by_zone(system.elements.grid_forming & (dispatch.on > 0.5)) > 0)
        lacking = np.where(matters, -np.array(spare(system, dispatch, ISLANDING)), 0)
        causes = [""] * len(system.horizon)
        for step in np.flatnonzero(lacking.max(axis=(0, 2), initial=0) > RELATIVE_TOLERANCE * system.scale_mw):
            side, zone = np.unravel_index(lacking[:, step].argmax(), lacking[:, step].shape)
            kind, flow = (("up", "import"), ("down", "export"))[side]
            first = system.names.of("bus", islands.network.zone_buses[zone])
            where = f" in the island of {first}" if islands.zones > 1 else ""
            causes[step] = (
                f"{kind} reserve is {power_words(system, lacking[side, step, zone])} short of the lost {flow}{where}"
            )
        return causes

    def columns(self) -> dict[str, Floats]:
        system, dispatch = self.asked.system, self.asked.dispatch
        held = {name: system.islanded.by_zone(getattr(dispatch, name)) for name in ("reserve_up_mw", "reserve_down_mw")}
        return {name: mw.sum(axis=1) for name, mw in ({"need_mw": need_mw(system, dispatch, ISLANDING)} | held).items()}

    def not_judged(self, survives: Mask) -> list[Gap]:
        """Until the others have followed, whatever forms the grid takes the whole lost tie flow."""
        if not self.asked.question.is_seamless:
            return []
        system, dispatch = self.asked.system, self.asked.dispatch
        elements, islands, (unit, per_mw) = system.elements, system.islanded, power_unit(system)
        need = need_mw(system, dispatch, ISLANDING) * survives[:, None] * has_critical(system)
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
            (
                forming,
                "The first step of power: the grid-forming elements have room for {} of the {} that are lost at {}",
            ),
            (quick, "The time that reserve takes: within a minute the ramps give {} of the {} that are lost at {}"),
        )[bool(self.asked.frequency_limits) :]:  # where the frequency is judged, so is the first step
            if (over := size > most).any():
                step, zone = np.unravel_index(np.where(over, size - most, 0).argmax(), over.shape)
                powers = (f"{mw * per_mw:.4g} {unit}" for mw in (most[step, zone], abs(need[step, zone])))
                count = int(over.any(axis=1).sum())
                text = words.format(*powers, when(system.horizon.times[step]))
                found.append(Gap(f"{text}, the worst of {count} such step{'s' * (count > 1)}.", True))
        return found
