"""What does a secure frequency cost? lv14 with dynamics that are all assumed, since its paper gives none."""

import warnings

import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

READY = [ppr.ChanceReserve(0.99, islanding=True), ppr.RideThrough(1)]
LIMITS = ppr.FrequencyLimits(max_deviation_hz=2, max_rocof_hz_per_s=3)  # assumed
# Assumed: a further battery's size, price and losses.
BATTERY = ppr.Candidate(
    "battery",
    bus=6,
    unit_mw=0.01,
    unit_mwh=0.01,
    capital=25_000,
    life_years=10,
    max_units=10,
    columns={"typical_dynamics": "forming converter", "efficiency_percent": 93},
)


def lv14(drops_load: bool = False):
    """With `drops_load`, what was interruptible is cut by a relay 0.15 s after islanding."""
    net, profiles = ppr.example("lv14")
    net.gen["sn_mva"] = net.gen["max_p_mw"] / 0.8
    net.gen["typical_dynamics"] = ["diesel", "gas turbine"]
    net.sgen["typical_dynamics"] = net.sgen["name"]
    net.storage["typical_dynamics"] = "forming converter"
    if drops_load:
        net.load = net.load.assign(critical_share=1 - net.load["interruptible_share"], drop_delay_s=0.15)
        net.load["interruptible_share"] = 0.0
    return net, profiles


def figures(plan: ppr.Plan) -> dict[str, float]:
    steps = ppr.islanding_readiness(plan, frequency=LIMITS).steps
    return {
        "cost": plan.cost,
        "ready_steps": steps["ready"].sum(),
        "lowest_hz": steps["extreme_hz"].min(),
        "fastest_hz_per_s": steps["rocof_hz_per_s"].max(),
    }


def main() -> None:
    out = Output(__doc__)
    warnings.filterwarnings("ignore", "Not judged|No plan meets|The plan itself")
    plans = {
        "reserve alone": checked(ppr.schedule(*lv14(), reserve=READY)),
        "with the limits": ppr.schedule(*lv14(), reserve=[*READY, LIMITS]),
        "and load that drops": ppr.schedule(*lv14(drops_load=True), reserve=[*READY, LIMITS]),
    }
    design = ppr.size(*lv14(), [BATTERY], reserve=[*READY, LIMITS])
    plans[f"or {10 * design.units.iloc[0]} kW more battery"] = checked(design.plan)
    table = pd.DataFrame({name: figures(plan) for name, plan in plans.items()}).T.rename_axis("plan")
    table["equipment"] = [0, 0, 0, (design.operated_cost - 365 * design.plan.cost) / 365]
    table["more_percent"] = 100 * ((table["cost"] + table["equipment"]) / table["cost"].iloc[0] - 1)
    out.table("costs", "A day of 24 steps, in CNY", table)

    before = ppr.frequency_response(plans["reserve alone"], limits=LIMITS)
    print(f"\n{before}")
    before.to_html(out.folder / "before.html", "lv14 with reserve alone", "CNY")
    ppr.islanding_readiness(design.plan).to_html(out.folder / "after.html", "lv14, secured", "CNY")


if __name__ == "__main__":
    main()
