"""Made-up days to dispatch: the forecast with its stated errors and outages."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.errors import raise_any
from pp_reserve.results.plan import Plan, require_plan
from pp_reserve.system.horizon import duration
from pp_reserve.system.validate import number, whole


def sample_actuals(
    plan: Plan, seed: int = 0, *, step: Any = "5min", repair_h: float = 1
) -> dict[tuple[str, str], pd.DataFrame]:
    """Profiles for `dispatch`, drawn from the net's `forecast_error` and `forced_outage_rate`.

    Errors are normal, new in each step, and correlated as the plan's ChanceReserve says; no sgen goes beyond its
    rating. A unit is out for the share of the time that its outage rate gives, in spells of `repair_h` on average.
    """
    require_plan(plan)
    raise_any(whole("seed", seed, 0) + number("repair_h", repair_h, strict=True))
    horizon, within = plan._system.horizon.finer(duration("step", step))
    system, net, correlation = plan._system.at(within), plan._inputs.net, plan._options.correlation
    errors, outages = np.random.default_rng(seed).spawn(2)
    u, actuals = system.units, {}
    forecasts = np.where(u.renewable, u.p_max_mw, np.where(u.can_trip, np.nan, u.p_set_mw))
    for table, group, forecast in (("load", system.loads, system.loads.p_set_mw), ("sgen", u, forecasts)):
        k = (group.table == table) & ~np.isnan(forecast).any(axis=0)
        draws = errors.standard_normal((len(horizon), k.sum() + 1))
        error = (np.sqrt(correlation) * draws[:, :1] + np.sqrt(1 - correlation) * draws[:, 1:]) * group.sigma_mw[:, k]
        p_mw = np.maximum(forecast[:, k] + error, np.minimum(forecast[:, k], 0))
        rated_mw = np.sqrt((group.sn_mva**2 - np.nan_to_num(group.q_set_mvar) ** 2).clip(0))[:, k]
        p_mw = np.minimum(p_mw, np.maximum(rated_mw, forecast[:, k]))
        # Actuals are profiles, which the net's scaling applies to.
        scaling = net[table]["scaling"].reindex(group.index[k]).fillna(1).replace(0, 1).to_numpy(dtype=float)
        actuals[table, "p_mw"] = pd.DataFrame(p_mw / scaling, horizon.times, list(group.index[k]))

    rate = np.minimum(u.forced_outage_rate, 0.999) * u.can_trip
    repair = min(horizon.step_h / repair_h, 1)
    chance, out = outages.random((len(horizon), len(u))), np.zeros((len(horizon), len(u)), dtype=bool)
    out[0] = chance[0] < rate
    for t in range(1, len(horizon)):
        out[t] = np.where(out[t - 1], chance[t] >= repair, chance[t] < repair * rate / (1 - rate))
    for table in ("gen", "sgen"):
        k = (u.table == table) & (rate > 0)
        actuals[table, "in_service"] = pd.DataFrame((u.available & ~out)[:, k], horizon.times, list(u.index[k]))
    return {key: frame for key, frame in actuals.items() if frame.shape[1]}
