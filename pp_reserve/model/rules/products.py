"""Reserve for sale: the bids, who holds them, and the network when they are called."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.model.balance import add_balance
from pp_reserve.model.network.capability import Capability
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Operation, Sales
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.limit_violation import LimitViolation
from pp_reserve.physics.sales import when_called
from pp_reserve.solver.program import Kind, is_variable
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.system.products import SIDES, Products, Selling, may_hold, selling
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def add_sales(op: Operation, products: Products) -> None:
    """Before the devices, whose limits then hold the sales beside the site's own reserve."""
    program, system, elements = op.program, op.system, op.system.elements
    able = {side: may_hold(system, products, side) for side in SIDES}
    # No sale is larger than all that could hold it.
    swing_mw = op.limited(elements.p_max_mw) - op.limited(elements.p_min_mw)
    swing_mw[:, system.columns("loads")] = system.loads.interruptible_share * system.loads.p_max_mw
    most_mw = [np.where(products.has(side), (able[side] * swing_mw).sum(axis=2).T, np.inf) for side in SIDES]
    if products.accepted_mw is None or products.owed_mw is None:
        sold = np.column_stack([_bids(op, products, own, np.minimum(*most_mw)) for own in range(len(products.names))])
    else:
        sold = _kept(op, np.minimum(products.accepted_mw, np.minimum(*most_mw)), products.owed_mw)
    op.pay_hourly(-products.price, sold)
    held = []
    for side in SIDES:
        wanted = is_variable(sold) & products.has(side)
        held.append(program.variables(f"sold_{side}_mw", 0, np.inf, able[side] & wanted.T[..., None]))
        program.equal("sale_held", held[-1].sum(axis=2).T[wanted], sold[wanted])
        op.pay_hourly(np.nan_to_num(getattr(elements, f"reserve_{side}_price")).clip(0), held[-1])
        _share_ramps(op, products, side, held[-1])
    op.sales, found = Sales(sold, np.array(held)), selling(system, op.dispatch, *held)
    op.dispatch = replace(found, aside_at_start_mwh=_aside_at_start(op, found.aside_mwh))


def _bids(op: Operation, products: Products, product: int, most_mw: Floats) -> Expressions:
    """By step. A block that earns nothing gets no bid."""
    program, first = op.program, np.flatnonzero(products.opens[:, product])
    least_mw, increment_mw = float(products.min_mw[product]), float(products.increment_mw[product])
    top_mw = np.minimum.reduceat(most_mw[:, product], first) * (1 + 1e-9)
    where = (np.add.reduceat(products.price[:, product], first) > 0) & (top_mw > max(least_mw, increment_mw))
    bid = program.variables("bid_mw", 0, top_mw, where)
    if increment_mw:
        count = program.variables("bid_increments", 0, np.floor(top_mw / increment_mw), where, kind=Kind.INTEGER)
        program.equal("bid_increment", bid[where], increment_mw * count[where])
    if least_mw > increment_mw:
        bids = program.variables("bidding", 0, 1, where, kind=Kind.INTEGER)[where]
        program.at_most("bid_minimum", least_mw * bids, bid[where])
        program.at_most("bid_maximum", bid[where], top_mw[where] * bids)
    return bid[np.cumsum(products.opens[:, product]) - 1]


def _kept(op: Operation, most_mw: Floats, owed_mw: Floats) -> Expressions:
    """Step x product, of bids that are made. What is owed comes before the site's own reserve."""
    sold, owes = op.program.variables("bid_mw", 0, most_mw, most_mw > 0), (most_mw > 0) & (owed_mw > 0)
    short = op.program.slacks("sale_short_mw", owes, Rank.RESERVE, SUPPLY_WEIGHT)
    op.program.at_most("sale_kept", owed_mw[owes], (sold + short)[owes])
    return sold


def _share_ramps(op: Operation, products: Products, side: str, held: Expressions) -> None:
    """By each deadline, an element has ramped by all that is due until then."""
    ramp, own_min = getattr(op.system.elements, f"ramp_{side}_mw_per_min"), op.options.response_min
    where, own = np.isfinite(ramp) & is_variable(held).any(axis=0), getattr(op.dispatch, f"reserve_{side}_mw")
    for due_min in np.unique(np.append(products.response_min[products.has(side)], own_min)):
        due = held[products.response_min <= due_min][:, where].sum(axis=0, initial=0.0)
        op.program.at_most("sale_response", due + own[where] if own_min <= due_min else due, ramp[where] * due_min)


