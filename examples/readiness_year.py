"""Islanding readiness of lv14 on every day of a made-up year. An interrupted run resumes where it stopped."""

from typing import Any

import numpy as np
import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

SEED = 2026
STEP_H = 2  # the plan's step and the length of the islanding; coarse, so that the year takes minutes
DAYS = pd.date_range("2026-01-01", "2026-12-31")


def synthetic_year() -> pd.DataFrame:
    """Assumed: for each day, the factors on lv14's bundled load, wind and PV. Winter is dark, windy and loaded."""
    random = np.random.default_rng(SEED)
    winter = np.cos(2 * np.pi * (DAYS.dayofyear.to_numpy() - 15) / 365)
    factors = {
        "load": (0.85 + 0.1 * winter) * np.where(DAYS.dayofweek < 5, 1, 0.9) * random.normal(1, 0.02, len(DAYS)),
        "wind": ((0.9 + 0.2 * winter) * random.weibull(2, len(DAYS))).clip(0, 1.7),
        "pv": (0.75 - 0.25 * winter) * random.beta(4, 1.5, len(DAYS)),
    }
    return pd.DataFrame(factors, DAYS.strftime("%Y-%m-%d").rename("day")).round(3)


def one_day(day: str, load: float, wind: float, pv: float) -> dict[str, Any]:
    net, profiles = ppr.example("lv14")
    profiles["load", "p_mw"] *= load
    profiles["sgen", "p_mw"] *= net.sgen["name"].map({"wind": wind, "pv": pv})
    net.load["shed_cost_per_mwh"] = 5000.0  # assumed: on a calm winter evening the tie and the units fall short
    times = pd.date_range(day, periods=24, freq="h")
    profiles = {key: frame.set_axis(times).resample(f"{STEP_H}h").mean() for key, frame in profiles.items()}
    plan = checked(ppr.schedule(net, profiles, reserve=ppr.FixedReserve(load_share=0.07), network="none", gap=1e-2))
    steps = ppr.islanding_readiness(plan, hours=STEP_H, samples=500, search_hours=STEP_H).steps
    return {
        "cost": plan.cost,
        "shed_kwh": 1000 * STEP_H * plan["load", "shed_mw"].to_numpy().sum(),
        "ready_hours": STEP_H * steps["ready"].sum(),
        "success_percent": 100 * steps["success_rate"].mean(),
        "first_limit": next(iter(steps.loc[~steps["ready"], "limit"]), ""),
    }


def main() -> None:
    out = Output(__doc__)
    cases = synthetic_year().reset_index().to_dict("records")
    # Finished days are kept in the folder. Delete it after changing one_day.
    year = ppr.sweep(one_day, cases, folder=out.folder / "finished").set_index("day")
    year.to_csv(out.folder / "days.csv")
    assert year["ok"].all(), year.loc[~year["ok"], "reason"]

    year = year.set_axis(DAYS).assign(ready_percent=lambda y: 100 * y["ready_hours"] / 24)
    columns = ["cost", "shed_kwh", "ready_percent", "success_percent"]
    months = year[columns].groupby(DAYS.month.rename("month")).mean()
    months.loc["year"] = year[columns].mean()
    out.table("months", "Means per day", months, 1)
    hours = year["ready_hours"]
    print(f"\nReady in every hour on {(hours == 24).sum()} days, and in none on {(hours == 0).sum()}.")
    out.plot("ready", "Hours of the day that are ready for islanding", year[["ready_hours"]], "Day", "Hours")


if __name__ == "__main__":
    main()
