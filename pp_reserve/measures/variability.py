"""How the exchange with the grid changes from step to step."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, previous
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.system import Dispatch, System


def tie_changes_mw(system: System, dispatch: Dispatch) -> Floats:
    """Step x tie. NaN in the first step, unless the tie has an initial power."""
    p_mw = dispatch.p_mw[:, system.columns("ties")]
    return p_mw - previous(p_mw, system.ties.initial_p_mw)


def swing_excess_mw(
    system: System, dispatch: Dispatch, contract: VariabilityContract, least: Dispatch | None = None
) -> Floats:
    """Step x tie. With `least`, the worst for a tie that may be anywhere between the two dispatches."""
    (up_mw, down_mw), first = contract.bands_mw, system.ties.initial_p_mw
    highest, lowest = (state.p_mw[:, system.columns("ties")] for state in (dispatch, least or dispatch))
    return np.nan_to_num(
        np.maximum(highest - previous(lowest, first) - up_mw, previous(highest, first) - lowest - down_mw)
    ).clip(0)


def variability_table(system: System, dispatch: Dispatch) -> pd.DataFrame:
    change = tie_changes_mw(system, dispatch)
    horizon = system.horizon
    start_h = 0.0
    if isinstance(horizon.times, pd.DatetimeIndex):
        start_h = (horizon.times[0] - horizon.times[0].normalize()) / pd.Timedelta(hours=1)
    hour = np.floor(start_h + np.arange(-1, len(horizon)) * horizon.step_h + 1e-9)
    across = np.diff(hour) > 0
    rows = {}
    for name, steps in (("within_hours", ~across), ("across_hours", across), ("all", across | True)):
        counted = change[steps][~np.isnan(change[steps])]
        rows[name] = {"sum_mw": np.abs(counted).sum(), "std_mw": counted.std() if counted.size else np.nan}
    return pd.DataFrame(rows).T
