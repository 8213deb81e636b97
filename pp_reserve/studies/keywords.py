"""The names and types of `**options`, for editors and type checkers, which cannot read them from a dataclass.

Ranges, defaults and meanings stand with `Options` and `Tracking`. A test holds each pair together.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypedDict

from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.horizon import Duration
from pp_reserve.system.options import Extend, NetworkModel, SwitchMode, TapMode
from pp_reserve.system.products import ReserveProduct
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.fixed_reserve import FixedReserve
from pp_reserve.system.rules.rule import ReserveRule


class ScheduleKeywords(TypedDict, total=False):
    step: Duration | None
    reserve: ReserveRule | Iterable[ReserveRule] | None
    response_min: float
    sustain_min: float | None
    contract: VariabilityContract | None
    network: NetworkModel
    voltage_penalty: float
    commitment_step: Duration | None
    gas: GasSupply | None
    horizon: Duration | None
    lookahead: Duration | None
    gap: float
    time_limit_s: float | None
    solver: str
    extend: Extend | None
    island_switches: Sequence[int] | None
    progress: bool | None
    default_limits: bool
    taps: TapMode
    switching: SwitchMode
    products: ReserveProduct | Iterable[ReserveProduct] | None


class DispatchKeywords(TypedDict, total=False):
    """Without `step`, whose default differs between `dispatch` and `Dispatcher`."""

    reserve: BoundedReserve | FixedReserve | None
    tracking_cost_per_mw2: float | None
    regulation_cost_per_mwh: float
    unserved_cost_per_mwh: float | None
    unused_cost_per_mwh: float | None
    adjustments: int
    unmeasured: Sequence[str]
    tie_first: bool
    interpolate: bool
    storage_return_h: float
    starts_units: bool
    replans: bool
