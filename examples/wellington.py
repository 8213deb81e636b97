"""Sizing wind, PV and storage for a town, exactly and by differential evolution (Esmaeili and Haroonabadi)."""

import time
from typing import Any

import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

GROWTH = {"sizing.load_growth": 0.25}
BUDGET = {"sizing.budget": 1.5e6}
RESERVE = {"reserve": {"rule": "FixedReserve", "load_share": 0.1}}
# Overrides of the bundled study file, which holds the equipment.
CASES = {
    "1 no storage": {"sizing.candidates.2.max_units": 0},
    "2 storage": {},
    "3 growth, budget": GROWTH | BUDGET,
}
# The paper's fourth case adds reserve within the budget. Here that budget leaves load unserved, and load is never
# shed to make room for reserve. So the reserve is priced on a design that has no budget and serves all load.
FIRM_CASES = {"growth, all load served": GROWTH, "4 the same + 10 % reserve": GROWTH | RESERVE}


def solve(overrides: dict[str, Any], may_shed: bool = True) -> dict[str, float]:
    study = ppr.load_study("wellington", overrides)
    if not may_shed:
        study.net.load["shed_cost_per_mwh"] = float("nan")
    start = time.process_time()
    sizing = study.run()
    seconds = time.process_time() - start
    for plan in sizing.plans:
        checked(plan)
    return {
        **sizing.units,
        "investment": sizing.investment,
        "yearly_cost": sizing.cost,
        "operated_cost": sizing.operated_cost,
        "shed_mwh": sizing.plan["load", "shed_mw"].to_numpy().mean() * 8760,
        "cpu_s": seconds,
    }


def main() -> None:
    out = Output(__doc__)
    cases = {name: solve(overrides) for name, overrides in CASES.items()}
    cases |= {name: solve(overrides, may_shed=False) for name, overrides in FIRM_CASES.items()}
    out.table("cases", "The cases, in NZD", pd.DataFrame(cases).T.rename_axis("case"), 1)

    # Evolution solves a dispatch for each design that it tries, so both methods get a smaller problem here.
    small = GROWTH | BUDGET | {"network": "none", "sizing.days": 4}
    methods = pd.DataFrame({method: solve(small | {"sizing.method": method}) for method in ("milp", "evolution")}).T
    methods["gap_percent"] = 100 * (methods["yearly_cost"] / methods.loc["milp", "yearly_cost"] - 1)
    out.table("methods", "Case 3 on four typical days, without the network", methods.rename_axis("method"), 3)


if __name__ == "__main__":
    main()
