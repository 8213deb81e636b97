"""Faults and starts against hand values, OpenDSS and calc_sc."""

import numpy as np
import pandapower as pp
import pytest
from fault_nets import MAIN, MV_CABLE, battery, fuse, genset, line, motor, relay, site, transformer, two_gensets
from helpers import places
from nets import series
from pandapower.protection.basic_protection_device import ProtectionDevice
from pandapower.protection.protection_devices.fuse import Fuse
from pandapower.pypower.idx_bus_sc import C_MIN
from pandapower.shortcircuit import calc_sc

import pp_reserve as ppr

KINDS = ("3ph", "2ph", "1ph")


def study(net, profiles=None, **options):
    return ppr.fault_clearing(ppr.evaluate(net, profiles, network="none"), **options)


def at(found, bus, step=0):
    return found.faults.loc[found.steps.index[step], bus].loc[list(KINDS)]


def holds(rows, amperes, seconds, outcome):
    assert 1e3 * rows["current_ka"].to_numpy() == pytest.approx(amperes, rel=1e-3)
    assert rows["time_s"].to_numpy() == pytest.approx(seconds, rel=1e-2)
    assert (rows["outcome"] == outcome).all()


def test_a_genset_gives_its_sustained_current():
    """3 x 100 kVA / (√3 x 0.4 kV). calc_sc gives 894 A, and a fuse that melts in a second."""
    net = site(0.4, 0.4)
    genset(net, 0, 0.1)
    line(net, 0, 1, 0.1, amperes=100)
    pp.create_load(net, 1, 0.03)
    holds(at(found := study(net), 1), 433.01, 19.35, "sources stop first")
    assert not found.ok
    assert not at(found, 0)["judged"].any()
    assert "Faults at bus 0" in str(found)


def test_a_converter_melts_a_small_fuse_only():
    net = site(0.4, 0.4, 0.4)
    battery(net, 0, 0.1)
    pp.create_sgen(net, 0, 0.02, sn_mva=0.05, k=1.2)
    line(net, 0, 1, 0.03, amperes=25)
    line(net, 0, 2, 0.03, amperes=63)
    holds(at(found := study(net), 1), 173.21, 0.4841, "cleared")
    holds(at(found, 2), 173.21, 219.9, "sources stop first")


def test_behind_a_dyn_transformer_two_phases_are_the_worst():
    net = site(20, 0.4, 0.4)
    battery(net, 0, 0.25, earthed=False)
    transformer(net, 0, 1, 0.4)
    line(net, 1, 2, 0.02, amperes=63)
    found = study(net)
    holds(at(found, 2), [433.01, 375, 750], [1.358, 2.799, 0.1219], ["cleared", "sources stop first", "cleared"])
    assert at(found, 0).loc["1ph", ["current_ka", "outcome"]].tolist() == [0, "persists"]
    assert not found.steps["earthed"].any()
    assert "the 20 kV network is not earthed" in found.steps["cause"].iloc[0]


def test_the_converter_stops_and_the_genset_finishes():
    """Currents from OpenDSS. For two phases, 2 s + (1 - 2 / 4.273) x 8.370 s. Then each source alone, and neither."""
    net = site(0.4, 0.4, 0.4)
    genset(net, 0, 0.1)
    battery(net, 1, 0.1)
    line(net, 0, 1, 0.05, MAIN)
    line(net, 1, 2, 0.05, amperes=80)
    pp.create_load(net, 2, 0.02)
    found = study(net, series(gen_0_in_service=[1, 1, 0, 0], storage_0_in_service=[1, 0, 1, 0]))
    holds(at(found, 2), [502.15, 499.31, 508.57], [6.345, 6.452, 6.091], "too slow")
    assert at(found, 2)["curve_time_s"].to_numpy() == pytest.approx([4.159, 4.273, 3.912], rel=1e-2)
    holds(at(found, 2, 1), 433.01, 8.370, "too slow")
    holds(at(found, 2, 2), 173.21, 1532, "sources stop first")
    assert "no grid-forming source runs" in found.steps["cause"].iloc[3]
    # With a machine's limiter, which is inductive, the same source would clear it.
    net.storage["in_service"] = False
    genset(net, 1, 0.1, xds_pu=0.1, k=1.2, rdss_ohm=0.0, fault_time_s=2.0)
    holds(at(study(net), 2), [605.72, 605.58, 605.31], [1.679, 1.681, 1.684], "cleared")


