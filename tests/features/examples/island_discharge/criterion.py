"""It judges every steady state of an island. For the first instant alone, override `at_islanding` instead."""

import numpy as np

from pp_reserve.physics.islands.dispatch_book import Finding
from pp_reserve.security.criteria.criterion import Criterion, CriterionHooks
from pp_reserve.security.islanding import Islanding
from pp_reserve.system.system import Dispatch, System

from .data import IslandDischarge


class Discharge(Criterion):
    def __init__(self, asked: Islanding) -> None:
        super().__init__(asked)
        self.judges_states = asked.system.feature(IslandDischarge) is not None

    def in_states(self, islands: System, dispatch: Dispatch) -> list[Finding]:
        limits, stores = islands.feature(IslandDischarge), islands.columns("storage")
        assert limits is not None
        # With these powers as bounds, the other sources are tried.
        most_mw = np.full(dispatch.p_mw.shape, np.nan)
        most_mw[:, stores] = limits.most_mw
        found = []
        for given_mw, most in zip(-dispatch.p_mw[:, stores], most_mw, strict=True):
            beyond = islands.storage.index[given_mw > most[stores] + 1e-6]
            cause = f"storage {beyond[0]} gives too much" if len(beyond) else ""
            found.append(Finding(cause, is_final=False, figures={"discharge_mw": given_mw.max()}, most_mw=most))
        return found


HOOKS = CriterionHooks(criteria=[Discharge])
