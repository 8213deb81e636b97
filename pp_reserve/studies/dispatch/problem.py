"""What the dispatch layer follows, and the state that it has reached."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Mask, previous, spread, sum_of_step_by, unset_to
from pp_reserve.measures.boundaries import boundaries
from pp_reserve.results.dispatcher_state import StepRecord
from pp_reserve.results.plan import Plan, internals
from pp_reserve.studies.dispatch.foresight import planned_peaks_mw, sheds_by_choice, with_early_starts
from pp_reserve.studies.dispatch.sales import KeptSales
from pp_reserve.system.horizon import duration
from pp_reserve.system.interpolation import Swaps, interpolated, swaps_of
from pp_reserve.system.products import called_mw
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.fixed_reserve import FixedReserve
from pp_reserve.system.rules.rule import conditions_of
from pp_reserve.system.system import System, renewable_mw
from pp_reserve.system.tanks import Tanks
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.tracking import Measured, Tracking, in_short_steps, unit_envelopes

# Of the room that the plan leaves on units and ties, so much is counted on to refill a storage.
REFILLING_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Track:
    """A plan by dispatch step."""

    on: Floats  # by element, down to the reserve
    p_mw: Floats  # held through each of the plan's steps
    aim_mw: Floats  # interpolated
    served: Floats  # the share of a load that the plan sheds since that is cheaper; 1 for the rest
    curtailed_mw: Floats
    q_mvar: Floats
    vm_pu: Floats
    reserve_up_mw: Floats
    e_before_mwh: Floats  # by storage
    e_after_mwh: Floats
    loss_mw: Floats  # by zone
    energy_price: Floats
    lower_mw: Floats  # the boundaries, by (up, down) x zone
    upper_mw: Floats


class DispatchProblem:
    def __init__(self, plan: Plan, tracking: Tracking) -> None:
        followed = internals(plan)
        coarse, self.options, self.tracking = followed.system, followed.options, tracking
        horizon, self.within = coarse.horizon.finer(duration("step", tracking.step))
        self.system = in_short_steps(coarse, horizon, self.within)
        self.tracking_cost_per_mw2 = tracking.weight(coarse.scale_mw, horizon.step_h)
        rules = [tracking.reserve, *self.options.rules(BoundedReserve), *self.options.rules(FixedReserve)]
        self.rule = next((rule for rule in rules if rule), BoundedReserve())
        self.bounded = self.rule if isinstance(self.rule, BoundedReserve) else BoundedReserve()
        self.tolerated_mw = np.array(self.bounded.allowances_mw(self.system))  # (up, down) x step x zone
        self.shared_tank = Tanks.of(self.system.units).shared
        self.has_peak_charge = bool((coarse.ties.peak_price_per_mw > 0).any())
        self.sales = KeptSales.of(followed, self.system, self.within)
        self.first_track = self.track_of(plan)
        self.take(self.first_track)
        # Straight lines would spend the energy for a peak too early on a load that comes in the plan's own steps.
        self.held: DispatchProblem | None = None
        if self.has_peak_charge and tracking.interpolate and len(self.within) > len(coarse.horizon):
            elements = coarse.elements
            forecast_mw = np.where(renewable_mw(coarse).any(axis=0), renewable_mw(coarse), elements.p_set_mw)
            forecast_mw[:, ~np.isin(elements.table, list({"load", "sgen"} - set(tracking.unmeasured)))] = np.nan
            parts = len(self.within) // len(coarse.horizon)
            self._forecasts_mw = forecast_mw[self.within], interpolated(forecast_mw, parts, elements.available)
            held = copy.copy(self)
            held.take(self._held_flat(self.first_track))
            self.held = held

    def misfit_mw2(self, step: int, given_mw: Floats) -> float:
        """The squared error of the forecast held through the plan's steps, less that of the interpolated one."""
        if self.held is None:
            return 0.0
        held, smooth = (np.nansum((given_mw - forecast[step]) ** 2) for forecast in self._forecasts_mw)
        return float(held - smooth)

    def fitting(self, misfit_mw2: float) -> DispatchProblem:
        """With a peak charge, the plan is held through its steps unless the measurements favour straight lines."""
        return self if self.held is None or misfit_mw2 > (RELATIVE_TOLERANCE * self.system.scale_mw) ** 2 else self.held

    def fitting_now(self, step: int, state: State, measured: Measured) -> DispatchProblem:
        return self.fitting(state.misfit_mw2 + self.misfit_mw2(step, measured.given_mw))

    def _held_flat(self, track: Track) -> Track:
        """The track may be one for the rest of the day."""
        system, steps = self.system, np.arange(len(self.within) - len(track.on), len(self.within))
        storage = replace(system.storage.at(steps), initial_e_mwh=track.e_before_mwh[0])
        e_mwh = storage.energy_mwh(track.p_mw[:, system.columns("storage")], system.horizon.step_h)
        e_mwh = e_mwh + (np.cumsum(self.sales.called_mwh[steps], axis=0) if self.sales else 0)
        return replace(track, aim_mw=track.p_mw, e_before_mwh=previous(e_mwh, storage.initial_e_mwh), e_after_mwh=e_mwh)

    def track_of(self, plan: Plan) -> Track:
        """The plan may be one for the rest of the day."""
        followed = internals(plan)
        coarse, planned, step_h = followed.system, followed.dispatch, self.system.horizon.step_h
        parts, stores = round(coarse.horizon.step_h / step_h), coarse.columns("storage")
        within = np.repeat(np.arange(len(coarse.horizon)), parts)
        runs = (planned.on > 0.5) & self.tracking.interpolate
        loss_mw = plan["zone", "loss_mw"].to_numpy() if ("zone", "loss_mw") in plan else np.zeros(coarse.live.shape)
        energy = np.vstack([coarse.storage.initial_e_mwh, planned.e_mwh[:, stores]])
        swaps = swaps_of(coarse, planned.p_mw, runs)
        of_storage = Swaps(*(values[:, stores] for values in swaps))
        # A withdrawal holds through its step, like the calls of what is sold, while the power moves along a line.
        taken_mwh = (coarse.storage.withdrawal_mw - called_mw(coarse, planned)) * coarse.horizon.step_h
        stored_mwh = interpolated(np.diff(energy, axis=0) + taken_mwh, parts, runs[:, stores], of_storage)
        stored_mwh = (stored_mwh - taken_mwh[within]) / parts
        e_after = energy[0] + np.cumsum(stored_mwh, axis=0)
        if isinstance(self.rule, BoundedReserve):
            found = boundaries(coarse, followed.options, planned, replace(self.rule, step_min=step_h * 60))
            lower, upper = found.lower, found.upper
        else:
            # A rule that names only up reserve regulates as far downward.
            asked = conditions_of(self.rule, coarse)[0]
            lower = upper = np.array([asked.up_mw, asked.down_mw if self.rule.down_mw else asked.up_mw])
        given_mw = coarse.elements.p_set_mw
        demands = (coarse.elements.table == "load") & (given_mw > 0) & sheds_by_choice(coarse, planned)
        return Track(
            on=planned.on[within],
            p_mw=planned.p_mw[within],
            aim_mw=_aim_mw(coarse, planned.p_mw, parts, runs, swaps),
            served=np.divide(planned.p_mw, given_mw, out=np.ones(given_mw.shape), where=demands)[within],
            curtailed_mw=np.minimum(coarse.elements.p_max_mw - planned.p_mw, coarse.ceiling_mw)[within],
            q_mvar=planned.q_mvar[within],
            vm_pu=planned.vm_pu[within],
            reserve_up_mw=planned.reserve_up_mw[within],
            e_before_mwh=e_after - stored_mwh,
            e_after_mwh=e_after,
            loss_mw=np.nan_to_num(loss_mw)[within],
            energy_price=np.nan_to_num(plan.prices["energy"].to_numpy())[within],
            lower_mw=lower.swapaxes(0, 1)[within],
            upper_mw=upper.swapaxes(0, 1)[within],
        )

    def go_on_with(self, rest: StepRecord) -> None:
        """The fields of a track that replaces the last of this one, and who then holds the sales."""
        if self.sales:
            self.sales.go_on_with(rest)
        first = len(self.within) - len(rest["on"])
        self.system = with_forecasts(self.system, rest)
        self.take(Track(**{name: np.concatenate([old[:first], rest[name]]) for name, old in vars(self.track).items()}))
        if self.held:
            self.held.go_on_with(rest | vars(self._held_flat(Track(**{name: rest[name] for name in vars(self.track)}))))

    def take(self, track: Track) -> None:
        self.track, units = track, self.system.columns("units")
        ties = self.system.ties
        # What the steps ahead can count on, with the sales apart: the injections by element, and the stored energy.
        (self.least_mw, self.most_mw), storage = self.system.injection_limits_mw, self.system.storage
        self.least_mwh, self.most_mwh = storage.e_min_mwh, storage.e_max_mwh
        if sales := self.sales:
            self.least_mw, self.most_mw = self.least_mw + sales.down_mw, self.most_mw - sales.up_mw
            self.least_mwh = np.maximum(self.least_mwh, sales.least_mwh)
            self.most_mwh = np.minimum(self.most_mwh, sales.most_mwh)
        whole_mw, self.peak_ahead_mw = planned_peaks_mw(ties, track.p_mw[:, self.system.columns("ties")])
        self.tie_most_mw = np.minimum(self.most_mw[:, self.system.columns("ties")], whole_mw)
        self.sheds_by_choice = np.asarray((track.served < 1 - RELATIVE_TOLERANCE).any(axis=0))
        self.unit_on = track.on[:, units] > 0.5
        if self.tracking.starts_units:
            self.unit_on = with_early_starts(
                self.system, track.on > 0.5, track.aim_mw, track.loss_mw, self.tie_most_mw, self.within
            )
        aim_mw = np.maximum(track.aim_mw[:, units], self.system.units.p_min_mw * self.unit_on)
        self.unit_aim_mw, self.unit_most_mw = unit_envelopes(self.system, self.unit_on, aim_mw)
        self.needed_mwh = self._needed_mwh()
        self.kept_mwh = self._kept_mwh()
        self._fuel_most: dict[tuple[int, bytes], Floats] = {}

    def _needed_mwh(self) -> Floats:
        """Step x storage: the least energy after each step from which it can still do what the plan counts on."""
        system, track, stores = self.system, self.track, self.system.columns("storage")
        elements, storage = system.elements, system.storage
        supplies = (track.on > 0.5) & (elements.sign > 0) & np.isnan(elements.p_set_mw)
        most_mw = np.minimum(self.most_mw, system.ceiling_mw)
        most_mw[:, system.columns("ties")] = np.minimum(self.tie_most_mw, system.ceiling_mw)
        room_mw = np.where(supplies, most_mw - track.aim_mw, 0).clip(0)
        sharing = system.by_zone(1.0 * storage.available, "storage").clip(1)
        spare_mw = spread(REFILLING_SHARE * system.by_zone(room_mw) / sharing, system.zone[:, stores])
        refill_mw = np.minimum(track.aim_mw[:, stores] + spare_mw, -self.least_mw[:, stores]) * storage.available
        gained_mwh = storage.gained_mwh(track.e_before_mwh, refill_mw, system.horizon.step_h)
        gained_mwh = gained_mwh + (self.sales.called_mwh if self.sales else 0)
        needed = track.e_after_mwh.copy()
        for step in range(len(needed) - 2, -1, -1):
            least = np.maximum(self.least_mwh[step], needed[step + 1] - gained_mwh[step + 1])
            needed[step] = np.minimum(needed[step], least)
        return needed

    def _kept_mwh(self) -> Floats:
        """Step x storage: what it must have after each step to cover its drain, however hard it charges later."""
        storage = self.system.storage
        if not storage.drains.any():
            return storage.island_e_min_mwh
        return storage.needed_mwh(np.fmin(storage.e_min_mwh, storage.island_e_min_mwh), self.system.horizon.step_h)

    def error_mw(self, step: int, aim_mw: Floats, given_mw: Floats) -> Floats:
        """By zone: how far the load, less the renewables, is above what the plan expects."""
        error_mw = self.system.elements.sign * (self.track.aim_mw[step] - aim_mw) * ~np.isnan(given_mw)
        return sum_of_step_by(error_mw, self.system.zone[step], self.system.zones)

    def fuel_limit_mw(self, step: int, on: Mask) -> Floats:
        """By unit. One on a fuel network may go beyond its planned output and reserve as far as that allows."""
        fuel, units, key = self.system.fuel_network, self.system.units, (int(self.within[step]), on.tobytes())
        if fuel is None:
            return np.full(len(units), np.inf)
        if key not in self._fuel_most:
            proven = (self.track.p_mw[step] + self.track.reserve_up_mw[step])[: len(units)]
            most = on * np.minimum(units.p_max_mw[step], self.system.ceiling_mw)
            self._fuel_most[key] = fuel.deliverable_in(step, np.minimum(proven, most), most, 1.0 * on)
        return self._fuel_most[key]


