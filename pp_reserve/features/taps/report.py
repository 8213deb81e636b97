"""The moves of taps in a plan's summary and charts."""

from __future__ import annotations

import numpy as np

from pp_reserve.errors import listed
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.report.charts import BLUE, PALETTE, Chart
from pp_reserve.report.hooks import ReportHooks
from pp_reserve.report.plan_view import MOST_LINES, PlanView


def _summary(view: PlanView) -> dict[str, str]:
    if not (taps := view.system.feature(TapNetworks)):
        return {}
    moves = taps.changers.moves(taps.changers.positions(view.system.network))
    how = "by their controllers" if view.options.taps == "controllers" else "as scheduled"
    named, verb = listed(view.names.each(taps.changers.names), 3), "move" if len(taps.changers) > 1 else "moves"
    return {"Taps": f"{named} {verb} by {round(moves.sum(), 1):g} positions in all, {how}"}


def _assumptions(view: PlanView) -> list[str]:
    if view.options.taps != "scheduled" or not (taps := view.system.feature(TapNetworks)):
        return []
    free = np.array(taps.changers.names)[taps.changers.move_cost == 0]
    costless = f" A move of {listed(view.names.each(free), 3)} costs nothing." * bool(free.size)
    return [f"{listed(view.names.each(taps.changers.names), 3)} can move under load.{costless}"]


def _charts(view: PlanView) -> list[Chart]:
    if not (taps := view.system.feature(TapNetworks)):
        return []
    changers, positions = taps.changers, taps.changers.positions(view.system.network)
    shown = np.sort(np.argsort(-changers.moves(positions).sum(axis=0), kind="stable")[:MOST_LINES])
    traces = [
        trace
        for own, colour in zip(shown, [BLUE, *PALETTE], strict=False)
        for trace in view.clock.line_or_band(
            view.name(changers.table[own], changers.index[own]), positions[:, own], colour
        )
    ]
    note = "As the controllers move them." if view.options.taps == "controllers" else "As scheduled."
    return [
        Chart("Taps", note + f" The {len(shown)} that move most." * (len(changers) > len(shown)), "position", traces)
    ]


HOOKS = ReportHooks(summary=_summary, assumptions=_assumptions, charts=_charts)
