"""The start that both kinds of moving taps share."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.read import Inputs
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.features.taps.study.following import followed
from pp_reserve.features.taps.study.ranking import Solve
from pp_reserve.features.taps.study.scheduling import Scheduler
from pp_reserve.progress import report
from pp_reserve.results.plan import Plan, internals
from pp_reserve.studies.rolling import window_starts
from pp_reserve.system.feature_data import FuelNetwork


def with_taps(inputs: Inputs, solve: Solve) -> Plan:
    """Both ways start from what the devices would do with no network, so that no limit holds a tap back."""
    report("estimating the taps")
    plain = replace(inputs.options, network="none", reserve=(), voltage_penalty=0, extend=None, gap=0.01, taps="fixed")
    rough = solve(replace(inputs, options=plain, system=inputs.system.without(TapNetworks, FuelNetwork)))
    windows = 1 if inputs.options.horizon is None or inputs.automatic_windows else len(window_starts(inputs))
    deadline = time.monotonic() + windows * (inputs.options.time_limit_s or np.inf)
    if inputs.options.taps == "controllers":
        return followed(inputs, solve, internals(rough).dispatch, deadline)
    return Scheduler(inputs, solve, rough, deadline).best()
