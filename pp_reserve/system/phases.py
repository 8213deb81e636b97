"""What a three-phase power flow needs beyond the balanced one. Admittances are scaled as in `Grid`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Mask

PHASES = "abc"
# Negative over positive sequence voltage, as in EN 50160.
USUAL_UNBALANCE_PERCENT = 2.0


@dataclass(frozen=True, eq=False)
class Uneven:
    """Every asymmetric load and sgen."""

    names: list[str]
    bus: Integers
    in_delta: Mask
    injection_mva: Complexes  # state x element x phase; in delta the phases are a-b, b-c and c-a

    @property
    def spread_mva(self) -> Floats:
        """State x element: the largest difference between two of its phases."""
        spread = np.abs(self.injection_mva - np.roll(self.injection_mva, 1, axis=-1)).max(axis=-1)
        return np.where(spread > 1e-9 * np.abs(self.injection_mva).max(axis=-1), spread, 0.0)


@dataclass(frozen=True, eq=False)
class SequenceGrid:
    """A `Grid` in symmetrical components, on the same nodes. A branch is an ideal transformer and then a pi."""

    sides: Integers  # branch x its two nodes
    ratio: Floats
    clock: Integers  # the second side lags by this many times 30 degrees
    series: Complexes
    series_zero: Complexes  # 0 where a winding blocks it
    shunt: Complexes  # branch x side, as seen from the node
    shunt_zero: Complexes
    earths: Mask  # branch x side: a winding with its neutral earthed
    node_shunt: Complexes  # in earthed star, so alike in every sequence
    # By rated end, as in `Grid`.
    row_of_end: Integers
    side_of_end: Integers
    percent_per_mva: Floats
    end_by_power: Mask
    end_shunt: Complexes  # the part of `node_shunt` that counts in its loading
    branch_of_end: Integers
    max_unbalance_percent: Floats  # by bus


@dataclass(frozen=True, eq=False)
class Phasing:
    """The three-phase side of one `Network`."""

    grids: tuple[SequenceGrid | None, ...]  # by state; states with the same wiring share one
    uneven: Uneven
    # By element. The admittances count while it is a slack, and are infinite for an ideal source.
    in_delta: Mask
    source_negative: Complexes
    source_zero: Complexes
