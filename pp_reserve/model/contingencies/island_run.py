"""Island runs as parts of a program: the same devices, from the state at one moment, with the islands' network."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pp_reserve.arrays import Array, Expressions, Floats, Integers
from pp_reserve.model.balance import add_balance
from pp_reserve.model.contingencies.waste import forbid_waste
from pp_reserve.model.devices.commitment import Commitment, add_commitment
from pp_reserve.model.devices.curves import on_pieces
from pp_reserve.model.devices.loads import add_loads
from pp_reserve.model.devices.storage import add_storage
from pp_reserve.model.devices.units import add_units
from pp_reserve.model.network.forming import require_forming, spare_energy
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Built, Operation, Start
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.solver.late_integers import LateIntegers
from pp_reserve.solver.program import Program, is_variable
from pp_reserve.solver.solution import Rank
from pp_reserve.system.curves import Curve
from pp_reserve.system.devices import Storage, Units
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Moment, Starts, energy_at
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tanks import Tanks

Group = TypeVar("Group", Units, Storage)


class RunModels:
    """One run for each of `starts`, whose state is given by `states`, in numbers or expressions.

    Where it is `relaxed`, a unit may run in part.
    """

    def __init__(
        self,
        program: Program,
        run: IslandRun,
        options: Options,
        starts: Starts,
        states: list[Start],
        built: Built | None = None,
        relaxed: bool = False,
    ) -> None:
        self.program, self.run, self.first_column = program, run, len(program.columns)
        options = replace(options, commitment_step=None, voltage_penalty=0, network="ac")
        steps, (floor, top) = run.steps(starts.boundary), run.energy_limits_mwh(starts)
        if built is None:  # the starts are given, so it is known how far self-discharge alone takes each storage
            lowest = run.lowest_mwh(starts)
            floor = np.where(np.isfinite(lowest) & ~run.islands.storage.grid_forming, lowest, floor)
        self.ops = [
            _add_devices(Operation(program, _window(run, built, *own), options, 0, state, built), run, own[0])
            for state, *own in zip(states, steps, floor, top, strict=True)
        ]
        self.all = op = Operation(program, run.islands.at(steps.ravel()), options, weight=0, built=built)
        op.dispatch = dispatch = Dispatch.stacked([own.dispatch for own in self.ops])
        follows = run.q_per_mw[steps.ravel()] != 0
        dispatch.q_mvar[follows] = run.q_per_mw[steps.ravel()][follows] * dispatch.p_mw[follows]
        self.network = NetworkModel(op, Rank.RESERVE) if run.networked else None
        # A shortage weighs a little more the earlier it comes, so that a run that fails lasts as long as it can.
        add_balance(
            op, np.tile(np.linspace(2, 1, len(run)), len(steps))[:, None] * (SUPPLY_WEIGHT if run.networked else 1)
        )
        switching = LateIntegers(program, [own.part("units").on for own in self.ops])
        if relaxed:
            program.generators.remove(switching)
        self.columns = slice(self.first_column, len(program.columns))

    def is_in(self, x: Floats) -> bool:
        """Whether this solution is from after the runs joined the program."""
        return len(x) >= self.columns.stop

    def is_whole(self, x: Floats) -> bool:
        on = self.program.values(self.all.dispatch.on, x)
        return bool(np.allclose(on, np.round(on), rtol=0, atol=1e-7))

    def dispatch(self, x: Floats) -> Dispatch:
        """Start x sub-interval x element. The powers are the program's, since the stored energies rest on them."""
        found = self.all.dispatch.map(lambda expressions: self.program.values(expressions, x))
        found = replace(found, on=np.round(found.on))
        if self.network:
            flown = self.network.flow(x).dispatch
            found = replace(found, q_mvar=flown.q_mvar * found.on, vm_pu=flown.vm_pu)
        return found.map(lambda values: values.reshape(len(self.ops), len(self.run), -1))


def _window(run: IslandRun, built: Built | None, steps: Integers, floor: Floats, top: Floats) -> System:
    """The islands over one run's sub-intervals, with no initial state."""
    ahead, step_h = run.islands.at(steps), run.islands.horizon.step_h
    longer = run.ramp_h[:, None] / step_h
    units = _with_longer_ramps(ahead.units, longer)
    storage = _with_longer_ramps(ahead.storage, longer)
    units = replace(units, startup_p_mw=run.start_caps_mw(steps, np.arange(len(run))))
    if built:  # what is being sized is not switched, so a standby set is simply not there until it has started
        waits = run.start_h[:, None] < units.startup_time_min / 60 - INSTANT_H
        units = replace(units, available=units.available & ~(waits & units.standby & is_variable(built.units)))
    limits: dict[str, Array] = {"e_min_mwh": floor, "island_e_min_mwh": floor, "e_max_mwh": top}
    storage = replace(storage, initial_e_mwh=np.full(len(storage), np.nan), **limits)
    return replace(ahead, horizon=replace(ahead.horizon, shares=run.length_h / step_h), units=units, storage=storage)


def _with_longer_ramps(group: Group, factor: Floats) -> Group:
    up, down = group.ramp_up_mw_per_min * factor, group.ramp_down_mw_per_min * factor
    return replace(group, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down)


