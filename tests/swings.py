"""Small islands with dynamics, and an integration of their frequency that shares nothing with the product's."""

import numpy as np
from nets import one_bus

import pp_reserve as ppr

DIESEL = {"sn_mva": 0.625, "max_p_mw": 0.5, "min_p_mw": 0.0, "inertia_s": 1.0, "droop_percent": 4.0}
DIESEL |= {"response_lag_s": 0.3, "response_delay_s": 0.05}
GAS = {"sn_mva": 0.5, "max_p_mw": 0.4, "min_p_mw": 0.0, "inertia_s": 1.2, "droop_percent": 5.0}
GAS |= {"response_lag_s": 1.5, "response_delay_s": 0.1}
BATTERY = {"sn_mva": 0.3, "min_p_mw": -0.3, "max_p_mw": 0.3, "max_e_mwh": 1.0, "soc_percent": 50.0}
FORMING = BATTERY | {"grid_forming": True, "droop_percent": 2.0, "response_lag_s": 0.05}
FOLLOWING = BATTERY | {"droop_percent": 3.0, "response_lag_s": 0.2, "response_delay_s": 0.04}


def island(load_mw, price=50, **rows):
    """One bus. With price=None it has no grid."""
    loads = [{"p_mw": load_mw}, *rows.pop("load", [])]
    return one_bus(load=loads, ext_grid=[] if price is None else {"cp1": price}, **rows)


def fleet_of(net):
    """A dict for each element with dynamics, straight from the net's columns."""
    fleet = []
    for table in ("gen", "sgen", "storage"):
        for index, row in net[table].iterrows():
            given = row.dropna()
            if table == "gen" or "droop_percent" in given or "inertia_s" in given:
                kind = "machine" if table == "gen" else "forming" if given.get("grid_forming") else "following"
                gain = given["sn_mva"] / (given.get("droop_percent", np.inf) / 100 * net.f_hz)
                lag_s = given.get("response_lag_s", 0.0)
                inertia = 2 * given.get("inertia_s", 0.0) * given["sn_mva"] / net.f_hz + gain * lag_s * (
                    kind == "forming"
                )
                low, high = given.get("min_p_mw", 0.0), given["max_p_mw"]
                fleet.append(
                    {"table": table, "index": index, "kind": kind, "gain": gain, "inertia": inertia, "lag_s": lag_s}
                    | {"delay_s": given.get("response_delay_s", 0.0), "band": given.get("deadband_hz", 0.0)}
                    | {"range": (-high, -low) if table == "storage" else (low, high)}
                )
    return fleet


def integrate(fleet, on, injected, lost, dropped=0.0, drop_s=0.0, damping=0.0, seconds=12.0, dt=0.0025, window_s=0.5):
    """The midpoint rule. `on` and `injected` are element x case.

    Gives the largest |fall|, the largest rate and the last fall. All three are infinite for a collapse.
    """
    on, injected, lost = np.array(on, dtype=float), np.array(injected, dtype=float), np.atleast_1d(lost)
    up = [on[k] * (unit["range"][1] - injected[k]).clip(0) for k, unit in enumerate(fleet)]
    down = [on[k] * (injected[k] - unit["range"][0]).clip(0) for k, unit in enumerate(fleet)]
    forming = [k for k, unit in enumerate(fleet) if unit["kind"] == "forming"]
    assert len(forming) <= 1
    machines = sum(unit["inertia"] * on[k] for k, unit in enumerate(fleet) if unit["kind"] == "machine") + 0 * lost
    fall, power = np.zeros((round(seconds / dt) + 1, len(lost))), np.zeros((len(fleet), len(lost)))
    dead = (machines == 0) & (not forming)

    def slopes(time_s, now, power):
        lacking = lost - dropped * (time_s >= drop_s - 1e-9) - damping * now - power.sum(axis=0)
        moving = np.zeros(power.shape)
        for k, unit in enumerate(fleet):
            if k not in forming and unit["gain"]:
                before, part = divmod(max(time_s - unit["delay_s"], 0) / dt, 1)
                seen = fall[int(before)] * (1 - part) + fall[int(before) + 1] * part
                asked = unit["gain"] * (seen - seen.clip(-unit["band"], unit["band"]))
                moving[k] = (np.minimum(np.maximum(asked, -down[k]), up[k]) - power[k]) / unit["lag_s"]
        rate = lacking / weight
        for k in forming:
            unit = fleet[k]
            free = (lacking - unit["gain"] * now) / (machines + unit["inertia"])
            wanted = unit["inertia"] * free + unit["gain"] * now
            given = np.minimum(np.maximum(wanted, -down[k] - 1e-6), up[k] + 1e-6)
            dead[(given != wanted) & (machines == 0)] = True
            rate = np.where(given == wanted, free, (lacking - given) / weight)
        return rate, moving

    weight = np.where(machines > 0, machines, np.inf)
    for n in range(len(fall) - 1):
        rate, moving = slopes(n * dt, fall[n], power)
        rate, moving = slopes((n + 0.5) * dt, fall[n] + dt / 2 * rate, power + dt / 2 * moving)
        fall[n + 1], power = fall[n] + dt * rate, power + dt * moving
    window = round(window_s / dt)
    figures = np.abs(fall).max(axis=0), np.abs(fall[window:] - fall[:-window]).max(axis=0) / window_s, fall[-1]
    return tuple(np.where(dead, np.inf, figure) for figure in figures)


def replay(net, plan, trips=False, **how):
    """The figures of every event of a plan on one bus, as figure x event."""
    fleet = fleet_of(net)
    on = np.array(
        [plan[u["table"], "on"][u["index"]] if u["table"] == "gen" else np.ones(len(plan.times)) for u in fleet],
        dtype=float,
    )
    injected = np.array([plan[u["table"], "p_mw"][u["index"]] * (-1 if u["table"] == "storage" else 1) for u in fleet])
    loads, columns = plan["load", "p_mw"], net.load.reindex(columns=["drop_delay_s", "frequency_damping"])
    late, damping = columns["drop_delay_s"].notna(), loads * columns["frequency_damping"].fillna(0) / net.f_hz
    cases = []
    if len(net.ext_grid):
        cases.append(
            (
                on,
                injected,
                plan["ext_grid", "p_mw"].sum(axis=1),
                loads.loc[:, late].sum(axis=1),
                damping.loc[:, ~late].sum(axis=1),
            )
        )
    for k in (k for k, unit in enumerate(fleet) if trips and unit["kind"] == "machine"):
        runs, others = on[k] > 0, on * (np.arange(len(fleet)) != k)[:, None]
        cases.append(
            (others[:, runs], injected[:, runs], injected[k, runs], 0 * injected[k, runs], damping.sum(axis=1)[runs])
        )
    on, injected, lost, dropped, damping = (np.concatenate(parts, axis=-1) for parts in zip(*cases, strict=True))
    return np.array(
        integrate(fleet, on, injected, lost, dropped, columns["drop_delay_s"].fillna(0).max(), damping, **how)
    )


def respond(net, profiles=None, network="ac", **options):
    """The first step's worst event, with everything at its given power."""
    return ppr.frequency_response(ppr.evaluate(net, profiles, network=network), **options).steps.iloc[0]
