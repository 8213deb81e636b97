"""The same limit again, from the plan's numbers."""

import pandas as pd

from pp_reserve.check.hooks import CheckHooks, Wording
from pp_reserve.check.violations import Violations
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

from .data import DailyDischarge

WORDING = Wording("A storage discharges more than it may in a day", "MWh", f"raise its {DailyDischarge.column}")


def _check(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    if limits := system.feature(DailyDischarge):
        given_mwh = (-dispatch.p_mw[:, system.columns("storage")]).clip(0) * system.horizon.step_h
        so_far_mwh = pd.DataFrame(given_mwh).groupby(system.horizon.days).cumsum().to_numpy()
        found.add("daily_discharge", so_far_mwh - limits.most_mwh, system.storage.names, where=given_mwh > 0)


HOOKS = CheckHooks(plan=_check, wordings={"daily_discharge": WORDING})
