"""What a plan and a verdict on islanding rest on, in words."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.elements.table import SIMBENCH_SELF_DISCHARGE
from pp_reserve.errors import listed
from pp_reserve.report.error_history import history_assumptions
from pp_reserve.report.hooks import report_hooks
from pp_reserve.report.plan_view import PlanView
from pp_reserve.report.products import sales_assumptions
from pp_reserve.system.billing import ONCE
from pp_reserve.system.forecast_errors import ErrorHistory
from pp_reserve.system.islands.islanding import droppable_mva
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.text import duration_words

NETWORKS = {
    "ac": "The network is a balanced AC power flow in each step, with {}switches as the net has them.",
    "dc": "The network is a DC power flow, with no losses, voltages or reactive power.",
    "none": "The network is left out, with its losses and limits.",
}


def plan_assumptions(view: PlanView) -> list[str]:
    options, system = view.options, view.system
    found = [
        NETWORKS[options.network].format("taps and " if options.taps == "fixed" else ""),
        f"Powers are constant within each step of {duration_words(system.horizon.step_h)}.",
    ]
    found += [text for own in report_hooks() for text in own.assumptions(view)]
    if options.network == "ac" and options.default_limits:
        found.append("Where the net sets no limit, it is 100 % loading and 0.9 to 1.1 p.u.")
    if options.reserve:
        found.append(
            f"Reserve is what comes within {duration_words(options.response_h)} "
            f"and lasts for {duration_words(options.sustain_h)}."
        )
    if system.feature(ErrorHistory):
        found += history_assumptions(system, options)
    elif options.rules(ChanceReserve) and system.elements.sigma_mw.any():
        found.append(
            "Forecast errors are normal, "
            f"with a correlation of {options.correlation:g} among loads and among renewables."
            + " Those of one error_group err together."
            * bool((system.elements.error_group >= 0).any())
        )
    return found + sales_assumptions(view) + _prices(view) + _peaks(view) + _fuel(view) + _storage(view) + _drains(view)


def _prices(view: PlanView) -> list[str]:
    ties = view.system.ties
    if not view.feeding.any():
        return []

    def span(prices: np.ndarray) -> str:
        low, high = np.nanmin(prices[view.feeding]), np.nanmax(prices[view.feeding])
        return f"{round(low, 2):,.12g}" + f" to {round(high, 2):,.12g}" * bool(high > low)

    if not ties.buy_price_per_mwh.any() or np.isnan(ties.sell_price_per_mwh[view.feeding]).all():
        return []
    return [f"Import costs {span(ties.buy_price_per_mwh)} per MWh, and export earns {span(ties.sell_price_per_mwh)}."]


def _peaks(view: PlanView) -> list[str]:
    ties, found = view.system.ties, []
    for tie in np.flatnonzero((ties.peak_price_per_mw > 0) & ties.available.any(axis=0)):
        periods, initial_mw = np.unique(ties.billing_period[:, tie]), ties.initial_peak_mw[0, tie]
        once = periods[0] == ONCE
        often = "once" if once else f"in full for each calendar month ({len(periods)} here)"
        text = f"The peak import of {view.name('ext_grid', ties.index[tie])} costs "
        text += f"{ties.peak_price_per_mw[tie]:,.12g} per MW, {often}."
        paid = f" {initial_mw * view.per_mw:,.6g} {view.unit} are paid for already{'' if once else ' in the first'}."
        found.append(text + paid * bool(initial_mw))
    return found


def _fuel(view: PlanView) -> list[str]:
    units = view.system.units
    low, high = units.cost_per_mwh.min(axis=0), units.cost_per_mwh.max(axis=0)
    spans = [
        f"{view.name(units.table[unit], units.index[unit])} ({low[unit]:,.6g} to {high[unit]:,.6g})"
        for unit in np.flatnonzero((high > low) & units.available.any(axis=0))
    ]
    return [f"The cost per MWh varies in time for {listed(spans, 3)}."] * bool(spans)


def _drains(view: PlanView) -> list[str]:
    storage, frame = view.system.storage, view.net.storage
    tracked = np.isfinite(storage.initial_e_mwh)
    percent = 100 * (1 - storage.retained(24))
    taken = storage.withdrawal_mw.sum(axis=0) * view.system.horizon.step_h * view.per_mw
    found = []
    for lead, amounts, unit in (
        ("Self-discharge takes", percent, "% a day"),
        ("Withdrawals take", taken, f"{view.unit}h"),
    ):
        each = [
            f"{round(amounts[store], 3):,.12g} {unit} from {view.name('storage', storage.index[store])}"
            for store in np.flatnonzero(tracked & (amounts > 0))
        ]
        found += [f"{lead} {listed(each, 3)}."] * bool(each)
    if SIMBENCH_SELF_DISCHARGE in frame and "self_discharge_percent_per_day" not in frame and tracked.any():
        found.append("SimBench's self-discharge is left out. To count it, copy it to self_discharge_percent_per_day.")
    return found


def _storage(view: PlanView) -> list[str]:
    storage = view.system.storage
    tracked = np.isfinite(storage.initial_e_mwh) & storage.available.any(axis=0)
    if not tracked.any() or not (capacity := storage.capacity_mwh.reshape(-1, len(storage))[0, tracked].sum()) < np.inf:
        return []
    found = [f"Storage begins {storage.initial_e_mwh[tracked].sum() / max(capacity, 1e-12):.0%} full."]
    lossless = tracked & (storage.efficiency_charge * storage.efficiency_discharge == 1).reshape(-1, len(storage)).all(
        axis=0
    )
    names = [view.name("storage", index) for index in storage.index[lossless & (storage.decay_per_h == 0)]]
    return found + [f"No losses in {listed(names, 3)}: the efficiency is 100 %, or not given."] * bool(names)


def island_assumptions(view: PlanView, transition: str) -> list[str]:
    loads = view.system.loads
    demand_mw = np.nan_to_num(loads.p_set_mw).clip(0)
    dropped_mw = (demand_mw * (1 - loads.critical_share)).sum() + droppable_mva(view.system).real.sum()
    share = 1 - dropped_mw / (demand_mw.sum() + view.system.fixed_mw.clip(0).sum()) if dropped_mw else 1
    return [
        "The supply must go on without a break when the grid is lost."
        if transition == "seamless"
        else "The island may go dark while its units start, for at most an hour.",
        "All load is critical."
        if share > 1 - 1e-9
        else f"{share:.0%} of the load's energy is critical, and the rest may be dropped.",
        "An island holds the net's limits, or 100 % loading and 0.9 to 1.1 p.u. where it sets none. "
        "Each outage begins with all fuel in stock.",
        *["Each delivery fills its tank again."] * bool(np.isfinite(view.system.units.refuel_every_h).any()),
        *["Withdrawals go on in an island, which must leave or charge the energy for them."]
        * bool(view.system.storage.withdrawal_mw.any()),
    ]
