"""How the elements answer a change of frequency."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.forming import has_critical
from pp_reserve.system.system import System


@dataclass(frozen=True, eq=False)
class Dynamics(FeatureData):
    """By responder: an element with inertia or droop. One that is no machine and does not form follows the grid."""

    f_hz: float
    element: Integers  # its place among the system's elements
    is_machine: Mask
    is_forming: Mask  # a grid-forming converter
    inertia_mws_per_hz: Floats
    gain_mw_per_hz: Floats
    lag_s: Floats
    delay_s: Floats
    deadband_hz: Floats
    max_step_share: Floats  # infinite where it is not set
    # By load.
    damping_per_hz: Floats
    drop_delay_s: Floats  # NaN for a load that stays on through the first seconds
    fixed_drop_delay_s: Floats  # the same by droppable motor or asymmetric load
    assumptions: tuple[str, ...]  # in words: what the figures rest on that the net does not state

    def __len__(self) -> int:
        return len(self.element)

    @cached_property
    def governors(self) -> Integers:
        """The responders whose power follows the frequency through a delay and a lag."""
        return np.flatnonzero(~self.is_forming & (self.gain_mw_per_hz > 0))

    @cached_property
    def drop_times_s(self) -> Floats:
        delays_s = np.append(self.drop_delay_s, self.fixed_drop_delay_s)
        return np.unique(delays_s[~np.isnan(delays_s)])


def dynamics_of(system: System) -> Dynamics:
    """They are read only where the frequency is judged."""
    dynamics = system.feature(Dynamics)
    assert dynamics is not None
    return dynamics


def with_frequency(system: System) -> Mask:
    """Step x element: it is in an island whose frequency matters, since it has critical load or could be formed."""
    islands = system.islanded
    return spread(has_critical(system) | (islands.by_zone(system.elements.grid_forming) > 0), islands.zone, False)
