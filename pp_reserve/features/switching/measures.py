"""Switch states as a plan's table, and what their moves cost."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.features.switching.data import Switches
from pp_reserve.measures.hooks import MeasureHooks
from pp_reserve.measures.tables import Tables
from pp_reserve.system.system import System

CLOSED = "switch", "closed"


def scheduled_switches(system: System) -> Switches | None:
    return switches if (switches := system.feature(Switches)) is not None and switches.is_scheduled else None


def closed_table(system: System, switches: Switches) -> pd.DataFrame:
    """Time x every switch, as the system's network has them."""
    by_state = [changes.get(CLOSED, pd.Series(dtype=float)) for changes in system.network.changes]
    closed = np.array([own.reindex(switches.in_net.index).fillna(1.0 * switches.in_net) > 0.5 for own in by_state])
    return pd.DataFrame(closed[system.network.state_of_step], system.horizon.times, switches.in_net.index)


def _tables(system: System) -> Tables:
    return {} if (switches := scheduled_switches(system)) is None else {CLOSED: closed_table(system, switches)}


def _costs(system: System, tables: Tables) -> dict[str, Floats]:
    if (switches := scheduled_switches(system)) is None:
        return {}
    closed = tables.get(CLOSED, closed_table(system, switches)).reindex(columns=switches.index)
    return {"switching": switches.moves(closed.to_numpy(dtype=float)) @ switches.move_cost}


HOOKS = MeasureHooks(tables=lambda system, _: _tables(system), costs=_costs)
