"""How far may wind and PV stray from their forecast for a given budget? (Zhang et al. 2018)"""

from typing import Any

import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

BUDGETS = (0, 0.02, 0.05, 0.08, 0.14, 0.3)
ALPHAS = (0, 0.25, 0.5, 0.75, 1)
PROBABILITY = 0.95


def with_renewable_share(share: float) -> tuple[Any, Any]:
    """The bundled day, with wind and PV scaled to give this share of the load's energy."""
    net, profiles = ppr.example("info_gap")
    factor = share * profiles["load", "p_mw"].to_numpy().sum() / profiles["sgen", "p_mw"].to_numpy().sum()
    profiles["sgen", "p_mw"] *= factor
    net.sgen["sn_mva"] *= factor
    return net, profiles


def alpha_by_budget(budget_on: str) -> pd.DataFrame:
    curves = {}
    for percent in (10, 20, 30, 40):
        # The paper has no network.
        curves[percent] = ppr.robustness_curve(
            *with_renewable_share(percent / 100), BUDGETS, budget_on=budget_on, network="none"
        )
        assert curves[percent]["ok"].all()  # `ok` is an empty plan.check()
    return pd.concat(curves, names=["renewables (%)"])


def solve(rule: ppr.InfoGapReserve | ppr.ChanceReserve, forecast_error: float = 0) -> ppr.Plan:
    net, profiles = with_renewable_share(0.3)
    net.sgen["forecast_error"] = forecast_error
    return checked(ppr.schedule(net, profiles, reserve=rule, network="none"))


def plans_by_alpha() -> dict[tuple[str, float], ppr.Plan]:
    """ChanceReserve gets the standard deviation of an even draw within the band, alpha / sqrt(3), for each source."""
    plans = {("info gap", alpha): solve(ppr.InfoGapReserve(alpha)) for alpha in ALPHAS}
    chance = ppr.ChanceReserve(PROBABILITY, islanding=True)
    return plans | {("chance", alpha): solve(chance, alpha / 3**0.5) for alpha in ALPHAS}


def reserve_kw(plan: ppr.Plan, direction: str) -> pd.Series:
    return 1000 * sum(plan[table, f"reserve_{direction}_mw"].sum(axis=1) for table in ("gen", "storage", "load"))


def figures(plan: ppr.Plan, alpha: float) -> dict[str, float]:
    return {
        "cost": plan.cost,
        "worst_cost": plan.worst_cost,
        "peak_up_kw": reserve_kw(plan, "up").max(),
        "peak_down_kw": reserve_kw(plan, "down").max(),
        "success_in_band_percent": 100 * ppr.islanding_success_rate(plan, alpha).mean(),
        "success_percent": 100 * ppr.islanding_success_rate(plan, 1).mean(),
    }


def main() -> None:
    out = Output(__doc__)
    for budget_on in ("worst", "forecast"):
        curves, name = alpha_by_budget(budget_on), f"alpha_{budget_on}"
        alphas, title = (
            curves["alpha"].unstack(0),
            f"The largest alpha, by budget on the {budget_on} and renewable share",
        )
        out.table(name, title, alphas, 3)
        out.plot(name, title, alphas, "Budget, as a share of the base cost", "alpha")
    out.table("base_cost", "Cost at alpha = 0, in yuan", curves[["base_cost"]].xs(0, level="budget"), 1)

    plans = plans_by_alpha()
    out.table("import", "Import at alpha = 0.5, in kW", 1000 * plans["info gap", 0.5]["ext_grid", "p_mw"], 0)
    table = pd.DataFrame({key: figures(plan, key[1]) for key, plan in plans.items()}).T.rename_axis(["rule", "alpha"])
    out.table("rules", "30 % renewables; success_percent is for outputs from zero to twice the forecast", table, 1)
    for name, column, title, unit in (
        ("reserve", "peak_up_kw", "The day's highest up reserve", "kW"),
        ("success", "success_percent", "Islanding success rate, outputs from zero to twice the forecast", "%"),
    ):
        out.plot(name, title, table[column].unstack("rule"), "alpha planned for", unit)


if __name__ == "__main__":
    main()