def with_forecasts(system: System, rest: StepRecord) -> System:
    """Newer fuel prices and withdrawals, for the last steps. No measurement would bring them."""
    for group, column in (("units", "cost_per_mwh"), ("storage", "withdrawal_mw")):
        devices = getattr(system, group)
        for element, name in enumerate(devices.names):
            if (newer := rest.get(f"{name}.{column}")) is not None:
                values = getattr(getattr(system, group), column).copy()
                values[-len(newer) :, element] = newer
                system = replace(system, **{group: replace(getattr(system, group), **{column: values})})
    return system


def _aim_mw(coarse: System, p_mw: Floats, parts: int, runs: Mask, swaps: Swaps) -> Floats:
    """The ties are the other side of the swaps."""
    fine, ties = coarse.at(np.repeat(np.arange(len(p_mw)), parts)), coarse.columns("ties")
    aim_mw = interpolated(p_mw, parts, runs, swaps)
    swapped_mw = fine.by_zone(fine.elements.sign * (aim_mw - interpolated(p_mw, parts, runs)))
    share_mw = spread(swapped_mw / fine.by_zone(1.0 * fine.ties.available, "ties").clip(1), fine.zone[:, ties])
    within_mw = np.clip(aim_mw[:, ties] - share_mw, fine.ties.p_min_mw, fine.ties.p_max_mw)
    aim_mw[:, ties] = np.where(fine.ties.available & (share_mw != 0), within_mw, aim_mw[:, ties])
    return aim_mw