def test_relays():
    """1.5 x 5 MVA / (√3 x 20 kV), and 0.1 x 0.14 / (2.1651^0.02 - 1) s."""
    net = site(20, 20, 20)
    battery(net, 0, 5, k=1.5)
    for bus in (1, 2):
        pp.create_switch(net, 0, line(net, 0, bus, 3, MV_CABLE), "l")
    relay(net, 0)
    relay(net, 1, "IDMT", 0.1)
    holds(at(found := study(net), 1), 216.51, np.inf, "sources stop first")
    holds(at(found, 2), 216.51, 0.8992, "cleared")
    assert study(net, islanded=False, max_time_s=0.19).ok


def test_a_feeder_that_nothing_protects_fails():
    net = two_gensets(63, committable=False)
    assert study(net).ok
    line(net, 0, pp.create_bus(net, 0.4), 0.02)
    assert "no fuse or relay clears" in study(net).steps["cause"].iloc[0]
    pp.create_switch(net, 0, 1, "l", closed=False)
    assert study(net).ok
    net.switch.at[1, "closed"] = True
    Fuse(net, 1, "Siemens NH-1-63", in_service=False)
    assert not study(net).ok


def test_an_upstream_fuse_that_acts_first_is_named():
    net = two_gensets(50, committable=False)
    line(net, 1, pp.create_bus(net, 0.4), 0.02)
    fuse(net, 1, 1, "l", 80, name="F4")
    found = study(net)
    assert (at(found, 2)["upstream"] == "fuse F3").all()
    assert not at(found, 2)["ok"].any()
    assert "fuse F3 acts before fuse F4" in found.steps["cause"].iloc[0]


def test_every_infeed_must_be_interrupted():
    """A genset on each side. The second fuse is on a bus-bus switch, and gets that genset's 433 A."""
    for amperes, seconds, outcome in ((63, 1.358, "cleared"), (80, 8.37, "too slow")):
        net = site(0.4, 0.4, 0.4)
        genset(net, 0, 0.1)
        genset(net, 2, 0.1)
        line(net, 0, 1, 0.02, amperes=25)
        fuse(net, 2, 1, "b", amperes)
        holds(at(study(net), 1), 433.01, seconds, outcome)


def test_a_ring_is_cleared_from_both_ends():
    net = site(0.4, 0.4)
    genset(net, 0, 0.1)
    for _ in range(2):
        line(net, 0, 1, 0.02, amperes=63)
    rows = at(found := study(net), 1)
    assert 1e3 * rows["current_ka"].to_numpy() == pytest.approx(433.01 / 2, rel=1e-3)
    assert not found.ok


def test_each_island_has_its_own_sources():
    net = site(0.4, 0.4, 0.4, 0.4, 0.4)
    for bus, mva in ((1, 0.2), (3, 0.1)):
        pp.create_switch(net, 0, bus, "b", index=10 + bus)
        genset(net, bus, mva)
        line(net, bus, bus + 1, 0.02, amperes=100)
    assert study(net).ok
    found = study(net, switches=[11, 13])
    assert (at(found, 2)["outcome"] == "cleared").all()
    holds(at(found, 4), 433.01, 19.35, "sources stop first")


def test_an_empty_battery_gives_nothing():
    net = site(0.4, 0.4)
    battery(net, 0, 0.1)
    line(net, 0, 1, 0.03, amperes=25)
    pp.create_load(net, 1, 0.01)
    assert study(net, series(storage_0_p_mw=[0, -0.1, 0.05, 0])).steps["ok"].tolist() == [True, False, False, True]


def test_shared_steps_err_on_the_safe_side():
    """A load beside the source takes current from the fuse."""
    net, loads = two_gensets(committable=False), [0.0, 0.013, 0.04, 0.071, 0.1]
    net.line["length_km"], net.load["bus"] = 0.1, 0
    together = study(net, series(load_0_p_mw=loads))
    for step, mw in enumerate(loads):
        shared, alone = at(together, 1, step)["time_s"], at(study(net, series(load_0_p_mw=[mw])), 1)["time_s"]
        assert np.isfinite(shared).all()
        assert (shared >= alone * (1 - 1e-6)).all()
        assert shared.to_numpy() == pytest.approx(alone.to_numpy(), rel=1e-6 if step in (0, 4) else 0.3)


def test_a_fuse_with_two_curves_takes_the_longer():
    """60 A is the first point of the total clearing curve, at 10 s. The least melting time is below 0.03 s."""
    net = site(20, 20)
    genset(net, 0, 0.0601 * 20 * 3**0.5 / 3, fault_time_s=20.0)
    Fuse(net, pp.create_switch(net, 0, line(net, 0, 1, 0.1, MV_CABLE), "l"), "HV 10A")
    assert at(study(net), 1)["time_s"].to_numpy() == pytest.approx(10, rel=0.05)


