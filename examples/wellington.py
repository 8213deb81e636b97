"""Sizing wind, PV and storage for a town, exactly and by differential evolution (Esmaeili and Haroonabadi)."""

import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

GROWTH = {"sizing.load_growth": 0.25}
BUDGET = {"sizing.budget": 1.5e6}
# Overrides of the bundled study file, which holds the equipment.
CASES = {
    "1 no storage": {"sizing.candidates.2.max_units": 0},
    "2 storage": {},
    "3 growth, budget": GROWTH | BUDGET,
}
STUDY = Path(__file__).parents[1] / "grids" / "wellington" / "study.toml"
# Published: 45 kW of reserve that supplies energy, with no price for the set. Assumed: its fuel.
RESERVE_SET = {"kind": "generator", "bus": 0, "unit_mw": 0.045, "min_units": 1, "max_units": 1}
RESERVE_SET |= {"columns": {"cost_per_mwh": 400}}
# Each of ten days of wind with each of ten days of sun, on one day of load and prices.
DAYS = [{f"wind {wind}": "wind", f"pv {sun}": "pv"} for wind in range(10) for sun in range(10)]
SCENARIOS = {"day": "2026-03-02", "network": "none", "sizing.repeats": 365}
SCENARIOS |= {"scenarios.given": [{"file": "scenarios.csv", "columns": columns} for columns in DAYS]}


def with_reserve_set(design: dict[str, float]) -> dict[str, Any]:
    """Overrides that keep this design, and add the set."""
    candidates = tomllib.loads(STUDY.read_text(encoding="utf-8"))["sizing"]["candidates"]
    kept = [one | dict.fromkeys(("min_units", "max_units"), int(design[one["kind"]])) for one in candidates]
    return GROWTH | BUDGET | {"sizing.candidates": [*kept, RESERVE_SET]}


def four_cases(more: dict[str, Any]) -> pd.DataFrame:
    cases = {name: solve(overrides | more) for name, overrides in CASES.items()}
    cases["4 and 45 kW of reserve"] = solve(with_reserve_set(cases["3 growth, budget"]) | more)
    return pd.DataFrame(cases).T.fillna(0).rename_axis("case")


def solve(overrides: dict[str, Any]) -> dict[str, float]:
    study = ppr.load_study("wellington", overrides)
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
        "shed_mwh": np.mean([plan["load", "shed_mw"] for plan in sizing.plans]) * 8760,
        "cpu_s": seconds,
    }


def main() -> None:
    out = Output(__doc__)
    out.table("cases", "The cases on four weeks, in NZD", four_cases({}), 1)
    out.table("scenarios", "The cases on 10 x 10 scenarios of a day, without the network", four_cases(SCENARIOS), 1)

    # Evolution solves a dispatch for each design that it tries, so both methods get a smaller problem here.
    small = GROWTH | BUDGET | {"network": "none", "sizing.days": 4}
    methods = pd.DataFrame({method: solve(small | {"sizing.method": method}) for method in ("milp", "evolution")}).T
    methods["gap_percent"] = 100 * (methods["yearly_cost"] / methods.loc["milp", "yearly_cost"] - 1)
    out.table("methods", "Case 3 on four typical days, without the network", methods.rename_axis("method"), 3)


if __name__ == "__main__":
    main()