@dataclass(frozen=True, eq=False)
class State:
    """After the last step. Powers are NaN where they are not known."""

    p_mw: Floats
    on: Mask
    e_mwh: Floats
    loss_offset_mw: Floats
    hours: Floats  # by unit, like the next two: in its present state
    called_h: Floats  # since it was called to run beside the plan; NaN if it is not
    fuel: Floats
    peak_mw: Floats  # by tie: the highest import so far that counts in the next step's billing period
    misfit_mw2: float  # summed over the steps
    above_h: Floats  # by zone, like the next: for how long the load has been above its forecast
    above_mwh: Floats

    @classmethod
    def initial(cls, problem: DispatchProblem) -> State:
        system, units = problem.system, problem.system.units
        on = np.ones(len(system.elements), dtype=bool)
        on[system.columns("units")] = ~(units.initial_on_h < 0) & ~(units.committable & (units.initial_p_mw == 0))
        # With no history, a unit has long been as the plan begins.
        on[system.columns("units")] &= (
            problem.unit_on[0] | ~np.isnan(units.initial_on_h) | (units.initial_p_mw > 0) | ~units.committable
        )
        hours, uncalled = unset_to(np.abs(units.initial_on_h), np.inf), np.full(len(units), np.nan)
        p_mw, e_mwh = system.elements.initial_p_mw, system.storage.initial_e_mwh
        zero, no_peak = np.zeros(system.zones), np.zeros(len(system.ties))
        return cls(p_mw, on, e_mwh, zero, hours, uncalled, units.fuel_stock, no_peak, 0.0, zero, zero)

    def after(self, problem: DispatchProblem, step: int, row: StepRecord) -> State:
        system, step_h, on = problem.system, problem.system.horizon.step_h, row["on"] > 0.5
        before_mwh = unset_to(row["e_mwh"], self.e_mwh)
        stored_mwh = system.storage.gained_mwh(before_mwh, row["p_mw"][system.columns("storage")], step_h, step)
        stored_mwh = stored_mwh + (problem.sales.stored_by_calls_mwh(step, row["available"]) if problem.sales else 0)
        hours = np.where((on == self.on)[system.columns("units")], self.hours, 0) + step_h
        e_mwh, offset_mw = before_mwh + stored_mwh, row["loss_mw"] - problem.track.loss_mw[step]
        period = system.ties.billing_period[step : step + 2]
        peak_mw = np.fmax(self.peak_mw, row["p_mw"][system.columns("ties")]) * (period[0] == period[-1])
        misfit_mw2 = self.misfit_mw2 + problem.misfit_mw2(step, row["given_mw"])
        error_mw = problem.fitting(misfit_mw2).error_mw(step, row["aim_mw"], row["given_mw"])
        above = error_mw > RELATIVE_TOLERANCE * system.scale_mw
        above_h, above_mwh = (self.above_h + step_h) * above, (self.above_mwh + error_mw * step_h) * above
        called_h = row["called_h"] + step_h
        return State(
            row["p_mw"], on, e_mwh, offset_mw, hours, called_h, row["fuel"], peak_mw, misfit_mw2, above_h, above_mwh
        )