def test_what_is_missing_or_unknown_is_refused():
    net = two_gensets(committable=False)
    net.gen.at[0, "k"], net.gen.at[1, "xds_pu"], net.line["r0_ohm_per_km"] = np.nan, 25, np.nan
    ProtectionDevice(net)
    pp.create_transformer3w(net, pp.create_bus(net, 110), pp.create_bus(net, 20), 1, "63/25/38 MVA 110/20/10 kV")
    with pytest.raises(ppr.InputError) as caught:
        study(net)
    wanted = {("gen", "k", 0), ("gen", "xds_pu", 1), ("line", "r0_ohm_per_km", 0), ("protection", None, 1)}
    assert places(caught.value) == wanted | {("trafo3w", None, 0)}


def motor_site(**columns):
    net = site(0.4, 0.4)
    genset(net, 0, 0.1)
    pp.create_load(net, 0, 0.03, 0.01)
    line(net, 0, 1, 0.05)
    motor(net, 1, 15, **columns)
    return net


@pytest.mark.parametrize(
    ("columns", "figures", "ok"),
    [({}, [0.7476, 1.2014, 0.7583], False), ({"typical_start": "star-delta"}, [0.8991, 0.6380, 0.9033], True)],
)
def test_a_motor_starts_on_a_genset(columns, figures, ok):
    """From OpenDSS."""
    found = ppr.motor_starts(ppr.evaluate(motor_site(**columns)))
    assert found.starts.iloc[0].tolist()[:3] == pytest.approx(figures, abs=1e-3)
    assert found.ok == found.starts["ok"].all() == ok
    assert ok or found.steps["cause"].iloc[0].endswith("to 0.74 p.u.; start it in star-delta")


def test_a_converter_at_its_limit_starts_no_motor():
    """Alone on the bus, the motor gets the share of its locked-rotor current that the converter has."""
    net = site(0.4)
    battery(net, 0, 0.1)
    motor(net, 0, 15)
    found = ppr.motor_starts(ppr.evaluate(net))
    assert found.starts["vm_pu"].iloc[0] == pytest.approx(120 / (7 * 15 / 0.9 / 0.85), abs=1e-4)
    assert "storage 0 at its current limit" in found.steps["cause"].iloc[0]


def test_inrush():
    """From integrating one phase, without resistance. With it, 3.884 and 0.6526 p.u., so the formula is safe."""
    net = site(0.4, 20)
    genset(net, 0, 0.25)
    pp.create_switch(net, 0, transformer(net, 1, 0, 0.4, inrush_pu=10.0), "t", closed=False)
    with pytest.warns(ppr.PlanWarning, match="needs a voltage ramp"):
        found = ppr.motor_starts(ppr.evaluate(net))
    assert found.inrush.iloc[0].tolist()[:3] == pytest.approx([4.386, 0.5918, False], abs=1e-3)


def random_site(seed, sources=True):
    """A 20 kV ring with sources on it and behind transformers. Returns the branch that feeds each protected bus."""
    random, net, feeders = np.random.default_rng(seed), site(20, 20, 20), {}
    for start in range(3):
        line(net, start, (start + 1) % 3, random.uniform(0.5, 4), MV_CABLE)
    for number, hv in enumerate(random.integers(3, size=3).tolist()):
        lv, end = (pp.create_bus(net, 0.4) for _ in range(2))
        trafo = transformer(net, hv, lv, random.uniform(0.25, 0.8))
        cable = line(net, lv, end, random.uniform(0.02, 0.2), MAIN, 63 if number else None)
        feeders[end] = f"line.l{cable}" if number else f"transformer.t{trafo}"
        if not number:
            Fuse(net, pp.create_switch(net, hv, trafo, "t"), "HV 6.3A")
        elif sources:
            (genset, battery)[random.integers(2)](net, lv, random.uniform(0.1, 0.5), fault_time_s=3600.0)
        for bus in (lv, end):
            pp.create_load(net, bus, random.uniform(0, 0.04), random.uniform(0, 0.02))
    if sources:
        (genset, battery)[seed % 2](net, int(random.integers(3)), random.uniform(0.3, 1), fault_time_s=3600.0)
    return net, feeders


