"""The quick ways to copy and to read a net give what pandapower's own give, and share nothing that can change."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from helpers import confirm_with_runpp, solve
from nets import add, feeder

from pp_reserve.adapters.net_files.from_json import net_from_json
from pp_reserve.adapters.nets import copied


def assert_same(net, other):
    assert list(net) == list(other)
    for name, own in net.items():
        if isinstance(own, pd.DataFrame):
            pd.testing.assert_frame_equal(own, other[name], obj=name)
    assert net.std_types == other.std_types


def change(net):
    pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
    add(net, "storage", 1, max_e_mwh=1)
    net.sgen["mine"], net.load.at[0, "p_mw"] = 1.0, 2.0
    net.std_types["line"].popitem()
    pp.runpp(net, numba=False)


def test_a_copy_is_equal_and_apart():
    net = feeder(1)
    before = copy.deepcopy(net)
    assert_same(own := copied(net), before)
    change(own)
    assert_same(net, before)


def test_a_file_is_read_as_pandapower_reads_it_however_often():
    net = feeder(1)
    net.gen["startup_cost"], net["notes"] = pd.Series(dtype=float), pd.DataFrame(columns=["text"])
    text = pp.to_json(net)
    change(net_from_json(text))
    assert_same(net_from_json(text), pp.from_json_string(text, convert=True))


def test_a_net_that_is_edited_between_calls_is_converted_anew():
    net = feeder(2)
    edits = (
        lambda: net.line.update(pd.DataFrame({"length_km": [2.0]})),
        lambda: pp.create_shunt(net, 1, 0.5),
        lambda: net.line.update(pd.DataFrame({"c_nf_per_km": [5000.0]})),
        lambda: net.update(f_hz=60.0),
        lambda: net.update(own_function=lambda: None),
        lambda: net.shunt.update(pd.DataFrame({"q_mvar": [-0.5]})),
    )
    solve(net)
    for edit in edits:
        edit()
        confirm_with_runpp(solve(net), net)


def test_a_net_within_a_net_stays_its_own():
    net = feeder(1)
    net["neighbour"] = feeder(2)
    found = net_from_json(pp.to_json(net))
    assert (found.load.p_mw[0], found["neighbour"].load.p_mw[0]) == pytest.approx((1, 2))
