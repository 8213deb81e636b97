"""The switches in a plan's summary, and the net as each stage leaves it."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Mask
from pp_reserve.features.switching.data import Switches
from pp_reserve.features.switching.measures import closed_table, scheduled_switches
from pp_reserve.report.charts import Chart
from pp_reserve.report.hooks import ReportHooks
from pp_reserve.report.net_map import MapStage, stage_map
from pp_reserve.report.plan_view import PlanView
from pp_reserve.text import when

# More would make the page heavy. The last stage is always among them.
MOST_STAGES = 40


def switching_map(view: PlanView, switches: Switches, stages: list[tuple[str, Mask, Mask]]) -> Chart:
    """Each stage has its caption, the operable switches that are closed, and the blocks that are live."""
    drawn = []
    for number in np.unique(np.linspace(0, len(stages) - 1, MOST_STAGES).round().astype(int)):
        caption, closed, live = stages[number]
        part = switches.parts(closed)
        island = np.append(np.where(live, np.searchsorted(np.unique(part[live]), part), -1), -1)
        states = switches.in_net.copy()
        states[switches.index] = closed
        of_branch = {place: int(island[block]) for place, block in switches.block_of_branch.items()}
        drawn.append(MapStage(str(number), caption, states, island[switches.block_of_bus], of_branch))
    return stage_map(view, drawn, switches.damaged_branches, len(stages))


def _summary(view: PlanView) -> dict[str, str]:
    if (switches := scheduled_switches(view.system)) is None or not len(switches):
        return {}
    closed = closed_table(view.system, switches)[switches.index].to_numpy()
    opened = view.names.listed("switch", switches.index[~closed[-1]], 6) if not closed[-1].all() else "none"
    return {"Switches": f"{switches.moves(closed).sum():g} moves in all; open at the end: {opened}"}


def _assumptions(view: PlanView) -> list[str]:
    if (switches := scheduled_switches(view.system)) is None or not len(switches):
        return []
    return ["Operable switches can move under load, and the net stays radial between them."]


def _not_judged(view: PlanView) -> list[str]:
    if view.internals.inputs.followed and len(view.system.feature(Switches) or ()):
        return ["What the operable switches could save after a trip or in an island: a dispatch operates none."]
    if (switches := scheduled_switches(view.system)) is None or not len(switches):
        return []
    return ["The moment of switching, and whether the protection's settings fit each new state."]


def _charts(view: PlanView) -> list[Chart]:
    if (switches := scheduled_switches(view.system)) is None or len(view.net.bus) == 1:
        return []
    network, closed = view.system.network, closed_table(view.system, switches)[switches.index].to_numpy(dtype=bool)
    stages = []
    for step in np.union1d(0, np.flatnonzero(switches.moves(closed).any(axis=1))):
        part = switches.parts(closed[step])
        live = np.isin(part, part[switches.block_of_bus[network.zone_of_bus[network.state_of_step[step]] >= 0]])
        stages.append((f"From {when(view.system.horizon.times[step])}", closed[step], live))
    return [switching_map(view, switches, stages)]


HOOKS = ReportHooks(summary=_summary, assumptions=_assumptions, not_judged=_not_judged, charts=_charts)