def in_opendss(net, bus, kind, branch, resistive):
    """The branch's worst phase in A. Each source's impedance is raised until its own worst phase is at its limit."""
    dss = pytest.importorskip("opendssdirect")
    run, kv = dss.Text.Command, net.bus["vn_kv"]
    for command in ("clear", "set defaultbasefrequency=50", "new circuit.c bus1=apart"):
        run(command)
    for own in net.line.itertuples():
        r, x = 1.24 * own.r_ohm_per_km * own.length_km, own.x_ohm_per_km * own.length_km
        run(
            f"new line.l{own.Index} bus1=b{own.from_bus} bus2=b{own.to_bus} "
            f"r1={r} x1={x} r0={4 * r} x0={4 * x} c1=0 c0=0"
        )
    for own in net.trafo.itertuples():
        ends = f"buses=[b{own.hv_bus} b{own.lv_bus}] conns=[delta wye] kvs=[20 0.4]"
        kva = 1e3 * own.sn_mva
        run(f"new transformer.t{own.Index} {ends} kvas=[{kva} {kva}] xhl={(16 - 1.44) ** 0.5} %rs=[0.6 0.6]")
    for own in net.load.itertuples():
        run(f"new load.d{own.Index} bus1=b{own.bus} kv=0.4 kw={1e3 * own.p_mw} kvar={1e3 * own.q_mvar} model=2")
    ends = {"3ph": f"phases=3 bus1=b{bus}", "2ph": f"bus1=b{bus}.2 bus2=b{bus}.3", "1ph": f"bus1=b{bus}.1"}
    run(f"new fault.f {ends[kind]} r=1e-7")
    sources = [(own, False) for own in net.gen.itertuples()] + [(own, resistive) for own in net.storage.itertuples()]
    first = np.array(
        [complex(getattr(own, "rdss_ohm", 0), own.xds_pu * kv[own.bus] ** 2 / own.sn_mva) for own, _ in sources]
    )
    limit_a, size = np.array([1e3 * own.k * own.sn_mva / 3**0.5 / kv[own.bus] for own, _ in sources]), np.abs(first)
    for number, (own, _) in enumerate(sources):
        level = "basekv=0.4 pu=0.9 angle=-30" if kv[own.bus] < 1 else "basekv=20 pu=1"
        run(f"new vsource.s{number} bus1=b{own.bus} {level}")

    def worst_a(element):
        dss.Circuit.SetActiveElement(element)
        return max(dss.CktElement.CurrentsMagAng()[:6:2])

    for _ in range(300):
        for number, ((_, in_r), z, wanted) in enumerate(zip(sources, first, size, strict=True)):
            r, x = (max(wanted**2 - z.imag**2, 0) ** 0.5, z.imag) if in_r else (z.real, (wanted**2 - z.real**2) ** 0.5)
            run(f"edit vsource.s{number} z1=[{r} {x}] z2=[{r} {x}] z0=[{r} {x}]")
        run("solve mode=direct")
        given_a = np.array([worst_a(f"vsource.s{number}") for number in range(len(sources))])
        before, size = size, np.maximum(size * given_a / limit_a, np.abs(first))
        if np.allclose(before, size, rtol=1e-5):
            return worst_a(branch)
    raise AssertionError("the limiters have not settled")


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))])
def test_random_islands_agree_with_opendss(seed, record_property):
    net, feeders = random_site(seed)
    found = study(net)
    for bus, branch in feeders.items():
        for kind, own_ka in at(found, bus)["current_ka"].items():
            least_a = min(in_opendss(net, bus, kind, branch, resistive) for resistive in (False, True))
            record_property("error", abs(1e3 * own_ka / least_a - 1))
            assert 1e3 * own_ka == pytest.approx(least_a, rel=1e-2)


@pytest.mark.parametrize("seed", range(2))
def test_the_grid_agrees_with_calc_sc(seed):
    net, _ = random_site(seed, sources=False)
    net.trafo["mag0_percent"] = [1e6, 100.0][seed]
    levels = study(net, islanded=False).levels["grid_ka"]
    for kind in KINDS:
        calc_sc(net, fault=kind, case="min")
        if net._ppc["bus"][:, C_MIN].min() != 0.9:
            pytest.skip("this pandapower has the older voltage factor of 0.95 at low voltage")
        assert levels.xs(kind, level="kind").to_dict() == pytest.approx(net.res_bus_sc["ikss_ka"].to_dict(), rel=1e-3)


def test_the_lost_grids_side_of_a_transformer_is_unearthed_until_it_is_cut_off():
    net = site(20, 0.4, 0.4)
    opening = pp.create_switch(net, 1, transformer(net, 0, 1, 0.4), "t")
    genset(net, 1, 0.1)
    line(net, 1, 2, 0.02, amperes=63)
    assert "cut it off with island_switches" in study(net).steps["cause"].iloc[0]
    assert study(net, switches=[opening]).ok
