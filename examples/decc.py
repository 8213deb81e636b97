"""Chance-constrained reserve against forecast errors, outages and islanding (Sefidgar-Dezfouli et al. 2019)."""

import warnings

import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

PROBABILITY = 0.9994
# Name: what the reserve covers, the price of the grid's reserve as a share of its energy price, the published cost.
CASES = {
    "0 forecast error": ({}, None, 235.01),
    "1 + outages": ({"outages": True}, None, 277.44),
    "2 + islanding": ({"outages": True, "islanding": True}, None, 287.29),
    "3 + bought reserve": ({"outages": True, "islanding": True}, 0.1, 253.31),
}
WEIGHTS = {"equal": {}, "islanding first": {"islanding_weight": 100}, "outages first": {"outage_weight": 100}}


def solve(rule: ppr.ChanceReserve, price_share: float | None) -> ppr.Plan:
    net, profiles = ppr.example("decc")
    if price_share is not None:
        for direction in ("up", "down"):
            price = price_share * profiles["ext_grid", "buy_price_per_mwh"]
            profiles["ext_grid", f"reserve_{direction}_price_per_mwh"] = price
    return checked(ppr.schedule(net, profiles, reserve=rule))


def four_cases() -> pd.DataFrame:
    rows = {}
    for name, (covers, price_share, published) in CASES.items():
        even = solve(ppr.ChanceReserve(PROBABILITY, **covers), price_share)
        optimal = solve(ppr.ChanceReserve(PROBABILITY, split="optimal", **covers), price_share)
        least = 100 * even.sufficiency.min()
        rows[name] = {
            "published": published,
            "cost": even.cost,
            "normal_percent": least["normal"],
            "outage_percent": least.filter(like="gen.").min(),
            "islanding_percent": least["islanding"],
            "optimal_split_cost": optimal.cost,
            "saving_percent": 100 * (1 - optimal.cost / even.cost),
        }
    return pd.DataFrame(rows).T.rename_axis("case")


def cost_by_probability_and_price() -> pd.DataFrame:
    rules = {p: ppr.ChanceReserve(p, outages=True, islanding=True) for p in (0.1, 0.5, 0.8, 0.95, 0.99, PROBABILITY)}
    costs = {share: {p: solve(rule, share).cost for p, rule in rules.items()} for share in (0.05, 0.1, 0.3)}
    return pd.DataFrame(costs).rename_axis(index="probability", columns="price share")


def shortfall_by_weights() -> pd.DataFrame:
    """Case 2 with only the reserve that units give within 2 minutes. No plan covers it all, as in the paper."""
    net, profiles = ppr.example("decc")
    net.storage["offers_reserve"] = False
    rows = {}
    for name, weights in WEIGHTS.items():
        rule = ppr.ChanceReserve(PROBABILITY, outages=True, islanding=True, **weights)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ppr.PlanWarning)
            plan = ppr.schedule(net, profiles, reserve=rule, response_min=2, network="none")
        assert set(plan.check()["rule"]) <= {"reserve_up", "reserve_down"}
        lacking = 1000 * plan.shortfall.sum()
        rows[name] = {
            "cost": plan.cost,
            "normal_kwh": lacking["normal"],
            "outages_kwh": lacking.filter(like="gen.").sum(),
            "islanding_kwh": lacking["islanding"],
        }
    return pd.DataFrame(rows).T.rename_axis("weights")


def main() -> None:
    out = Output(__doc__)
    out.table("cases", "The four cases: cost in $, and the lowest sufficiency of the day", four_cases())
    out.table("weights", "Where reserve falls short, by the weights of the conditions", shortfall_by_weights())
    costs, title = cost_by_probability_and_price(), "Case 3: cost by probability and the price of bought reserve"
    out.table("sweep", title, costs)
    out.plot("sweep", title, costs, "Required probability", "Cost ($)")


if __name__ == "__main__":
    main()
