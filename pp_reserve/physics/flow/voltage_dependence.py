"""Loads whose power depends on the voltage, as runpp has them.

It takes the mean of the loads' shares on a bus, and scales all power there but that of gens. A slack's P and Q, and the
Q of whatever holds a voltage, are worked out from the unscaled power.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Mask, Selection, spread, sum_by
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True, eq=False)
class Dependence:
    """Step x node. Real parts are for P, and imaginary ones for Q."""

    injection_mva: Complexes  # at 1 p.u.
    by_current: Complexes  # the share that grows with the voltage
    by_impedance: Complexes  # and with its square
    has_gen: Mask

    @classmethod
    def of(
        cls,
        system: System,
        dispatch: Dispatch,
        grid: Grid,
        steps: Integers,
        node: Integers,
        is_reference: Mask,
        is_held: Mask,
    ) -> Dependence:
        elements, loads, nodes = system.elements, system.loads, len(grid)
        is_gen, at = ~np.isnan(elements.vm_set_pu[steps]), node[:, system.columns("loads")]
        scaled = np.where(is_gen, -1, node)
        injection = sum_by(elements.sign * dispatch.p_mw[steps], scaled, nodes) + 1j * sum_by(
            elements.sign * dispatch.q_mvar[steps], scaled, nodes
        )
        # Where switches fuse buses, the bus that runpp comes to last speaks for all.
        last, (step, load) = np.full(injection.shape, -1), np.nonzero(at >= 0)
        np.maximum.at(last, (step, at[step, load]), loads.bus_order[load])
        at = np.where(spread(last, at) == loads.bus_order, at, -1)
        count = np.maximum(sum_by(np.ones(at.shape), at, nodes), 1)

        def mean(p_share: Floats, q_share: Floats) -> Complexes:
            of_p, of_q = (sum_by(np.broadcast_to(share, at.shape), at, nodes) / count for share in (p_share, q_share))
            return of_p * ~is_reference + 1j * of_q * ~is_held

        return cls(
            injection + grid.fixed_mva - grid.link_mw,
            mean(loads.const_i_p, loads.const_i_q),
            mean(loads.const_z_p, loads.const_z_q),
            sum_by(is_gen & (dispatch.on[steps] > 0.5), node, nodes) > 0,
        )

    def __getitem__(self, steps: Selection) -> Dependence:
        return Dependence(*(values[steps] for values in vars(self).values()))

    def growth(self, vm_pu: Floats) -> Complexes:
        """As a share of the power at 1 p.u."""
        return self.by_current * (vm_pu - 1) + self.by_impedance * (vm_pu**2 - 1)

    def extra_mva(self, vm_pu: Floats) -> Complexes:
        """What each node injects beyond its set points."""
        return self._times(self.growth(vm_pu))

    def slope(self, vm_pu: Floats) -> Complexes:
        return self._times(self.by_current + 2 * self.by_impedance * vm_pu)

    def _times(self, shares: Complexes) -> Complexes:
        return self.injection_mva.real * shares.real + 1j * self.injection_mva.imag * shares.imag


def drawn(system: System, dispatch: Dispatch, vm_pu: Floats) -> tuple[Floats, Floats]:
    """Step x load: P and Q at these bus voltages, as in res_load."""
    loads, load_columns = system.loads, system.columns("loads")
    own = np.nan_to_num(vm_pu[:, loads.bus], nan=1.0)
    return (
        dispatch.p_mw[:, load_columns] * (1 + loads.const_i_p * (own - 1) + loads.const_z_p * (own**2 - 1)),
        dispatch.q_mvar[:, load_columns] * (1 + loads.const_i_q * (own - 1) + loads.const_z_q * (own**2 - 1)),
    )