def _aside_at_start(op: Operation, aside_mwh: Expressions) -> Expressions:
    both = np.array([aside_mwh, np.roll(aside_mwh, 1, axis=0)])
    both[1, 0] = op.aside_before_mwh
    where = is_variable(both[0]) | is_variable(both[1])
    found = op.program.variables("storage_aside_mwh", 0, np.inf, where, both[1])
    op.program.at_most("storage_aside", both[:, where], found[where])
    return found


def limit_by_connection(op: Operation) -> None:
    """A call passes the ties, beside the reserve that the site has bought from them."""
    system, ties, own = op.system, op.system.ties, op.part("ties")
    assert isinstance(op.dispatch, Selling)
    for sold_mw, room_mw, bought_mw in (
        (op.dispatch.sold_up_mw, own.p_mw - op.limited(ties.p_min_mw), own.reserve_down_mw),
        (op.dispatch.sold_down_mw, op.limited(ties.p_max_mw) - own.p_mw, own.reserve_up_mw),
    ):
        where = is_variable(called_mw := system.by_zone(sold_mw))
        op.program.at_most("sale_connection", called_mw[where], system.by_zone(room_mw - bought_mw, "ties")[where])


class Calls:
    """All sales of one side are called at once. That side's network joins the program when it first breaks a limit.

    Its limits rank with those of the plan's own network. Among a shortfall of reserve that cannot be avoided, the
    search would not tell that smaller bids mend them.
    """

    def __init__(self, op: Operation, planned: PlanReader) -> None:
        self.op, self.planned, self.waiting = op, planned, list(SIDES)
        op.program.screeners.append(self)

    def screen(self, solution: Solution) -> bool:
        failing = [side for side in self.waiting if self._fails(solution.x, side).any()]
        for side in failing:
            self.waiting.remove(side)
            self._join(side)
        return bool(failing)

    def _fails(self, x: Floats, side: str) -> Mask:
        plan, ties = self.planned(x), self.op.system.columns("ties")
        system, dispatch = plan.system, plan.dispatch
        assert isinstance(dispatch, Selling)
        tolerance_mw = RELATIVE_TOLERANCE * system.scale_mw / 2
        sells = np.asarray(getattr(dispatch, f"sold_{side}_mw").sum(axis=1) > tolerance_mw)
        if not sells.any():
            return sells
        flow = power_flow(system, when_called(system, dispatch, side), self.op.options.network == "ac")
        tie_mw = flow.dispatch.p_mw[:, ties]
        beyond_mw = np.maximum(tie_mw - system.ties.p_max_mw, system.ties.p_min_mw - tie_mw) * system.ties.available
        broken = LimitViolation.of(system, flow, system.scale_mw, 0.5).broken | ~flow.converged
        return np.asarray(sells & (broken | (beyond_mw > tolerance_mw).any(axis=1)))

    def _join(self, side: str) -> None:
        base, program, system = self.op, self.op.program, self.op.system
        assert isinstance(base.dispatch, Selling)
        op = Operation(program, system, replace(base.options, voltage_penalty=0), weight=0, follows=base)
        called, ties = when_called(system, base.dispatch, side), system.ties
        op.dispatch.p_mw[:], op.dispatch.on[:], op.dispatch.q_mvar[:] = called.p_mw, called.on, called.q_mvar
        limits = op.limited(ties.p_min_mw), op.limited(ties.p_max_mw)
        op.part("ties").p_mw[:] = program.variables("tie_p_mw", *limits, ties.available)
        network = NetworkModel(op)
        # Those that keep their planned Q need room in their ratings for it too.
        keeps = (
            network.ac & system.reactive_range[0] & np.isnan(system.elements.vm_set_pu) & system.elements.has_capability
        )
        if (keeps := keeps & is_variable(getattr(base.dispatch, f"sold_{side}_mw"))).any():
            Capability(op, keeps, called.q_mvar, np.where(is_variable(called.on), called.on, op.size), Rank.NETWORK)
        # A zone without a tie runs as planned, so its balance says nothing new.
        apart = system.live & (system.by_zone(1.0, "ties") == 0)
        op.losses_mw = op.losses_mw + program.variables("loss_mw", -np.inf, np.inf, apart)
        add_balance(op, SUPPLY_WEIGHT, Rank.NETWORK)
        base.contingencies.append((network, np.arange(len(system.horizon))))
