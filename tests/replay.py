"""Island runs played through plain runpp, with a count of energy and fuel that shares nothing with the product."""

import copy

import numpy as np
import pandapower as pp


def setting(row, column, default):
    value = row.get(column, default)
    return default if value is None or value != value else value


def replay(net, profiles, plan, step, share, subintervals):
    """Assert that a run holds every limit. A sub-interval is its start and length in hours, and its set points."""
    net, step_h = copy.deepcopy(net), (plan.times[1] - plan.times[0]).total_seconds() / 3600
    size, stored = profiles["load", "p_mw"].sum(axis=1).max(), plan["storage", "e_mwh"]
    before = stored.iloc[step - 1] if step else net.storage.soc_percent * net.storage.max_e_mwh / 100
    energy, burnt, rated = (
        before + share * (stored.iloc[step] - before),
        dict.fromkeys(net.gen.index, 0.0),
        copy.deepcopy(net),
    )
    net.ext_grid["in_service"] = False
    shares = net.load.filter(like="const_").columns
    net.load[shares] = net.load[shares].astype(float).fillna(0.0)  # some SimBench versions leave them NaN
    stand_in = pp.create_gen(net, 0, 0.0, slack=True)
    for start_h, length_h, values in subintervals:
        t = (step + int(share + start_h / step_h + 1e-6)) % len(plan.times)
        p_mw, q_mvar, vm_pu, on = (values[column] for column in ("p_mw", "q_mvar", "vm_pu", "on"))
        for i, load in rated.load.iterrows():
            demand, served = profiles["load", "p_mw"][i].iloc[t], p_mw[f"load.{i}"]
            assert setting(load, "critical_share", 1) * demand - 1e-5 * size <= served <= demand + 1e-5 * size
            reactive = (
                profiles["load", "q_mvar"][i].iloc[t]
                if ("load", "q_mvar") in profiles
                else demand * load.q_mvar / load.p_mw
            )
            net.load.loc[i, ["p_mw", "q_mvar"]] = served, reactive * served / demand if demand else reactive
        for i, sgen in rated.sgen.iterrows():
            sun, given = profiles["sgen", "p_mw"][i].iloc[t], p_mw[f"sgen.{i}"]
            assert (0 if sgen.controllable else sun) - 1e-5 * size <= given <= sun + 1e-5 * size
            net.sgen.loc[i, "p_mw"] = given
        for i in rated.storage.index:
            net.storage.loc[i, ["p_mw", "q_mvar"]] = p_mw[f"storage.{i}"], q_mvar[f"storage.{i}"]
        running = [i for i in rated.gen.index if on[f"gen.{i}"]]
        for i in rated.gen.index:
            net.gen.loc[i, ["p_mw", "vm_pu"]] = p_mw[f"gen.{i}"], vm_pu[f"gen.{i}"] if i in running else 1.0
            net.gen.loc[i, ["in_service", "slack"]] = i in running, running[:1] == [i]
        formers = [i for i in rated.storage.index if setting(rated.storage.loc[i], "grid_forming", False)]
        assert running or any(energy[i] > 0 for i in formers)
        net.gen.loc[stand_in, "in_service"] = not running
        if not running:
            former = max(reversed(formers), key=lambda i: rated.storage.sn_mva[i])
            net.gen.loc[stand_in, ["bus", "vm_pu"]] = rated.storage.bus[former], vm_pu[f"storage.{former}"]
        pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)

        assert net.res_bus.vm_pu.between(0.9 - 2e-5, 1.1 + 2e-5).all()
        assert (net.res_line.loading_percent <= 100.02).all()
        for i in running:
            gen, (p, q) = rated.gen.loc[i], net.res_gen.loc[i, ["p_mw", "q_mvar"]]
            assert gen.min_p_mw - 1e-4 * size <= p <= gen.max_p_mw + 1e-4 * size
            assert max(np.hypot(p, q) - gen.sn_mva, abs(q) - setting(gen, "max_q_mvar", np.inf)) <= 1e-4 * size
            assert plan["gen", "on"][i].iloc[step] or start_h >= setting(gen, "startup_time_min", 0) / 60 - 1e-6
            burnt[i] += (setting(gen, "fuel_per_mwh", 0) * p + setting(gen, "fuel_per_h", 0)) * length_h
            assert burnt[i] <= setting(gen, "fuel_stock", np.inf) * (1 + 1e-4)
        for i, storage in rated.storage.iterrows():
            p, q = net.res_storage.loc[i, ["p_mw", "q_mvar"]]
            if not running and i == former:
                p, q = p - net.res_gen.p_mw[stand_in], q - net.res_gen.q_mvar[stand_in]
            assert max(np.hypot(p, q) - storage.sn_mva, abs(p) - storage.max_p_mw) <= 1e-4 * size
            efficiency = setting(storage, "efficiency_percent", 1)
            energy[i] += (p * efficiency if p > 0 else p / efficiency) * length_h
            assert -1e-4 * size <= energy[i] <= storage.max_e_mwh + 1e-4 * size


def runs_in(tables, step_h, hours):
    """From ride-through tables: (step, how far into it, sub-intervals) for each run."""
    for (step, moment), own in tables["ride_through", "p_mw"].groupby(level=["step", "moment"]):
        starts_h = own.index.get_level_values("steps_after").to_numpy() * step_h
        lengths_h = np.diff(starts_h, append=starts_h[0] + hours)
        rows = [
            {column: tables["ride_through", column].loc[row] for column in ("p_mw", "q_mvar", "vm_pu", "on")}
            for row in own.index
        ]
        share = {"start": 0, "end": 1}[moment] if moment.isalpha() else float(moment.split()[1]) / 60 / step_h
        yield step, share, list(zip(starts_h, lengths_h, rows, strict=True))
