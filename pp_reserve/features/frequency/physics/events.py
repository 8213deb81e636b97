"""What can upset an island's frequency, and the power that each such event takes away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Selection, Terms, spread, sum_by
from pp_reserve.features.frequency.data import dynamics_of, with_frequency
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.islands.islanding import by_island, droppable_mva, energised, kept_share
from pp_reserve.system.rules.conditions import Outages, may_trip
from pp_reserve.system.system import Dispatch, System

GRID_LOST = -1


@dataclass(frozen=True, eq=False)
class Events:
    """One for each step, island and thing that is lost."""

    step: Integers
    island: Integers  # a zone of system.islanded
    lost: Integers  # the element that trips, or GRID_LOST

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, chosen: Selection) -> Events:
        return Events(self.step[chosen], self.island[chosen], self.lost[chosen])

    @classmethod
    def of(cls, system: System, outages: Outages, dark: Mask | bool = False) -> Events:
        """The loss of the grid, and the trips that `outages` asks for.

        A step x island that is `dark` already counts as having lost its grid.
        """
        islands, matters = system.islanded, with_frequency(system)
        fed = (islands.by_zone(matters & ~system.off_grid) > 0) | (_borrowed(system) & (islands.by_zone(matters) > 0))
        step, island = np.nonzero(fed | dark)
        trip_step, element = np.nonzero(matters & trips(system, outages))
        return cls(
            np.append(step, trip_step),
            np.append(island, islands.zone[trip_step, element]),
            np.append(np.full(len(step), GRID_LOST), element),
        )

    @property
    def is_trip(self) -> Mask:
        return self.lost != GRID_LOST

    def asked_by(self, system: System, outages: Outages) -> Mask:
        return ~self.is_trip | trips(system, outages)[self.step, self.lost]

    def possible(self, on: Floats) -> Mask:
        """A unit that is off cannot trip."""
        return ~self.is_trip | (on[self.step, self.lost] > 1e-6)

    def members(self, system: System, elements: Integers) -> Mask:
        """These elements x event: whether each is left in the island."""
        inside = self.island == system.islanded.zone[:, elements][self.step].T
        return inside & (elements[:, None] != self.lost)

    def of_island(self, by_island: Terms) -> Terms:
        return by_island[self.step, self.island]


def trips(system: System, outages: Outages) -> Mask:
    """Step x element. With no grid, the units' trips always count. Wind and PV trip only while they can run."""
    found, units = may_trip(system, outages) | (may_trip(system) & system.off_grid), system.units
    found[:, system.columns("units")] &= ~units.renewable | (units.p_max_mw > 0)
    return found


def blackouts(system: System, dispatch: Dispatch) -> Mask:
    """Step x island: it has load, no grid, and nothing that forms one."""
    if not system.off_grid.any():
        return np.zeros(system.islanded.live.shape, dtype=bool)
    spare_mwh = spare_energy_mwh(system, dispatch)
    dark = spread(~formed(system, dispatch.on, spare_mwh[:-1] + spare_mwh[1:]), system.zone, False) & system.off_grid
    return np.asarray((system.islanded.by_zone(dark) > 0) & (system.islanded.demand_mw != 0))


def _borrowed(system: System) -> Mask:
    """Step x island: it loses the power of an xward, a DC line or a VSC."""
    islands, network = system.islanded.network, system.network
    zone = islands.zone_of_bus[islands.state_of_step]
    before_mw = sum_by(network.fixed_mw[network.state_of_step], zone, system.islanded.zones)
    after_mw = system.islanded.fixed_mw + by_island(system, droppable_mva(system).real)
    return np.asarray(np.abs(after_mw - before_mw) > 1e-9 * system.scale_mw)


def lost_mw(system: System, events: Events, p_mw: Terms, stopped_mw: Terms) -> Terms:
    """Behind switches, without the island's losses. A tie's flow has them already. `stopped_mw` is by storage."""
    islands = system.islanded
    if system.islands is None:
        lacking = system.by_zone(p_mw[:, system.columns("ties")], "ties")
    else:
        lacking = (
            islands.fixed_mw
            + by_island(system, droppable_mva(system).real)
            - islands.by_zone(system.elements.sign * p_mw)
        )
    step, lost, stores = events.step, events.lost, system.columns("storage")
    found = np.where(events.is_trip, system.elements.sign[lost] * p_mw[step, lost], events.of_island(lacking))
    found = found + events.of_island(islands.by_zone(stopped_mw, "storage"))
    # The discharge of a storage that trips is lost once, even if it would have stopped too.
    is_store = lost >= stores.start
    found[is_store] = found[is_store] - stopped_mw[step[is_store], lost[is_store] - stores.start]
    return found


