"""Reserve that a gas feeder cannot supply: lv14 planned with and without its gas net. Needs the gas extra."""

import copy
import warnings
from typing import Any

import pandapipes
import pandas as pd
from _common import Output, checked

import pp_reserve as ppr

UNIT = 1  # the microturbine's index in net.gen


def pressure_mbar(gas: ppr.GasSupply, p_mw: pd.Series) -> pd.Series:
    """By time: the pressure at the microturbine for this output, from pandapipes alone."""
    unit, gas_net = gas.named_units()[f"gen.{UNIT}"], copy.deepcopy(gas.gas_net)
    kwh_per_kg = gas_net.fluid.get_property("hhv").item()
    sink = pandapipes.create_sink(gas_net, unit["junction"], 0)
    pressures = {}
    for time, power in p_mw.items():
        gas_net.sink.loc[gas.demand.columns, "mdot_kg_per_s"] = gas.demand.loc[time]
        gas_net.sink.loc[sink, "mdot_kg_per_s"] = power / (unit["efficiency"] * kwh_per_kg * 3.6)
        pandapipes.pipeflow(gas_net)
        pressures[time] = 1000 * gas_net.res_junction.at[unit["junction"], "p_bar"]
    return pd.Series(pressures)


def hourly(plan: ppr.Plan, net: Any, gas: ppr.GasSupply) -> pd.DataFrame:
    p_mw, up_mw = plan["gen", "p_mw"][UNIT], plan["gen", "reserve_up_mw"]
    columns = {
        "planned_mbar": pressure_mbar(gas, p_mw),
        "called_mbar": pressure_mbar(gas, p_mw + up_mw[UNIT]),
        "microturbine_kw": 1000 * p_mw,
        "import_kw": 1000 * plan["ext_grid", "p_mw"].sum(axis=1),
        **{f"{name}_up_kw": 1000 * up_mw[index] for index, name in net.gen["name"].items()},
        **{f"{table}_up_kw": 1000 * plan[table, "reserve_up_mw"].sum(axis=1) for table in ("storage", "load")},
    }
    return pd.DataFrame(columns)


def main() -> None:
    out = Output(__doc__)
    warnings.filterwarnings("ignore", "Pipeflow converged, however")  # the tables show those negative pressures
    study = ppr.load_study("lv14_gas")
    gas, reserve = study.options["gas"], study.options["reserve"]
    limit_mbar = 1000 * gas.min_p_bar
    plans = {
        name: checked(ppr.schedule(study.net, study.profiles, reserve=reserve, gas=supply))
        for name, supply in {"without gas": None, "with gas": gas}.items()
    }
    tables = {name: hourly(plan, study.net, gas) for name, plan in plans.items()}
    summary = {}
    for name, table in tables.items():
        out.table(name.replace(" ", "_"), f"Planned {name}", table, 1)
        summary[name] = {"cost": plans[name].cost}
        for state in ("planned", "called"):
            summary[name][f"lowest_{state}_mbar"] = table[f"{state}_mbar"].min()
            summary[name][f"hours_too_low_{state}"] = (table[f"{state}_mbar"] < limit_mbar - 0.1).sum()
    out.table("summary", f"Against the limit of {limit_mbar:g} mbar, to within 0.1", pd.DataFrame(summary))

    too_low = tables["without gas"]["called_mbar"] < limit_mbar - 0.1
    moved = pd.DataFrame({name: table[too_low].filter(like="_kw").mean() for name, table in tables.items()})
    out.table("moved", "Means over the hours in which the plan without gas breaks the limit", moved, 1)
    called = pd.DataFrame({name: table["called_mbar"] for name, table in tables.items()}).assign(limit=limit_mbar)
    out.plot("pressure", "Pressure at the microturbine with its reserve called", called, "Time", "mbar")


if __name__ == "__main__":
    main()
