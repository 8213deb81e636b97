"""A contract that prices five-minute swings of the tie line (Kim et al. 2019)."""

import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

BANDS_MW = (0, 0.5, 1, 1.5, 2, 2.5, 3)
PENALTIES = (1, 2, 3, 4, 5)
STRICTEST = ppr.VariabilityContract(0, 5)
# By PV share in percent: the published totals without a contract and under the strictest.
PUBLISHED = {
    10: (9233.4, 9524.0),
    15: (8413.7, 8823.3),
    20: (7673.6, 8212.2),
    25: (7084.4, 7769.7),
    30: (6626.9, 7463.1),
}


def solve(contract: ppr.VariabilityContract | None, pv_percent: float = 20, committable: bool = False) -> ppr.Plan:
    """The bundled 13 MW plant is the paper's 20 %. Its equations let no unit start or stop, so by default none may."""
    net, profiles = ppr.example("variability")
    net.gen["committable"] = committable
    net.sgen["sn_mva"] *= pv_percent / 20
    profiles["sgen", "p_mw"] *= pv_percent / 20
    # At 30 % the noon surplus is more than the tie can export, so that plant must be curtailable.
    net.sgen["controllable"] = pv_percent >= 30
    return checked(ppr.schedule(net, profiles, contract=contract, network="none", commitment_step="1h"))


def figures(plan: ppr.Plan) -> dict[str, float]:
    return {
        "total": plan.cost,
        **plan.costs[plan.costs != 0],
        "swings_mw": plan.variability.at["all", "sum_mw"],
        "std_mw": plan.variability.at["all", "std_mw"],
        "curtailed_mwh": plan["sgen", "curtailed_mw"].to_numpy().sum() / 12,
    }


def by_contract() -> pd.DataFrame:
    rows = {(b, p): figures(solve(ppr.VariabilityContract(b, p))) for b in BANDS_MW for p in PENALTIES}
    return pd.DataFrame(rows).T.rename_axis(["band_mw", "penalty"])


def by_pv_share() -> pd.DataFrame:
    rows = {
        (name, percent): {"published": published[k], **figures(solve(contract, percent))}
        for k, (name, contract) in enumerate({"none": None, "strictest": STRICTEST}.items())
        for percent, published in PUBLISHED.items()
    }
    return pd.DataFrame(rows).T.fillna(0).rename_axis(["contract", "pv_percent"])


def main() -> None:
    out = Output(__doc__)
    table = by_contract()
    for name, column, title, unit in (
        ("cost", "total", "Total cost by band and penalty", "$"),
        ("swings", "swings_mw", "Sum of the tie's changes by band and penalty", "MW"),
    ):
        out.table(name, f"{title}, in {unit}", table[column].unstack(), 1)
        out.plot(name, title, table[column].unstack(), "Band (MW)", unit)
    out.table("pv_shares", "By PV share, without a contract and with band 0 and penalty 5", by_pv_share(), 1)

    contracts = {"none": None, "strictest": STRICTEST}
    free = pd.DataFrame({name: figures(solve(contract, committable=True)) for name, contract in contracts.items()})
    out.table("commitment", "When units may start and stop on the hour", free.T.fillna(0).rename_axis("contract"), 1)
    tie = pd.DataFrame({name: solve(contract)["ext_grid", "p_mw"][0] for name, contract in contracts.items()})
    out.plot("tie", "Import from the grid", tie.rename_axis(columns="contract"), "Time", "MW")


if __name__ == "__main__":
    main()
