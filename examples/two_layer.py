"""A day-ahead plan and its five-minute dispatch: reserve boundaries against a fixed 7 % (Lei et al. 2019)."""

from functools import cache
from typing import Any

import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

DAYS, SWEEP_DAYS = 30, 3
RULES = {"bounded": ppr.BoundedReserve(), "fixed": ppr.FixedReserve(load_share=0.07)}
RATED_VOLTS = 400
BETA1, BETA3 = 0.5, 0.05  # published: yuan per volt and hour, and per kW² beside prices per kWh
ERRORS = (0.1, 0.05, 0.05)  # published: of PV, wind and load
RISK_PRICES = {"unserved_cost_per_mwh": 3000, "unused_cost_per_mwh": 1000}  # assumed


@cache
def day_ahead(rule: ppr.ReserveRule, errors: tuple[float, float, float] = ERRORS, outage_factor: float = 1) -> ppr.Plan:
    net, profiles = ppr.example("lv14")
    net.sgen["forecast_error"] = net.sgen["name"].map({"pv": errors[0], "wind": errors[1]})
    net.load["forecast_error"] = errors[2]
    net.gen["forced_outage_rate"] *= outage_factor
    return checked(ppr.schedule(net, profiles, reserve=rule, voltage_penalty=BETA1 * RATED_VOLTS, response_min=5))


@cache
def one_day(plan: ppr.Plan, seed: int, beta3: float) -> dict[str, float]:
    """A seed draws the same errors and outages for every rule. The indices are in units of 1e-4."""
    day = ppr.dispatch(plan, ppr.sample_actuals(plan, seed), tracking_cost_per_mw2=beta3 * 1e6 / 12, **RISK_PRICES)
    checked(day)
    return {"planned": plan.cost, "money": day.money_cost, "tracking": day.costs["tracking"], **1e4 * day.indices}


def against_hindsight() -> pd.DataFrame:
    """Beside the plan that knew the day, without the network. Both pay for lost load."""
    net, profiles = ppr.example("lv14")
    plan, rows = checked(ppr.schedule(net, profiles, reserve=RULES["bounded"], network="none")), []
    net.load["shed_cost_per_mwh"] = RISK_PRICES["unserved_cost_per_mwh"]
    for seed in range(DAYS):
        actuals = ppr.sample_actuals(plan, seed)
        best = checked(ppr.schedule(net, profiles | actuals, network="none", commitment_step="1h", gap=1e-3))
        day = ppr.dispatch(plan, actuals, **RISK_PRICES)
        checked(day)
        left_kwh = 1000 * (day["storage", "e_mwh"].iloc[-1, 0] - best["storage", "e_mwh"].iloc[-1, 0])
        above = 100 * (day.money_cost / best.cost - 1)
        rows.append({"hindsight": best.cost, "money": day.money_cost, "above_percent": above, "left_kwh": left_kwh})
    return pd.DataFrame(rows).rename_axis("seed")


def days(plan: ppr.Plan, count: int, beta3: float = BETA3) -> pd.DataFrame:
    return pd.DataFrame([one_day(plan, seed, beta3) for seed in range(count)]).rename_axis("seed")


def means(cases: dict[Any, tuple[ppr.Plan, float]], name: str) -> pd.DataFrame:
    rows = {}
    for label, (plan, beta3) in cases.items():
        required_kwh = 1000 * plan.boundaries[["up_lower_mw", "down_lower_mw"]].sum() / 12
        required = dict(zip(("up_kwh", "down_kwh"), required_kwh, strict=True))
        rows[label] = {**required, **days(plan, SWEEP_DAYS, beta3).mean()}
    return pd.DataFrame(rows).T.rename_axis(name)


def by_beta1() -> pd.DataFrame:
    """This weight acts in the schedule layer alone."""
    rows = {}
    for beta1 in (0.5, 1, 1.5, 2, 2.5):
        plan = checked(
            ppr.schedule(*ppr.example("lv14"), reserve=RULES["bounded"], voltage_penalty=beta1 * RATED_VOLTS)
        )
        voltage = plan.costs["voltage"]
        rows[beta1] = {"cost": plan.cost, "operation": plan.cost - voltage, "deviation_v": voltage / (24 * beta1)}
    return pd.DataFrame(rows).T.rename_axis("beta1")


def main() -> None:
    out = Output(__doc__)
    bounded = day_ahead(RULES["bounded"])
    share = bounded.boundaries["up_lower_mw"].mean() / bounded["load", "p_mw"].sum(axis=1).mean()
    rules = RULES | {f"fixed {share:.1%}": ppr.FixedReserve(load_share=share)}
    each = {name: days(day_ahead(rule), DAYS) for name, rule in rules.items()}
    pd.concat(each, names=["rule"]).to_csv(out.folder / "days.csv")
    each |= {f"bounded - {name}": each["bounded"] - each[name] for name in list(rules)[1:]}
    summary = pd.concat({name: table.agg(["mean", "std", "median"]) for name, table in each.items()})
    out.table("comparison", f"{DAYS} days: costs in yuan, indices in 1e-4", summary)

    out.table("hindsight", f"{DAYS} days beside hindsight", against_hindsight().agg(["mean", "min", "max"]))

    levels = [(0.05, 0.05, 0), ERRORS, (0.15, 0.15, 0.1)]
    sweeps = {
        "pv_wind_load_error": {"/".join(map(str, e)): (day_ahead(RULES["bounded"], e), BETA3) for e in levels},
        "outage_factor": {factor: (day_ahead(RULES["bounded"], ERRORS, factor), BETA3) for factor in (0, 1, 2)},
        "beta3": {beta3: (bounded, beta3) for beta3 in (0.005, BETA3, 0.25)},
    }
    for name, cases in sweeps.items():
        out.table(name, f"Bounded reserve by {name}: means of {SWEEP_DAYS} days", means(cases, name), 3)
    out.table("beta1", "Hourly plans by beta1; deviation_v is the mean of each hour's largest", by_beta1())


if __name__ == "__main__":
    main()
