"""One day of a backtest, cut down to what its result keeps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.check.reasons import reasons
from pp_reserve.measures.reserve_called import Called, reserve_called
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.plan import Plan, internals

BY_STEP = (*Called._fields, "unserved_mw", "planned_stored_mwh", "stored_mwh")
TOTALS = tuple(
    f"{side}{name}" for name in ("unserved_mwh", "fuel", "revenue", "money_cost") for side in ("planned_", "")
)


class Day(NamedTuple):
    status: str  # its plan's, or "no_plan" or "not_dispatched"
    reason: str  # empty if the plan and its dispatch are ok
    warnings: list[str]
    not_judged: list[str]
    totals: dict[str, float]  # empty, like the next, if it was not dispatched
    steps: dict[str, Floats]


def failed_day(status: str, reason: str, warnings: list[str]) -> Day:
    return Day(status, reason, warnings, [], {}, {})


def day_of(ran: Dispatched, warnings: list[str]) -> Day:
    plan, history = ran.plan, ran._history
    planned = internals(plan)
    called = reserve_called(planned.system, planned.dispatch, ran._within, history["available"], history["given_mw"])
    planned_mwh = plan["storage", "e_mwh"].sum(axis=1).to_numpy()
    # The plan gives the energy at the ends of its own steps.
    parts, first_mwh = len(ran.times) // len(plan.times), np.nansum(planned.system.storage.initial_e_mwh)
    ends = np.arange(1, len(ran.times) + 1) / parts
    steps = called._asdict() | {
        "unserved_mw": ran["load", "shed_mw"].sum(axis=1).to_numpy(),
        "planned_stored_mwh": np.interp(ends, np.arange(len(plan.times) + 1), [first_mwh, *planned_mwh]),
        "stored_mwh": ran["storage", "e_mwh"].sum(axis=1).to_numpy(),
    }
    totals = [total(own) for total in (_unserved_mwh, _fuel, _revenue) for own in (plan, ran)]
    totals += [_planned_money(plan), ran.money_cost]
    missed = [
        f"{whose}: {'; '.join(lines)}"
        for whose, own in (("the plan", plan), ("the dispatch", ran))
        if (lines := reasons(own.check(), planned.system.names))
    ]
    left_open = list(dict.fromkeys([*plan._left_open(), *ran._left_open()]))
    return Day(plan.status, "; ".join(missed), warnings, left_open, dict(zip(TOTALS, totals, strict=True)), steps)


def _unserved_mwh(plan: Plan) -> float:
    return float(plan["load", "shed_mw"].to_numpy().sum() * plan._system.horizon.step_h)


def _fuel(plan: Plan) -> float:
    """NaN if the net does not say what its units burn."""
    return float(plan.fuel.sum().sum(min_count=1))


def _revenue(plan: Plan) -> float:
    """From its products; NaN without any."""
    return 0.0 - float(np.sum(internals(plan).costs_by_step.get("products", np.nan)))


def _planned_money(plan: Plan) -> float:
    """Like a dispatch's `money_cost`, it has no penalty on the voltage or on the energy that storage ends with."""
    system = plan._system
    off_target_mwh = np.abs(internals(plan).dispatch.e_mwh[-1, system.columns("storage")] - system.storage.final_e_mwh)
    return float(plan.cost - plan.costs["voltage"] - np.nansum(off_target_mwh * system.storage.final_price_per_mwh))