def network_losses(system: System, events: Events, dispatch: Dispatch) -> tuple[Floats, Floats]:
    """The MW that `lost_mw` leaves out, and the Mvar that the island's network draws.

    Behind switches they come from the power flow of each island as it is cut off.
    """
    elements, islands = system.elements, system.islanded
    if system.islands is None or system.energised is None:
        drawn = (
            system.by_zone(elements.sign * dispatch.q_mvar) if system.islands is None else np.zeros(islands.live.shape)
        )
        return np.zeros(len(events)), events.of_island(drawn)
    area = energised(system)
    own = dispatch.map(lambda values: np.where(area.zone >= 0, values, 0.0))
    own.vm_pu[:] = np.where(np.isnan(elements.vm_set_pu), 1.0, dispatch.vm_pu)
    flow = power_flow(area, own)
    known = (area.by_zone(elements.grid_forming & (own.on > 0.5)) > 0) & flow.converged[:, None]
    loss_mw, loss_mvar = (
        events.of_island(islands.by_zone(spread(np.where(known, loss, 0.0), area.zone)) / islands.by_zone(1.0).clip(1))
        for loss in (flow.loss_mw, area.by_zone(elements.sign * flow.dispatch.q_mvar))
    )
    return loss_mw * ~events.is_trip, loss_mvar + events.of_island(by_island(system, droppable_mva(system).imag))


def holders(system: System) -> Mask:
    """By element: the machines and the forming converters, which take up whatever is lost."""
    dynamics, found = dynamics_of(system), np.zeros(len(system.elements), dtype=bool)
    found[dynamics.element] = dynamics.is_machine | dynamics.is_forming
    return found


def drawn_mvar(system: System, events: Events, q_mvar: Terms, counted: Mask) -> Terms:
    """The Q that those of the `counted` elements draw that each event leaves in its island."""
    drawn = np.full(q_mvar.shape, 0.0, dtype=q_mvar.dtype)
    drawn[:, counted] = -system.elements.sign[counted] * q_mvar[:, counted]
    zone = np.where(counted, system.islanded.zone, -1)
    total = events.of_island(sum_by(drawn, zone, system.islanded.zones))
    total[events.is_trip] = total[events.is_trip] - drawn[events.step, events.lost][events.is_trip]
    return total


def dropped_mw(system: System, events: Events, p_mw: Terms) -> Terms:
    """By each of the dynamics' drop times and by event. Only the loss of the grid drops load."""
    dynamics = dynamics_of(system)
    loads, times_s = system.columns("loads"), dynamics.drop_times_s
    found = np.full((len(times_s), len(events)), 0.0, dtype=p_mw.dtype)
    for row, time_s in zip(found, times_s, strict=True):
        share = (1 - kept_share(system)[:, loads]) * (dynamics.drop_delay_s == time_s)
        fixed_mw = by_island(system, droppable_mva(system).real * (dynamics.fixed_drop_delay_s == time_s))
        row[~events.is_trip] = (_island_load(system, events, share, p_mw) + events.of_island(fixed_mw))[~events.is_trip]
    return found


def damping_mw_per_hz(system: System, events: Events, p_mw: Terms) -> Terms:
    """Load that is about to be dropped does not count."""
    dynamics = dynamics_of(system)
    damping = np.broadcast_to(dynamics.damping_per_hz, system.loads.available.shape)
    damping = np.where(system.loads.p_min_mw >= 0, damping, 0.0)
    stays = np.where(np.isnan(dynamics.drop_delay_s), 1.0, kept_share(system)[:, system.columns("loads")])
    after_drop = _island_load(system, events, damping * stays, p_mw)
    return np.where(events.is_trip, _island_load(system, events, damping, p_mw), after_drop)


def _island_load(system: System, events: Events, weight: Floats, p_mw: Terms) -> Terms:
    loads, counts = system.columns("loads"), weight != 0
    weighted = np.full(weight.shape, 0.0, dtype=p_mw.dtype)
    weighted[counts] = weight[counts] * p_mw[:, loads][counts]
    zone = np.where(counts, system.islanded.zone[:, loads], -1)
    return events.of_island(sum_by(weighted, zone, system.islanded.zones))
