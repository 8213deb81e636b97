"""How closely plans agree with runopp, and with runpp at every step."""

import pandapower as pp
import pandapower.networks as pn
from nets import case33bw_with_units, shaped_day, simbench_day

import pp_reserve as ppr


def days():
    for code in ("1-LV-rural1--2-sw", "1-MV-rural--2-sw"):
        yield code, *simbench_day(code)
    for name, net in (("CIGRE MV", pn.create_cigre_network_mv(with_der="all")), ("mv_oberrhein", pn.mv_oberrhein())):
        yield name, net, shaped_day(net)


def report():
    for make in (pn.case9, pn.case14, pn.case24_ieee_rts, pn.case30, case33bw_with_units, pn.case39, pn.case118):
        plan, net = ppr.schedule(make()), make()
        pp.runopp(net)
        assert plan.ok
        print(f"agreement: {make.__name__}: {plan.cost / net.res_cost - 1:+.4%} against runopp", flush=True)
    for name, net, profiles in days():
        plan, vm_pu, tie_mw = ppr.schedule(net, profiles), 0.0, 0.0
        for time in plan.times:
            plan.apply(net, time)
            pp.runpp(net)
            vm_pu = max(vm_pu, (net.res_bus.vm_pu - plan["bus", "vm_pu"].loc[time]).abs().max())
            tie_mw = max(tie_mw, (net.res_ext_grid.p_mw - plan["ext_grid", "p_mw"].loc[time]).abs().max())
        share = tie_mw / plan["load", "p_mw"].sum(axis=1).max()
        assert plan.ok and vm_pu < 1e-4 and share < 1e-3
        print(f"agreement: {name}: voltages within {vm_pu:.0e} p.u., tie within {share:.0e} of peak load", flush=True)