def _add_devices(op: Operation, run: IslandRun, steps: Integers) -> Operation:
    program, units, commitment = op.program, op.system.units, add_commitment(op)
    add_units(op, commitment)
    add_storage(op)
    add_loads(op)
    forbid_waste(op)
    where = (run.start_h[:, None] < units.startup_time_min / 60 - INSTANT_H) & is_variable(commitment.on)
    program.at_most("unit_startup_time", commitment.on[where], np.broadcast_to(op.start.on, where.shape)[where])
    most = op.limited(units.p_max_mw)
    reach = run.islands.units.ramp_up_mw_per_min[steps] * 60 * run.lead_h[:, None]
    if (where := (reach < most) & np.isnan(units.p_set_mw) & units.available & op.start.knows_p[: len(units)]).any():
        first_mw, was_on = (
            np.broadcast_to(values[: len(units)], where.shape)[where] for values in (op.start.p_mw, op.start.on)
        )
        program.at_most(
            "unit_ramp_up", op.part("units").p_mw[where] - first_mw + most[where] * was_on, (reach + most)[where]
        )
    add_fuel(op, run.tanks, run.start_h, run.length_h, commitment)
    require_forming(
        op, op.system, op.dispatch.on, [spare_energy(op, untracked=0.0)[:-1]], run.needs_forming[steps], Rank.RESERVE
    )
    return op


def add_fuel(op: Operation, tanks: Tanks, start_h: Floats, length_h: Floats, commitment: Commitment) -> None:
    """For each tank and each span between its deliveries."""
    units, spans = op.system.units, tanks.deliveries(start_h)
    for tank in np.flatnonzero(np.isfinite(tanks.stock)):
        fed = np.flatnonzero(tanks.feeds[:, tank])
        per_mwh, per_h = tanks.per_mwh[fed, tank], tanks.per_h[fed, tank]
        # In MWh at full load, so that the row is scaled like those of energies.
        unit = float((per_mwh + per_h / op.limited(units.p_max_mw[:, fed]).max(axis=0).clip(1e-9)).min())
        by_unit = op.dispatch.p_mw[:, fed] * (per_mwh / unit) + commitment.on[:, fed] * (per_h / unit)
        for place in np.flatnonzero(units.fuel_curve[fed]):
            own = fed[place]
            curve = Curve().plus(units.fuel_curve[own], 1 / unit)
            span = units.p_min_mw[:, own].min(), np.fmax(units.p_max_mw, units.p_set_mw)[:, own].max()
            by_unit[:, place] = on_pieces(op.program, curve, op.dispatch.p_mw[:, own], commitment.on[:, own], *span)
        burnt = by_unit.sum(axis=1)
        stock = float(tanks.stock[tank] / unit) * (1.0 if units.tank[fed[0]] else op.built.units[fed[0]])
        by_span = [(burnt * length_h)[spans[:, tank] == span].sum() - stock for span in np.unique(spans[:, tank])]
        op.program.at_most("unit_fuel", np.fromiter(by_span, object), 0.0)


def given_state(run: IslandRun, starts: Starts) -> Start:
    """The state of a single start, in numbers."""
    units, begun = run.islands.units, run.begun(starts)
    on, elapsed_h = begun.on[0], begun.hours[0] + (run.start_h - run.start_h[0])[:, None]
    p_mw = np.append(begun.p_mw[0], np.full(len(run.islands.elements) - begun.p_mw.shape[1], np.nan))
    held = on & (elapsed_h < units.min_up_h - INSTANT_H), ~on & (elapsed_h < units.min_down_h - INSTANT_H)
    return Start(
        np.nan_to_num(p_mw).astype(object),
        ~np.isnan(p_mw),
        begun.e_mwh[0].astype(object),
        (1.0 * on).astype(object),
        np.ones(len(units), dtype=bool),
        *((1.0 * mask).astype(object) for mask in held),
    )


def planned_state(run: IslandRun, op: Operation, commitment: Commitment, moment: Moment) -> Start:
    """The state at one moment of an operation, in its expressions."""
    units, step, step_h = run.islands.units, moment.step, op.step_h
    history = np.nan_to_num(op.system.units.initial_on_h, posinf=1e9, neginf=-1e9)
    since_h = (step + moment.share) * step_h + run.start_h

    def held(events: Expressions, least_h: Floats, earlier_h: Floats) -> Expressions:
        """`earlier_h` is how long before the first step the state began, or NaN."""
        found = (1.0 * (since_h[:, None] + earlier_h < least_h - INSTANT_H)).astype(object)
        for unit in np.flatnonzero(units.committable & (least_h > 0)):
            for number, now_h in enumerate(since_h):
                found[number, unit] += sum(
                    events[: step + 1, unit][now_h - np.arange(step + 1) * step_h < least_h[unit] - INSTANT_H]
                )
        return found

    never_out = op.system.units.available[: step + 1].all(axis=0)
    count = len(run.islands.elements)
    return Start(
        p_mw=op.dispatch.p_mw[step, :count],
        knows_p=np.full(count, not run.interrupted),
        e_mwh=energy_at(op.system, op.start.e_mwh, op.dispatch, [moment])[0],
        on=commitment.on[step],
        knows_on=np.ones(len(units), dtype=bool),
        held_on=held(
            commitment.start,
            units.min_up_h * (not run.interrupted),
            np.where((history > 0) & never_out, history, np.nan),
        ),
        held_off=held(commitment.stop, units.min_down_h, np.where(history < 0, -history, np.nan)),
    )
